"""Replay: solve a run again from its record, and say what differs if anything does."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from clipper_gpu.kernels.errors import AlteredError, ClipperError, warn
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.prep.documents import read_bytes
from clipper_gpu.records.atomic import PathLike
from clipper_gpu.records.json_text import json_bytes
from clipper_gpu.records.replay_record import unfounded_files
from clipper_gpu.records.run import RECORD, Run, altered_files, city_of, read_record
from clipper_gpu.records.run_record import Record, other_versions, output_checksum, plan_of
from clipper_gpu.records.sources import changed_originals
from clipper_gpu.records.verdict import Verdict
from clipper_gpu.selection import steps
from clipper_gpu.selection.backends import choose_backend
from clipper_gpu.selection.repeat import repeat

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

    def to_dict(self) -> dict[str, Any]:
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
        Only if there is no run or no city to check, or one of a newer format version.
    """
    if isinstance(run, Run):
        city = run.city if city is None else city
        run = run.folder
    if not isinstance(run, str | os.PathLike):
        raise ClipperError(f"replay takes a run or its folder, not a {type(run).__name__}.")
    try:
        folder, record = read_record(run)
        faults = _altered(folder, record)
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
    if RECORD not in faults:
        _refuse_newer_steps(folder, record)
    stored, unfounded = _stored(folder, record, instance, city_path, faults)
    plan, difference, sentence = _solved_again(record, instance, backend)
    if sentence:
        earlier = faults.get(RECORD) or unfounded.get(RECORD)
        milp = str(record["settings"].get("method")).startswith("milp")
        hint = other_versions(record, *["highspy"] * milp)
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
    listed = record.get("steps")
    for step in listed if isinstance(listed, list) else ():
        version = step.get("version") if isinstance(step, dict) else None
        if type(version) is int and version > steps.VERSION:
            raise ClipperError(
                f"{folder} was searched in version {version} of {step.get('step')!r:.40}, newer "
                f"than the version {steps.VERSION} that this release repeats. Upgrade CLIPPER."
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
        scenario, settings = Scenario(**record["scenario"]), Settings(**record["settings"])
        _announce(settings, steps.read_steps(record["steps"]))
        plan = repeat(city, scenario, settings, tuple(record["steps"]), backend)
        return plan, *_difference(record, plan)
    except (ClipperError, TypeError, ValueError, LookupError, AttributeError, OverflowError) as e:
        return None, None, f"{RECORD} cannot be solved again: {str(e).rstrip('.')}."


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

    def choice(pair: tuple[Any, Any] | None) -> str:
        return f"{pair[0]!r} for a gain of {plan.city.weight_of(pair[1])}" if pair else "no site"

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
