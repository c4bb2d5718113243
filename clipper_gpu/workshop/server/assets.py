"""The files that the page loads, as a fixed table: ours, and Leaflet."""

from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.workshop.views.city import palette_css

# Not from `mimetypes`: on Windows that reads the registry, which may call JavaScript plain text.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_LEAFLET = {"leaflet.js": "leaflet-src.esm.js", "leaflet.css": "leaflet.css"}


class Asset(NamedTuple):
    """A file's content and its media type."""

    content: bytes
    media_type: str


def assets() -> dict[str, Asset]:
    """Every file, by its address."""
    page = Path(__file__).parents[1] / "page"
    files = {f"/page/{path.name}": path for path in page.iterdir() if path.suffix in _TYPES}
    files["/"] = files.pop("/page/index.html")
    files |= {f"/page/{name}": path for name, path in _leaflet().items()}
    found = {url: Asset(path.read_bytes(), _TYPES[path.suffix]) for url, path in files.items()}
    return found | {"/page/palette.css": Asset(palette_css().encode(), _TYPES[".css"])}


def _leaflet() -> dict[str, Path]:
    with suppress(ImportError):
        folder = Path(import_module("xstatic.pkg.leaflet").BASE_DIR)
        files = {name: folder / path for name, path in _LEAFLET.items()}
        if all(path.is_file() for path in files.values()):
            return files
    raise ClipperError(
        "The workshop draws its map with Leaflet, and cannot find it. "
        'Install it: pip install --force-reinstall "XStatic-Leaflet>=1.9.3,<2"'
    )
