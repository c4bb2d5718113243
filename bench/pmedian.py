"""OR-Library's p-median instances against their optima, beside FasterPAM; and their p-centers.

It needs the public data. FasterPAM runs if `kmedoids` is installed, from one random start after
another for the same time. That package is under the GPL, and is no dependency of CLIPPER.

Neither search is told the optimum. With --stop, each is ended from outside once it has reached it.
"""

import csv
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from itertools import combinations, count
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

import clipper_gpu as cg
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.timing import hardware, verdict
from bench.instances.public import data_folder, public_file


class Published(NamedTuple):
    name: str
    distances: np.ndarray
    p: int
    median: int
    """The least sum of distances to the nearest of p sites."""
    center: int
    """The least radius within which p sites cover every node."""


class Found(NamedTuple):
    """A sum of distances, and the processor time after which a search first had it."""

    total: int
    seconds: float


class _ReachedError(Exception):
    """Ends a search from its progress function."""


def graph_distances(file: Path) -> np.ndarray:
    """Shortest paths between all nodes. Of an edge that is listed twice, the last counts."""
    (nodes, _, _), *edges = np.array(file.read_text(encoding="ascii").split(), int).reshape(-1, 3)
    lengths = np.zeros((nodes, nodes))
    for one, other, length in edges:
        lengths[one - 1, other - 1] = lengths[other - 1, one - 1] = length
    return shortest_path(lengths)


def published(data: Path, names: list[str] | None = None) -> Iterator[Published]:
    """Each instance, or each that is named, with its optima."""
    with public_file("covering/pmed/values.csv", data).open(encoding="utf-8", newline="") as file:
        rows = {row["instance"]: row for row in csv.DictReader(file)}
    for name in names or rows:
        distances = graph_distances(public_file(f"covering/pmed/{name}.txt", data))
        values = (int(rows[name][key]) for key in ("p", "p_median_optimum", "p_center_optimum"))
        yield Published(name, distances, *values)


def as_decay(case: Published) -> tuple[cg.Instance, cg.Scenario]:
    """The p-median model as the manual states it: a step at every distance."""
    longest = case.distances.max()
    steps = [[distance, 1 - distance / longest] for distance in np.unique(case.distances)]
    return cg.from_costs(case.distances, radius=longest), cg.Scenario(case.p, decay=steps)


def _total(case: Published, sites: np.ndarray) -> int:
    return int(case.distances[:, sites].min(axis=1).sum())


def clipper_median(case: Published, seconds: float, seed: int, *, stop: bool) -> Found:
    """Greedy and then `improve`. The time includes making the city and its columns."""
    start = time.process_time()
    city, scenario = as_decay(case)
    plan, most = cg.solve(city, scenario), case.distances.max() * len(case.distances)
    best = Found(_total(case, plan.sites), time.process_time() - start)

    def note(spent: float, score: float) -> None:
        nonlocal best
        if (total := round(most * (1 - score / 100))) < best.total:
            best = Found(total, time.process_time() - start)
        if stop and best.total <= case.median:
            raise _ReachedError

    with suppress(_ReachedError):
        plan = cg.improve(city, plan, max(seconds - best.seconds, 0), seed, progress=note)
        total = _total(case, plan.sites)
        return best if total == best.total else Found(total, time.process_time() - start)
    return best


def fasterpam_median(case: Published, seconds: float, seed: int, *, stop: bool) -> Found:
    """The best of FasterPAM's local optima from random starts, on one thread."""
    import kmedoids

    start, found = time.process_time(), list[Found]()
    for turn in count(1_000_000 * seed):
        result = kmedoids.fasterpam(case.distances, case.p, random_state=turn, n_cpu=1)
        found.append(Found(round(result.loss), time.process_time() - start))
        if found[-1].seconds >= seconds or (stop and found[-1].total <= case.median):
            break
    return min(found)


def fewest_sites(case: Published, seconds: float) -> int:
    """The sites with which every node is covered within the p-center radius."""
    city = cg.from_costs(case.distances, radius=case.center)
    return len(cg.solve_for_coverage(city, cg.Scenario(), 100, seconds=seconds).sites)


def _write_small(data: Path) -> None:
    """A generated ring with chords in the published layout. Its optima are from all triples."""
    random, folder, nodes = np.random.default_rng(0), data / "covering/pmed", 16
    folder.mkdir(parents=True)
    edges = [(node, (node + hop) % nodes) for node in range(nodes) for hop in (1, 5)]
    lines = [f"{one + 1} {other + 1} {random.integers(1, 50)}" for one, other in edges]
    (folder / "pmed1.txt").write_text("\n".join([f"{nodes} {len(edges)} 3", *lines]), "ascii")
    distances = graph_distances(folder / "pmed1.txt")
    nearest = distances[:, list(combinations(range(nodes), 3))].min(axis=2)
    optima = f"{nearest.sum(axis=0).min():.0f},{nearest.max(axis=0).min():.0f}"
    table = f"instance,n,p,p_median_optimum,p_center_optimum\npmed1,{nodes},3,{optima}\n"
    (folder / "values.csv").write_text(table, encoding="utf-8")


def medians(cases: list[Published], seconds: float, seed: int, *, stop: bool) -> None:
    """Each search's sum of distances, and when it first had it."""
    searches = {"CLIPPER": clipper_median}
    if find_spec("kmedoids"):
        searches["FasterPAM"] = fasterpam_median
    for search in searches.values():  # to compile and to import
        search(cases[0], 0.5, seed, stop=stop)
    print("\nInstance Nodes    p  Optimum" + "".join(f"{name:>11}  Reached" for name in searches))
    optimal = dict.fromkeys(searches, 0)
    for case in cases:
        line = f"{case.name:8}{len(case.distances):6}{case.p:5}{case.median:9,}"
        for name, search in searches.items():
            found = search(case, seconds, seed, stop=stop)
            optimal[name] += found.total == case.median
            line += f"{found.total:11,}{found.seconds:7.2f} s"
        print(line, flush=True)
    for name, reached in optimal.items():
        target = verdict(reached, least=0.9 * len(cases)) if name == "CLIPPER" else ""
        print(f"Optima by {name}: {reached} of {len(cases)}   {target}".rstrip())


def centers(cases: list[Published], seconds: float) -> None:
    """The fewest sites that cover all at each p-center radius, against p."""
    print("\nInstance  Radius    p  Sites")
    within = 0
    for case in cases:
        sites = fewest_sites(case, seconds)
        within += sites <= case.p
        print(f"{case.name:8}{case.center:8}{case.p:5}{sites:7}", flush=True)
    print(f"At most p sites: {within} of {len(cases)}   {verdict(within, least=len(cases))}")


def main(arguments: Arguments = None) -> None:
    parser = parser_for("pmedian", __doc__)
    parser.add_argument("seconds", nargs="?", type=float, help="the time limit (default: 10)")
    parser.add_argument("--instances", nargs="+", type=int, metavar="N", help="from 1 to 20")
    parser.add_argument("--only", choices=["median", "center"], help="run one of the two models")
    parser.add_argument("--stop", action="store_true", help="end each search at the optimum")
    parser.add_argument("--seed", type=int, default=0)
    asked = parse(parser, arguments)
    seconds = asked.seconds or (0.3 if asked.small else 10)
    names = [f"pmed{number}" for number in asked.instances or ()]
    with tempfile.TemporaryDirectory() as folder:
        if asked.small:
            _write_small(Path(folder))
        cases = list(published(Path(folder) if asked.small else data_folder(), names))
    print(f"{hardware()}\n{seconds:g} s each")
    if asked.only != "center":
        medians(cases, seconds, asked.seed, stop=asked.stop)
    if asked.only != "median":
        centers(cases, seconds)


if __name__ == "__main__":
    main()
