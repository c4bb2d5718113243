"""The score and the mean walk of any sites, which stand beside their coverage under a decay."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from clipper_gpu.analysis.nearest_site import nearest_walks
from clipper_gpu.files.formats import Values
from clipper_gpu.kernels.arrays import Ints
from clipper_gpu.model.coverage import covered_units, first_cover
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import objective
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario


class Scored(NamedTuple):
    """How some sites do under a scenario's decay."""

    score: float
    """As a weight."""
    score_percent: float
    """In percent of all demand."""
    mean_walk: float | None
    """Of the covered demand. None if there is none, or if the city knows no walks."""


def scored(city: Instance, sites: Ints, scenario: Scenario) -> Scored:
    """Judge sites by what a scenario maximises, whether or not they were chosen for it."""
    instance = objective(city, scenario)
    units = covered_units(instance, sites)
    return Scored(instance.weight_of(units), instance.percent_of(units), mean_walk(city, sites))


def score_values(plan: Plan, *, with_walk: bool = False) -> dict[str, float | None]:
    """A plan's `score`, and under a decay or if asked for, the rest of `Scored`.

    Finding the walks takes longer than a solve, so a plan without a decay is spared it.
    """
    if plan.scenario.decay is None and not with_walk:
        return {"score": plan.score}
    percent = plan.measure.percent_of(plan.score_units)
    return Scored(plan.score, percent, mean_walk(plan.city, plan.sites))._asdict()


def with_scores(rows: Sequence[Values], scores: Sequence[Scored]) -> list[Values]:
    """Rows that state `covered`, each with its `Scored`. Without any, the score is `covered`."""
    if not scores:
        return [row | {"score": row["covered"]} for row in rows]
    return [row | each._asdict() for row, each in zip(rows, scores, strict=True)]


def columns_of(rows: Sequence[Values]) -> dict[str, list[Any]]:
    """Rows as the columns of a file, which has no `score` where that only repeats `covered`."""
    keys = [key for key in rows[0] if key != "score" or "score_percent" in rows[0]]
    return {key: [row[key] for row in rows] for key in keys}


def mean_walk(city: Instance, sites: Ints) -> float | None:
    """The mean walk of the covered demand to its nearest site, in metres or as a cost."""
    walks = nearest_walks(city, sites)
    covered = first_cover(city, sites) < len(sites)
    if walks is None or not city.units[covered].any():
        return None
    return float(np.average(walks[covered], weights=city.units[covered]))
