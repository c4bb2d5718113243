"""A policy: the rules of a plan as people write them, resolved against one city."""

import hashlib
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from clipper_gpu.files.atomic import PathLike
from clipper_gpu.kernels.errors import ClipperError, listing, warn
from clipper_gpu.model.groups import Label, find_label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.scenario import Scenario, amount
from clipper_gpu.policy.entries import (
    Exclusion,
    InputFile,
    Lock,
    Match,
    Miss,
    Setting,
    resolve_exclusion,
    resolve_lock,
    rows_of,
)
from clipper_gpu.policy.schema import (
    FILE_KEYS,
    MOST_METRES,
    RULES,
    SECTIONS,
    Document,
    checked,
    naming,
    parse_policy,
)
from clipper_gpu.policy.writer import policy_text, write_policy
from clipper_gpu.prep.files.documents import decode, local_path, read_bytes
from clipper_gpu.prep.files.iso_dates import parse_date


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


__all__ = [
    "Exclusion",
    "InputFile",
    "Lock",
    "Match",
    "Miss",
    "Policy",
    "ids_inside",
    "policy_text",
    "read_policy",
    "rename_files",
    "resolve_policy",
    "write_policy",
]

_MOST_BYTES = 32 * 2**20


@dataclass(frozen=True, eq=False)
class Policy:
    """A policy and what it comes to in one city.

    Attributes
    ----------
    scenario : Scenario
        The rules, with every candidate named by its id.
    document : dict
        The policy with any overrides, in plain values for TOML or JSON. Dates are texts.
    exclusions, locks : tuple
        One item per [[exclude]] and per [[lock]] entry, in order.
    as_of : str or None
        The date that the policy plans for. With None, each GBFS or MDS feed is read as of its own
        date, which its entry's source record holds. Neither depends on the clock.
    folder : pathlib.Path
        Where the document's file names start from.
    origin : InputFile or None
        The policy file itself, if there was one.
    """

    scenario: Scenario
    document: Document
    exclusions: tuple[Exclusion, ...] = ()
    locks: tuple[Lock, ...] = ()
    as_of: str | None = None
    folder: Path = Path()
    origin: InputFile | None = None

    @property
    def files(self) -> tuple[InputFile, ...]:
        """Every file that the entries read, side-cars included, once for each name."""
        lists = [item.files for item in self.exclusions] + [item.files for item in self.locks]
        return tuple({file.name: file for files in lists for file in files}.values())

    @classmethod
    def from_scenario(cls, scenario: Scenario, city: Instance) -> "Policy":
        """The policy that states a scenario by id."""
        values, default = scenario.to_dict(), Scenario().to_dict()
        document = {k: values[k] for k in RULES if k == "budget" or values[k] != default[k]}
        for section, ids in (("exclude", scenario.forbidden), ("lock", scenario.locks)):
            if ids:
                document[section] = [{"ids": ids}]
        return replace(resolve_policy(document, city), scenario=scenario)


def read_policy(
    path: PathLike,
    city: Instance,
    *,
    budget: int | None = None,
    as_of: date | str | None = None,
    confined: bool = False,
) -> Policy:
    """Read a policy file and the files that it names.

    Parameters
    ----------
    path : path
        The TOML file. The names in it start from its folder.
    city : Instance
        The city whose candidates it rules.
    budget, as_of : optional
        Take the place of the file's own.
    confined : bool
        Refuse files outside the policy's folder: for a policy from someone else.
    """
    file = local_path(path)
    data = read_bytes(file, _MOST_BYTES)
    text = decode(data, str(file))
    with naming(str(file)):
        policy = resolve_policy(
            parse_policy(text), city, file.parent, budget=budget, as_of=as_of, confined=confined
        )
    origin = InputFile(file.name, file.absolute(), hashlib.sha256(data).hexdigest())
    return replace(policy, origin=origin)


def resolve_policy(
    document: Mapping[str, Any],
    city: Instance,
    folder: PathLike = ".",
    *,
    budget: int | None = None,
    as_of: date | str | None = None,
    confined: bool = False,
) -> Policy:
    """Resolve a policy held as plain data, shaped like the file. See `read_policy`.

    The file names in the document start from `folder`.
    """
    plain = checked(document)
    overrides = checked({"budget": budget, "as_of": as_of})
    plain = overrides | plain | overrides
    if "budget" not in plain:
        raise ClipperError(
            "There is no budget. Add a line such as budget = 600 at the top, or give --budget."
        )
    day = parse_date(plain["as_of"], "as_of") if "as_of" in plain else None
    setting = Setting(city, Path(folder), day, confined)
    rules = resolve_rules(plain, city)
    exclusions = _resolved(plain, "exclude", resolve_exclusion, setting)
    locks = _resolved(plain, "lock", resolve_lock, setting)
    forbidden = np.zeros(len(city.ids), bool)
    for exclusion in exclusions:
        forbidden[exclusion.rows] = True
    scenario = Scenario(
        **rules,
        forbidden=city.ids[forbidden].tolist(),
        locks=tuple(name for lock in locks for name in city.ids[lock.rows].tolist()),
    )
    return Policy(scenario, plain, exclusions, locks, plain.get("as_of"), Path(folder).absolute())


def rename_files(document: Mapping[str, Any], rename: Callable[[str], str]) -> Document:
    """A copy of a policy document with every file name replaced, as for another folder."""
    plain = checked(document)
    for entry in (entry for section in SECTIONS for entry in plain.get(section, ())):
        entry.update({key: rename(entry[key]) for key in FILE_KEYS if key in entry})
    return plain


def ids_inside(
    city: Instance,
    zones: Any,
    *,
    buffer: float = 0,
    where: Mapping[str, Any] | None = None,
    crs: Any = None,
) -> tuple[Label, ...]:
    """The ids of the candidates in or on some zones, as for `Scenario(forbidden=...)`.

    Parameters
    ----------
    city : Instance
        A prepared city.
    zones : path, GeoDataFrame or Shapely geometry
        Read as an [[exclude]] entry reads its file.
    buffer : float
        Metres by which to widen the zones.
    where : mapping, optional
        For each attribute, the value or the list of values that a zone must have.
    crs : str, optional
        The CRS of zones that state none. By default they are in longitude and latitude.
    """
    from clipper_gpu.policy.geometry import candidates_of, report_zones
    from clipper_gpu.prep.zones.bans import ZoneOptions
    from clipper_gpu.prep.zones.read import read_zones

    options = ZoneOptions(crs=crs, where=where, buffer=amount(buffer, "buffer", MOST_METRES))
    found = read_zones(zones, candidates_of(city), options)
    report_zones(found)
    return tuple(city.ids[found.rows].tolist())


def _resolved(
    document: Document, section: str, resolve: Callable[[Any, Setting], Any], setting: Setting
) -> tuple[Any, ...]:
    items = []
    for number, entry in enumerate(document.get(section, ()), 1):
        with naming(f"[[{section}]] {number}"):
            items.append(resolve(entry, setting))
    return tuple(items)
