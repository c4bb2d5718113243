"""The part of a city that a map shows, and what stands around it: scale, north and credit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from clipper_gpu.kernels.arrays import Bools, Floats
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.geography import Geography
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.prep.layers.layer import LONLAT
from clipper_gpu.prep.layers.reproject import move_points
from clipper_gpu.report import palette
from clipper_gpu.report.figures import GENERATED, LITERAL, is_generated

CREDIT = "© OpenStreetMap contributors"
HALO = [withStroke(linewidth=2.2, foreground=palette.PAPER)]

_STRAY = 0.002  # the share of demand on each side that may lie outside the map
_FLATTEST = 0.62  # height over width
_CLOSEST = 5  # radii: a narrower map would not show where in the city it lies


class Frame(NamedTuple):
    """A rectangle in the metres of the city's CRS."""

    low: Floats
    high: Floats

    @property
    def size(self) -> Floats:
        return self.high - self.low

    def holds(self, xy: Floats) -> Bools:
        """Mark the points inside."""
        return np.asarray(((xy >= self.low) & (xy <= self.high)).all(axis=1))


def geography_of(city: Instance) -> Geography:
    """The city's geography, without which there is no map."""
    if city.geography is None:
        raise ClipperError(
            "This city was made from arrays and has no positions, so it has no map. "
            "Join `plan.ids` to your own table of candidates, or use clipper prepare."
        )
    return city.geography


def site_positions(plan: Plan, city: Instance) -> Floats:
    """A plan's sites in the metres of a city, which need not be its own."""
    own, crs = geography_of(plan.city), geography_of(city).crs
    if own.crs == crs:
        return own.xy[plan.sites] / 1000
    return move_points(own.lonlat[plan.sites], LONLAT, crs)


def frame_around(city: Instance, plans: Sequence[Plan], tallest: float = 1) -> Frame:
    """Every site and nearly all demand. Streets on which nothing happens would only shrink them.

    `tallest` limits height over width. A square is what fits a page below its heading.
    """
    geography = geography_of(city)
    points = [site_positions(plan, city) for plan in plans]
    if city.total_units:
        for_axis = []
        for values in geography.demand_xy.T / 1000:
            order = np.argsort(values)
            shares = np.cumsum(city.units[order]) / city.total_units
            for_axis.append(values[order][np.searchsorted(shares, [_STRAY, 1 - _STRAY])])
        points.append(np.column_stack(for_axis))
    else:
        points.append(geography.xy / 1000)
    return _fitted(np.concatenate(points), max(geography.radius / 1000, 50), 0, tallest)


def close_up(before: Plan, after: Plan, whole: Frame) -> Frame:
    """The part of the `whole` frame in which sites change, if that is clearly smaller."""
    city = after.city
    changed = np.concatenate(
        [
            site_positions(plan, city)[np.array([name not in others for name in plan.ids], bool)]
            for plan, others in ((before, set(after.ids)), (after, set(before.ids)))
        ]
    )
    if not len(changed):
        return whole
    radius = max(geography_of(city).radius / 1000, 50)
    part = _fitted(changed, 2 * radius, _CLOSEST * radius, 1)
    return part if part.size[0] < 0.8 * whole.size[0] else whole


def _fitted(points: Floats, margin: float, least_width: float, tallest: float) -> Frame:
    low, high = points.min(axis=0), points.max(axis=0)
    width, height = 1.08 * (high - low) + margin
    width = max(width, height / tallest, least_width)
    half = np.array([width, max(height, width * _FLATTEST)]) / 2
    return Frame((low + high) / 2 - half, (low + high) / 2 + half)


def set_up(ax: Axes, frame: Frame, city: Instance) -> float:
    """Turn axes into a map. Returns the typographic points that stand for one metre."""
    ax.set(xlim=(frame.low[0], frame.high[0]), ylim=(frame.low[1], frame.high[1]), aspect="equal")
    ax.set(xticks=[], yticks=[], facecolor=palette.PAPER)
    ax.grid(False)
    for spine in ax.spines.values():
        spine.set(visible=True, color=palette.MUTED, linewidth=0.5, zorder=20)
    ax.apply_aspect()
    zoom = float(ax.bbox.width / ax.figure.dpi * 72 / frame.size[0])
    _scale_bar(ax, frame, zoom)
    _corner(ax, CREDIT, (1, 0), color=palette.MUTED)
    _corner(ax, "↑ N", (1, 1), color=palette.MUTED)
    if is_generated(city):
        _corner(ax, GENERATED, (0, 1), color=palette.INK, fontweight="bold")
    return zoom


def _corner(ax: Axes, text: str, corner: tuple[int, int], **style: Any) -> None:
    right, top = corner
    ax.annotate(
        text,
        corner,
        xycoords="axes fraction",
        xytext=(-3.5 if right else 3.5, -3.5 if top else 3.5),
        textcoords="offset points",
        ha="right" if right else "left",
        va="top" if top else "bottom",
        fontsize=7,
        bbox={"facecolor": palette.PAPER, "edgecolor": "none", "pad": 2.5, "alpha": 0.9},
        zorder=15,
        **LITERAL,
        **style,
    )


def _scale_bar(ax: Axes, frame: Frame, zoom: float) -> None:
    metres = max(s * 10**p for p in range(7) for s in (1, 2, 5) if s * 10**p <= frame.size[0] / 5)
    (x, y), tick = frame.low + 8 / zoom, 3 / zoom
    xs, ys = [x, x, x + metres, x + metres], [y + tick, y, y, y + tick]
    rim = [withStroke(linewidth=3, foreground=palette.PAPER)]
    ax.plot(xs, ys, color=palette.INK, linewidth=0.9, path_effects=rim, zorder=15)
    text = f"{metres // 1000} km" if metres >= 1000 else f"{metres} m"
    style: dict[str, Any] = {"fontsize": 7, "color": palette.INK, "path_effects": HALO}
    ax.text(x + metres / 2, y + tick, text, ha="center", va="bottom", zorder=15, **style, **LITERAL)
