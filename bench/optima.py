"""Both versions of the search against `milp`, on generated cases with spacing and conflicts.

Each search gets the same pieces of work, so the counts are the same on every machine. It is ended
from outside once it has the optimum.
"""

import numpy as np
from scipy import sparse

import clipper_gpu as cg
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.searches import VERSIONS
from bench.harness.timing import verdict
from clipper_gpu.solvers.search.improve import improve_with
from clipper_gpu.solvers.steps import Improvement

WORK = 1000


def crowded_case(seed: int) -> tuple[cg.Instance, cg.Scenario]:
    """40 to 120 candidates in a square kilometre, where rivals are in each other's way."""
    random = np.random.default_rng(seed)
    count = int(random.integers(40, 121))
    places, demand = 1000 * random.random((count, 2)), 1000 * random.random((2 * count, 2))
    metres = np.rint(np.linalg.norm(places[:, None] - places, axis=2))
    city = cg.Instance.from_arrays(
        np.linalg.norm(places[:, None] - demand, axis=2) <= random.choice([60, 100, 150]),
        random.integers(1, 10, len(demand)) ** random.integers(1, 4),
        groups=(places[:, 0] // 334).astype(int),
        distances=sparse.csr_array(metres),
    )
    classes = [random.choice(count, random.integers(2, 9), replace=False) for _ in range(count)]
    scenario = cg.Scenario(
        budget=int(random.integers(4, 26)),
        caps=("none", "none", "balanced")[random.integers(3)],
        spacing=0 if seed % 3 == 0 else int(random.integers(150, 400)),
        conflicts=[] if seed % 3 == 1 else classes[: random.integers(count // 4, count)],
    )
    return city, scenario


class _ReachedError(Exception):
    """Ends a search from its progress function."""


def _shortfall(version: int, greedy: cg.Plan, exact: cg.Plan) -> float:
    """In percent of the optimum."""

    def note(_: float, coverage: float) -> None:
        if coverage == exact.coverage:
            raise _ReachedError

    try:
        plan = improve_with(greedy.city, greedy, Improvement(0, WORK, version=version), None, note)
    except _ReachedError:
        return 0
    return 100 * (1 - plan.covered / exact.covered)


def main(arguments: Arguments = None) -> None:
    parser = parser_for("optima", __doc__)
    parser.add_argument("cases", nargs="?", type=int, help="how many (default: 141)")
    asked = parse(parser, arguments)
    shortfalls: dict[int, list[float]] = {version: [] for version in VERSIONS}
    for seed in range(asked.cases or (1 if asked.small else 141)):
        city, scenario = crowded_case(seed)
        greedy, exact = cg.solve(city, scenario), cg.solve(city, scenario, "milp")
        if not exact.optimal:
            continue
        for version, short in shortfalls.items():
            short.append(_shortfall(version, greedy, exact))
    for version, short in shortfalls.items():
        missed = np.count_nonzero(short)
        target = verdict(missed, most=len(short) // 100) if version == VERSIONS[-1] else ""
        line = f"Version {version} misses {missed} of {len(short)} proven optima"
        print(f"{line}, by up to {max(short, default=0):.2f} %   {target}".rstrip())


if __name__ == "__main__":
    main()
