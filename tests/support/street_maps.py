"""Small generated street maps, drawn in metres, and written as OpenStreetMap files."""

from pathlib import Path
from xml.sax.saxutils import quoteattr

import geopandas
import numpy as np
import osmium
import pandas
import pyproj
import shapely

import clipper_gpu as cg

CRS = "EPSG:32632"
ORIGIN = np.array([603_005.0, 5_791_005.0])  # the centre of a 10 m cell in Braunschweig
_to_degrees = pyproj.Transformer.from_crs(CRS, "EPSG:4326", always_xy=True).transform


def lonlat(*points):
    return np.column_stack(_to_degrees(*(ORIGIN + np.reshape(points, (-1, 2))).T)).round(7)


def positions(*points):
    """A frame with one endpoint at each point."""
    return pandas.DataFrame(lonlat(*points), columns=["lon", "lat"])


def layer(*shapes, **columns):
    """Shapes drawn in metres, or points given as pairs, as a GeoDataFrame."""
    shapes = [shapely.Point(s) if isinstance(s, tuple) else s for s in shapes]
    moved = shapely.transform(shapes, lambda xy: xy + ORIGIN)
    return geopandas.GeoDataFrame(columns, geometry=moved, crs=CRS)


def corners(left, bottom, right, top):
    return [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]


class Map:
    """Ways share a node wherever they share a point."""

    def __init__(self):
        self.nodes, self.ways, self.relations, self.missing = {}, [], [], set()

    def way(self, *points, **tags):
        refs = [self.nodes.setdefault(point, len(self.nodes) + 1) for point in points]
        self.ways.append((refs, tags))
        return self

    def footway(self, *points, **tags):
        return self.way(*points, highway="footway", **tags)

    def multipolygon(self, *lines, **tags):
        first = len(self.ways) + 1
        for line in lines:
            self.way(*line)
        self.relations.append((range(first, first + len(lines)), tags | {"type": "multipolygon"}))
        return self

    def elements(self, sign=1):
        """One line of XML per object. Editors give new objects negative ids."""

        def tagged(tags):
            return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in tags.items())

        for (point, node), (lon, lat) in zip(self.nodes.items(), lonlat(*self.nodes), strict=True):
            if point not in self.missing:
                yield f'<node id="{sign * node}" lon="{lon:.7f}" lat="{lat:.7f}"/>'
        for way, (refs, tags) in enumerate(self.ways, 1):
            nodes = "".join(f'<nd ref="{sign * ref}"/>' for ref in refs)
            yield f'<way id="{sign * way}">{nodes}{tagged(tags)}</way>'
        for relation, (ways, tags) in enumerate(self.relations, 1):
            members = "".join(f'<member type="way" ref="{sign * w}" role=""/>' for w in ways)
            yield f'<relation id="{sign * relation}">{members}{tagged(tags)}</relation>'

    def write(self, path, elements=None):
        """Write XML, or whatever else libosmium makes of the file's suffix."""
        text = "\n".join(['<osm version="0.6">', *(elements or self.elements()), "</osm>"])
        if Path(path).suffix == ".osm":
            Path(path).write_text(text, encoding="utf-8")
        else:
            with osmium.SimpleWriter(path, overwrite=True) as writer:
                source = osmium.io.FileBuffer(text.encode(), "osm")
                osmium.apply(osmium.io.Reader(source), writer)
        return path


def blocks(count=3, side=100):
    """A chessboard of footways."""
    town, stops = Map(), range(0, count * side + 1, side)
    for fixed in stops:
        town.footway(*((fixed, stop) for stop in stops))
        town.footway(*((stop, fixed) for stop in stops))
    return town


def prepare(streets, *demand, **options):
    return cg.prepare(streets, positions(*demand), **options)


def places(city):
    """Where the candidates are, in the metres of the drawing."""
    return city.geography.xy / 1000 - ORIGIN


def row_at(city, point, within=0.1):
    metres = np.linalg.norm(places(city) - point, axis=1)
    assert metres.min() <= within, f"the nearest candidate to {point} is {metres.min():.1f} m away"
    return int(metres.argmin())


def count_in(city, left, bottom, right, top):
    xy = places(city)
    return int(((xy >= (left, bottom)) & (xy <= (right, top))).all(axis=1).sum())


def covered_from(city, point):
    """The places, to the metre, of the demand that the candidate at `point` covers."""
    xy = city.geography.demand_xy[city.incidence.row(row_at(city, point))] / 1000 - ORIGIN
    return {tuple(place) for place in np.rint(xy).astype(int).tolist()}


def walk(city, start, stop):
    """The metres between the candidates at two points, infinite where no way leads."""
    pairs, millimetres = city.geography.walks([row_at(city, start)], 10_000_000)
    return np.min(millimetres[pairs.indices == row_at(city, stop)] / 1000, initial=np.inf)
