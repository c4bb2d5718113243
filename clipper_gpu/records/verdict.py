"""What the outcomes of `replay` and `verify` have in common."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Verdict:
    """A sentence on each thing that is wrong, by its name. It is true if there is none."""

    faults: Mapping[str, str]

    @property
    def ok(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return {"ok": self.ok, "faults": dict(self.faults)}
