"""One map, drawn layer by layer. The work grows linearly with the city."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from clipper_gpu.analysis.nearest_site import walk_from
from clipper_gpu.kernels.arrays import Bools, Floats, Ints
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.entry import Allowance
from clipper_gpu.policy.policy import Policy
from clipper_gpu.prep.layers.layer import Geometry
from clipper_gpu.report import palette
from clipper_gpu.report.figures import LITERAL, drawable
from clipper_gpu.report.maps.borders import cluster_borders, district_borders
from clipper_gpu.report.maps.extent import HALO, Frame, geography_of, set_up
from clipper_gpu.report.maps.labels import Labels

_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "cross": "X", "diamond": "D"}
_PIECES = 20_000  # per line: the rasteriser refuses far longer paths
_CELL = 5.0  # points: demand closer than this on paper is drawn as one mark
_NAMED_DISTRICTS = 40


class Sheet:
    """Axes that show a frame of a city. Each layer adds itself to the key."""

    def __init__(self, ax: Axes, city: Instance, frame: Frame) -> None:
        self.ax, self.city, self.frame, self.geography = ax, city, frame, geography_of(city)
        self.zoom = set_up(ax, frame, city)
        self.site_size = float(
            np.clip(2.3 * (self.zoom * self.geography.radius / 1000) ** 0.4, 2.6, 8)
        )
        self._street_width = float(np.clip(self.zoom**0.5, 0.2, 0.7))
        self._labels = Labels(ax, frame, self.zoom)
        self._key: list[Artist] = []
        self._kinds = 0

    def streets(self, label: str | None = None) -> None:
        """The walk network, or the candidates themselves in a city without one."""
        if network := self.geography.network:
            self._lines(network.ends, palette.STREET, self._street_width, zorder=2)
        else:
            self._dots(np.arange(len(self.city.ids)), palette.STREET, zorder=2)
        if label:
            self._key.append(Line2D([], [], color=palette.STREET, linewidth=1.2, label=label))

    def reach(self, plan: Plan) -> None:
        """The streets within a covered walk of a site."""
        nodes, network = walk_from(self.city, plan.sites, covered_only=True), self.geography.network
        if nodes and network:
            ends = network.ends[(nodes.site[network.ends] >= 0).all(axis=1)]
            self._lines(ends, palette.REACH, 2.2 * self._street_width, zorder=3)
            label = f"Within a {self.geography.radius / 1000:g} m walk"
            self._key.append(Line2D([], [], color=palette.REACH, linewidth=2, label=label))

    def exclusions(self, plan: Plan, policy: Policy | None) -> None:
        """The excluded areas, and as dots the forbidden candidates that lie in none."""
        drawn = [e for e in (policy.exclusions if policy else ()) if e.geometry is not None]
        loose = np.zeros(len(self.city.ids), bool)
        loose[self.city.rows_of(plan.scenario.forbidden)] = True
        for entry in drawn:
            loose[entry.rows] = False
        window = shapely.box(*self.frame.low - 20 / self.zoom, *self.frame.high + 20 / self.zoom)
        area = shapely.union_all([shapely.intersection(e.geometry, window) for e in drawn])
        allowed = [e for e in (policy.further if policy else ()) if isinstance(e, Allowance)]
        if any(e.geometry is not None for e in allowed):
            inside = np.zeros_like(loose)
            inside[np.concatenate([entry.rows for entry in allowed])] = True
            loose &= inside
            self._allowed(
                shapely.intersection(shapely.union_all([e.geometry for e in allowed]), window)
            )
        if path := _outline(shapely.simplify(area, 0.1 / self.zoom)):
            look: dict[str, Any] = {"edgecolor": palette.EXCLUSION, "linewidth": 0.6}
            hatched: dict[str, Any] = look | {"facecolor": palette.EXCLUSION_FILL, "hatch": "///"}
            self.ax.add_artist(PathPatch(path, zorder=1, **hatched))
            self.ax.add_artist(PathPatch(path, zorder=4, fill=False, **look))
            self._key.append(Patch(label="No parking", **hatched))
        if loose.any():
            self._dots(np.flatnonzero(loose), palette.EXCLUSION, zorder=4)
            self._entry("Excluded candidate", ".", palette.EXCLUSION, palette.EXCLUSION, 4)

    def _allowed(self, area: shapely.Geometry) -> None:
        if path := _outline(shapely.simplify(area, 0.1 / self.zoom)):
            look: dict[str, Any] = {"edgecolor": palette.EXCLUSION, "linewidth": 1.2, "fill": False}
            self.ax.add_artist(PathPatch(path, zorder=4, linestyle="--", **look))
            self._key.append(Patch(label="New sites only in here", linestyle="--", **look))

    def demand(self, uncovered: Bools | None = None) -> None:
        """All demand or some, gathered into cells. The area of a mark follows its weight."""
        xy, units = self.geography.demand_xy / 1000, self.city.units
        seen = self.frame.holds(xy) & (units > 0)
        _, everything = self._gathered(xy[seen], units[seen])
        seen = seen if uncovered is None else seen & uncovered
        if not seen.any():
            return
        centres, weights = self._gathered(xy[seen], units[seen])
        # All maps share one scale, set below the hot spots so that these do not blot out the rest.
        # Where marks are few, even the least may be large enough to find.
        least = np.clip(40 / len(weights), 0.04, 0.2)
        areas = _CELL**2 * np.clip(weights / np.quantile(everything, 0.97), least, 2.5)
        mark = palette.Mark("Demand", "circle", palette.DEMAND, palette.PAPER)
        mark = mark if uncovered is None else palette.MARKS["uncovered"]
        marker, plain = _MARKERS[mark.shape], uncovered is None
        look: dict[str, Any] = {"c": mark.fill, "edgecolors": mark.edge, "marker": marker}
        look |= {"linewidths": 0.2, "alpha": 0.75 if plain else 1, "rasterized": True}
        self.ax.scatter(
            centres[:, 0], centres[:, 1], areas * (1 if plain else 0.8), zorder=6, **look
        )
        self._entry(f"{mark.label}, by size", marker, mark.fill, mark.edge, 4.5)

    def sites(self, kind: str, xy: Floats, note: str = "") -> None:
        """Sites of one kind in the palette. The key has their number, and the note."""
        if not len(xy):
            return
        mark = palette.MARKS[kind]
        marker, size = _MARKERS[mark.shape], self.site_size * mark.scale
        look: dict[str, Any] = {"c": mark.fill, "edgecolors": mark.edge, "marker": marker}
        rim = self.site_size / (8 if kind == "retained" else 11)
        self.ax.scatter(xy[:, 0], xy[:, 1], size**2, linewidths=rim, zorder=8, gid=kind, **look)
        self._labels.avoid(xy, size)
        label = f"{mark.label} ({len(xy):,}{note})"
        self._entry(label, marker, mark.fill, mark.edge, 7 * mark.scale)
        self._key.insert(self._kinds, self._key.pop())  # the sites lead the key
        self._kinds += 1

    def numbers(self, xy: Floats, texts: Sequence[str], colour: str = palette.INK) -> None:
        """Write beside sites what the report's tables call them."""
        for point, text in zip(xy, texts, strict=True):
            self._labels.beside(
                point, text, self.site_size / 2 + 1, color=colour, path_effects=HALO
            )

    def districts(self, *, or_groups: bool = False) -> None:
        """Borders, and names where there is room. Call it after the sites.

        With `or_groups`, a city without districts shows the clusters that stand in for them.
        """
        areas = district_borders(self.city) or (cluster_borders(self.city) if or_groups else None)
        if areas is None:
            return
        parts = shapely.get_parts(shapely.simplify(areas.lines, 0.1 / self.zoom))
        broken = [np.vstack([shapely.get_coordinates(part), [np.nan] * 2]) for part in parts]
        look: dict[str, Any] = {"color": palette.DISTRICT, "linewidth": 0.6, "dashes": (5, 2)}
        self.ax.add_artist(Line2D(*np.concatenate([np.empty((0, 2)), *broken]).T, zorder=5, **look))
        self._key.append(Line2D([], [], label=f"{areas.noun} border", **look))
        xy = self.geography.xy / 1000
        seen = self.frame.holds(xy)
        counts = np.bincount(areas.codes[seen], minlength=len(areas.names))
        for code in np.argsort(-counts, kind="stable")[:_NAMED_DISTRICTS]:
            name = drawable(areas.names[code], 28)
            if counts[code] > seen.sum() / 200 and name and "\ufffd" not in name:
                self._labels.among(xy[seen & (areas.codes == code)], name, path_effects=HALO)

    def finish(self, title: str | None = None, columns: int = 4, subtitle: str = "") -> None:
        """Add the title above and the key below."""
        if title:
            pad = 19 if subtitle else 6
            self.ax.set_title(title, loc="left", fontsize=10, fontweight="bold", pad=pad, **LITERAL)
        if subtitle:
            above: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
            self.ax.annotate(subtitle, (0, 1), (0, 6), color=palette.MUTED, **above, **LITERAL)
        if self._key:
            rows = -(-len(self._key) // columns)
            self.ax.legend(
                handles=self._key,
                loc="upper left",
                bbox_to_anchor=(0, 0),
                ncols=-(-len(self._key) // rows),
                frameon=False,
                fontsize=8,
                borderpad=0.1,
                handlelength=1.5,
                handletextpad=0.5,
                columnspacing=1.4,
            )

    def _entry(self, label: str, marker: str, fill: str, edge: str, size: float) -> None:
        look: dict[str, Any] = {"mfc": fill, "mec": edge, "mew": 0.6, "ms": size}
        self._key.append(Line2D([], [], linestyle="", marker=marker, label=label, **look))

    def _lines(self, ends: Ints, colour: str, width: float, zorder: int) -> None:
        assert self.geography.network is not None
        pieces = self.geography.network.xy[ends] / 1000
        crossing = (pieces.max(axis=1) >= self.frame.low) & (pieces.min(axis=1) <= self.frame.high)
        pieces = np.pad(
            pieces[crossing.all(axis=1)], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan
        )
        look: dict[str, Any] = {"color": colour, "linewidth": width, "solid_capstyle": "round"}
        for start in range(0, len(pieces), _PIECES):
            x, y = pieces[start : start + _PIECES].reshape(-1, 2).T
            self.ax.add_artist(Line2D(x, y, zorder=zorder, rasterized=True, snap=False, **look))

    def _dots(self, rows: Ints, colour: str, zorder: int) -> None:
        x, y = self.geography.xy[rows].T / 1000
        look: dict[str, Any] = {"color": colour, "ms": np.clip(7 * self.zoom, 0.7, 2.5), "mew": 0}
        self.ax.add_artist(Line2D(x, y, ls="", marker="o", zorder=zorder, rasterized=True, **look))

    def _gathered(self, xy: Floats, units: Ints) -> tuple[Floats, Floats]:
        """The centre of weight, and the weight, of each cell that holds some."""
        column, row = ((xy - self.frame.low) * self.zoom / _CELL).astype(np.int64).T
        cells = np.unique(column << 32 | row, return_inverse=True)[1]
        weights = np.bincount(cells, units).astype(np.float64)
        return np.column_stack([np.bincount(cells, units * v) / weights for v in xy.T]), weights


def _outline(area: Geometry) -> Path | None:
    """Polygons as one path, with holes wound the other way so that they stay empty."""
    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(shapely.get_parts(area))))
    paths = [Path(shapely.get_coordinates(ring), closed=True) for ring in rings]
    return Path.make_compound_path(*paths) if paths else None
