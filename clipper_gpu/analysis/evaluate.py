"""How a given set of sites does: by group, by walking distance, and site by site."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from clipper_gpu.analysis.match_points import match_plan
from clipper_gpu.analysis.nearest_site import Nearest, nearest_sites, nearest_walks
from clipper_gpu.kernels.arrays import Bools, Floats, Int64s, Ints, to_host
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.numpy_backend import row_sums
from clipper_gpu.model.arguments import expect_city
from clipper_gpu.model.coverage import covered_units
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import objective
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario

SITE_COLUMNS = ("id", "lon", "lat", "group", "catchment", "load", "sole")
_BANDS = (0.25, 0.5, 0.75, 1, 1.5, 2, 3)  # in radii


class GroupResult(NamedTuple):
    """One accounting group. Demand made from arrays lies nowhere, so there the rest is None."""

    group: Label
    sites: int
    load: float
    """The load of its sites, wherever that demand lies."""
    total: float | None
    covered: float | None
    coverage: float | None
    """The percentage of its own demand that any site covers. None if it has no demand."""
    mean_walk: float | None


class Walks(NamedTuple):
    """Metres along the network to the nearest site, weighted by demand.

    In a city from `from_costs` they are costs, in the user's unit.
    The mean and the quantiles are those of the covered demand, and None if there is none.
    """

    radius: float
    mean: float | None
    median: float | None
    p90: float | None
    within: tuple[tuple[float, float], ...]
    """Pairs of a distance and the percentage of all demand with a site that near."""
    no_path: float
    """The percentage of all demand from which no street, or no kept cost, leads to a site."""


class Service(NamedTuple):
    """What each site does, in the city's whole units."""

    catchment: Int64s
    sole: Int64s
    load: Any
    covered: Bools
    """Per demand point."""


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The result of `evaluate`. All amounts are in the city's weights.

    Attributes
    ----------
    sites : numpy.ndarray
        Rows, each once, in the order given.
    covered, coverage
        In weight, and in percent.
    catchment : numpy.ndarray
        Per site, the demand that it covers.
    load : numpy.ndarray
        Per site, the covered demand to which it is nearest. In a city without streets, the sites
        that cover a demand point share it equally. The loads add up to `covered`.
    sole : numpy.ndarray
        Per site, the demand that no other covers: what is lost if it alone goes.
    is_covered : numpy.ndarray
        Per demand point.
    groups : tuple of GroupResult
        Per accounting group: the districts, where the city has them.
    walks : Walks or None
        None in a city that has neither streets nor costs.
    score : int or float
        As `plan.score`: under a decay the decayed sum, and otherwise `covered`.
    """

    city: Instance
    sites: Int64s
    covered: float
    coverage: float
    catchment: Any
    load: Any
    sole: Any
    is_covered: Bools
    groups: tuple[GroupResult, ...]
    walks: Walks | None
    score: float

    def to_rows(self) -> list[dict[str, Any]]:
        """One table of plain values per site."""
        city, sites = self.city, self.sites
        lon, lat = (
            [[None] * len(sites)] * 2 if city.lonlat is None else city.lonlat[sites].T.tolist()
        )
        groups = [city.groups.labels[code] for code in city.groups.codes[sites]]
        amounts = (values.tolist() for values in (self.catchment, self.load, self.sole))
        rows = zip(city.ids[sites].tolist(), lon, lat, groups, *amounts, strict=True)
        return [dict(zip(SITE_COLUMNS, row, strict=True)) for row in rows]

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        walks = None
        if self.walks:
            bands = [{"metres": metres, "coverage": share} for metres, share in self.walks.within]
            walks = self.walks._asdict() | {"within": bands}
        return {
            "sites": len(self.sites),
            "covered": self.covered,
            "total": self.city.weight_of(self.city.total_units),
            "coverage": self.coverage,
            "score": self.score,
            "groups": [group._asdict() for group in self.groups],
            "walks": walks,
            "per_site": self.to_rows(),
        }

    def __repr__(self) -> str:
        return f"<Evaluation: {len(self.sites):,} sites cover {self.coverage:.2f} %>"


def evaluate(
    city: Instance,
    sites: Plan | Iterable[int],
    *,
    decay: Sequence[Sequence[float]] | str | None = None,
) -> Evaluation:
    """Measure any set of sites on a city, whether or not it keeps a policy.

    Parameters
    ----------
    city : Instance
        The candidates and the demand.
    sites : Plan or rows
        A plan, which may come from another city, such as one with last month's trips. Or rows of
        this city: `city.rows_of(ids)`, or `match_points(city, "stations.geojson").rows`.
    decay : steps or name, optional
        By which to score the sites, as in `Scenario`. By default that of the plan, if it has one.
    """
    rows = _rows(expect_city(city), sites)
    if decay is None and isinstance(sites, Plan):
        decay = sites.scenario.decay
    instance = objective(city, Scenario(decay=decay))
    nearest = nearest_sites(city, rows)
    service, walks = service_of(city, rows, nearest), nearest_walks(city, rows, nearest)
    units = int(city.units[service.covered].sum())
    return Evaluation(
        city=city,
        sites=rows,
        covered=city.weight_of(units),
        coverage=city.percent_of(units),
        catchment=city.weight_of(service.catchment),
        load=city.weight_of(service.load),
        sole=city.weight_of(service.sole),
        is_covered=service.covered,
        groups=_groups(city, rows, service, nearest),
        walks=None if walks is None else _walks(city, service.covered, walks),
        score=instance.weight_of(covered_units(instance, rows)),
    )


def service_of(city: Instance, sites: Ints, nearest: Nearest | None) -> Service:
    """Share out the demand among distinct sites."""
    rows = city.incidence.take(sites)
    counts = np.bincount(rows.indices, minlength=len(city.units))
    if nearest is None:
        shares = (city.units / np.maximum(counts, 1))[rows.indices]
        load = np.bincount(rows.owners(), shares, len(sites))
    else:
        served = (counts > 0) & (nearest.site >= 0)
        load = _sums(nearest.site[served], city.units[served], len(sites))
    sole = row_sums(rows, np.where(counts == 1, city.units, 0))
    return Service(row_sums(rows, city.units), sole, load, counts > 0)


def _rows(city: Instance, sites: Any) -> Int64s:
    if isinstance(sites, Plan):
        return sites.sites if sites.city is city else match_plan(city, sites).rows
    try:
        rows = np.array(None if isinstance(sites, str | bytes) else list(to_host(sites)))
    except (TypeError, ValueError):
        rows = np.array(None)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise ClipperError(
            "sites must be a plan or a list of rows. For ids, pass city.rows_of(ids); for a file "
            "of points, match_points(city, file).rows."
        )
    if (outside := rows[(rows < 0) | (rows >= len(city.ids))]).size:
        raise ClipperError(f"There is no row {outside[0]}. Rows run from 0 to {len(city.ids) - 1}.")
    return np.array(list(dict.fromkeys(rows.tolist())), np.int64)


def _sums(keys: Ints, values: Any, count: int) -> Any:
    sums = np.zeros(count, values.dtype)
    np.add.at(sums, keys, values)
    return sums


def _groups(
    city: Instance, sites: Int64s, service: Service, nearest: Nearest | None
) -> tuple[GroupResult, ...]:
    labels, codes = city.groups
    counts = np.bincount(codes[sites], minlength=len(labels)).tolist()
    loads = city.weight_of(_sums(codes[sites], service.load, len(labels))).tolist()
    heads = list(zip(labels, counts, loads, strict=True))
    if city.geography is None:
        return tuple(GroupResult(*head, None, None, None, None) for head in heads)
    homes, served = codes[city.geography.demand_rows], city.units * service.covered
    metres = nearest.millimetres / 1000 if nearest else np.zeros(len(homes))
    sums = (_sums(homes, v, len(labels)).tolist() for v in (city.units, served, served * metres))
    return tuple(
        GroupResult(
            group=head[0],
            sites=head[1],
            load=head[2],
            total=city.weight_of(total),
            covered=city.weight_of(covered),
            coverage=100 * covered / total if total else None,
            mean_walk=walked / covered if nearest and covered else None,
        )
        for head, total, covered, walked in zip(heads, *sums, strict=True)
    )


def _walks(city: Instance, covered: Bools, walks: Floats) -> Walks:
    order = np.flatnonzero(covered)[np.argsort(walks[covered], kind="stable")]
    metres, running = walks[order], np.cumsum(city.units[order])
    mean = median = p90 = None
    if len(order) and running[-1]:
        mean = float(np.average(metres, weights=city.units[order]))
        median, p90 = metres[np.searchsorted(10 * running, running[-1] * np.array([5, 9]))].tolist()

    def share(points: Bools) -> float:
        return city.percent_of(int(city.units[points].sum()))

    if (costs := city.costs) is not None:
        radius = costs.radius
        reaches = [radius * band for band in _BANDS if band <= 1 or costs.complete]
    else:
        assert city.geography is not None
        radius = city.geography.radius / 1000
        reaches = [city.geography.radius * band / 1000 for band in _BANDS]
    within = tuple((reach, share(walks <= reach)) for reach in reaches)
    return Walks(radius, mean, median, p90, within, share(np.isinf(walks)))
