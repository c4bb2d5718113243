"""Maps of a plan and of its changes, alone or as the paper's four panels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from clipper_gpu.analysis.compare.plans import Comparison, compare
from clipper_gpu.files.atomic import PathLike
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.arguments import expect_plan, expect_scenario
from clipper_gpu.model.coverage import first_cover
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.policy.policy import Policy
from clipper_gpu.report import palette
from clipper_gpu.report.figures import drawable, format_of, house_style, save_figure
from clipper_gpu.report.maps.extent import Frame, frame_around, geography_of, site_positions
from clipper_gpu.report.maps.layers import Sheet
from clipper_gpu.report.runs import checked_runs, greedy_settings, name_of
from clipper_gpu.solvers.solve import solve_with
from clipper_gpu.storage.run import Run
from clipper_gpu.text.numbers import counted, percent, points

NUMBERED = 80
"""The most sites that a map numbers. More numbers would hide the map."""
_WIDTH = 7.0  # inches: the text width of a page
_TALL_PANEL = 1.3  # height over width: four of these have the shape of an upright page


def plot_plan(
    plan: Plan, *, against: Plan | None = None, ax: Axes | None = None, policy: Policy | None = None
) -> Axes:
    """Draw a plan, or what changed since another, on Matplotlib axes.

    Parameters
    ----------
    against : Plan, optional
        An earlier plan. Sites are then shown as retained, removed, added or locked.
    ax : matplotlib.axes.Axes, optional
        By default those of a new pyplot figure, which a notebook shows.
    policy : Policy, optional
        The plan's policy, to show exclusions as areas and not as their candidates.
    """
    city = expect_plan(getattr(plan, "city", None), plan).city
    if not isinstance(ax, Axes | None):
        raise ClipperError(f"ax cannot be of type {type(ax).__name__}. Give one Matplotlib Axes.")
    if policy is not None and not isinstance(policy, Policy):
        expect_scenario(policy)
        policy = None  # a scenario knows no areas, and the plan has its forbidden candidates
    changes = None if against is None else compare(against, plan)
    frame = frame_around(city, [plan] if against is None else [plan, against])
    if ax is None:
        from matplotlib import pyplot

        size = _WIDTH * frame.size / frame.size[0]
        whole = size + np.array([0.4, 1])  # with room for the title and the key
        box: Any = (*(0.2, 0.6) / whole, *size / whole)
        ax = pyplot.figure(figsize=tuple(whole), dpi=120).add_axes(box)
    sheet = Sheet(ax, city, frame)
    if changes:
        _draw_changes(sheet, changes, policy)
    else:
        _draw_plan(sheet, plan, policy)
    columns = int(np.clip(sheet.zoom * frame.size[0] // 120, 1, 4))
    sheet.finish(_change_line(changes) if changes else _plan_line(plan), columns)
    return ax


def write_map(run: Run, output: PathLike, against: Run | None = None) -> None:
    """Write the four panels: demand, the baseline, the plan, and what changed between the two.

    Parameters
    ----------
    output : path
        Its suffix, .png, .pdf or .svg, decides the format.
    against : Run, optional
        The baseline. By default it is solved here, with only the run's budget and caps.
    """
    checked_runs(run, against, output)
    format_of(output)
    plan, before = run.plan, against.plan if against else _plain_plan(run.plan)
    changes, frame = compare(before, plan), frame_around(run.city, [plan, before], _TALL_PANEL)
    baseline = name_of(against) if against else "budget and caps alone"
    with house_style():
        figure, (a, b, c, d) = _panels(frame, 2, 5.2)
        sheet = Sheet(a, run.city, frame)
        sheet.streets("Streets with candidates")
        sheet.demand()
        sheet.districts()
        _head(sheet, "A  Demand", f"{counted(len(run.city.ids), 'candidate')} along the streets")
        alike = geography_of(before.city).crs == sheet.geography.crs
        its_frame = frame if alike else frame_around(before.city, [plan, before], _TALL_PANEL)
        sheet = Sheet(b, before.city, its_frame)
        _draw_plan(sheet, before, against.policy if against else None)
        _head(sheet, _named("B", "Baseline", baseline), _plan_line(before))
        sheet = Sheet(c, run.city, frame)
        _draw_plan(sheet, plan, run.policy)
        _head(sheet, _named("C", "Plan", name_of(run)), _plan_line(plan))
        sheet = Sheet(d, run.city, frame)
        _draw_changes(sheet, changes, run.policy)
        _head(sheet, "D  Changes from B to C", _change_line(changes))
        save_figure(figure, output)


def page_map(run: Run, frame: Frame, changes: Comparison | None = None) -> Figure:
    """The plan or its changes at the width of a page, with few sites numbered as in the tables."""
    figure, (ax,) = _panels(frame, 1, _WIDTH)
    sheet = Sheet(ax, run.city, frame)
    if changes:
        _draw_changes(sheet, changes, run.policy, numbered=True)
    else:
        _draw_plan(sheet, run.plan, run.policy, numbered=True)
    sheet.finish()
    return figure


def _draw_plan(sheet: Sheet, plan: Plan, policy: Policy | None, *, numbered: bool = False) -> None:
    xy, locks = site_positions(plan, sheet.city), len(plan.scenario.locks)
    sheet.streets()
    sheet.exclusions(plan, policy)
    sheet.reach(plan)
    sheet.demand(first_cover(plan.city, plan.sites) == len(plan.sites))
    sheet.sites("site", xy[locks:])
    sheet.sites("locked", xy[:locks])
    if numbered and len(xy) <= NUMBERED:
        sheet.numbers(xy, [str(number + 1) for number in range(len(xy))])
    sheet.districts(or_groups=numbered)


def _draw_changes(
    sheet: Sheet, changes: Comparison, policy: Policy | None, *, numbered: bool = False
) -> None:
    before, after = changes.before, changes.after
    xy, locked = (
        site_positions(after, sheet.city),
        np.arange(len(after.sites)) < len(after.scenario.locks),
    )
    added = np.isin(after.sites, after.city.rows_of(changes.added))
    gone = site_positions(before, sheet.city)[
        np.isin(before.sites, before.city.rows_of(changes.removed))
    ]
    sheet.streets()
    sheet.exclusions(after, policy)
    sheet.sites("retained", xy[~added & ~locked])
    sheet.sites("removed", gone)
    sheet.sites("added", xy[added & ~locked])
    new_locks = np.count_nonzero(added & locked)
    note = ", all added" if new_locks == locked.sum() else f", {new_locks:,} of them added"
    sheet.sites("locked", xy[locked], note if new_locks else "")
    if numbered and len(gone) + added.sum() <= NUMBERED:
        sheet.numbers(xy[added], [str(number + 1) for number in np.flatnonzero(added)])
        sheet.numbers(gone, [f"R{number + 1}" for number in range(len(gone))], palette.LOSS_TEXT)
    sheet.districts()


def _plain_plan(plan: Plan) -> Plan:
    settings = greedy_settings(plan)
    return solve_with(plan.city, Scenario(plan.scenario.budget, plan.scenario.caps), settings)


def _panels(frame: Frame, side: int, width: float) -> tuple[Figure, list[Axes]]:
    """A square of maps, each `width` inches wide, with room between them for keys and titles."""
    size, gap = np.array([width, width * frame.size[1] / frame.size[0]]), np.array([0.25, 1.2])
    whole = side * size + (side - 1) * gap
    figure = Figure(figsize=tuple(whole))
    corners = [(column, row) for row in reversed(range(side)) for column in range(side)]
    boxes: list[Any] = [(*(corner * (size + gap) / whole), *(size / whole)) for corner in corners]
    return figure, [figure.add_axes(box) for box in boxes]


def _named(letter: str, role: str, name: str) -> str:
    plain = name.casefold() == role.casefold()
    return f"{letter}  {role}" if plain else f"{letter}  {role}: {drawable(name, 32)}"


def _head(sheet: Sheet, title: str, line: str) -> None:
    sheet.finish(title, columns=3, subtitle=line)


def _plan_line(plan: Plan) -> str:
    return f"{counted(len(plan.sites), 'site')}, {percent(plan.coverage)} of demand covered"


def _change_line(changes: Comparison) -> str:
    return (
        f"{len(changes.removed):,} removed, {len(changes.added):,} added, "
        f"coverage {points(changes.coverage_change).replace('-', '−')} points"
    )
