"""A solved chain on disk: a policy file and a run for each state, and chain.json over them all."""

import json
import logging
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from clipper_gpu.analysis.compare.plans import compare
from clipper_gpu.experiments.chain.states import EDITS, State
from clipper_gpu.files import formats
from clipper_gpu.files.atomic import PathLike, atomic_folder, check_folder
from clipper_gpu.files.json_text import json_bytes
from clipper_gpu.kernels.errors import ClipperError, naming
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.settings import Settings
from clipper_gpu.policy.writer import policy_text
from clipper_gpu.prep.files.documents import read_bytes
from clipper_gpu.solvers.solve import solve_with
from clipper_gpu.storage.run import save_run
from clipper_gpu.storage.run_record import summary

INDEX = "chain.json"
_OWNED = (INDEX, *EDITS, *(f"{name}.toml" for name in EDITS))


def check_chain_output(output: PathLike, city_path: PathLike, *, overwrite: bool) -> None:
    """Refuse an output that `save_chain` would refuse, before long work begins."""
    check_folder(output, marker=INDEX, overwrite=overwrite)
    city, folder = Path(os.path.realpath(city_path)), Path(os.path.realpath(output))
    if any(city.is_relative_to(folder / name) for name in _OWNED):
        raise ClipperError(
            f"{city_path} lies in a part of {output} that would be replaced. Move it out, or "
            "choose another output."
        )


def solve_chain(
    city: Instance, states: list[State], settings: Settings, backend: str = "auto"
) -> list[Plan]:
    """Solve each state from the beginning."""
    plans = []
    for state in states:
        logging.getLogger(__name__).info("Solving %s", state.name)
        with naming(state.name):
            plans.append(solve_with(city, state.policy.scenario, settings, backend))
    return plans


def save_chain(
    states: list[State],
    plans: list[Plan],
    output: PathLike,
    *,
    city_path: PathLike,
    overwrite: bool = False,
) -> formats.Values:
    """Write the folder, whole or not at all, and return the content of its chain.json."""
    check_chain_output(output, city_path, overwrite=overwrite)
    index = _index(states, plans)
    beside = Path(os.path.realpath(output)).parent
    with (
        atomic_folder(output, marker=INDEX, owned=_OWNED, overwrite=overwrite) as draft,
        # A run notes the way from itself to its city, so it is written as deep as it will lie.
        tempfile.TemporaryDirectory(prefix=".clipper-draft-", dir=beside) as stage,
    ):
        for (name, policy, *_), plan in zip(states, plans, strict=True):
            save_run(plan, Path(stage, name), city_path=city_path, policy=policy)
            Path(stage, name).rename(draft / name)
            (draft / f"{name}.toml").write_bytes(policy_text(policy.document).encode())
        (draft / INDEX).write_bytes(json_bytes(index))
    return index


def read_index(file: Path) -> formats.Values:
    """The content of a chain.json."""
    with suppress(*formats.NONSENSE):
        if formats.CHAIN.version(index := json.loads(read_bytes(file)), file):
            return formats.CHAIN.migrated(index)
    raise ClipperError(f"{file} is not the index of a chain. Restore it, or name the runs.")


def _index(states: list[State], plans: list[Plan]) -> formats.Values:
    first = plans[0]
    rows = [
        {
            "name": state.name,
            "policy": f"{state.name}.toml",
            "run": state.name,
            "exclusions": state.exclusions,
            "halos": state.halos,
            "spacing": plan.scenario.spacing,
            **_figures(plan),
            **({"optimal": plan.optimal} if hasattr(plan, "optimal") else {}),
            **_changes(previous, plan),
            "against_baseline": _changes(first, plan),
        }
        for state, previous, plan in zip(states, [first, *plans], plans, strict=False)
    ]
    index = {
        "budget": first.scenario.budget,
        "caps": first.scenario.caps,
        "method": first.settings.method,
        "mean_coverage": sum(plan.coverage for plan in plans) / len(plans),
        "states": rows,
    }
    return formats.CHAIN.lowest(index)


def _figures(plan: Plan) -> formats.Values:
    """Those of version 1, whatever else the commands come to report."""
    figures = summary(plan)
    keys = ("sites", "locked", "forbidden", "covered", "total", "coverage", "stop", "checksum")
    return {key: figures[key] for key in keys}


def _changes(before: Plan, after: Plan) -> dict[str, float]:
    changes = compare(before, after)
    kinds = ("retained", "removed", "added", "removed_forbidden")
    counts = {kind: len(getattr(changes, kind)) for kind in kinds}
    return counts | {"coverage_change": changes.coverage_change}
