"""Geometries with their attributes, and how to choose among them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.arrays import Bools
from clipper_gpu.kernels.errors import ClipperError, listing, suggestion, warn

Geometry: TypeAlias = Any
"""One shape of Shapely, which ships no types."""
Geometries = NDArray[np.object_]

LONLAT = "EPSG:4326"
_NAME_COLUMNS = ("name", "title", "label", "bezeichnung", "navn", "nom", "id")


@dataclass(frozen=True, eq=False)
class Layer:
    """Features from one source. `read_layer` returns them flat, valid and none empty.

    Attributes
    ----------
    name : str
        What messages call the source.
    geometries : numpy.ndarray
        One Shapely geometry per feature.
    attributes : mapping
        For each column, one plain value per feature; None where it is missing.
    crs : str
        The CRS of the geometries, east first. Empty while a reader has found none.
    format : str
        The kind of file, such as "GeoJSON".
    numbers : tuple of int
        Each feature's place in its source, from 1.
    repairs : tuple of str
        One line for each feature that was repaired.
    skipped : mapping
        How many features were left out, by reason.
    files : mapping
        The SHA-256 of every file read, side-cars included, by path.
    """

    name: str
    geometries: Geometries
    attributes: Mapping[str, list[Any]]
    crs: str
    format: str
    numbers: tuple[int, ...]
    repairs: tuple[str, ...] = ()
    skipped: Mapping[str, int] = field(default_factory=dict)
    files: Mapping[Path, str] = field(default_factory=dict)

    @classmethod
    def from_columns(
        cls, name: str, shapes: Any, columns: Mapping[str, list[object]], crs: str, format: str
    ) -> "Layer":
        """Gather what a reader found, before any check."""
        geometries = np.fromiter(shapes, object, len(shapes))
        return cls(name, geometries, columns, crs, format, tuple(range(1, len(shapes) + 1)))

    def __len__(self) -> int:
        return len(self.geometries)

    def keep(self, kept: Bools, reason: str | None = None) -> "Layer":
        """The marked features. With a `reason`, the others are counted as skipped."""
        rows = np.flatnonzero(kept).tolist()
        if len(rows) == len(self):
            return self
        left_out = Counter({reason: len(self) - len(rows)} if reason else {})
        return replace(
            self,
            geometries=self.geometries[rows],
            attributes={k: [values[row] for row in rows] for k, values in self.attributes.items()},
            numbers=tuple(self.numbers[row] for row in rows),
            skipped=dict(Counter(self.skipped) + left_out),
        )

    def column(self, name: str) -> list[Any]:
        """The values of one attribute. Its case does not matter where that is unambiguous."""
        if name in self.attributes:
            return self.attributes[name]
        alike = [known for known in self.attributes if known.casefold() == str(name).casefold()]
        if len(alike) == 1:
            return self.attributes[alike[0]]
        raise ClipperError(
            f"{self.name} has no attribute {name!r}.{suggestion(name, self.attributes)} "
            f"It has {listing(self.attributes, 20) or 'none'}."
        )

    def label(self, row: int) -> str:
        """How a message names one feature: its number, and its name if it has one."""
        columns = {name.casefold(): values for name, values in self.attributes.items()}
        suffixed = [name for name in columns if name.endswith("name")]
        names = (columns[key][row] for key in ("name", *suffixed, *_NAME_COLUMNS) if key in columns)
        name = next((as_text(name) for name in names if isinstance(name, str | int) and name), "")
        name = name[:60].encode(errors="replace").decode()  # JSON can hold half a character
        return f"feature {self.numbers[row]}" + (f" ({name})" if name else "")

    def matching(self, where: Mapping[str, object] | None) -> Bools:
        """Mark the features that have, in every named attribute, the value or one of the values."""
        if not isinstance(where, Mapping | None):
            raise ClipperError(f'where must be a table such as {{ kind = "ban" }}, not {where!r}.')
        kept = np.ones(len(self), bool)
        if not where or not len(self):
            return kept
        for name, wanted in where.items():
            values = wanted if isinstance(wanted, list | tuple | set | frozenset) else [wanted]
            kept &= self._having(name, values)
        if not kept.any():
            raise ClipperError(
                f"No feature of {self.name} meets all of {where}. Loosen the filter."
            )
        return kept

    def _having(self, name: str, values: Iterable[object]) -> Bools:
        texts = [normalize("NFC", as_text(value)) for value in self.column(name)]
        wanted = {normalize("NFC", as_text(value)) for value in values}
        known = sorted(set(texts))
        if absent := sorted(wanted.difference(known)):
            message = (
                f"No feature of {self.name} has {name} = {listing(absent)}."
                f"{suggestion(absent[0], known)} Its values are {listing(known, 12)}."
            )
            if len(absent) == len(wanted):
                raise ClipperError(message)
            warn(message)
        return np.array([text in wanted for text in texts])


def as_text(value: object) -> str:
    """A value as filters compare it: 3, 3.0 and "3" are alike, and "003" is not."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).strip()


def columns_of(records: Sequence[Mapping[str, object]], name: str) -> dict[str, list[object]]:
    """Turn one mapping per feature into one list per attribute."""
    keys = dict.fromkeys(key for record in records for key in record)
    if len(keys) * len(records) > 50_000_000:
        raise ClipperError(
            f"{name} has {len(keys):,} attributes on {len(records):,} features, which is too many. "
            "Export it with only the attributes that you need."
        )
    return {key: [record.get(key) for record in records] for key in keys}


def choose_layer(names: Sequence[str], wanted: str | None, name: str) -> str:
    """The layer to read from a source that may hold several. It is never guessed."""
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    if not names:
        raise ClipperError(f"{name} holds no layer with geometry. Export the layer again.")
    if wanted is None:
        raise ClipperError(
            f"{name} holds the layers {listing(names, 20)}.",
            cure=f'Choose one with layer = "{names[0]}", or save it as a file of its own.',
            code="several_layers",
            fields={"file": name, "keys": ["layer"], "choices": list(map(str, names))},
        )
    raise ClipperError(
        f"{name} has no layer {wanted!r}.{suggestion(wanted, names)} It has {listing(names, 20)}."
    )
