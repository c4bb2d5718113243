"""Reads and writes by which threads hand each other finished work in an array of 64-bit numbers."""

from typing import Any

from numba import types

from clipper_gpu.kernels.cpu.simd import operation


@operation(types.int64)
def fetch_add(builder: Any, array: Any, index: Any, amount: Any) -> Any:
    """Add to an entry, and return what it held."""
    return builder.atomic_rmw("add", builder.gep(array, [index]), amount, "monotonic")


@operation(types.int64)
def acquire(builder: Any, array: Any, index: Any) -> Any:
    """Read an entry, and see all that its writer wrote before its `release`."""
    return builder.load_atomic(builder.gep(array, [index]), "acquire", 8)


@operation(types.void)
def release(builder: Any, array: Any, index: Any, value: Any) -> None:
    """Write an entry after all that was written before."""
    builder.store_atomic(value, builder.gep(array, [index]), "release", 8)
