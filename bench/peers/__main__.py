"""CLIPPER beside submodlib, apricot, spopt and its baseline methods: coverage, time and memory.

The peers are no dependencies of CLIPPER. Give them an environment of their own:

    python -m venv cache/peers
    cache/peers/bin/pip install submodlib-py apricot-select spopt highspy
    python -m bench.peers --python cache/peers/bin/python

None of the peers knows caps or spacing, so the only rule here is the budget. A peer that is not
installed is left out. The program needs the public data.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import clipper_gpu as cg
from bench.harness.markdown import print_table
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.timing import hardware, product_seconds, verdict
from bench.instances.generated import SIZES, city_of
from bench.instances.heidelberg import Subject, frozen, generated
from bench.instances.public import san_francisco
from bench.peers.worker import PEERS
from clipper_gpu.model.coverage import added_units

TARGETS = {"submodlib": 30, "rescan": 200}
"""How many times as fast as these `full` must be on the frozen instance."""

_GREEDY = ("full", "lazy", "rescan", "submodlib")
_EXACT = ("milp", "spopt", "full")


class Contest(NamedTuple):
    """The first contender is the one that the others are measured against."""

    title: str
    city: cg.Instance
    budget: int
    contenders: tuple[str, ...]


def contests(paper_sizes: bool) -> list[Contest]:
    subject = frozen()
    unweighted, budget = _unweighted(subject.city), subject.budget
    listed = [
        Contest("Frozen instance", subject.city, budget, _GREEDY),
        Contest("The same with unit weights", unweighted, budget, ("full", "submodlib", "apricot")),
        Contest("The example of spopt", san_francisco(), 4, _EXACT),
        Contest("A corner of the frozen instance", _corner(subject, 500), 3, _EXACT),
    ]
    for size in SIZES.values() if paper_sizes else ():
        listed.append(Contest(f"The size of {size.city}", city_of(size), size.budget, _GREEDY))
    return listed


def small_contests() -> list[Contest]:
    subject, greedy = generated(small=True), ("full", "rescan", "submodlib", "apricot")
    return [
        Contest("A generated city", _unweighted(subject.city), subject.budget, greedy),
        Contest("A corner of it", _corner(subject, 30), 2, ("milp", "spopt")),
    ]


def _unweighted(city: cg.Instance) -> cg.Instance:
    return cg.Instance.from_arrays(city.coverage, np.ones(len(city.units)))


def _corner(subject: Subject, count: int) -> cg.Instance:
    """The candidates nearest to the best one, and the demand that they cover."""
    city, xy = subject.city, subject.arrays["xy"]
    centre = xy[np.argmax(city.coverage @ city.units)]
    rows = np.sort(np.argsort(np.linalg.norm(xy - centre, axis=1), kind="stable")[:count])
    points = np.unique(city.coverage[rows].indices)
    return cg.Instance.from_arrays(city.coverage[rows][:, points], city.units[points])


def absent_peers(python: str) -> list[str]:
    """The peers that this Python does not have."""
    probe = (
        "import sys, importlib.util as u; print(*(n for n in sys.argv[1:] if not u.find_spec(n)))"
    )
    return subprocess.check_output([python, "-P", "-c", probe, *PEERS], text=True).split()


def run(contest: Contest, python: str, absent: list[str], solves: int) -> dict[str, dict[str, Any]]:
    """Each contender's result. One that cannot run has only an `error`."""
    city, results = contest.city, {}
    with tempfile.TemporaryDirectory() as folder:
        arrays, output = Path(folder, "arrays.npz"), Path(folder, "result.json")
        indptr, indices = city.incidence
        np.savez(arrays, indptr=indptr.astype(np.int32), indices=indices, weights=city.units)
        for name in contest.contenders:
            if name in absent:
                continue
            print(f"{contest.title}: {name}", file=sys.stderr)
            program = [python if name in PEERS else sys.executable, "-P"]
            program.append(str(Path(__file__).with_name("worker.py")))
            arguments = [name, arrays, str(contest.budget), str(solves), output]
            done = subprocess.run([*program, *arguments], capture_output=True, check=False)
            if done.returncode:
                last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
                results[name] = {"error": last or f"exit code {done.returncode}"}
            else:
                results[name] = json.loads(output.read_text(encoding="utf-8"))
    return results


def report(contest: Contest, results: dict[str, dict[str, Any]]) -> None:
    city, first, rows, notes = contest.city, results[contest.contenders[0]], [], []
    for name, result in results.items():
        if "error" in result:
            notes.append(f"{name} did not run: {result['error']}. See --help.")
            continue
        if len(set(result["rows"])) > contest.budget:
            raise SystemExit(f"{name} chose more sites than the budget allows.")
        covered = int(added_units(city, np.array(result["rows"])).sum())
        peak = result["peak"]
        rows.append(
            [
                f"{name} {result['version']}" if name in PEERS else f"CLIPPER `{name}`",
                f"{covered:,} ({city.percent_of(covered):.2f} %)",
                f"{1000 * result['set_up']:,.0f}",
                f"{1000 * result['seconds']:,.1f}",
                f"{result['seconds'] / first.get('seconds', np.nan):,.2f}",
                f"{peak:,.0f} ({peak - result['idle']:+,.0f})" if peak else "not known",
            ]
        )
    title = f"{contest.title}: {len(city.ids):,} × {len(city.units):,}, budget {contest.budget:,}"
    columns = ["Covered", "Set-up (ms)", "Solve (ms)", "Over the first", "Peak memory (MB)"]
    print_table(title, ["Contender", *columns], rows, " ".join(notes))


def print_targets(city: cg.Instance, results: dict[str, dict[str, Any]]) -> None:
    ours, rows = results["full"].get("seconds", np.nan), []
    for name, least in TARGETS.items():
        if "seconds" not in results.get(name, {}):
            rows.append([name, "did not run", ""])
            continue
        ratio = results[name]["seconds"] / ours
        rows.append([name, f"{ratio:,.0f}", verdict(ratio, least=least)])
    dense = 8 * len(city.ids) * len(city.units) / 1e9
    note = (
        f"One solve takes as long as {ours / product_seconds(city):.1f} sparse products. spopt "
        f"cannot hold the frozen instance: each of its dense matrices would take {dense:.0f} GB."
    )
    print_table("Targets", ["Against", "Times as fast", "Target"], rows, note)


def main(arguments: Arguments = None) -> None:
    parser = parser_for("peers", __doc__)
    parser.add_argument("--python", default=sys.executable, help="the Python that has the peers")
    parser.add_argument("--paper-sizes", action="store_true", help="add the paper's three sizes")
    asked = parse(parser, arguments)
    if not Path(asked.python).is_file():
        parser.error(f"There is no Python at {asked.python}.")
    listed, results = small_contests() if asked.small else contests(asked.paper_sizes), []
    print(
        f"{hardware()}. Sizes are candidates × demand points. Solve times are medians. The memory "
        "in brackets is what set-up and solving added to the imports and the input. That of "
        "`milp` leaves out HiGHS, which runs in a further process.\n"
    )
    if absent := absent_peers(asked.python):
        print(f"Left out, because {asked.python} lacks them: {', '.join(absent)}. See --help.\n")
    for contest in listed:
        results.append(run(contest, asked.python, absent, 1 if asked.small else 41))
        report(contest, results[-1])
    print_targets(listed[0].city, results[0])
    if any("error" in result for each in results for result in each.values()):
        raise SystemExit("Not every contender ran.")


if __name__ == "__main__":
    main()
