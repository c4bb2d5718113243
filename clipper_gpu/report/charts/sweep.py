"""A sweep as a figure: coverage, and beside it the sites that changed."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from clipper_gpu.experiments.sweep.table import AXES, Row
from clipper_gpu.files.atomic import PathLike
from clipper_gpu.model.instance import Instance
from clipper_gpu.report import palette
from clipper_gpu.report.figures import (
    GENERATED,
    LITERAL,
    drawable,
    house_style,
    is_generated,
    save_figure,
)
from clipper_gpu.text.numbers import counted, percent

_ALONG = {"budget": "Budget, in sites", "spacing": "Spacing, in metres"}
_WORDS = {"caps": "caps {}", "zones": "zones {}", "width": "width {}", "slots": "{} slots"}
_COLOURS = (palette.PLAN, palette.LOSS, palette.INK, palette.EXCLUSION, palette.UNCOVERED)
_SHAPES, _DASHES = "os^Dv<", ("-", "--", ":")
_STEPS = (1, 2, 5, 10)
_MOST_NAMED, _MOST_BARS, _MOST_MARKS = 12, 40, 30


def sweep_chart(city: Instance, rows: Sequence[Row]) -> Figure:
    """Lines along the budget or the spacing if one varies, and else a pair of bars per row."""
    solved = [row for row in rows if row["error"] is None]
    varied = [axis for axis in AXES if len({row[axis] for row in solved} - {None}) > 1]
    # Budgets that come with the policy files make no line.
    along = [axis for axis in _ALONG if axis in varied and _forms_lines(solved, varied, axis)]
    chart = _lines(solved, varied, along[0]) if along else _bars(solved, varied)
    notes = [GENERATED] if is_generated(city) else []
    if failed := len(rows) - len(solved):
        notes.append(f"Not shown: {counted(failed, 'row')} with an error")
    if not along and len(solved) > _MOST_BARS:
        notes.append(f"The first {_MOST_BARS} of {len(solved):,} solved rows")
    if notes:
        chart.suptitle(". ".join(notes), x=0.995, ha="right", fontsize=7.5, color=palette.MUTED)
    return chart


def write_sweep(city: Instance, rows: Sequence[Row], output: PathLike) -> None:
    """Write the chart as .png, .pdf or .svg."""
    with house_style():
        save_figure(sweep_chart(city, rows), output)


def _series(rows: list[Row], varied: list[str], along: str) -> list[list[Row]]:
    found: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        found.setdefault(tuple(row[axis] for axis in varied if axis != along), []).append(row)
    return [sorted(line, key=lambda row: row[along]) for line in found.values()]


def _forms_lines(rows: list[Row], varied: list[str], along: str) -> bool:
    return len(_series(rows, varied, along)) < len(rows)


def _name(row: Row, axes: Sequence[str]) -> str:
    def words(axis: str) -> str:
        if axis == "spacing":
            return f"{row[axis]:g} m apart"
        if axis == "budget":
            return counted(row[axis], "site")
        text = str(row[axis])  # files differ at the end of their names
        return _WORDS.get(axis, "{}").format(drawable(text if len(text) < 33 else f"…{text[-31:]}"))

    return ", ".join(words(axis) for axis in axes if row[axis] is not None)


def _reference(rows: list[Row]) -> str:
    numbers = {row["against_row"] for row in rows}
    if len(numbers) > 1:
        return "the first row of each budget"
    return "the given run" if None in numbers else f"row {min(numbers)}"


def _lines(rows: list[Row], varied: list[str], along: str) -> Figure:
    series, others = _series(rows, varied, along), [axis for axis in varied if axis != along]
    # Of many lines, those are named that span the range of coverage.
    ranked = sorted(series, key=lambda line: -sum(row["coverage"] for row in line) / len(line))
    picks = {round(n * (len(ranked) - 1) / (_MOST_NAMED - 1)) for n in range(_MOST_NAMED)}
    named = [ranked[position] for position in sorted(picks)]
    chart = Figure(figsize=(10, 3.3 + 0.09 * len(named)), layout="constrained")
    panels = chart.subplots(1, 3, sharex=True)
    against = f"\nagainst {_reference(rows)}"
    titles = {
        "coverage": "Demand covered",
        "coverage_change": f"Change in coverage, in points{against}",
        "added": f"New sites{against}",
    }
    for ax, (column, title) in zip(panels, titles.items(), strict=True):
        ax.set(xlabel=_ALONG[along], axisbelow=True)
        ax.set_title(title, loc="left", fontsize=8.5)
        ax.grid(axis="y")
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=along == "budget", steps=_STEPS))
        rest = [line for position, line in enumerate(ranked) if position not in picks]
        gap = [float("nan")]  # one broken line draws far faster than thousands
        x, y = ([v for line in rest for v in (*_of(line, c), *gap)] for c in (along, column))
        ax.plot(x, y, color=palette.STREET, linewidth=0.5)
        lines = [
            ax.plot(_of(line, along), _of(line, column), **_style(number, len(line)))[0]
            for number, line in enumerate(named)
        ]
    panels[0].yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g} %"))
    panels[2].yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=_STEPS, min_n_ticks=1))
    if len(series) > 1:
        more = f"{counted(len(rest), 'more line')} in grey" if rest else None
        legend = chart.legend(
            lines, ["name"] * len(lines), loc="outside lower center", ncols=2, title=more
        )
        # Set afterwards, because Matplotlib drops a label that begins with an underscore.
        for text, line in zip(legend.get_texts(), named, strict=True):
            text.set(text=_name(line[0], others), **LITERAL)
    return chart


def _of(rows: list[Row], column: str) -> list[Any]:
    return [row[column] for row in rows]


def _style(number: int, length: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "marker": _SHAPES[number % len(_SHAPES)],
        "linestyle": _DASHES[number // len(_COLOURS)],
        "markevery": -(-length // _MOST_MARKS),
        "markersize": 3.5,
        "linewidth": 1.2,
    }


def _bars(rows: list[Row], varied: list[str]) -> Figure:
    shown = rows[:_MOST_BARS]
    chart = Figure(figsize=(9, 1.2 + 0.26 * len(shown)), layout="constrained")
    coverage, added = chart.subplots(1, 2, sharey=True)
    names = [f"{row['row']}. {_name(row, varied or ('method', 'budget'))}" for row in shown]
    coverage.set_yticks(range(len(shown)), names, **LITERAL)
    coverage.invert_yaxis()
    shares, counts = _of(shown, "coverage"), _of(shown, "added")
    _bar_panel(coverage, "Demand covered", shares, list(map(percent, shares)), palette.PLAN)
    title = f"New sites against {_reference(shown)}"
    _bar_panel(added, title, counts, [f"{count:,}" for count in counts], palette.LOSS)
    return chart


def _bar_panel(ax: Axes, title: str, values: list[float], texts: list[str], colour: str) -> None:
    ax.bar_label(ax.barh(range(len(values)), values, 0.6, color=colour), texts, padding=3)
    ax.set(xlim=(0, 1.25 * max(values) or 1), xticks=[])
    ax.set_title(title, loc="left", fontsize=8.5)
    ax.spines["bottom"].set_visible(False)
    ax.tick_params(length=0)
