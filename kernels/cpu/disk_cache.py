"""Numba's disk cache, made quick to load from and safe against edits to a kernel's steps.

Both changes use Numba's private names, so pyproject.toml bounds its version. If they have changed
all the same, `attach_cache` keeps Numba's own cache, and the tests fail.
"""

import dis
import hashlib
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType

from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

_PACKAGE = __name__.partition(".")[0]
_IMPORT_NAME = dis.opmap["IMPORT_NAME"]

_log = logging.getLogger(__name__)


def attach_cache(dispatcher: Dispatcher) -> None:
    """Keep a compiled function on disk, if there is any folder that may be written."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        _log.debug("No writable cache folder for %s", dispatcher.__name__)
        return
    usual = getattr(dispatcher, "_cache", None)
    stamped = hasattr(getattr(usual, "_cache_file", None), "_source_stamp")
    if stamped and hasattr(usual, "_load_overload"):
        dispatcher._cache = _KernelCache(dispatcher.py_func)


class _KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        # Numba looks at the kernel's own file only, and would keep stale steps from other files.
        self._cache_file._source_stamp = _digest(function.__module__)

    def load_overload(self, signature: object, context: object) -> object:
        # Numba would first import all of its compiler, and SciPy, which takes longer than the
        # rest of `clipper solve`. Finished code needs only the memory runtime.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # whatever a damaged cache raises, compiling again is the cure
            _log.debug("Cannot load %s", self, exc_info=True)
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError):  # a full disk costs only the next start's time
            super().save_overload(signature, compiled)


@cache
def _digest(module: str) -> bytes:
    """A checksum of a module's source, and of all our modules that it imports, however deep."""
    found, waiting = {module}, [module]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    return hashlib.sha256(b"".join(map(_source_digest, sorted(found)))).digest()


@cache
def _source_digest(module: str) -> bytes:
    spec = _spec(module)
    source = Path(spec.origin).read_bytes() if spec and spec.origin and spec.has_location else b""
    return hashlib.sha256(source).digest()


@cache
def _imports(module: str) -> frozenset[str]:
    """Our modules that a module imports in any form, in its functions too."""
    spec = _spec(module)
    if spec is None or not isinstance(spec.loader, SourceFileLoader):
        return frozenset()
    found: set[str] = set()
    for written, names in _import_statements(spec.loader.get_code(spec.name)):
        name = resolve_name(written, spec.parent)
        steps = name.split(".")
        if steps[0] != _PACKAGE:
            continue
        if names is None:  # `import a.b.c` gives access to `a` and `a.b` as well
            found.update(".".join(steps[: end + 1]) for end in range(len(steps)))
        else:
            found.update([name, *(f"{name}.{each}" for each in names)])
    return frozenset(filter(_spec, found))


def _import_statements(code: CodeType | None) -> Iterator[tuple[str, tuple[str, ...] | None]]:
    """Each import's module and names, from the bytecode: parsing the source would slow a start."""
    if code is None:
        return
    left = code.co_code[::2].count(_IMPORT_NAME)
    instructions = dis.get_instructions(code) if left else ()
    before: list[dis.Instruction] = []
    for instruction in instructions:
        if instruction.opcode == _IMPORT_NAME:
            level, names = before[-2].argval, before[-1].argval
            yield "." * level + instruction.argval, names
            left -= 1
            if not left:
                break
        elif instruction.opcode != dis.EXTENDED_ARG:
            before.append(instruction)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _import_statements(constant)


def _spec(module: str) -> ModuleSpec | None:
    """Where a module is, found without importing anything. None if the name is no module."""
    if module in sys.modules:
        return sys.modules[module].__spec__
    parent = _spec(module.rpartition(".")[0]) if "." in module else None
    if parent is None or parent.submodule_search_locations is None:
        return None
    found = (each.find_spec(module, parent.submodule_search_locations) for each in sys.meta_path)
    return next(filter(None, found), None)
