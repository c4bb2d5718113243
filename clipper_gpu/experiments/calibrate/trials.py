"""What a calibration tries, what it measures, and how that is held against the tolerances."""

import statistics
from dataclasses import dataclass
from typing import Any, NamedTuple

from clipper_gpu.model.values import amount

RECORDED = "recorded"
"""In place of a cap policy's name, where the states have tables or differ in their caps."""


@dataclass(frozen=True)
class Tolerances:
    """What a setting must meet in every state.

    Attributes
    ----------
    max_seconds : float
        For one solve on this machine, with the city loaded.
    max_loss : float
        Percentage points of coverage below full-set greedy under the same caps. Under a decay they
        are points of score.
    min_coverage : float
        In percent.
    """

    max_seconds: float = 1.0
    max_loss: float = 0.5
    min_coverage: float = 0.0

    def __post_init__(self) -> None:
        amount(self.max_seconds, "--max-seconds")
        amount(self.max_loss, "--max-loss", 100)
        amount(self.min_coverage, "--min-coverage", 100)


class Setting(NamedTuple):
    """A way of searching."""

    method: str
    ranking: str = "singleton"
    width: int | None = None
    slots: int | None = None

    def options(self) -> dict[str, Any]:
        """As the keywords of `solve`."""
        return {key: value for key, value in self._asdict().items() if value is not None}

    def flags(self) -> str:
        """As the flags of `clipper solve`."""
        keys = ("method", "width", "slots", "ranking")
        given = [(key, getattr(self, key)) for key in keys]
        return " ".join(
            f"--{key} {value}" for key, value in given if value not in (None, "singleton")
        )


class Measure(NamedTuple):
    """One setting on one state. `loss` and `changed_sites` are against `full`."""

    state: str
    seconds: float
    coverage: float
    loss: float
    changed_sites: int
    rounds: int
    rounds_without_omission: int
    omitted: float
    stop: str


@dataclass(frozen=True)
class Trial:
    """One setting under one cap policy, on all states. Time and loss are those of the worst."""

    caps: str
    setting: Setting
    measures: tuple[Measure, ...]
    tolerances: Tolerances

    @property
    def seconds(self) -> float:
        return max(measure.seconds for measure in self.measures)

    @property
    def loss(self) -> float:
        return max(measure.loss for measure in self.measures)

    @property
    def coverage(self) -> float:
        """The mean over the states."""
        return statistics.fmean(measure.coverage for measure in self.measures)

    @property
    def least_coverage(self) -> float:
        return min(measure.coverage for measure in self.measures)

    @property
    def truncated(self) -> int:
        """The states in which the pool ran dry while a candidate outside it could add coverage."""
        return sum(measure.stop == "truncated" for measure in self.measures)

    @property
    def misses(self) -> list[str]:
        """The checks that it fails."""
        failed = {
            "time": self.seconds > self.tolerances.max_seconds,
            "loss": self.loss > self.tolerances.max_loss,
            "coverage": self.least_coverage < self.tolerances.min_coverage,
            "truncated": self.truncated > 0,
        }
        return [name for name, missed in failed.items() if missed]

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON or a table."""
        rounds = sum(measure.rounds for measure in self.measures)
        clean = sum(measure.rounds_without_omission for measure in self.measures)
        return {
            "caps": self.caps,
            **self.setting._asdict(),
            "flags": self.setting.flags(),
            "seconds": self.seconds,
            "coverage": self.coverage,
            "least_coverage": self.least_coverage,
            "loss": self.loss,
            "changed_sites": max(measure.changed_sites for measure in self.measures),
            "share_without_omission": 100 * clean / rounds if rounds else 100.0,
            "truncated": self.truncated,
            "misses": self.misses,
        }
