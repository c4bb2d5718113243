"""Coverage against the sites that a replanning removes."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from clipper_gpu.files.atomic import PathLike
from clipper_gpu.files.formats import Values
from clipper_gpu.model.instance import Instance
from clipper_gpu.report import palette
from clipper_gpu.report.figures import GENERATED, house_style, is_generated, save_figure


def write_tradeoff(
    city: Instance, rows: Sequence[Values], fresh: Values, measure: str, output: PathLike
) -> None:
    """Write the trade-off as an image, beside a fresh solve. `measure` is the key that is drawn."""
    removed, coverage = ([row[key] for row in rows] for key in ("removed", measure))
    label = "Demand covered" if measure == "coverage" else "Score"
    with house_style():
        chart = Figure(figsize=(7, 3), layout="constrained")
        ax = chart.add_subplot(xlabel="Sites removed", ylabel=label, axisbelow=True)
        ax.plot(removed, coverage, color=palette.PLAN, linewidth=1.8, label="Replanned")
        ax.plot(removed[0], coverage[0], "o", color=palette.PLAN, label="Only what must change")
        ax.plot(fresh["removed"], fresh[measure], "s", color=palette.INK, label="Solved afresh")
        ax.set_xlim(-0.5, 1.03 * max(removed[-1], fresh["removed"]) + 1)
        ax.grid(axis="y")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g} %"))
        chart.legend(loc="outside lower center", ncols=3, frameon=False)
        if is_generated(city):
            ax.set_title(GENERATED, loc="right", fontsize=7.5, color=palette.MUTED)
        save_figure(chart, output)
