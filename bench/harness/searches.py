"""Either version of the search behind `improve`, with the coverage that it had over time."""

from typing import NamedTuple

import clipper_gpu as cg
from clipper_gpu.solvers.search.improve import improve_with
from clipper_gpu.solvers.steps import MOST_WORK, Improvement

VERSIONS = (1, 2)


class Searched(NamedTuple):
    plan: cg.Plan
    trail: list[tuple[float, float]]
    """After each piece of work, the seconds so far and the coverage in percent."""

    def coverage_at(self, seconds: float) -> float:
        return max((percent for at, percent in self.trail if at <= seconds), default=0)

    @property
    def reached(self) -> float:
        """When it first had the best coverage of its trail."""
        return min(self.trail, key=lambda now: (-now[1], now[0]), default=(0, 0))[0]


def searched(version: int, start: cg.Plan, seconds: float, seed: int = 0) -> Searched:
    """Improve a plan for so long. Compilation does not count."""
    trail = [(0.0, start.coverage)]

    def note(spent: float, percent: float) -> None:
        trail.append((spent * seconds, percent))

    asked = Improvement(seed, MOST_WORK, version=version)
    return Searched(improve_with(start.city, start, asked, seconds, note), trail)
