"""The ways in which Numba compiles our functions, with their types kept for mypy."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import TypeVar, cast

import numba
from numba.core import event

from clipper_gpu.kernels.cpu.disk_cache import attach_cache
from clipper_gpu.kernels.cpu.linked_only import LinkedOnly, ignore_constants

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile an entry point: cached on disk where that is possible, and free of the GIL."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    ignore_constants(compiled)
    attach_cache(compiled)
    return cast(Function, compiled)


def arrays_kernel(function: Function) -> Function:
    """A `kernel` that returns a tuple with arrays. Only Python can call it.

    Numba runs Python code to hand each array over, and turns a Ctrl-C there into a SystemError.
    """
    compiled = kernel(function)

    @wraps(function)
    def call(*arguments: object) -> object:
        try:
            return compiled(*arguments)
        except SystemError as error:
            cause = error.__cause__
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    return cast(Function, call)


def step(function: Function) -> Function:
    """Compile a small step of a kernel, which LLVM inlines into its callers.

    A step may neither allocate nor return an array. It is compiled without reference counting,
    which would otherwise cost two atomic operations per array in its arguments on every call.
    """
    return _inner(function, inline=True)


def subroutine(function: Function) -> Function:
    """A `step` that is called and not copied into each caller, for one that is long or rare."""
    return _inner(function, inline=False)


def _inner(function: Function, *, inline: bool) -> Function:
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    declare = numba.njit(
        error_model="numpy", forceinline=inline, pipeline_class=LinkedOnly, **options
    )
    compiled = declare(function)
    ignore_constants(compiled)
    return cast(Function, compiled)


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """Says once that the wait is compilation. A kernel loaded from the cache raises no event."""

    said = False

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("clipper_gpu")
        if ours and not self.said:
            self.said = True
            logging.getLogger(__name__).warning(
                "Compiling kernels for this machine. That takes some seconds, on first use only."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
