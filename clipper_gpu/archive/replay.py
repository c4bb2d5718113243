"""Replay: solve a run again from its record, and say what differs if anything does."""

import json
import logging
import math
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from clipper_gpu.files import formats
from clipper_gpu.files.atomic import PathLike
from clipper_gpu.files.json_text import json_bytes
from clipper_gpu.kernels.errors import AlteredError, ClipperError, listing, warn
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.methods import EXACT
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario, rules_of
from clipper_gpu.model.settings import Settings
from clipper_gpu.prep.files.documents import read_bytes
from clipper_gpu.solvers import steps
from clipper_gpu.solvers.backends import choose_backend
from clipper_gpu.solvers.reproduce import later_steps, repeat
from clipper_gpu.solvers.steps import read_steps
from clipper_gpu.storage.bound_file import load_bound
from clipper_gpu.storage.run import BOUND, RECORD, Run, altered_files, city_of, read_record
from clipper_gpu.storage.run_files import POLICY, SITES_CSV, SITES_GEOJSON
from clipper_gpu.storage.run_record import (
    Record,
    current,
    other_versions,
    output_checksum,
    plan_of,
    refuse_later,
    writer_of,
)
from clipper_gpu.storage.run_sources import changed_originals

# These name the originals and not the run's copies, or are worded by another library.
_NOT_COMPARED = frozenset({"file", "files", "crs", "format", "repairs", "skipped", "provenance"})
# The last digits of these depend on the versions of GEOS and PROJ.
_SLACK = {"area_m2": 1, "metres": 0.2, "lon": 1e-6, "lat": 1e-6}


def unfounded_files(run: Run, altered: Collection[str]) -> dict[str, str]:
    """Each file that does not follow from the city and the recorded plan, and a sentence on it.

    A policy with a file among the `altered` is not resolved: that would blame its other files too.
    """
    whole = set(altered) <= {RECORD, SITES_CSV, SITES_GEOJSON}
    return dict([*_sites(run), *(_policy(run) if whole else ()), *_bound(run)])


def _sites(run: Run) -> Iterator[tuple[str, str]]:
    for name, expected in writer_of(run.record).site_files(run.plan).items():
        path = run.folder / name
        if not path.is_file() or read_bytes(path) != expected:
            yield name, f"{name} does not list the sites of the plan in {RECORD}."


def _policy(run: Run) -> Iterator[tuple[str, str]]:
    try:
        policy = run.policy
    except formats.NewerError:
        raise
    except ClipperError as error:
        named = error.with_path(str(run.folder / POLICY), POLICY)
        cause = named.at(*(place for place in named.places if place != POLICY))
        yield POLICY, f"{POLICY} no longer resolves: {cause}"
        return
    recorded = json.dumps(run.record["policy"])
    for file in policy.files:
        if file.name not in run.record["files"] or file.sha256 not in recorded:
            yield file.name, f"{file.name} is not a file with which the run was solved."
    if differences := _differences(run.plan.scenario, policy.scenario):
        # PROJ may come to prefer another shift between two datums.
        hint = other_versions(run.record, "pyproj", "shapely")
        yield POLICY, f"{POLICY} no longer resolves to the recorded scenario: {differences}.{hint}"
        return
    try:
        expected = json.loads(json.dumps(writer_of(run.record).record(run.plan, policy)))
    except (ClipperError, ValueError, TypeError, IndexError, OverflowError):
        yield RECORD, f"The settings in {RECORD} do not fit the city."
        return
    expected["policy"].pop("sha256")
    if keys := [key for key, value in expected.items() if not _agree(value, run.record.get(key))]:
        yield RECORD, f"What {RECORD} says of {listing(keys)} does not follow from the inputs."


def _bound(run: Run) -> Iterator[tuple[str, str]]:
    try:
        load_bound(run, BOUND)
    except AlteredError as error:
        yield BOUND, str(error)


def _differences(recorded: Scenario, resolved: Scenario) -> str:
    """How two scenarios differ, in words. The order of exclusions and conflicts means nothing."""
    pairs = zip(rules_of(recorded), rules_of(resolved), strict=True)
    return "; ".join(sentence for was, now in pairs for sentence in was.mismatches(now))


def _agree(expected: object, stored: object, slack: float = 0) -> bool:
    """Equality in the keys that both have, since a later release may record more."""
    if isinstance(expected, dict) and isinstance(stored, dict):
        keys = (expected.keys() & stored.keys()) - _NOT_COMPARED
        return all(_agree(expected[key], stored[key], _SLACK.get(key, 0)) for key in keys)
    if slack and isinstance(expected, float) and isinstance(stored, float):
        return math.isclose(expected, stored, rel_tol=slack * 1e-4, abs_tol=slack)
    if isinstance(expected, list) and isinstance(stored, list) and expected != stored:
        return len(expected) == len(stored) and all(map(_agree, expected, stored))
    return bool(expected == stored)


@dataclass(frozen=True, eq=False)
class Verdict:
    """A sentence on each thing that is wrong, by its name. It is true if there is none."""

    faults: Mapping[str, str]

    @property
    def ok(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> formats.Values:
        """Plain values for JSON."""
        return {"ok": self.ok, "faults": dict(self.faults)}


CITY = "city"
_PIECES_A_MINUTE = 20_000  # of an improvement: enough to tell a moment from an afternoon


@dataclass(frozen=True, eq=False)
class Replay(Verdict):
    """The outcome of a replay.

    Attributes
    ----------
    ok : bool
        Nothing was altered, and the plan came out the same.
    faults : mapping
        For each file of the run that is wrong, or for "city", a sentence that says how.
    first_difference : int or None
        The first round, counted from 1, in which the plans differ. 0 is the locks.
    changed_originals : tuple of pathlib.Path
        The policy's files that were edited after the run took its copies. They fail nothing.
    plan : Plan or None
        The plan as solved again, unless a fault stood in the way.
    run : Run or None
        The run that was checked, if it passed.
    """

    first_difference: int | None = None
    changed_originals: tuple[Path, ...] = ()
    plan: Plan | None = None
    run: Run | None = None

    def to_dict(self) -> formats.Values:
        """Plain values for JSON."""
        return super().to_dict() | {
            "first_difference": self.first_difference,
            "changed_originals": list(map(str, self.changed_originals)),
            "checksum": self.plan and output_checksum(self.plan),
            "backend": self.plan and self.plan.backend,
        }


def replay(
    run: Run | PathLike, *, city: Instance | PathLike | None = None, backend: str = "auto"
) -> Replay:
    """Check a run's files, resolve its policy again, solve again and compare.

    Parameters
    ----------
    run : Run or path
        It is read from its folder either way.
    city : Instance or path, optional
        The run's city, if it is already loaded or no longer where the run says.
    backend : {"auto", "cpu", "cuda", "numpy"}
        It need not be the one that solved the run.

    Raises
    ------
    ClipperError
        Only if there is no run or no city to check, or a later release made it.
    """
    if isinstance(run, Run):
        city = run.city if city is None else city
        run = run.folder
    if not isinstance(run, str | os.PathLike):
        raise ClipperError(f"replay takes a run or its folder, not a {type(run).__name__}.")
    try:
        folder, record = read_record(run)
        faults = _altered(folder, record)
        if RECORD not in faults:
            refuse_later(record, folder)
            _refuse_newer_steps(folder, current(record, folder))
    except AlteredError as error:
        return Replay({RECORD: str(error)})
    except RecursionError:
        return Replay({RECORD: f"{RECORD} was altered: it nests too deeply."})
    changed = tuple(changed_originals(folder, record))
    for path in changed:
        warn(
            f"{path} has changed since {folder} was solved. The replay uses the run's own copy. "
            "To plan with the new content, solve again and compare."
        )
    try:
        instance, city_path = city_of(folder, record, city)
    except ClipperError as error:
        # A city that is missing or newer is the user's to put right. A damaged one has changed.
        if isinstance(error, AlteredError):
            faults[CITY] = str(error)
        elif not faults:
            raise
        return Replay(faults, changed_originals=changed)
    stored, unfounded = _stored(folder, record, instance, city_path, faults)
    plan, difference, sentence = _solved_again(record, instance, backend)
    if sentence:
        earlier = faults.get(RECORD) or unfounded.get(RECORD)
        solvers = ["highspy"] if record["settings"].get("method") in EXACT else []
        hint = other_versions(record, *solvers)
        faults[RECORD] = f"{earlier} {sentence}" if earlier else sentence + hint
    faults = unfounded | faults
    return Replay(faults, difference, changed, plan, None if faults else stored)


def _altered(folder: Path, record: Record) -> dict[str, str]:
    faults = {name: f"{name} {fault}." for name, fault in altered_files(folder, record).items()}
    try:
        as_written = json_bytes(record) == read_bytes(folder / RECORD)
    except ValueError:
        as_written = False
    if not as_written:
        faults.setdefault(RECORD, f"{RECORD} was altered: its text is not as it was written.")
    return faults


def _refuse_newer_steps(folder: Path, record: Record) -> None:
    if later := later_steps(record.get("steps")):
        raise formats.NewerError(
            f"{folder} was searched with {later[0]}, which is newer than this release repeats. "
            "Upgrade CLIPPER."
        )


def _stored(
    folder: Path, record: Record, city: Instance, city_path: Path, altered: Mapping[str, str]
) -> tuple[Run | None, dict[str, str]]:
    """The run as it is recorded, and its files that do not follow from each other."""
    try:
        run = Run(folder, record, plan_of(record, city, RECORD), city_path)
    except AlteredError as error:
        return None, {RECORD: str(error)}
    return run, unfounded_files(run, altered)


def _solved_again(
    record: Record, city: Instance, backend: str
) -> tuple[Plan | None, int | None, str | None]:
    """The plan that the record's inputs give, the first round that differs, and that in words."""
    choose_backend(city, backend)  # a back end that is not to be had is no fault of the run
    try:
        record = current(record, RECORD)
        scenario, settings = Scenario(**record["scenario"]), Settings(**record["settings"])
        _announce(settings, read_steps(record["steps"]))
        plan = repeat(city, scenario, settings, tuple(record["steps"]), backend)
        return plan, *_difference(record, plan)
    except ClipperError as error:
        return None, None, f"{RECORD} cannot be solved again: {error}"
    except formats.NONSENSE as error:
        return None, None, f"{RECORD} cannot be solved again: {error}."


def _announce(settings: Settings, later: list[steps.Step]) -> None:
    """Say what the record asks for, since one from a stranger can ask for anything."""
    work = sum(step.work for step in later if isinstance(step, steps.Improvement))
    improving = f", then repeating {work:,} pieces of improvement" if work else ""
    how = "replanning" if later and isinstance(later[0], steps.Replanning) else settings.method
    logging.getLogger(__name__).info(f"Solving again ({how}){improving}")
    if (minutes := work // _PIECES_A_MINUTE) >= 2:
        span = f"{minutes:,} minutes" if minutes < 120 else f"{minutes // 60:,} hours"
        warn(f"Repeating this run's improvement may take some {span}. Ctrl-C stops it.")


def _difference(record: Record, plan: Plan) -> tuple[int | None, str | None]:
    stored, locks, ids = record["plan"], len(plan.scenario.locks), plan.ids.tolist()
    if stored["ids"][:locks] != ids[:locks]:
        return 0, f"The plan in {RECORD} differs from the replay in its locks."
    recorded = zip_longest(stored["ids"][locks:], stored["gain_units"])
    replayed = zip(ids[locks:], plan.gain_units.tolist(), strict=True)

    def choice(pair: tuple[object, int] | None) -> str:
        return f"{pair[0]!r} for a gain of {plan.measure.weight_of(pair[1])}" if pair else "no site"

    for number, (was, now) in enumerate(zip_longest(recorded, replayed), 1):
        if was != now:
            return number, (
                f"The plan first differs in round {number}: {RECORD} has {choice(was)}, "
                f"and the replay {choice(now)}."
            )
    rest = {
        "stop": (record.get("stop"), plan.stop),
        "screening scores": (stored["screening_units"], plan.screening_units.tolist()),
        "enlarged rounds": (stored["enlarged"], plan.enlarged.tolist()),
        "caps": (record.get("caps"), {str(label): cap for label, cap in plan.caps.items()}),
    }
    for name, (one, other) in rest.items():
        if one != other:
            return None, f"The plan in {RECORD} differs from the replay in its {name}."
    return None, None
