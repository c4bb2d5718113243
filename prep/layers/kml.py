"""KML placemarks. We parse them ourselves, so that no link or entity in a file is ever followed."""

import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Floats
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.prep.files.documents import MOST_NESTING
from clipper_gpu.prep.layers.bundle import FORMATS
from clipper_gpu.prep.layers.geojson import polygon_of
from clipper_gpu.prep.layers.layer import LONLAT, Geometry, Layer, choose_layer, columns_of
from clipper_gpu.prep.layers.make_valid import check_vertices


def kml_layer(text: str, name: str, folder: str | None) -> Layer:
    """All placemarks, or those below one folder. The attribute `folder` names the nearest one."""
    root = _parse(text, name)
    if root.find(".//NetworkLink") is not None:
        message = f"{name} links to other files, which are not fetched."
        if root.find(".//Placemark") is None:
            raise ClipperError(f"{message} Export the map with its data, not as a network link.")
        warn(message)
    placemarks = list(_placemarks(root, ()))
    if folder is not None:
        choose_layer(sorted({f for _, folders in placemarks for f in folders}), folder, name)
        placemarks = [(mark, folders) for mark, folders in placemarks if folder in folders]
    check_vertices(sum((e.text or "").count(",") for e in root.iter("coordinates")) // 2, name)
    shapes = []
    for number, (placemark, _) in enumerate(placemarks, 1):
        try:
            shapes.append(_shape(placemark))
        except (ValueError, IndexError) as error:
            raise ClipperError(
                f"{name}: the coordinates of placemark {number} are malformed ({error}). "
                "KML lists them as longitude,latitude with spaces between positions."
            ) from error
    records = [_attributes(*placemark) for placemark in placemarks]
    return Layer.from_columns(name, shapes, columns_of(records, name), LONLAT, "KML")


class _Tree(ElementTree.TreeBuilder):
    """Builds elements without their namespaces, to a limited depth."""

    depth = 0

    def start(self, tag: str, attrs: dict[str, str], /) -> Element:
        self.depth += 1
        if self.depth > MOST_NESTING:
            raise ValueError(f"it nests more than {MOST_NESTING} levels deep")
        return super().start(tag.rpartition("}")[2], attrs)

    def end(self, tag: str, /) -> Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2])

    def doctype(self, *_: str | None) -> None:
        raise ValueError("it has a DOCTYPE")


def _parse(text: str, name: str) -> Element:
    if not re.search(r"<(\w+:)?(kml|Placemark)\b", text):
        kind = "a web page" if "<html" in text[:2000].lower() else "XML, but not KML"
        raise ClipperError(f"{name} is {kind}. Download or export the data as {FORMATS}.")
    try:
        if "<!ENTITY" in text:
            raise ValueError("it defines entities")
        return ElementTree.fromstring(text.strip(), ElementTree.XMLParser(target=_Tree()))
    except (ElementTree.ParseError, ValueError) as error:
        raise ClipperError(f"{name} is not valid KML ({error}). Export it again.") from error


def _placemarks(
    node: Element, folders: tuple[str, ...]
) -> Iterator[tuple[Element, tuple[str, ...]]]:
    if node.tag == "Placemark":
        yield node, folders
        return
    if node.tag in ("Folder", "Document") and (name := node.findtext("name", "").strip()):
        folders = (*folders, name)
    for child in node:
        yield from _placemarks(child, folders)


def _attributes(placemark: Element, folders: tuple[str, ...]) -> dict[str, object]:
    values = {key: placemark.findtext(key) for key in ("name", "description")}
    values["folder"] = folders[-1] if folders else None
    values |= {data.get("name", ""): data.findtext("value") for data in placemark.iter("Data")}
    values |= {data.get("name", ""): data.text for data in placemark.iter("SimpleData")}
    return {key: value.strip() for key, value in values.items() if value is not None}


def _shape(placemark: Element) -> Geometry:
    polygons = [
        polygon_of([*_paths(polygon, "outerBoundaryIs"), *_paths(polygon, "innerBoundaryIs")])
        for polygon in placemark.iter("Polygon")
    ]
    polygons += [polygon_of([ring]) for ring in _paths(placemark, "LinearRing", below=False)]
    lines = [shapely.linestrings(xy) for xy in _paths(placemark, "LineString") if len(xy) > 1]
    points = [shapely.points(xy[0]) for xy in _paths(placemark, "Point")]
    # A point beside a polygon only says where its label is drawn.
    for parts, join in (
        (polygons + lines if polygons and lines else [], shapely.geometrycollections),
        (polygons, shapely.multipolygons),
        (lines, shapely.multilinestrings),
        (points, shapely.multipoints),
    ):
        if parts:
            return parts[0] if len(parts) == 1 else join(parts)
    return None


def _paths(node: Element, tag: str, *, below: bool = True) -> Iterator[Floats]:
    for holder in node.iter(tag) if below else node.findall(tag):
        for element in holder.iter("coordinates"):
            tuples = ",".join(map(str.strip, (element.text or "").split(","))).split()
            positions = [position.split(",") for position in tuples]
            if any(len(position) not in (2, 3) for position in positions):
                raise ValueError("a position does not have two or three numbers")
            xy = np.array([position[:2] for position in positions], float)
            if not np.isfinite(xy).all():
                raise ValueError("a coordinate is not a number")
            if len(xy):
                yield xy
