"""Publish a run: for a GIS, a spreadsheet, or the operators' feeds."""

import re
import sqlite3
import tempfile
import uuid
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from clipper_gpu.exports.feeds import Document, Station, mds_files, station_information
from clipper_gpu.exports.parking_zones import (
    banned_area,
    collection,
    exclusion_features,
    feature,
    geography_of,
    in_degrees,
    parking_zones,
)
from clipper_gpu.files.atomic import (
    PathLike,
    as_path,
    atomic_file,
    atomic_folder,
    check_folder,
    refuse_replacing,
)
from clipper_gpu.files.json_text import json_bytes
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.model.plan import site_columns
from clipper_gpu.model.values import amount, one_of
from clipper_gpu.prep.files.documents import decode, local_path, parse_json, read_bytes
from clipper_gpu.prep.files.iso_dates import parse_date
from clipper_gpu.prep.layers.layer import LONLAT, Geometries, Geometry
from clipper_gpu.prep.layers.read import read_layer
from clipper_gpu.prep.zones.mds import policies_of
from clipper_gpu.storage.run import Run
from clipper_gpu.storage.run_files import SITES_CSV, SITES_GEOJSON, site_files
from clipper_gpu.storage.run_sources import as_run, refuse_input

_NOTICE = timedelta(minutes=20)  # the least that MDS leaves operators to fetch a policy
_EARLIEST = datetime(2018, 1, 1, tzinfo=UTC)  # that MDS allows
FORMAT, VERSION, INDEX = "clipper-export", 1, "export.json"
_BY_SUFFIX = {".gpkg": "gpkg", ".geojson": "geojson", ".csv": "csv"}


@dataclass(frozen=True, eq=False)
class _Content:
    """A run with the options of `export`. Each method gives one file."""

    run: Run
    radius: float
    published: date | str | None
    start: date | str | None
    language: str
    area: PathLike | None
    replaces: PathLike | None

    def __post_init__(self) -> None:
        if not 1 <= amount(self.radius, "The radius of a parking zone (in metres)") <= 200:
            raise ClipperError(f"A parking zone's radius is 1 to 200 metres, not {self.radius:g}.")
        if not re.fullmatch(r"[a-z]{2,3}(-[A-Z]{2})?", str(self.language)):
            raise ClipperError(f"The language is a tag such as en or nb-NO, not {self.language!r}.")

    def csv(self) -> bytes:
        return site_files(self.run.plan)[SITES_CSV]

    def points(self) -> bytes:
        geography_of(self.run.city)
        return site_files(self.run.plan)[SITES_GEOJSON]

    def zones(self) -> bytes:
        columns = site_columns(self.run.plan)
        parking = [
            feature(site.area, {"kind": "parking", **dict(zip(columns, row, strict=True))})
            for site, *row in zip(self._stations, *columns.values(), strict=True)
        ]
        return json_bytes(collection(parking + exclusion_features(self.run)))

    def geopackage(self) -> bytes:
        import geopandas

        areas = [site.area for site in self._stations]
        sites, bans = self.run.plan.to_geodataframe(), exclusion_features(self.run)
        layers = {
            "sites": sites,
            "parking_zones": sites.set_geometry(geopandas.GeoSeries(areas, crs=LONLAT)),
        }
        if bans:
            layers["no_parking_zones"] = geopandas.GeoDataFrame.from_features(bans, crs=LONLAT)
        return _geopackage(layers)

    def gbfs(self, version: str = "3.0") -> bytes:
        feed = station_information(self._stations, version, self._dates[0], self.language)
        return json_bytes(feed)

    def geographies(self) -> bytes:
        return json_bytes(self._mds[0])

    def policies(self) -> bytes:
        if self.area is None:
            warn(
                "The MDS policy allows parking at the sites and bans it only in the exclusions. "
                "To make the sites mandatory, name the area in which they are with --area."
            )
        return json_bytes(self._mds[1])

    @cached_property
    def _zones(self) -> Geometries:
        return parking_zones(self.run, self.radius)

    @cached_property
    def _stations(self) -> list[Station]:
        plan = self.run.plan
        areas = in_degrees(self._zones, plan.city)
        lons, lats = geography_of(plan.city).lonlat[plan.sites].T.tolist()
        return list(map(Station, plan.ids.tolist(), lons, lats, areas))

    @cached_property
    def _dates(self) -> tuple[datetime, datetime]:
        published = _moment(self.published or datetime.now(UTC).date(), "--date")
        start = _moment(self.start, "--start") if self.start else published + timedelta(days=1)
        if start < published + _NOTICE:
            raise ClipperError(
                f"An MDS policy starts at least 20 minutes after it is published, here "
                f"{published.isoformat()}. Give a later --start, or an earlier --date."
            )
        return published, start

    @cached_property
    def _mds(self) -> tuple[Document, Document]:
        stations, city = self._stations, self.run.city
        # Only the zone of a lock inside a ban overlaps it, and that lock overrides the ban.
        left = shapely.difference(banned_area(self.run), shapely.union_all(self._zones))
        (banned,) = in_degrees([left], city)
        return mds_files(stations, banned, self._mandatory(), self._dates, self._replaced())

    def _mandatory(self) -> Geometry:
        if self.area is None:
            return None
        layer = read_layer(self.area, geography_of(self.run.city).crs)
        (area,) = in_degrees([shapely.union_all(layer.geometries)], self.run.city)
        if not shapely.intersects(area, np.array([s.area for s in self._stations], object)).any():
            raise ClipperError(
                f"{self.area} holds no polygon with a site in it, so nobody could park there. "
                "Name the area in which the sites are mandatory."
            )
        return area

    def _replaced(self) -> list[str]:
        if self.replaces is None:
            return []
        name = str(self.replaces)
        document = parse_json(decode(read_bytes(local_path(self.replaces)), name), name)
        try:
            return sorted({str(uuid.UUID(each["policy_id"])) for each in policies_of(document)})
        except (TypeError, LookupError, ValueError, AttributeError):
            raise ClipperError(
                f"{name} holds no MDS policies. Name the policies.json that was published before."
            ) from None


def _geopackage(layers: dict[str, Any]) -> bytes:
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "plan.gpkg")
            for name, frame in layers.items():
                kind = "Point" if name == "sites" else "MultiPolygon"
                # Version 1.4, the default of a recent GDAL, makes older GIS programs warn.
                frame.to_file(path, layer=name, geometry_type=kind, VERSION="1.2")
            # GDAL writes a layer's index last, as it closes the file, and hides a failure there.
            with closing(sqlite3.connect(path)) as database:
                for name in layers:
                    database.execute(f"SELECT count(*) FROM rtree_{name}_geom_node")
            return path.read_bytes()
    except (DataLayerError, DataSourceError, sqlite3.Error, OSError) as error:
        raise ClipperError(
            f"Cannot build the GeoPackage in {tempfile.gettempdir()}. Nothing was written. "
            "Free some space there, or set TMPDIR to another folder."
        ) from error


def _moment(value: date | str, flag: str) -> datetime:
    """A moment to the second. A day stands for its start in UTC."""
    when = parse_date(value, flag)
    moment = when if isinstance(when, datetime) else datetime.combine(when, time.min, UTC)
    if moment < _EARLIEST or moment.year > 9000:
        raise ClipperError(f"{flag} cannot be {value}. The feeds take dates from 2018 on.")
    return moment.replace(microsecond=0)


_FORMATS: dict[str, tuple[str, Callable[[_Content], bytes]]] = {
    "gpkg": ("plan.gpkg", _Content.geopackage),
    "geojson": ("sites.geojson", _Content.points),
    "zones": ("zones.geojson", _Content.zones),
    "csv": ("sites.csv", _Content.csv),
    "gbfs": ("station_information.json", _Content.gbfs),
    "gbfs-2.3": ("station_information_2.3.json", lambda content: content.gbfs("2.3")),
    "mds-geography": ("geographies.json", _Content.geographies),
    "mds-policy": ("policies.json", _Content.policies),
}


def export(
    run: Run | PathLike,
    output: PathLike,
    formats: str | Iterable[str] = (),
    *,
    radius: float = 10,
    published: date | str | None = None,
    start: date | str | None = None,
    language: str = "en",
    area: PathLike | None = None,
    replaces: PathLike | None = None,
    overwrite: bool = False,
) -> dict[str, Path]:
    """Write a run in one format or several, whole or not at all.

    Parameters
    ----------
    run : Run or path
    output : path
        A file, whose name shows the format; or a folder, which by default gets every format.
    formats : str or list
        "gpkg", "geojson", "zones", "csv", "gbfs", "gbfs-2.3", "mds-geography", "mds-policy",
        or "mds" for the last two.
    radius : float
        Of the parking zone around each site, in metres.
    published, start : date, optional
        When the feeds are published, by default today, and when the MDS policy starts, by
        default a day later.
    language : str
        That of the station names in GBFS 3.0.
    area : path, optional
        Polygons in which the MDS policy allows parking only at the sites.
    replaces : path, optional
        The MDS policies that the new ones replace.
    overwrite : bool
        Replace an earlier export folder.

    Returns
    -------
    dict
        The file written for each format.
    """
    run, path, asked = as_run(run), as_path(output, "output"), _asked(formats or ())
    refuse_input(path, run)
    refuse_replacing(path, (area, replaces))
    content = _Content(run, radius, published, start, language, area, replaces)
    if path.is_dir() or not path.suffix[1:].isalpha():
        return _write_folder(content, path, asked or list(_FORMATS), overwrite)
    name = _only_format(path, asked)
    data = _FORMATS[name][1](content)
    with atomic_file(path) as draft:
        draft.write_bytes(data)
    return {name: path}


def _asked(formats: str | Iterable[str]) -> list[str]:
    names = []
    for name in [formats] if isinstance(formats, str) else formats:
        known = one_of(str(name).lower(), (*_FORMATS, "mds"), "The format")
        names += ["mds-geography", "mds-policy"] if known == "mds" else [known]
    return list(dict.fromkeys(names))


def _only_format(path: Path, asked: list[str]) -> str:
    if len(asked) > 1:
        raise ClipperError(
            f"{' and '.join(asked)} are {len(asked)} files. Name a folder instead of {path}."
        )
    by_name = {file: name for name, (file, _) in _FORMATS.items()}
    suffix = path.suffix.lower()
    name = asked[0] if asked else by_name.get(path.name.lower()) or _BY_SUFFIX.get(suffix)
    if name is None:
        raise ClipperError(
            f"The name {path} does not show a format. End it in .gpkg, .geojson or .csv, name a "
            f"folder, or give --format: {', '.join(_FORMATS)}."
        )
    own = Path(_FORMATS[name][0]).suffix
    if suffix != own and (own, suffix) != (".geojson", ".json"):
        raise ClipperError(f"A file of the format {name} ends in {own}, and {path} does not.")
    return name


def _write_folder(
    content: _Content, folder: Path, names: list[str], overwrite: bool
) -> dict[str, Path]:
    check_folder(folder, marker=INDEX, overwrite=overwrite)
    owned = [INDEX, *(file for file, _ in _FORMATS.values())]
    for file in owned:
        refuse_input(folder / file, content.run)
        refuse_replacing(folder / file, (content.area, content.replaces))
    files = {name: _FORMATS[name][0] for name in names}
    index = {"format": FORMAT, "version": VERSION, "checksum": content.run.checksum, "files": files}
    with atomic_folder(folder, marker=INDEX, owned=owned, overwrite=overwrite) as draft:
        for name, file in files.items():
            (draft / file).write_bytes(_FORMATS[name][1](content))
        (draft / INDEX).write_bytes(json_bytes(index))
    return {name: folder / file for name, file in files.items()}
