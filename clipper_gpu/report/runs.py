"""The runs that a report or a map is made of."""

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.settings import Settings
from clipper_gpu.records.atomic import PathLike
from clipper_gpu.records.run import Run
from clipper_gpu.records.sources import refuse_input
from clipper_gpu.study.rollouts import GREEDY


def checked_runs(run: Run, against: Run | None, output: PathLike) -> None:
    """Refuse anything but runs, and an output that would replace one of their files."""
    for each in [run] if against is None else [run, against]:
        if not isinstance(each, Run):
            raise ClipperError(
                f"A report is made of runs, not of a {type(each).__name__}. Read one with "
                "cg.load_run, or store a plan with cg.save_run."
            )
        refuse_input(output, each)


def name_of(run: Run) -> str:
    """What people call a run. Its path stays out of a file that is sent to others."""
    return run.folder.resolve().name


def greedy_settings(plan: Plan) -> Settings:
    """How to solve the plans that stand beside this one: as it was, unless it is a control's."""
    return plan.settings if plan.settings.method in GREEDY else Settings()
