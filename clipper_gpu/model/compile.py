"""A scenario compiled for one city: from its rules, through their terms, to what solvers read."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Ints
from clipper_gpu.kernels.constraints import Constraints
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.listed import Listed
from clipper_gpu.model.checker import lock_violations
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.objective import plain
from clipper_gpu.model.rules.rule import Rule
from clipper_gpu.model.scenario import Scenario, rules_of
from clipper_gpu.model.terms import (
    KINDS,
    LISTED_KINDS,
    AtLeastOfEach,
    Draft,
    Minimum,
    Obstacle,
    Term,
)


class Stated(NamedTuple):
    """A term, and the rule that states it."""

    rule: Rule
    term: Term


class Limit(NamedTuple):
    """One minimum."""

    number: int
    """Its position in `AtLeast.unmet`."""
    rule: Rule
    part: int
    least: int


def compile_rules(
    city: Instance, scenario: Scenario, admit: Callable[[Rule, Term], None] | None = None
) -> Constraints:
    """Look everything up, and refuse locks that break the scenario's own rules.

    `admit` sees each term with its rule, and raises for one that the caller cannot keep. The
    constraints are the same for a city and for its objective.
    """
    return compile_terms(city, scenario, admit)[0].constraints()


def compile_lists(
    city: Instance, scenario: Scenario, admit: Callable[[Rule, Term], None] | None = None
) -> Listed | Constraints:
    """The same, but only as far as the terms' lists, if those can state every rule."""
    draft, terms = compile_terms(city, scenario, admit)
    listable = all(type(term) in LISTED_KINDS for _, term in terms)
    return draft.listed() if listable else draft.constraints()


def compile_terms(
    city: Instance, scenario: Scenario, admit: Callable[[Rule, Term], None] | None = None
) -> tuple[Draft, list[Stated]]:
    """The draft from which both are made, and each of its terms with its rule."""
    city = plain(city)
    draft, terms = _compiled(city, scenario)
    if admit is not None:
        for rule, term in terms:
            admit(rule, term)
    if broken := lock_violations(city, scenario, draft.fixed):
        shown, more = broken[:5], len(broken[5:])
        rest = [f"There are {more:,} more."] if more else []
        raise ClipperError(
            "\n  ".join(["The locks break the policy.", *map(str, shown), *rest]),
            code="locks_break_policy",
            fields={"faults": [fault.to_dict() for fault in shown], "more": more},
        )
    return draft, terms


def constraints_of(city: Instance, terms: Sequence[Stated]) -> Constraints:
    """The sum of some of a scenario's terms, each as it is beside all the others."""
    draft = Draft(plain(city))
    for _, term in terms:
        term.add_to(draft)
    return draft.constraints()


def limits_of(terms: Sequence[Stated]) -> Iterator[Limit]:
    """The minimums among some terms, one by one."""
    sets, before = sum(len(t.parts) for _, t in terms if isinstance(t, AtLeastOfEach)), count()
    for rule, term in terms:
        if isinstance(term, Minimum):
            for part, least in zip(term.parts.tolist(), term.least.tolist(), strict=True):
                number = next(before) if isinstance(term, AtLeastOfEach) else sets + part
                yield Limit(number, rule, part, least)


def refuse_minimums(rules: Constraints, task: str) -> None:
    """For what would ignore lower limits."""
    if rules.at_least is not None:
        raise ClipperError(f"{task} cannot keep min_sites, min_coverage or serve. Drop that rule.")


def obstacles(
    city: Instance, scenario: Scenario, sites: Ints, rows: Sequence[int]
) -> dict[int, list[tuple[Rule, Obstacle]]]:
    """For each of `rows`, all that keeps it from joining the sites, the most specific first.

    The budget is left out: once it is spent, it keeps out every candidate alike.
    """
    found: dict[int, list[tuple[Rule, Obstacle]]] = defaultdict(list)
    _, terms = _compiled(city, scenario)
    for rule, term in sorted(terms, key=lambda pair: KINDS.index(type(pair[1]))):
        for obstacle in term.obstacles(city, sites, np.array(rows, np.int64)):
            found[obstacle.row].append((rule, obstacle))
    return {row: found[row] for row in rows}


def _compiled(city: Instance, scenario: Scenario) -> tuple[Draft, list[Stated]]:
    draft, terms = Draft(city), []
    for kind, values_of, idle in _kinds(city):
        if values_of(scenario) != idle:
            rule = kind(*[getattr(scenario, key) for key in kind.keys])
            for term in rule.terms(draft):
                term.add_to(draft)
                terms.append(Stated(rule, term))
    return draft, terms


@per_city
def _kinds(city: Instance) -> list[tuple[type[Rule], Callable[[Scenario], object], object]]:
    """The kinds of rule in the order of compiling, each with a getter and its idle values.

    Those are its defaults, if it then has no term. Most rules of most scenarios are idle, and
    passing them over counts in a batch on a GPU.
    """
    kinds, defaults = [], Scenario()
    for rule in sorted(rules_of(defaults), key=attrgetter("compiles_last")):
        values_of: Callable[[Scenario], object] = attrgetter(*rule.keys)
        has_terms = any(True for _ in rule.terms(Draft(city)))
        kinds.append((type(rule), values_of, object() if has_terms else values_of(defaults)))
    return kinds
