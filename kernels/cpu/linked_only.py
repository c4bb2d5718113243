"""Two savings in compiling the functions that only other compiled functions call.

Both use Numba's private names, as disk_cache.py does.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.dispatcher import Dispatcher


class LinkedOnly(Compiler):  # type: ignore[misc]
    """Emits no machine code. Each caller links in its own copy, so none would ever run."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # a copy, which is kept for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally
        super()._finalize_final_module()


def ignore_constants(dispatcher: Dispatcher) -> None:
    """Compile once for whole numbers, and not again for each constant that a caller starts from."""
    typed = dispatcher.get_call_template

    def template(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        plain = [
            types.unliteral(a) if isinstance(a, types.IntegerLiteral) else a for a in arguments
        ]
        return typed(tuple(plain), keywords)

    dispatcher.get_call_template = template
