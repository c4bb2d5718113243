"""The one way in which a kernel is launched, checked against its signature in the source.

CuPy checks neither the number nor the types of a raw kernel's arguments, ignores strides, passes
a Python integer as `long long`, and launches one block for a grid of 0.
"""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

FILES = ("audit.cu", "cover.cu", "gains.cu", "rollout.cu", "snap.cu", "timeline.cu")
"""None includes a header: each compiles alone, and CuPy's cache would miss an edit to one."""

OPTIONS = ("--std=c++17",)

_DTYPES = {"int": np.int32, "u32": np.uint32, "i64": np.int64}
_KERNEL = re.compile(
    r'extern "C" __global__ void __launch_bounds__\(THREADS[^)]*\) (\w+)\(([^)]*)\)'
)
_PARAMETER = re.compile(r"(const )?(int|u32|i64)(\*)? (?:__restrict__ )?(\w+)")
_MOST_BLOCKS = 2**31 - 1


class Parameter(NamedTuple):
    name: str
    dtype: np.dtype[Any]
    is_array: bool
    is_constant: bool


class Signature(NamedTuple):
    name: str
    threads: int
    parameters: tuple[Parameter, ...]


@cache
def source_of(file: str) -> str:
    """The text of one of `FILES`."""
    return (Path(__file__).with_name("src") / file).read_text(encoding="utf-8")


def signatures(source: str) -> list[Signature]:
    """The kernels that a source defines."""
    source = re.sub(r"//.*", "", source)
    (threads,) = re.findall(r"constexpr int THREADS = (\d+);", source)
    found = _KERNEL.findall(source)
    if len(found) != source.count("__global__"):
        raise ValueError("A kernel is not declared in the form that the launcher reads.")
    return [
        Signature(name, int(threads), tuple(map(_parameter, parameters.split(","))))
        for name, parameters in found
    ]


def _parameter(text: str) -> Parameter:
    match = _PARAMETER.fullmatch(text.strip())
    if not match:
        raise ValueError(f"The launcher cannot pass the parameter {text.strip()!r}.")
    constant, kind, star, name = match.groups()
    return Parameter(name, np.dtype(_DTYPES[kind]), bool(star), bool(constant))


class Kernel:
    """A compiled kernel. Calling it queues a launch on the current stream."""

    def __init__(
        self, signature: Signature, function: Callable[..., None], array_type: type
    ) -> None:
        self.signature, self._function, self._array_type = signature, function, array_type

    def blocks_for(self, threads: int) -> int:
        """The fewest blocks that hold so many threads."""
        return -(-threads // self.signature.threads)

    def __call__(self, blocks: int, *arguments: Any) -> None:
        """Launch so many blocks. A wrong argument is a bug of ours, and raises `TypeError`."""
        name, threads, parameters = self.signature
        if len(arguments) != len(parameters):
            raise TypeError(f"{name} takes {len(parameters)} arguments, not {len(arguments)}.")
        checked = tuple(map(self._checked, parameters, arguments))
        if not 0 <= blocks <= _MOST_BLOCKS:
            raise TypeError(f"{name} cannot run in {blocks} blocks.")
        if blocks:
            self._function((int(blocks),), (threads,), checked)

    def _checked(self, parameter: Parameter, value: object) -> Any:
        if not parameter.is_array:
            if type(value) is int or isinstance(value, np.integer):
                try:
                    return parameter.dtype.type(int(value))
                except OverflowError:
                    pass
            fault = f"a whole number that fits {parameter.dtype}, not {value!r}"
        elif not isinstance(value, self._array_type):
            fault = f"an array on the device, not of type {type(value).__name__}"
        else:
            array: Any = value
            if array.dtype == parameter.dtype and array.flags.c_contiguous:
                return array
            fault = "contiguous"
            if array.dtype != parameter.dtype:
                fault = f"of {parameter.dtype}, not {array.dtype}"
        raise TypeError(f"{self.signature.name}: {parameter.name} must be {fault}.")


def load_kernels(cupy: Any) -> dict[str, Kernel]:
    """Compile every kernel for the current device. CuPy keeps the binaries on disk."""
    kernels = {}
    for file in FILES:
        module = cupy.RawModule(code=source_of(file), options=OPTIONS)
        for signature in signatures(source_of(file)):
            function = module.get_function(signature.name)
            kernels[signature.name] = Kernel(signature, function, cupy.ndarray)
    return kernels
