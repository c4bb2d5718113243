"""Publish a run: for a GIS, a spreadsheet, or the operators' feeds."""

from collections.abc import Callable, Iterable
from datetime import date
from pathlib import Path

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.scenario import one_of
from clipper_gpu.records.atomic import (
    PathLike,
    as_path,
    atomic_file,
    atomic_folder,
    check_folder,
    refuse_replacing,
)
from clipper_gpu.records.export_content import Content
from clipper_gpu.records.json_text import json_bytes
from clipper_gpu.records.run import Run
from clipper_gpu.records.sources import as_run, refuse_input

FORMAT, VERSION, INDEX = "clipper-export", 1, "export.json"
_FORMATS: dict[str, tuple[str, Callable[[Content], bytes]]] = {
    "gpkg": ("plan.gpkg", Content.geopackage),
    "geojson": ("sites.geojson", Content.points),
    "zones": ("zones.geojson", Content.zones),
    "csv": ("sites.csv", Content.csv),
    "gbfs": ("station_information.json", Content.gbfs),
    "gbfs-2.3": ("station_information_2.3.json", lambda content: content.gbfs("2.3")),
    "mds-geography": ("geographies.json", Content.geographies),
    "mds-policy": ("policies.json", Content.policies),
}
_BY_SUFFIX = {".gpkg": "gpkg", ".geojson": "geojson", ".csv": "csv"}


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
    content = Content(run, radius, published, start, language, area, replaces)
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
    content: Content, folder: Path, names: list[str], overwrite: bool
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
