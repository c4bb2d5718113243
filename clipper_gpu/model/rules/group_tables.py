"""A value per accounting group, as a policy file gives it."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from clipper_gpu.kernels.errors import ClipperError, listing, warn
from clipper_gpu.model.groups import Label, spelled_label, spelling
from clipper_gpu.model.instance import Instance

Value = TypeVar("Value")


def table_by_group(
    table: Mapping[str, Value], city: Instance, key: str, noun: str
) -> dict[Label, Value]:
    """The table of `key` under the city's own labels. `noun` is one of its values in a sentence.

    It may list every district, though those without candidates form no group.
    """
    if idle := without_candidates(table, city):
        warn(f"No candidate lies in {listing(idle)}, so {noun} there has no effect.")
    return {_group(name, city, key): value for name, value in table.items() if name not in idle}


def without_candidates(names: Iterable[str], city: Instance) -> list[str]:
    """Those that name a district in which no candidate lies."""
    districts = city.provenance.get("districts") or {}
    empty = set(map(spelling, districts.get("without_candidates", ())))
    return [name for name in names if spelling(name) in empty]


def _group(name: str, city: Instance, key: str) -> Label:
    try:
        return spelled_label(name, city.groups.labels, "accounting group")
    except ClipperError as error:
        if name.isdecimal() or any(isinstance(label, str) for label in city.groups.labels):
            raise
        raise ClipperError(
            f"{error} For {key} by district, prepare the city with --districts."
        ) from None
