"""A calibration's recommendation, and its reasons, in sentences."""

from clipper_gpu.experiments.calibrate.run import Calibration
from clipper_gpu.experiments.calibrate.trials import Trial
from clipper_gpu.text.numbers import counted, percent, points


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    return f"{seconds:,.2f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def advice(result: Calibration) -> list[str]:
    """What to use under the recorded caps, and then what other caps would change."""
    recorded, *others = result.cap_policies
    best = result.recommended
    lines = _for(best, result.under(recorded)) if best else _for_none(result.under(recorded))
    if others:
        lines.append(
            "Other caps change the rules, not merely the search, so they are for the policy's "
            "owner to choose:"
        )
    for caps in others:
        change = result.under(caps)[0].coverage - result.trials[0].coverage
        found = result.best(caps)
        lines.append(
            f'  caps = "{caps}": the mean coverage of full changes by {points(change)} points, and '
            f"{found.setting.flags() if found else 'no setting'} meets the tolerances."
        )
    return lines


def _for(best: Trial, trials: list[Trial]) -> list[str]:
    full, *pools = trials
    lines = [f"Recommended: clipper solve CITY POLICY {best.setting.flags()} -o RUN"]
    if best is not full:
        reason = (
            f"takes {duration(full.seconds)}"
            if "time" in full.misses
            else f"covers only {percent(full.least_coverage)} in one state"
        )
        return [
            *lines,
            f"Full-set greedy {reason}. Of the pools that meet the tolerances, this one loses "
            f"least: {_figures(best)}.",
        ]
    lines.append(f"Full-set greedy takes at most {duration(full.seconds)} and omits nothing.")
    if passed := [trial for trial in pools if not trial.misses]:
        fastest = min(passed, key=lambda trial: trial.seconds)
        lines.append(
            f"The fastest pool within the tolerances is {fastest.setting.flags()}: "
            f"{_figures(fastest)}."
        )
    elif pools:
        lines.append("No pool that was tried meets the tolerances.")
    return lines


def _for_none(trials: list[Trial]) -> list[str]:
    asked = trials[0].tolerances
    lines = ["No setting meets the tolerances under the recorded caps."]
    if good := [trial for trial in trials if trial.misses == ["time"]]:
        nearest = min(good, key=lambda trial: trial.seconds)
        return [
            *lines,
            f"The fastest that covers enough is {nearest.setting.flags()}: {_figures(nearest)}. "
            f"The limit is {duration(asked.max_seconds)}. Raise --max-seconds, or prepare the city "
            "with a coarser grid.",
        ]
    # `full` has no loss and is never truncated, so it is the coverage that it lacks.
    short = [m for m in trials[0].measures if m.coverage < asked.min_coverage]
    worst = min(short, key=lambda measure: measure.coverage)
    return [
        *lines,
        f"Even full-set greedy stays below {asked.min_coverage:g} % in "
        f"{counted(len(short), 'state')}, with {percent(worst.coverage)} in {worst.state}. Raise "
        "the budget, ease the rules, or search further with clipper solve --improve.",
    ]


def _figures(trial: Trial) -> str:
    loss = f"a loss of at most {trial.loss:.2f} points" if trial.loss > 0 else "no loss"
    return f"{duration(trial.seconds)}, with {loss}"
