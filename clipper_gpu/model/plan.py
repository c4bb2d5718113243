"""A feasible plan, with all that is needed to audit and replay it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from clipper_gpu.kernels.arrays import Array, Int64s, Weights
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model import hooks
from clipper_gpu.model.checker import violations
from clipper_gpu.model.coverage import added_units
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import Measure, measure, objective
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings

STOPS = ("budget", "exhausted", "truncated", "unverified")


class InfeasiblePlanError(RuntimeError):
    """A selector broke a rule. That is a fault in CLIPPER, never in the user's input."""

    def __init__(self, broken: list[str]) -> None:
        super().__init__(broken)
        self.broken = broken

    def __str__(self) -> str:
        return f"The checker refused a plan. Please report this. {' '.join(self.broken[:3])}"


def _none() -> Int64s:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """Sites that keep every rule of a scenario. No plan is made without passing the checker.

    Attributes
    ----------
    sites : numpy.ndarray
        Rows: the locks, then the selections in order. `ids` names them.
    gains : numpy.ndarray
        What each selection added to the score.
    covered : int or float
        The weight that all sites cover, and `coverage` the same in percent.
    score : int or float
        What was maximised, as a weight: under a decay the decayed sum, and otherwise `covered`.
    stop : str
        "budget": it is spent. "exhausted": no valid candidate adds anything. "truncated": one
        outside the pool would. "unverified": the pool ran dry and no scan was made.
    caps : dict
        The resolved cap of each accounting group.
    screening : numpy.ndarray
        Per round, an upper bound on the gain that the pool omitted.
    triggered, enlarged : numpy.ndarray
        The rounds, counted from 0, that ended above the trigger, and those that doubled the pool.
    backend : str
        The back end that ran. It never changes the plan.
    gpu_mode : str or None
        On "cuda", who applied the rules: the device if "resident", and the host if "stepped".
    """

    city: Instance
    scenario: Scenario
    settings: Settings
    sites: Int64s
    gain_units: Int64s
    covered_units: int
    stop: str
    caps: Mapping[Label, int]
    backend: str
    gpu_mode: str | None = None
    decayed_units: int | None = None
    """The score under a decay. Like gains and screening scores, it is in the units of `measure`."""
    screening_units: Int64s = field(default_factory=_none)
    enlarged: Int64s = field(default_factory=_none)
    steps: tuple[Mapping[str, Any], ...] = ()
    """What was done beyond `solve` with these settings, in order, as plain values for a replay."""

    def __post_init__(self) -> None:
        if broken := violations(self.city, self.scenario, self.sites):
            raise InfeasiblePlanError(broken)
        for array in (self.sites, self.gain_units, self.screening_units, self.enlarged):
            array.setflags(write=False)

    @property
    def ids(self) -> Array:
        return self.city.ids[self.sites]

    @property
    def gains(self) -> Weights:
        return self.measure.weight_of(self.gain_units)

    @cached_property
    def measure(self) -> Measure:
        return measure(self.city, self.scenario)

    @property
    def score_units(self) -> int:
        return self.covered_units if self.decayed_units is None else self.decayed_units

    @property
    def score(self) -> float:
        return self.measure.weight_of(self.score_units)

    @property
    def covered(self) -> float:
        return self.city.weight_of(self.covered_units)

    @property
    def coverage(self) -> float:
        return self.city.percent_of(self.covered_units)

    @property
    def screening(self) -> Weights:
        return self.measure.weight_of(self.screening_units)

    @property
    def triggered(self) -> Int64s:
        trigger = self.settings.trigger
        return _none() if trigger is None else np.flatnonzero(self.screening > trigger)

    def to_geodataframe(self) -> Any:
        """The sites as points in WGS 84, with `id`, `group`, `locked` and `gain`."""

        return site_frame(self)

    def plot(
        self, *, against: "Plan | None" = None, ax: object = None, policy: object = None
    ) -> Any:
        """Draw the plan on its streets, and return the Matplotlib axes.

        Parameters
        ----------
        against : Plan, optional
            An earlier plan, to show the sites as retained, removed and added.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        policy : Policy, optional
            From `read_policy`, to draw the exclusions as areas.
        """
        return hooks.plot_plan(self, against=against, ax=ax, policy=policy)

    def __repr__(self) -> str:
        return f"<Plan: {len(self.sites):,} sites cover {self.coverage:.2f} %, stop: {self.stop}>"


def site_columns(plan: Plan) -> dict[str, list[Any]]:
    """Plain values by column. The gains, those of the locks included, add up to `plan.score`."""
    city, count = plan.city, len(plan.sites)
    lonlat = [[None] * count] * 2 if city.lonlat is None else city.lonlat[plan.sites].T.tolist()
    return {
        "id": plan.ids.tolist(),
        "lon": lonlat[0],
        "lat": lonlat[1],
        "group": [city.groups.labels[code] for code in city.groups.codes[plan.sites]],
        "locked": [position < len(plan.scenario.locks) for position in range(count)],
        "gain": plan.measure.weight_of(
            added_units(objective(city, plan.scenario), plan.sites)
        ).tolist(),
    }


def site_frame(plan: Plan) -> Any:
    """The table as a GeoDataFrame."""
    import geopandas

    if plan.city.lonlat is None:
        raise ClipperError(
            "This city was made from arrays and has no coordinates. "
            "Join `plan.ids` to your own table of candidates."
        )
    columns = site_columns(plan)
    points = geopandas.points_from_xy(columns["lon"], columns["lat"])
    return geopandas.GeoDataFrame(columns, geometry=points, crs="EPSG:4326")
