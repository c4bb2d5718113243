"""Coverage against budget, and the audit round by round."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from clipper_gpu.analysis.budget_curve import Curve
from clipper_gpu.files.atomic import PathLike
from clipper_gpu.model.instance import Instance
from clipper_gpu.report import palette
from clipper_gpu.report.figures import GENERATED, house_style, is_generated, save_figure
from clipper_gpu.solvers.audit import Audit
from clipper_gpu.text.numbers import figure, percent


def curve_chart(city: Instance, curve: Curve, marks: Mapping[str, tuple[int, float]]) -> Figure:
    """Coverage against budget, with some named points of budget and coverage."""
    chart, ax = _axes(city, "Budget, in sites", "Demand covered", height=2.7)
    ax.plot(curve.budgets, curve.coverage, color=palette.PLAN, linewidth=1.8, clip_on=False)
    for (name, (budget, coverage)), marker in zip(marks.items(), cycle("osD^v"), strict=False):
        ax.plot([budget] * 2, [0, coverage], color=palette.MUTED, linewidth=0.7, linestyle=":")
        label = f"{name}: {percent(coverage)} at a budget of {budget:,}"
        ax.plot(
            budget,
            coverage,
            marker,
            color=palette.INK,
            mec=palette.PAPER,
            ms=7,
            label=label,
            clip_on=False,
            zorder=4,
        )
    ax.set(xlim=(0, max(int(curve.budgets[-1]), 1)), ylim=(0, 100))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g} %"))
    if marks:
        corner: Any = "lower right" if curve.coverage[-1] > 50 else "upper left"
        ax.legend(loc=corner, frameon=True, edgecolor="none", framealpha=1, handletextpad=0.2)
    return chart


def write_curve(
    city: Instance,
    curve: Curve,
    output: PathLike,
    *,
    budget: int | None = None,
    targets: Mapping[float, int] | None = None,
) -> None:
    """Write the curve as an image, marking the policy's budget and the budget for each target."""
    coverage = dict(zip(curve.budgets.tolist(), curve.coverage.tolist(), strict=True))
    named = {"The policy": budget} | {f"Target {t:g} %": n for t, n in (targets or {}).items()}
    marks = {name: (n, coverage[n]) for name, n in named.items() if n is not None and n in coverage}
    with house_style():
        save_figure(curve_chart(city, curve, marks), output)


def audit_chart(city: Instance, report: Audit, *, decayed: bool = False) -> Figure:
    """The gain taken in each round, and above it what a better candidate offered."""
    chart, ax = _axes(city, "Round", "Score gained" if decayed else "Demand gained", height=2.3)
    edges = np.arange(report.rounds + 1) + 0.5
    ax.stairs(report.pooled, edges, fill=True, color=palette.REACH, linewidth=0, label="Gain taken")
    if report.omitted.any():
        ax.stairs(
            report.best,
            edges,
            baseline=report.pooled,
            fill=True,
            facecolor=palette.PAPER,
            edgecolor=palette.LOSS,
            hatch="//////",
            linewidth=0,
            label="Omitted",
        )
    ax.stairs(report.best, edges, baseline=None, color=palette.INK, label="Best gain on offer")
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.05 * report.best.max() or 1))
    ax.yaxis.set_major_locator(
        MaxNLocator(5, integer=report.best.dtype.kind == "i", steps=[1, 2, 5, 10])
    )
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: figure(value)))
    ax.legend(loc="upper right", frameon=True, edgecolor="none", framealpha=1)
    return chart


def _axes(city: Instance, x: str, y: str, *, height: float) -> tuple[Figure, Axes]:
    chart = Figure(figsize=(7, height), layout="constrained")
    ax = chart.add_subplot(xlabel=x, ylabel=y, axisbelow=True)
    ax.grid(axis="y")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    if is_generated(city):
        ax.set_title(GENERATED, loc="right", fontsize=7.5, color=palette.MUTED)
    return chart, ax
