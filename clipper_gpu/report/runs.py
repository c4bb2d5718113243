"""The runs that a report or a map is made of."""

import logging

from clipper_gpu.files.atomic import PathLike, as_path, check_file
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.methods import GREEDY
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.settings import Settings
from clipper_gpu.solvers.bounds.bound import Bound, quick_bound
from clipper_gpu.storage.bound_file import load_bound
from clipper_gpu.storage.run import Run
from clipper_gpu.storage.run_sources import refuse_input


def checked_runs(run: Run, against: Run | None, output: PathLike) -> None:
    """Refuse anything but runs, and an output that would replace one of their files."""
    for each in [run] if against is None else [run, against]:
        if not isinstance(each, Run):
            raise ClipperError(
                f"A report is made of runs, not of a {type(each).__name__}. Read one with "
                "cg.load_run, or store a plan with cg.save_run."
            )
        refuse_input(as_path(output, "output"), each)
    check_file(output)


def bound_of(run: Run, backend: str) -> Bound:
    """The bound that the run holds, or else that of a short search, which it does not keep."""
    if kept := load_bound(run):
        return kept
    logging.getLogger(__name__).info("Proving how much any plan can cover")
    return quick_bound(run.city, run.plan.scenario, backend)


def name_of(run: Run) -> str:
    """What people call a run. Its path stays out of a file that is sent to others."""
    return run.folder.resolve().name


def greedy_settings(plan: Plan) -> Settings:
    """How to solve the plans that stand beside this one: as it was, if that was greedily."""
    return plan.settings if plan.settings.method in GREEDY else Settings()
