"""Numba's disk cache, made quick to load from and safe against edits to a kernel's steps.

Both changes reach into Numba. `attach_cache` keeps Numba's own cache if that has changed shape.
"""

import hashlib
import logging
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_IMPORT = re.compile(rb"^from (clipper_gpu\.kernels\.[\w.]+) import", re.MULTILINE)

_log = logging.getLogger(__name__)


def attach_cache(dispatcher: Any) -> None:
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
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba looks at the kernel's own file only, and would keep stale steps from other files.
        self._cache_file._source_stamp = _digest(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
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

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next start's time
            super().save_overload(signature, compiled)


@cache
def _digest(module: str) -> bytes:
    """A checksum of a module's source, and of all kernel modules that it imports."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    below = (_digest(name.decode()) for name in _IMPORT.findall(source))
    return hashlib.sha256(b"".join([source, *below])).digest()
