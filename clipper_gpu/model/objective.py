"""What a scenario maximises, as an instance of weighted covering that every solver can run on.

Under a decay, a demand point becomes one column per step. The column is covered within that step's
walk and weighs the drop to the next step, so the covered columns of a point add up to its weight
times the share of its nearest site.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Floats, Int32s, Int64s, Ints
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.keys import MOST_WEIGHT
from clipper_gpu.model.cache import Recent
from clipper_gpu.model.decay_steps import Steps
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.walks import steps_in, steps_of_pairs
from clipper_gpu.model.weights import InUnits

MOST_ENTRIES = 200_000_000
"""The most pairs of a candidate and a column that it covers."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Columns(Instance):
    """A city whose demand points are split into columns. All about its candidates is the city's.

    The columns of a point stand together, nearest first, and add up to the point's whole weight.
    So `weight_of` gives a score as a weight, and `percent_of` in percent of all demand.
    """

    city: Instance
    points: Int32s
    """Per column, its demand point in `city`."""
    steps: Int32s
    """Per column, the step within whose walk it is covered, or -1 for what no site can earn."""


def objective(city: Instance, scenario: Scenario) -> Instance:
    """The instance that solvers run on: the city itself, or its `Columns` under a decay.

    Like `plain`, it takes either of the two.
    """
    city, decay = plain(city), scenario.decay
    if decay is None:
        return city
    return _recent_columns(city).get(decay, lambda: _columns(city, steps_in(city, decay)))


def plain(instance: Instance) -> Instance:
    """The user's city behind what `objective` gave."""
    return instance.city if isinstance(instance, Columns) else instance


def by_objective(scenarios: Iterable[Scenario]) -> list[list[int]]:
    """The positions of the scenarios, in one list per objective: a batch that can run together."""
    batches: dict[object, list[int]] = {}
    for position, scenario in enumerate(scenarios):
        batches.setdefault(scenario.decay, []).append(position)
    return list(batches.values())


@dataclass(frozen=True)
class Measure(InUnits):
    """The `scale` and `total_units` of an objective, which are known without building it."""

    scale: int
    total_units: int


def measure(city: Instance, scenario: Scenario) -> Measure:
    """The units of scores, gains and bounds."""
    city, decay = plain(city), scenario.decay
    parts = 1 if decay is None else _parts(city, np.array(steps_in(city, decay))[:, 1])
    return Measure(city.scale * parts, city.total_units * parts)


def costs_checksum(city: Instance, scenario: Scenario) -> str | None:
    """The checksum of the city's costs, if the objective depends on them."""
    return None if scenario.decay is None or city.costs is None else city.costs.checksum


def same_problem(one: Instance, other: Instance, scenario: Scenario) -> bool:
    """Whether two cities agree in all on which a plan for this scenario depends."""
    return one is other or (
        one.checksum == other.checksum
        and costs_checksum(one, scenario) == costs_checksum(other, scenario)
    )


def score_verb(scenario: Scenario) -> str:
    """What a plan does with demand, in a sentence on its score: "cover" or "score"."""
    return "cover" if scenario.decay is None else "score"


@per_city
def _recent_columns(city: Instance) -> Recent[object, Instance]:
    return Recent(4)


def _parts(city: Instance, shares: Floats) -> int:
    """The least power of ten that makes every share whole, or else the most that fits."""
    parts = 1
    while max(city.total_units, 1) * parts * 10 <= MOST_WEIGHT and city.scale * parts < 10**300:
        scaled = shares * parts
        if np.all(np.abs(scaled - np.rint(scaled)) <= 1e-15 * parts):
            break
        parts *= 10
    return parts


def _columns(city: Instance, table: Steps) -> Columns:
    shares = np.array(table)[:, 1]
    # A step adds nothing if the next has the same share, and a point without weight adds nothing.
    drops = np.flatnonzero(shares > np.append(shares[1:], 0))
    pairs, pair_steps = steps_of_pairs(city, np.array(table)[drops, 0])
    if not (useful := (pair_steps < len(drops)) & (city.units > 0)[pairs.owners()]).all():
        pairs, pair_steps = pairs.where(useful), pair_steps[useful]
    # Place 0 of a point is for what no site can earn. A step that brings no further candidate in
    # reach gets no column, and its drop falls to the column before it.
    places, parts = len(drops) + 1, _parts(city, shares)
    keys = pairs.owners().astype(np.int64) * places + pair_steps + 1
    keys = np.concatenate([keys, np.flatnonzero(city.units) * places])
    distinct, columns = _numbered(keys, len(city.units) * places)
    points, place = np.divmod(distinct, places)
    # Each point's worth at each step is rounded, and not each drop, so that errors cannot add up.
    worth = np.rint(city.units[points] * parts * np.append(1, shares[drops])[place])
    goes_on = np.append(points[1:] == points[:-1], False)[: len(points)]
    units = (worth - np.roll(worth, -1) * goes_on).astype(np.int64)
    kept = units > 0
    firsts = (np.cumsum(kept) - kept).astype(np.int32)[columns[: len(pair_steps)]]
    points = points[kept].astype(np.int32)
    return Columns(
        incidence=_incidence(pairs, firsts, points, len(city.ids), len(table)),
        units=units[kept],
        scale=city.scale * parts,
        ids=city.ids,
        groups=city.groups,
        proposal_groups=city.proposal_groups,
        near=city.near,
        near_limit=city.near_limit,
        conflicts=city.conflicts,
        geography=city.geography,
        city=city,
        points=points,
        steps=np.append(-1, drops)[place[kept]].astype(np.int32),
    )


def _numbered(keys: Int64s, below: int) -> tuple[Ints, Ints]:
    """The distinct keys, ascending, and the position of each key among them."""
    if below > 2 * len(keys):
        return np.unique(keys, return_inverse=True)
    seen = np.zeros(below, bool)
    seen[keys] = True
    return np.flatnonzero(seen), (np.cumsum(seen) - 1)[keys]


def _incidence(pairs: Csr, firsts: Int32s, points: Int32s, count: int, steps: int) -> Csr:
    """A pair's candidate covers the columns of its demand point from the pair's first one on."""
    from scipy import sparse

    ends = np.searchsorted(points, np.arange(pairs.rows), side="right").astype(np.int32)
    entries = int(ends.astype(np.int64) @ pairs.lengths() - firsts.sum(dtype=np.int64))
    if entries > MOST_ENTRIES:
        raise ClipperError(
            f"The {steps:,} steps of decay make {entries:,} pairs of a candidate and a step of a "
            f"demand point, and the most is {MOST_ENTRIES:,}. Use fewer steps or shorter walks."
        )
    by_point = sparse.csc_array((firsts, pairs.indices, pairs.indptr), (count, pairs.rows))
    by_candidate = by_point.tocsr()
    lengths = ends[by_candidate.indices] - by_candidate.data
    starts = np.append(0, np.cumsum(lengths, dtype=np.int64))
    indices = np.repeat((by_candidate.data - starts[:-1]).astype(np.int32), lengths)
    indices += np.arange(entries, dtype=np.int32)
    return Csr(starts[by_candidate.indptr], indices)
