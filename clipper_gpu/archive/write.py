"""A decision as one reproducible zip: a run with its city, its audit and its sign-off."""

import hashlib
import logging
from dataclasses import dataclass
from pathlib import Path

from clipper_gpu.archive import members
from clipper_gpu.archive.audit_table import audit_summary
from clipper_gpu.archive.members_v1 import GEOMETRY, SIGN_OFF, Decision, MembersV1
from clipper_gpu.archive.replay import replay
from clipper_gpu.archive.sign_off import SignOff
from clipper_gpu.archive.zip import file_checksum, pack
from clipper_gpu.files import formats
from clipper_gpu.files.atomic import PathLike, as_path, atomic_file, check_file
from clipper_gpu.files.json_text import json_bytes
from clipper_gpu.kernels.errors import AlteredError, ClipperError, warn
from clipper_gpu.model.methods import EXACT
from clipper_gpu.model.objective import same_problem
from clipper_gpu.solvers.audit import Audit, audit
from clipper_gpu.solvers.bounds.bound import Bound
from clipper_gpu.storage import city_file
from clipper_gpu.storage.bound_file import bound_bytes, load_bound
from clipper_gpu.storage.run import BOUND, MANIFEST, RECORD, Run
from clipper_gpu.storage.run_files import OWN_CITY, POLICY
from clipper_gpu.storage.run_record import sealed, summary, writer_of
from clipper_gpu.storage.run_sources import as_run, refuse_input

__all__ = ["Archive", "SignOff", "check_archive_output", "write_archive"]

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Archive:
    """What an archive says.

    Attributes
    ----------
    sha256 : str
        Of the zip. Keep it apart from the zip: only then does it show which archive was meant.
    summary : dict
        The plan's figures and output checksum, the audit's totals, the bound and the sign-off.
    lines : tuple of str
        The same for people.
    """

    sha256: str
    summary: formats.Values
    lines: tuple[str, ...]

    @classmethod
    def of(
        cls,
        sha256: str,
        run: Run,
        report: Audit,
        bound: Bound | None,
        sign_off: SignOff | None,
        *,
        writer: MembersV1 | None = None,
    ) -> "Archive":
        """Describe the archive of a decision, in the words of its format version's writer."""
        decision = Decision(run, report, bound, sign_off)
        writer = writer or members.writer_for(decision)
        values = summary(run.plan) | {
            "audit": audit_summary(report),
            "bound": bound and bound.value,
            "bound_coverage": bound and bound.coverage,
            "sign_off": sign_off and sign_off.to_dict(),
        }
        return cls(sha256, values, tuple(writer.facts(decision)))


def write_archive(
    run: Run | PathLike,
    output: PathLike,
    *,
    sign_off: SignOff | None = None,
    bound: Bound | None = None,
    backend: str = "auto",
) -> Archive:
    """Replay and audit a run, and write all that a later check needs as one zip.

    The same run, sign-off and bound give the same bytes, wherever and whenever they are archived.

    Parameters
    ----------
    run : Run or path
    output : path
        The zip to write, whole or not at all.
    sign_off : SignOff, optional
    bound : Bound, optional
        For the run's policy. If the run holds a bound too, the tighter of the two is archived.
    backend : {"auto", "cpu", "cuda", "numpy"}
        Where the replay and the audit run. It leaves no trace in the archive.
    """
    run, output = as_run(run), as_path(output, "output")
    check_archive_output(run, output)
    if not isinstance(sign_off, SignOff | None):
        raise ClipperError("sign_off must be a SignOff(name, date, note).")
    if (replayed := replay(run, backend=backend)).run is None:
        head = f"{run.folder} fails its replay, so it is not archived."
        raise AlteredError("\n  ".join([head, *replayed.faults.values()]))
    if replayed.run.record != run.record:
        raise ClipperError(f"{run.folder} was replaced after it was loaded. Load it again.")
    run = replayed.run
    _log.info("Auditing every round")
    decision = Decision(run, audit(run.city, run.plan, backend), _tightest(run, bound), sign_off)
    writer = members.writer_for(decision)
    files = _run_files(run) | writer.exact_members(decision)
    files[GEOMETRY] = json_bytes(writer.geometry(run))
    if decision.bound:
        files[BOUND] = bound_bytes(decision.bound)
    if run.plan.settings.method in EXACT:
        warn(
            "A MILP's plan replays only as long as HiGHS breaks its ties alike. To verify this "
            "archive for good, keep the version of highspy that its run.json names."
        )
    if sign_off:
        files[SIGN_OFF] = writer.sign_off_bytes(sign_off, run)
    else:
        warn("The archive is not signed off. To add that, give --sign-off NAME and --date DATE.")
    with atomic_file(output) as draft:
        _write(run, files, writer, draft)
        sha256 = file_checksum(draft)
    return Archive.of(sha256, *decision, writer=writer)


def check_archive_output(run: Run, output: PathLike) -> None:
    """Refuse an output that `write_archive` would refuse, before long work begins."""
    refuse_input(output, run)
    if Path(output).suffix.lower() != ".zip":
        raise ClipperError(f"An archive is a zip file. Let {output} end in .zip.")
    check_file(output)


def _tightest(run: Run, given: Bound | None) -> Bound | None:
    if given is not None and (
        not isinstance(given, Bound)
        or given.scenario != run.plan.scenario
        or not same_problem(given.city, run.city, given.scenario)
    ):
        raise ClipperError(
            f"That is no bound for the city and policy of {run.folder}. "
            "Compute one with cg.bound(run.city, run.plan.scenario)."
        )
    return min(filter(None, (load_bound(run), given)), key=lambda each: each.units, default=None)


def _run_files(run: Run) -> dict[str, bytes]:
    """The run as if it had been solved from its own copies: no place or back end is named."""
    copies = [POLICY, *sorted({file.name for file in run.policy.files})]
    writer = writer_of(run.record)
    files = writer.site_files(run.plan)
    files |= {name: (run.folder / name).read_bytes() for name in copies}
    checksums = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    if changed := [name for name in files if checksums[name] != run.record["files"].get(name)]:
        raise AlteredError(f"{run.folder / changed[0]} changed just now. Archive the run again.")
    record = writer.record(run.plan, run.policy) | {
        "files": checksums,
        "environment": {"versions": run.record.get("environment", {}).get("versions")},
        "locations": members.LOCATIONS,
    }
    return files | {RECORD: json_bytes(sealed(record))}


def _write(run: Run, files: dict[str, bytes], writer: MembersV1, draft: Path) -> None:
    folder = draft.with_name("members")
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    city_file.write_draft(run.city, folder / OWN_CITY, with_costs="costs" in run.record["city"])
    checksums = {name: file_checksum(folder / name) for name in (*files, OWN_CITY)}
    (folder / MANIFEST).write_bytes(writer.manifest_bytes(run.checksum, checksums))
    pack(folder, [MANIFEST, *sorted(checksums)], draft)
