"""Time this installation and another in turns, so that a machine's noise falls on both alike.

Each side is a process that waits while the other works. A turn lasts some milliseconds, both sides
get the same policies in it, and the side that begins alternates. The processes are started anew
several times, because the addresses that a process happens to get also change its speed.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.harness.timing import verdict

TARGET = 1.1


class Effort(NamedTuple):
    """Starts of the processes, turns per start and task, and timed calls per turn."""

    starts: int
    turns: int
    calls: int
    cpu: bool
    """Count processor time, which leaves out the waits for other programs."""


class Task(NamedTuple):
    """A method or "audit", and the arguments of its scenarios."""

    title: str
    name: str
    edits: list[dict]


class Comparison(NamedTuple):
    """`seconds` is indexed by side (ours first), turn and call."""

    seconds: np.ndarray
    same_results: bool

    def medians(self) -> np.ndarray:
        return np.median(self.seconds, axis=(1, 2))

    def ratio(self) -> float:
        ours, theirs = self.medians()
        return float(ours / theirs)

    def interval(self) -> tuple[float, float]:
        """A 95 % bootstrap interval. It draws pairs of whole turns, which share their noise."""
        turns = self.seconds.shape[1]
        drawn = np.random.default_rng(0).integers(turns, size=(1000, turns))
        ours, theirs = np.median(self.seconds[:, drawn], axis=(2, 3))
        low, high = np.quantile(ours / theirs, [0.025, 0.975])
        return float(low), float(high)

    def verdict(self) -> str:
        low, high = self.interval()
        doubt = ", but within the noise" if low <= TARGET < high else ""
        return verdict(self.ratio(), most=TARGET) + doubt


@contextmanager
def _side(python: str, arrays: Path, near_metres: float) -> Iterator[Callable[..., dict]]:
    """A function that sends a request, if it is given one, and returns the next answer."""
    # -E and -P keep PYTHONPATH and the script's folder from lending it another CLIPPER.
    worker = Path(__file__).with_name("solve_worker.py")
    command = [python, "-E", "-P", worker, arrays, str(near_metres)]
    advice = "Name the Python of an environment in which CLIPPER is installed."
    with tempfile.TemporaryFile() as errors:
        try:
            child = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors, text=True
            )
        except OSError as error:
            raise SystemExit(f"Cannot start {python}: {error.strerror}. {advice}") from None

        def ask(**request: object) -> dict:
            try:
                if request:
                    print(json.dumps(request), file=child.stdin, flush=True)
                return json.loads(child.stdout.readline())
            except (OSError, ValueError):
                errors.seek(0)
                last = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise SystemExit(f"{python} gave no answer ({last}). {advice}") from None

        try:
            yield ask
        finally:
            child.kill()
            with suppress(OSError):
                child.communicate()


def compare(
    other: str, arrays: Mapping, near_metres: float, tasks: list[Task], effort: Effort
) -> tuple[list[str], list[Comparison]]:
    """The folders of the two packages, and a comparison for each task."""
    seconds = np.zeros((len(tasks), 2, effort.starts * effort.turns, effort.calls))
    same = [True] * len(tasks)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "arrays.npz")
        np.savez(file, **arrays)
        for start in range(effort.starts):
            with (
                _side(sys.executable, file, near_metres) as ours,
                _side(other, file, near_metres) as theirs,
            ):
                sides = ours, theirs
                packages = [ask()["package"] for ask in sides]
                for turn in range(start * effort.turns, (start + 1) * effort.turns):
                    for number, task in enumerate(tasks):
                        # One more call leads, to refill the caches that the other side has used.
                        rows = turn * effort.calls + np.arange(effort.calls + 1)
                        edits = [task.edits[row % len(task.edits)] for row in rows]
                        results = []
                        for side in (turn % 2, 1 - turn % 2):
                            answer = sides[side](task=task.name, edits=edits, cpu=effort.cpu)
                            seconds[number, side, turn] = answer["seconds"][1:]
                            results.append(answer["results"])
                        same[number] &= results[0] == results[1]
    return packages, list(map(Comparison, seconds, same))
