"""Small pieces of work whose results must be the same on every back end.

`clipper doctor` runs them on the user's hardware, and the tests run them on the emulator.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from clipper_gpu.kernels.network import Network
from clipper_gpu.kernels.problem import ADAPTIVE, Job, Pooling
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.geography import Geography
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.prep.candidates.incidence import snapper
from clipper_gpu.solvers.audit import audit, audit_many
from clipper_gpu.solvers.backends import choose_backend
from clipper_gpu.solvers.greedy.ranking import order_of
from clipper_gpu.solvers.solve import solve, solve_many


def generated_city(side: int = 140) -> Instance:
    """A square of candidates in nine groups, with short and long rows and sums beyond 32 bits."""
    from scipy import sparse

    random = np.random.default_rng(0)
    x, y = np.divmod(np.arange(side * side), side)
    band = sparse.diags_array([1.0] * 11, offsets=range(-5, 6), shape=(side, side))
    # Demand thins out towards one edge, and so do the rows.
    demand = np.flatnonzero(random.random(side * side) < (x / side) ** 2 + 0.02)
    coverage = sparse.kron(band, band, format="csc")[:, demand]
    weights = random.integers(1, 4, len(demand)) * (10**11 // side**2)
    return Instance.from_arrays(coverage, weights, groups=3 * x // side * 3 + 3 * y // side)


def policies(city: Instance, base: Scenario, count: int) -> list[Scenario]:
    """Variants of a scenario, each with exclusions of its own."""
    random = np.random.default_rng(1)
    return [replace(base, forbidden=random.choice(city.ids, 20).tolist()) for _ in range(count)]


def _plans(method: str, city: Instance, backend: str) -> object:
    """Three scenarios of one batch that stop at different times, and the audit of one."""
    locked = Scenario(24, "prioritized", locks=city.ids[-1:].tolist())
    scenarios = [locked, *policies(city, Scenario(36, "balanced"), 1), Scenario(5)]
    plans = solve_many(city, scenarios, method, backend, width=40, slots=300)
    report = audit(city, plans[1], backend)
    results = [(plan.sites.tolist(), plan.gain_units.tolist(), plan.stop) for plan in plans]
    return results, report.best.tolist(), report.missed.tolist()


def _resident(city: Instance, backend: str) -> object:
    """Conflicts, a ranking and a pool that grows. A GPU must apply them all by itself."""
    ids, random = city.ids, np.random.default_rng(4)
    rivals = tuple(random.permutation(ids)[: len(ids) // 8 + 1].tolist() for _ in range(3))
    scenarios = policies(city, Scenario(20, "balanced", conflicts=rivals), 3)
    ranking = random.random(len(ids))
    plans = solve_many(
        city, scenarios, "fixed", backend, width=2, ranking=ranking, trigger=0, enlarge=True
    )
    modes = [plan.gpu_mode or "resident" for plan in plans]
    return modes, [(plan.sites.tolist(), plan.enlarged.tolist()) for plan in plans]


def _street_grid(side: int = 24) -> Instance:
    """Streets of 10 to 19 m, so that a table of them has all walks under 20 m. Gains pass 2**32."""
    from scipy import sparse

    random, rows = np.random.default_rng(6), np.arange(side * side, dtype=np.int32)
    east, north = rows[:-side], rows[rows % side < side - 1]
    tails, heads = np.append(east, north), np.append(east + side, north + 1)
    metres = random.integers(10, 20, len(tails), np.int32)
    streets = sparse.csr_array((metres, (tails, heads)), shape=(len(rows), len(rows)))
    both_ways, weights = streets + streets.T, random.integers(1, 2**29, len(rows))
    near = both_ways + both_ways @ both_ways
    city = Instance.from_arrays(near > 0, weights, distances=both_ways, distance_limit=20)
    xy = np.column_stack(np.divmod(rows, side)).astype(np.int64) * 10_000
    network = Network(xy, np.column_stack([tails, heads]), 1000 * metres)
    geography = Geography("EPSG:3857", xy, np.zeros(xy.shape), rows, 0, network=network)
    return replace(city, geography=geography)


def _spacing(_: Instance, backend: str) -> object:
    """A spacing from a table, two that are walked, and gains that need 64 bits."""
    city, scenarios = _street_grid(), [Scenario(60, spacing=metres) for metres in (19, 45, 150)]
    plans = solve_many(city, scenarios, "fixed", backend, width=30)
    return [(plan.sites.tolist(), plan.gain_units.tolist(), plan.stop) for plan in plans]


def _audits(city: Instance, backend: str) -> object:
    """One batch of plans with unlike rules, rankings and lengths."""
    ranking = np.random.default_rng(5).random(len(city.ids))
    locked = Scenario(24, "prioritized", locks=city.ids[-1:].tolist())
    plans = [
        solve(city, locked, "fixed", 2, backend="numpy", ranking=ranking),
        solve(city, Scenario(0), backend="numpy"),
        solve(city, policies(city, Scenario(60, "balanced"), 1)[0], "fixed", 1, backend="numpy"),
    ]
    return [
        (report.best.tolist(), report.pooled.tolist(), report.missed.tolist(), report.stop)
        for report in audit_many(city, plans, backend)
    ]


def _stepped(city: Instance, backend: str) -> object:
    """A rollout for which the host applies the rules, even on a GPU that could do so itself."""
    rules = compile_rules(city, Scenario(24, "balanced", locks=city.ids[-1:].tolist()))
    pooling = Pooling(ADAPTIVE, width=1, slots=300, min_slots=16, enlarge=False, trigger=0)
    (trace,) = choose_backend(city, backend).rollouts([Job(order_of(city), rules, pooling)])
    return trace.rows.tolist(), trace.gains.tolist(), trace.screening.tolist()


def _product(city: Instance, backend: str) -> object:
    values = np.random.default_rng(2).integers(0, 2**33, len(city.units))
    return choose_backend(city, backend).row_sums(values).tolist()


def _snapping(_: Instance, backend: str) -> object:
    """Positions on a half-step lattice, so that many lie equally far from several points."""
    random = np.random.default_rng(3)
    points = random.integers(0, 60, (900, 2)) * 10_000
    return snapper(points, 25_000, backend)(random.integers(-10, 130, (2000, 2)) * 5_000).tolist()


PROBES: dict[str, Callable[[Instance, str], object]] = {
    **{method: partial(_plans, method) for method in ("full", "fixed", "adaptive")},
    "resident": _resident,
    "spacing": _spacing,
    "stepped": _stepped,
    "audit_many": _audits,
    "product": _product,
    "snapping": _snapping,
}
