"""Read a stored policy again without repeating what was said when it was solved."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from clipper_gpu.kernels.errors import ClipperWarning

_quiet = ContextVar("quiet", default=False)


class _WhileQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _quiet.get() and issubclass(category, ClipperWarning)


class _Repeated(Warning, metaclass=_WhileQuiet):
    """To a filter, the category of our warnings inside `quietly`, and of none outside it."""


for _name in ("policy_entries", "policy_geometry"):
    logging.getLogger(f"clipper_gpu.records.{_name}").addFilter(lambda _: not _quiet.get())


@contextmanager
def quietly() -> Iterator[None]:
    """Drop the policy's warnings and progress, unlike `catch_warnings` in this thread alone."""
    warnings.filterwarnings("ignore", category=_Repeated)
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)
