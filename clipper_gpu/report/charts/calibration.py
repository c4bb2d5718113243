"""A calibration as a figure: loss against time, with a panel for each cap policy."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from clipper_gpu.experiments.calibrate.run import Calibration
from clipper_gpu.experiments.calibrate.trials import Trial
from clipper_gpu.files.atomic import PathLike
from clipper_gpu.report import palette
from clipper_gpu.report.figures import GENERATED, house_style, save_figure
from clipper_gpu.text.numbers import percent

_COLOURS = {"singleton": palette.LOSS, "shared": palette.REACH, "spread": palette.PLAN}
_SHAPES = {"fixed": "o", "adaptive": "^"}
_WITHIN: dict[str, Any] = {"facecolor": palette.RULE, "alpha": 0.6, "linewidth": 0}
_RING: dict[str, Any] = {
    "marker": "o",
    "ms": 14,
    "mfc": "none",
    "mec": palette.INK,
    "linestyle": "",
}


def calibration_chart(result: Calibration, *, generated: bool = False) -> Figure:
    """Each setting's worst loss against its worst time, and the region within the tolerances."""
    policies, asked = result.cap_policies, result.tolerances
    chart = Figure(figsize=(max(7, 3.3 * len(policies)), 4.2), layout="constrained")
    panels = chart.subplots(1, len(policies), sharex=True, sharey=True, squeeze=False)[0]
    times = [1000 * trial.seconds for trial in result.trials]
    losses = [trial.loss for trial in result.trials]
    left, right = min(times) / 1.3, max(times) * 1.4
    low, high = 1.5 * min(*losses, -0.02), 1.6 * max(*losses, asked.max_loss, 0.1)
    for ax, caps in zip(panels, policies, strict=True):
        _scales(ax, (left, right), (low, high))
        reach = min(1000 * asked.max_seconds, right) - left
        if reach > 0:
            ax.add_patch(Rectangle((left, low), reach, asked.max_loss - low, **_WITHIN))
        _draw(ax, result.under(caps))
        kind = "as recorded" if caps == policies[0] else "other rules"
        covers = percent(result.under(caps)[0].coverage)
        ax.set_title(f"Caps: {caps} ({kind})\nfull covers {covers}", loc="left", fontsize=8.5)
    if best := result.recommended:
        panels[0].add_line(Line2D([1000 * best.seconds], [best.loss], **_RING))
    panels[0].set_ylabel("Points lost against full, in the worst state")
    verdict = f"Recommended: {best.setting.flags()}" if best else "No setting meets the tolerances"
    chart.suptitle(verdict, x=0.005, ha="left", fontsize=10, fontweight="bold")
    if generated:
        chart.text(0.995, 0.985, GENERATED, ha="right", va="top", size=7.5, color=palette.MUTED)
    _legend(chart, result)
    chart.draw_without_rendering()  # the labels need to know where the marks have come to lie
    for ax, caps in zip(panels, policies, strict=True):
        _label(ax, result.under(caps))
    return chart


def write_calibration(result: Calibration, output: PathLike, *, generated: bool = False) -> None:
    """Write the chart as .png, .pdf or .svg."""
    with house_style():
        save_figure(calibration_chart(result, generated=generated), output)


def _scales(ax: Axes, times: tuple[float, float], losses: tuple[float, float]) -> None:
    ax.set_yscale("symlog", linthresh=0.1, linscale=0.6)
    ax.set(xscale="log", xlim=times, ylim=losses, axisbelow=True)
    ax.set_xlabel("Milliseconds, in the slowest state")
    ax.grid(axis="y")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if times[1] < 300 * times[0] else (1,)))
    ax.xaxis.set_minor_formatter(NullFormatter())
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))


def _draw(ax: Axes, trials: list[Trial]) -> None:
    full, *pools = trials
    for trial in pools:
        method, ranking, *_ = trial.setting
        colour, place = _COLOURS[ranking], (1000 * trial.seconds, trial.loss)
        fill = palette.PAPER if trial.truncated else colour
        ax.plot(*place, _SHAPES[method], ms=5.5, mfc=fill, mec=colour)
    ax.plot(1000 * full.seconds, full.loss, "s", ms=6.5, color=palette.INK, zorder=4)


def _label(ax: Axes, trials: list[Trial]) -> None:
    """Write each pool's size beside its mark, on a side where there is room. The table has all."""
    places = [(1000 * trial.seconds, trial.loss) for trial in trials]
    radius = 2 * ax.figure.dpi / 72
    taken = [Bbox([centre, centre]).padded(radius) for centre in ax.transData.transform(places)]
    for trial, place in zip(trials[1:], places[1:], strict=True):
        for offset, side in ((4.5, "left"), (-4.5, "right")):
            size = str(trial.setting.width or trial.setting.slots)
            label = ax.annotate(size, place, (offset, -2), textcoords="offset points", ha=side)
            label.set(fontsize=6, in_layout=False)
            if not (box := label.get_window_extent()).count_overlaps(taken):
                taken.append(box)
                break
            label.remove()


def _legend(chart: Figure, result: Calibration) -> None:
    def mark(shape: str, label: str, fill: str = palette.MUTED) -> Line2D:
        return Line2D([], [], marker=shape, linestyle="", mfc=fill, mec=palette.MUTED, label=label)

    asked = result.tolerances
    rankings = dict.fromkeys(trial.setting.ranking for trial in result.trials[1:])
    within = f"within {asked.max_seconds:g} s and {asked.max_loss:g} points"
    handles = [
        mark("s", "full", palette.INK),
        mark("o", "fixed, with its width"),
        mark("^", "adaptive, with its slots"),
        mark("o", "hollow: stopped truncated", palette.PAPER),
        *(Patch(facecolor=_COLOURS[name], label=f"ranking {name}") for name in rankings),
        Patch(label=within, **_WITHIN),
    ]
    chart.legend(handles=handles, loc="outside lower center", ncols=4)
