"""Calibration: try ways of searching on recorded states, audit each, and recommend one.

A cap policy changes which plans are allowed, and not merely how one is found. So a setting's loss
is always measured against full-set greedy under the same caps.
"""

import logging
import os
import statistics
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from clipper_gpu.experiments.calibrate.trials import RECORDED, Measure, Setting, Tolerances, Trial
from clipper_gpu.experiments.chain.folder import INDEX, read_index
from clipper_gpu.experiments.chain.states import EDITS
from clipper_gpu.files.atomic import PathLike, recovered
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.caps import CAP_POLICIES
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.values import one_of, whole_number
from clipper_gpu.solvers.audit import audit_many
from clipper_gpu.solvers.greedy.ranking_rules import RANKINGS
from clipper_gpu.solvers.solve import solve
from clipper_gpu.storage.run import RECORD, Run, city_among, load_run
from clipper_gpu.text.numbers import counted

WIDTHS, SLOTS = (64, 256, 1024, 4096), (2048, 8192, 32768)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Calibration:
    """Every trial, with those under the recorded caps first, and what follows from them."""

    tolerances: Tolerances
    trials: tuple[Trial, ...]

    @property
    def cap_policies(self) -> list[str]:
        return list(dict.fromkeys(trial.caps for trial in self.trials))

    def under(self, caps: str) -> list[Trial]:
        """The trials that share a cap policy, `full` first."""
        return [trial for trial in self.trials if trial.caps == caps]

    def best(self, caps: str) -> Trial | None:
        """`full` if it meets the tolerances, or else the pool that meets them with least loss."""
        full, *pools = self.under(caps)
        if not full.misses:
            return full
        passed = [trial for trial in pools if not trial.misses]
        return min(passed, key=lambda trial: (trial.loss, trial.seconds), default=None)

    @property
    def recommended(self) -> Trial | None:
        """The best under the recorded caps. Other caps are for the policy's owner to choose."""
        return self.best(self.trials[0].caps)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""

        def brief(trial: Trial | None) -> dict[str, object] | None:
            return trial.summary() if trial else None

        return {
            "ok": self.recommended is not None,
            "recommended": brief(self.recommended),
            "tolerances": vars(self.tolerances),
            "states": [measure.state for measure in self.trials[0].measures],
            "cap_policies": [
                {
                    "caps": caps,
                    "changes_rules": caps != self.trials[0].caps,
                    "full_coverage": self.under(caps)[0].coverage,
                    "best": brief(self.best(caps)),
                }
                for caps in self.cap_policies
            ],
            "trials": [
                trial.summary() | {"states": [measure._asdict() for measure in trial.measures]}
                for trial in self.trials
            ],
        }


def calibrate(
    states: Mapping[str, Plan],
    tolerances: Tolerances,
    *,
    widths: Sequence[float] = WIDTHS,
    slots: Sequence[float] = SLOTS,
    caps: Sequence[str] = CAP_POLICIES,
    rankings: Sequence[str] = RANKINGS,
    repeats: int = 3,
    backend: str = "auto",
) -> Calibration:
    """Solve and audit every state in every setting.

    Parameters
    ----------
    states : mapping from name to Plan
        Only the city and the scenario of each plan count.
    tolerances : Tolerances
        What a setting must meet in every state.
    widths, slots, rankings
        The widths of "fixed" and the slot budgets of "adaptive", each tried with each ranking rule.
    caps : names
        Cap policies to try beside the recorded ones.
    repeats : int
        Each time is the median of so many solves, made one after another.
    """
    if not states:
        raise ClipperError("There is no state to calibrate on. Name at least one run.")
    repeats = whole_number(repeats, "--repeats", least=1, most=1000)
    settings = _settings(widths, slots, rankings)
    trials = []
    for policy, scenarios in _cap_variants(list(states.values()), caps).items():
        _log.info(
            f"Caps {policy}: {counted(len(settings), 'setting')} on {counted(len(states), 'state')}"
        )
        by_state = [
            _measure(name, plan.city, scenario, settings, repeats, backend)
            for (name, plan), scenario in zip(states.items(), scenarios, strict=True)
        ]
        for setting, measures in zip(settings, zip(*by_state, strict=True), strict=True):
            trials.append(Trial(policy, setting, measures, tolerances))
    return Calibration(tolerances, tuple(trials))


def _settings(
    widths: Sequence[float], slots: Sequence[float], rankings: Sequence[str]
) -> list[Setting]:
    fixed = sorted({whole_number(width, "--width", least=1) for width in widths})
    adaptive = sorted({whole_number(count, "--slots", least=1) for count in slots})
    settings = [Setting("full")]
    for ranking in dict.fromkeys(one_of(name, RANKINGS, "--ranking") for name in rankings):
        settings += [Setting("fixed", ranking, width=width) for width in fixed]
        settings += [Setting("adaptive", ranking, slots=count) for count in adaptive]
    return settings


def _cap_variants(plans: list[Plan], policies: Sequence[str]) -> dict[str, list[Scenario]]:
    """The states as recorded, and then under each cap policy that makes them different."""
    recorded = [plan.scenario for plan in plans]
    first = recorded[0].caps
    shared = isinstance(first, str) and all(scenario.caps == first for scenario in recorded)
    variants = {str(first) if shared else RECORDED: recorded}
    # With one group, every named policy comes to the budget.
    idle = all(len(p.city.groups.labels) == 1 and isinstance(p.scenario.caps, str) for p in plans)
    for policy in policies:
        if one_of(policy, CAP_POLICIES, "--caps") not in variants and not idle:
            variants[policy] = [replace(scenario, caps=policy) for scenario in recorded]
    return variants


def _measure(
    name: str,
    city: Instance,
    scenario: Scenario,
    settings: list[Setting],
    repeats: int,
    backend: str,
) -> list[Measure]:
    def solved(setting: Setting) -> Plan:
        return solve(city, scenario, backend=backend, **setting.options())

    # What is built once for a city or a ranking rule stays off the clock.
    for setting in {setting.ranking: setting for setting in settings}.values():
        solved(setting)
    plans: dict[Setting, Plan] = {}
    seconds: dict[Setting, list[float]] = {setting: [] for setting in settings}
    for setting in settings * repeats:  # in turn, so that a busy moment does not fall on one
        start = time.perf_counter()
        plans[setting] = solved(setting)
        seconds[setting].append(time.perf_counter() - start)
    reports = audit_many(city, plans.values(), backend)
    full = plans[settings[0]]
    return [
        Measure(
            state=name,
            seconds=statistics.median(seconds[setting]),
            coverage=plan.coverage,
            loss=plan.measure.percent_of(full.score_units - plan.score_units),
            changed_sites=len(set(full.sites.tolist()).difference(plan.sites.tolist())),
            rounds=report.rounds,
            rounds_without_omission=report.rounds_without_omission,
            omitted=report.omitted.sum().item(),
            stop=report.stop,
        )
        for (setting, plan), report in zip(plans.items(), reports, strict=True)
    ]


def load_states(sources: Iterable[PathLike], city: PathLike | None = None) -> list[Run]:
    """Load each run once, and each city once.

    Parameters
    ----------
    sources : paths
        Runs, folders that `clipper chain` wrote, or folders of runs.
    city : path, optional
        Their city, if it has moved.
    """
    folders = {os.path.realpath(path): path for source in sources for path in _runs_in(source)}
    runs: list[Run] = []
    for folder in folders.values():
        runs.append(load_run(folder, city=city_among(folder, (run.city for run in runs)) or city))
    return runs


def _runs_in(source: PathLike) -> list[Path]:
    path = recovered(source)
    if path.name in (INDEX, RECORD) and path.is_file():
        path = path.parent
    if (path / INDEX).is_file():
        read_index(path / INDEX)
        return [path / name for name in EDITS]
    if (path / RECORD).is_file():
        return [path]
    if inside := sorted(record.parent for record in path.glob(f"[!.]*/{RECORD}")):
        return inside
    cause = "holds no run" if path.exists() else "does not exist"
    raise ClipperError(
        f"{source} {cause}. Name folders that `clipper solve` or `clipper chain` wrote."
    )
