"""Open a workshop: resume what its folder holds, or begin with a policy or a first budget."""

import logging
from pathlib import Path

from clipper_gpu.analysis.evaluate import evaluate
from clipper_gpu.analysis.explain import explain_place
from clipper_gpu.files.atomic import PathLike
from clipper_gpu.files.json_text import json_checksum
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.policy.policy import Policy, read_policy, rename_files, resolve_policy
from clipper_gpu.policy.schema import SECTIONS, Document
from clipper_gpu.report.maps.extent import geography_of
from clipper_gpu.solvers.replan.replan import replan
from clipper_gpu.solvers.solve import solve
from clipper_gpu.storage.run_files import POLICY, copy_names, policy_files
from clipper_gpu.workshop.actions.edits import Edit, edited
from clipper_gpu.workshop.session.folder import Folder, write_bytes
from clipper_gpu.workshop.session.names import unused
from clipper_gpu.workshop.session.policy_cache import UPLOADS, heard_warnings
from clipper_gpu.workshop.session.session import Session
from clipper_gpu.workshop.session.state import Options, first_budget

_log = logging.getLogger(__name__)


def open_session(
    city: Instance,
    city_path: PathLike,
    output: PathLike,
    *,
    policy: PathLike | None = None,
    budget: int | None = None,
    backend: str = "auto",
) -> Session:
    """Take hold of a working folder, and have a plan ready in it.

    Parameters
    ----------
    city, city_path
        The city, and the file that holds it.
    output : path
        The working folder.
    policy, budget : optional
        What to begin with. In a workshop that has begun they are one more step, which can be
        undone, unless they are those of the last start.
    """
    if city.geography is None:
        raise ClipperError(
            f"{city_path} was made from arrays and has no positions, so there is no map to draw "
            "on. Use clipper solve, or make a city with clipper prepare."
        )
    given = None if policy is None else read_policy(policy, city, budget=budget)
    folder = Folder(output)
    try:
        session = Session(city, city_path, folder, backend)
        _begin(session, given, budget)
        if reference := session.history.reference:
            session.state(reference.state)
    except BaseException:
        folder.close()
        raise
    return session


def warm_up(session: Session) -> None:
    """Compile and index all that an edit needs, so that the first one is as quick as the rest."""
    _log.info("Warming up")
    city = session.city
    lon, lat = geography_of(city).lonlat[0].tolist()
    zone = {"circle": {"lon": lon, "lat": lat, "radius": 50}}
    with heard_warnings():
        scenario = resolve_policy({"budget": 3, "exclude": [zone]}, city).scenario
        small = solve(city, Scenario(budget=3), backend=session.backend)
        solve(city, scenario, "fixed", backend=session.backend)
        replan(city, scenario, small, max_changes=1)
        explain_place(small, lon, lat)
        evaluate(city, small)


def _begin(session: Session, policy: Policy | None, budget: int | None) -> None:
    resumed = bool(session.history.steps)
    options = session.current.options if resumed else Options()
    if resumed:
        _log.info("Resuming the workshop in %s", session.folder.path)
    files = [file.sha256 for file in policy.files] if policy else []
    checksum = json_checksum([policy and policy.document, files, budget])
    if resumed and (checksum == session.history.started_from or (policy, budget) == (None, None)):
        return
    if policy:
        name = policy.origin.name if policy.origin else "the policy"
        edit = Edit(_adopted(policy, session.folder.path, checksum[:16]), options, f"Open {name}")
    elif resumed:
        edit = edited(session.current, {"edit": "set", "key": "budget", "value": budget})
    else:
        sites = first_budget(session.city, session.backend) if budget is None else budget
        edit = Edit({"budget": sites}, options, "Start")
    session.apply(edit, started_from=checksum)


def _adopted(policy: Policy, folder: Path, token: str) -> Document:
    """The policy with its files copied into the working folder, and a name for every entry."""
    for name, data in policy_files(policy).items():
        if name != POLICY:
            write_bytes(folder / UPLOADS / token / name, data)
    copies = {name: f"{UPLOADS}/{token}/{copy}" for name, copy in copy_names(policy).items()}
    document = rename_files(policy.document, lambda name: copies.get(name, name))
    for section in SECTIONS:
        names = [entry.name for entry in policy.entries if entry.section == section]
        taken: set[str] = set()
        for entry, name in zip(document.get(section, ()), names, strict=True):
            entry["name"] = unused(name, taken.__contains__)
            taken.add(entry["name"])
    return document
