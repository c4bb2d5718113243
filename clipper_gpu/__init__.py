"""CLIPPER chooses the parking sites that cover the most trips under a city's rules.

The names in `__all__` are the public interface. Each loads on first use, so that importing the
package stays quick and pulls in no geo, web or GPU library.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "ClipperError": "kernels.errors",
    "ClipperWarning": "kernels.errors",
    "Instance": "model.instance",
    "Plan": "model.plan",
    "Scenario": "model.scenario",
    "audit": "selection.audit",
    "solve": "selection.solve",
    "solve_many": "selection.solve",
    "load": "records.city_file",
    "save": "records.city_file",
    "prepare": "records.preparation",
    "read_policy": "records.policy",
    "improve": "selection.improve",
    "bound": "selection.bound",
    "from_costs": "model.costs",
    "ids_inside": "records.policy",
    "replan": "selection.replan",
    "compare": "records.compare",
    "save_run": "records.run",
    "load_run": "records.run",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
