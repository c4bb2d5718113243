"""CLIPPER chooses the parking sites that cover the most trips under a city's rules.

The names in `__all__` are the public interface. Each loads on first use, so that importing the
package stays quick and pulls in no geo, web or GPU library.
"""

import importlib
import re
from pathlib import Path
from typing import Any

from clipper_gpu import release
from clipper_gpu.model import hooks

__version__ = release.VERSION

_STUB = Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_HOMES = {name: home for home, name in re.findall(r"^from (\S+) import (\w+) as", _STUB, re.M)}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__


def _plot_plan(plan: Any, **options: Any) -> object:
    from clipper_gpu.report.maps.maps import plot_plan

    return plot_plan(plan, **options)


hooks.plot_plan = _plot_plan
