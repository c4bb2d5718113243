"""Uploaded files. The page knows each by a token, and only the server gives them paths."""

import hashlib
import io
import re
import shutil
import zipfile
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.values import one_of
from clipper_gpu.policy.schema import Document
from clipper_gpu.prep.layers.bundle import open_bundle
from clipper_gpu.prep.layers.layer import Layer, as_text
from clipper_gpu.prep.layers.read import open_source, parse_bundle
from clipper_gpu.prep.zones.mds import policies_of
from clipper_gpu.workshop.actions.edits import Request, with_entry
from clipper_gpu.workshop.session.folder import write_bytes
from clipper_gpu.workshop.session.names import file_name
from clipper_gpu.workshop.session.policy_cache import ON_THE_PAGE, UPLOADS, heard_warnings
from clipper_gpu.workshop.session.session import Session
from clipper_gpu.workshop.views.messages import Wording, coded, shown_warnings

MOST_BYTES = 50 * 2**20
_MOST_WAITING = 16
_MOST_VALUES = 300
_OPTIONS = ("layer", "crs", "where", "buffer", "within", "precedence", "vehicle_type")


class Uploads:
    """The files of this server's pages. Those that no rule took up are deleted again."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self._paths: dict[str, Path] = {}
        self._waiting: list[str] = []

    def receive(self, name: str, data: bytes) -> str:
        """Keep a file, and return its token."""
        name = file_name(name)
        if not data:
            raise ClipperError(
                f"{name} is empty. Download or export it again.",
                code="empty_file",
                fields={"file": name},
            )
        token = hashlib.sha256(name.encode() + b"\0" + data).hexdigest()[:16]
        path = self.session.folder.path / UPLOADS / token / name
        with self.session.lock:
            if not path.exists():
                write_bytes(path, data)
                self._waiting.append(token)
            self._paths[token] = path
            self._discard(self._waiting[:-_MOST_WAITING])
        return token

    def entry(self, request: Request) -> tuple[str, Document]:
        """The section and the entry for a request's `files` (tokens), `section` and `options`."""
        section = one_of(request.get("section"), ON_THE_PAGE, "section")
        options = request.get("options", {})
        if not isinstance(options, Mapping):
            raise ClipperError("options must be a table.")
        chosen = {one_of(key, _OPTIONS, "An option"): value for key, value in options.items()}
        # PROJ's other notations can name files.
        if not re.fullmatch(r"(EPSG|ESRI):[0-9]{1,6}", str(chosen.get("crs", "EPSG:4326"))):
            raise ClipperError(
                'Give the coordinate system as a code, as in crs = "EPSG:25832".',
                code="crs_not_a_code",
            )
        files = self.files(request.get("files"))
        names = {key: "/".join(path.parts[-3:]) for key, path in files.items()}
        return section, {"name": files["file"].name, **names, **chosen}

    def add(self, request: Request) -> None:
        """Make the request's entry a rule of the policy."""
        with self.session.changing():
            section, entry = self.entry(request)
            self.session.apply(with_entry(self.session.current, section, entry, "Add"))
            used = {path.parent.name for path in self.files(request["files"]).values()}
            self._waiting = [token for token in self._waiting if token not in used]

    def files(self, tokens: object) -> dict[str, Path]:
        """The `file` of an entry, and its `geographies` if that is an MDS policy."""
        listed = tokens if isinstance(tokens, list) else []
        if not listed or not all(isinstance(t, str) and t in self._paths for t in listed):
            raise ClipperError(
                "The server does not have that upload. Choose the file again.", code="upload_gone"
            )
        paths = [self._paths[token] for token in dict.fromkeys(listed)]
        if len(paths) == 1:
            return {"file": paths[0]}
        if any(path.suffix == ".shp" for path in paths):
            return {"file": self._zipped(paths)}
        policies = [path for path in paths if _is_mds_policy(path)]
        if len(paths) != 2 or len(policies) != 1:
            raise ClipperError(
                "Add one file at a time. Only the parts of a Shapefile go together, or an MDS "
                "policy and its geographies.",
                code="several_files",
            )
        return {"file": policies[0], "geographies": paths[paths[0] == policies[0]]}

    def close(self) -> None:
        with self.session.lock:
            self._discard(list(self._waiting))

    def _zipped(self, paths: list[Path]) -> Path:
        packed = io.BytesIO()
        if sum(path.stat().st_size for path in paths) > MOST_BYTES:
            raise too_large(MOST_BYTES)
        with zipfile.ZipFile(packed, "w") as archive:
            for name, path in sorted({path.name: path for path in paths}.items()):
                archive.writestr(zipfile.ZipInfo(name), path.read_bytes())
        stem = next(path.stem for path in paths if path.suffix == ".shp")
        return self._paths[self.receive(f"{stem}.zip", packed.getvalue())]

    def _discard(self, tokens: list[str]) -> None:
        for token in tokens:
            self._waiting.remove(token)
            shutil.rmtree(self._paths.pop(token).parent, ignore_errors=True)


def too_large(limit: int) -> ClipperError:
    """The error for a request beyond its limit."""
    return ClipperError(
        f"That is more than the limit of {limit / 2**20:g} MB. Export only the zones that you "
        "need, or zip the file.",
        code="too_large",
        fields={"bytes": limit},
    )


def _is_mds_policy(path: Path) -> bool:
    with suppress(ClipperError):
        content = parse_bundle(open_bundle(path, None))
        return not isinstance(content, Layer) and policies_of(content) is not None
    return False


def preview(uploads: Uploads, request: Request) -> dict[str, Any]:
    """Try a request for `Uploads.add`, and change nothing.

    Returns
    -------
    dict
        `attributes` to filter by, and the one to `suggest`. Then either `candidates`, `zones` and
        `warnings`; or a `problem` with its `code` and `fields`, the option to `ask` for
        and its `choices`.
    """
    session = uploads.session
    with session.changing():
        section, entry = uploads.entry(request)
        found = {"attributes": _attributes(session.folder.path / entry["file"], entry.get("layer"))}
        try:
            rule = session.resolver.rule(section, entry, session.current.policy.as_of)
        except ClipperError as error:
            return found | _question(session.city, error)
    hints = [each.fields["attribute"] for each in rule.warnings if "attribute" in each.fields]
    return found | {
        "candidates": len(rule.resolved.rows),
        "zones": rule.resolved.source.get("zones"),
        **shown_warnings(session.city, rule.warnings),
        "suggest": hints[0] if hints else None,
    }


def _question(city: Instance, problem: ClipperError) -> dict[str, Any]:
    keys = problem.fields.get("keys")
    return {
        "problem": Wording(city).message(problem),
        **coded(problem),
        "ask": keys[-1] if keys else None,
        "choices": problem.fields.get("choices", []),
        "suggest": problem.fields.get("attribute"),
    }


def _attributes(path: Path, layer: object) -> dict[str, list[tuple[str, int]]]:
    """For each attribute that could sort the features, its values and how often each occurs."""
    try:
        with heard_warnings():
            columns = open_source(path, layer if isinstance(layer, str) else None).attributes
    except ClipperError:
        return {}  # reading it as a rule will say why
    counts = {
        name: Counter(map(as_text, values))
        for name, values in columns.items()
        if not any(isinstance(value, list | dict) for value in values)
    }
    return {
        name: sorted(counted.items())
        for name, counted in counts.items()
        if any(counted) and len(counted) <= _MOST_VALUES
    }
