"""The rules at the top of a policy, with their names matched to one city's."""

import unicodedata
from typing import Any

from clipper_gpu.kernels.errors import ClipperError, listing, warn
from clipper_gpu.model.groups import Label, find_label
from clipper_gpu.model.instance import Instance
from clipper_gpu.records.policy_entries import rows_of
from clipper_gpu.records.policy_format import RULES, Document, naming


def resolve_rules(document: Document, city: Instance) -> dict[str, Any]:
    """The top-level rules, with groups and ids spelled as the city spells them."""
    rules = {key: document[key] for key in RULES if key in document}
    if isinstance(caps := rules.get("caps"), dict):
        with naming("caps"):
            rules["caps"] = _caps(caps, city)
    if "active_groups" in rules:
        with naming("active_groups"):
            labels = city.proposal_groups.labels
            rules["active_groups"] = [
                _label(g, labels, "proposal group") for g in rules["active_groups"]
            ]
    with naming("conflicts"):
        classes = (rows_of(city, members, "conflicting") for members in rules.get("conflicts", ()))
        rules["conflicts"] = [city.ids[rows].tolist() for rows in classes]
    return rules


def _caps(caps: dict[str, int], city: Instance) -> dict[Label, int]:
    """A table may list every district, though those without candidates form no group."""
    districts = city.provenance.get("districts") or {}
    empty = set(map(_spelling, districts.get("without_candidates", ())))
    if idle := [name for name in caps if _spelling(name) in empty]:
        warn(f"No candidate lies in {listing(idle)}, so a cap there has no effect.")
    return {_capped_group(name, city): cap for name, cap in caps.items() if name not in idle}


def _capped_group(name: str, city: Instance) -> Label:
    if name in (*RULES, "as_of") and name not in city.groups.labels:
        raise ClipperError(f"{name} stands below [caps], so it is read as a group. Move it above.")
    try:
        return _label(name, city.groups.labels, "accounting group")
    except ClipperError as error:
        if name.isdecimal() or any(isinstance(label, str) for label in city.groups.labels):
            raise
        raise ClipperError(
            f"{error} For caps by district, prepare the city with --districts."
        ) from None


def _label(name: Label, labels: tuple[Label, ...], kind: str) -> Label:
    """The city's label for a name, however the accents of either are encoded."""
    spellings = {_spelling(label): label for label in labels}
    label = spellings.get(_spelling(name))
    return labels[find_label(name, labels, kind)] if label is None else label


def _spelling(name: Label) -> str:
    return unicodedata.normalize("NFC", str(name))
