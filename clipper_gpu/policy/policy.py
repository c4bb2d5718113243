"""A policy: the rules of a plan as people write them, resolved against one city."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from clipper_gpu.files.atomic import PathLike
from clipper_gpu.kernels.errors import ClipperError, naming
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules import registry
from clipper_gpu.model.rules.entry import Entry, Exclusion, InputFile, Lock
from clipper_gpu.model.rules.rule import Context
from clipper_gpu.model.rules.serve import Serve
from clipper_gpu.model.scenario import Scenario, rules_of
from clipper_gpu.model.values import amount
from clipper_gpu.policy.entries import RESOLVERS
from clipper_gpu.policy.schema import (
    FILE_KEYS,
    MOST_METRES,
    RULES,
    SECTIONS,
    Document,
    checked,
    parse_policy,
)
from clipper_gpu.policy.scope import Scope
from clipper_gpu.prep.files.documents import decode, local_path, read_bytes
from clipper_gpu.prep.files.iso_dates import parse_date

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
    further : tuple
        One item per entry of any other section, such as [[allow]] and [[serve]].
    """

    scenario: Scenario
    document: Document
    exclusions: tuple[Exclusion, ...] = ()
    locks: tuple[Lock, ...] = ()
    as_of: str | None = None
    folder: Path = Path()
    origin: InputFile | None = None
    further: tuple[Entry, ...] = ()

    @property
    def entries(self) -> tuple[Entry, ...]:
        """The entries of all sections."""
        return *self.exclusions, *self.locks, *self.further

    @property
    def files(self) -> tuple[InputFile, ...]:
        """Every file that the entries read, side-cars included, once for each name."""
        return tuple({file.name: file for entry in self.entries for file in entry.files}.values())

    @classmethod
    def from_scenario(cls, scenario: Scenario, city: Instance) -> "Policy":
        """The policy that states a scenario by id."""
        values, default = scenario.to_dict(), Scenario()
        stated = [k for k in RULES if k == "budget" or getattr(scenario, k) != getattr(default, k)]
        document = {key: values[key] for key in stated}
        for rule in rules_of(scenario):
            if rule.sections and (entries := rule.as_entries()):
                document[rule.sections[0]] = entries
        return replace(resolve_policy(document, city), scenario=scenario)


def context_of(city: Instance, scenario: Scenario, policy: Policy | None) -> Context:
    """What the scenario's rules need in order to speak of themselves and of their entries."""
    if not isinstance(policy, Policy):
        return Context(city, rules_of(scenario))
    # A stored scenario lacks the names of the places.
    if (named := Serve.from_entries(policy.entries, city).serve) == scenario.serve:
        scenario = replace(scenario, serve=named)
    return Context(city, rules_of(scenario), policy.entries)


def with_entries(policy: Policy, entries: Sequence[Entry], city: Instance) -> Policy:
    """The policy with these resolved entries in place of its own, and the rules that they state."""
    values: dict[str, Any] = {}
    for rule in registry.RULES:
        if rule.sections:
            own = [entry for entry in entries if entry.section in rule.sections]
            values |= vars(rule.from_entries(own, city))
    return replace(
        policy,
        scenario=replace(policy.scenario, **values),
        exclusions=tuple(entry for entry in entries if isinstance(entry, Exclusion)),
        locks=tuple(entry for entry in entries if isinstance(entry, Lock)),
        further=tuple(entry for entry in entries if not isinstance(entry, Exclusion | Lock)),
    )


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
    scope = Scope(city, Path(folder), day, confined)
    scenario, entries = Scenario(**_top_level_rules(plain, city)), []
    for section in SECTIONS:
        for number, entry in enumerate(plain.get(section, ()), 1):
            with naming(f"[[{section}]] {number}"):
                entries.append(RESOLVERS[section](entry, scope))
    bare = Policy(scenario, plain, as_of=plain.get("as_of"), folder=Path(folder).absolute())
    return with_entries(bare, entries, city)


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


def _top_level_rules(document: Document, city: Instance) -> dict[str, Any]:
    """The rules that are no entries, with groups and ids spelled as the city spells them."""
    for key in RULES:
        for name in document[key] if isinstance(document.get(key), dict) else ():
            if name in (*RULES, "as_of") and name not in city.groups.labels:
                raise ClipperError(
                    f"{key}: {name} stands below [{key}], so it is read as a group. Move it above."
                )
    stated = rules_of(Scenario(**{key: document[key] for key in RULES if key in document}))
    spelled = [rule.spelled_as_in(city) for rule in stated if not rule.sections]
    return {key: getattr(rule, key) for rule in spelled for key in rule.keys}
