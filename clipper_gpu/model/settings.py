"""How a plan is searched for, apart from the rules that it must keep."""

from dataclasses import dataclass, fields
from typing import Any

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.methods import METHODS
from clipper_gpu.model.values import amount, one_of, set_checked, whole_number

_FIRST_FIELDS = (
    "method", "width", "slots", "min_slots", "ranking", "trigger", "enlarge", "scan", "seed",
)  # fmt: skip
"""Those of version 1 of the run, which are always written. A later one is written only if set."""


@dataclass(frozen=True)
class Settings:
    """The options of `solve` that can change a plan, checked. See there for their meaning."""

    method: str = "full"
    width: int = 1024
    slots: int = 8192
    min_slots: int = 16
    ranking: tuple[int, ...] | None = None
    """All rows, best first, when another source than singleton coverage ranked them."""
    trigger: float | None = None
    enlarge: bool = False
    scan: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("enlarge", "scan"):
            if getattr(self, name) not in (True, False):
                raise ClipperError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        set_checked(
            self,
            method=one_of(self.method, METHODS, "method"),
            width=whole_number(self.width, "width", least=1),
            slots=whole_number(self.slots, "slots", least=1),
            min_slots=whole_number(self.min_slots, "min_slots"),
            ranking=None if self.ranking is None else tuple(self.ranking),
            trigger=None if self.trigger is None else amount(self.trigger, "trigger"),
            enlarge=bool(self.enlarge),
            scan=bool(self.scan),
            seed=whole_number(self.seed, "seed", most=2**63 - 1),
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. `Settings(**values)` reads them back."""
        return {
            item.name: getattr(self, item.name)
            for item in fields(self)
            if item.name in _FIRST_FIELDS or getattr(self, item.name) != item.default
        }
