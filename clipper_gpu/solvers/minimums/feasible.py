"""Sites that keep every rule, or else a refusal that names the rules at odds."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int64s, Ints
from clipper_gpu.kernels.constraints import Constraints
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.compile import (
    Stated,
    compile_rules,
    compile_terms,
    constraints_of,
    limits_of,
)
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import objective, plain
from clipper_gpu.model.rules.budget import Budget
from clipper_gpu.model.rules.rule import Context
from clipper_gpu.model.scenario import Scenario, rules_of
from clipper_gpu.model.terms import AtMostPerGroup, Fixed, Minimum, Term
from clipper_gpu.solvers.minimums.counting import disproof
from clipper_gpu.solvers.minimums.repair import Repair, without_spare
from clipper_gpu.solvers.residual import residual

UNMET = "minimums_unmet"
"""The code of the refusal."""

_TRIES, _TRIES_AFTER_HIGHS = 40, 10
_ROUNDS_OF_HIGHS = 4
_NONE = np.empty(0, np.int64)


class _Proof(IntEnum):
    NONE = 0
    COUNTING = 1
    HIGHS = 2


class _Failure(NamedTuple):
    proof: _Proof
    culprits: Bools
    """Per set and then per group."""
    enough: int | None
    """A number of selections with which the minimums were met."""


def feasible_sites(city: Instance, scenario: Scenario, wanted: Ints = _NONE) -> tuple[int, Int64s]:
    """How many of the first `wanted` sites can stay beside the locks, and the sites to add.

    Together they keep every rule. `wanted` are rows, the most valued first, that are not locked
    and keep every upper limit. HiGHS may have a say, so whoever must replay stores the result.

    Raises
    ------
    ClipperError
        With the code `UNMET`, if no such sites exist or none are found.
    """
    city = objective(city, scenario)
    rules = compile_rules(city, scenario)
    if (need := rules.at_least) is None or need.after(np.append(rules.fixed, wanted)).met:
        return len(wanted), _NONE
    repair = Repair(city, rules, need)
    found = _attempt(repair, _Proof.HIGHS)
    if isinstance(found, _Failure):
        # Beside the wanted sites, greedy takes another path.
        if found.proof or (other := repair.longest(wanted, _NONE))[0] == 0:
            raise _refusal(city, scenario, found)
        return other
    return repair.longest(wanted, found)


def _attempt(repair: Repair, means: _Proof) -> Int64s | _Failure:
    """Sites beside the locks alone. The cheaper ways to an answer come first."""
    if (found := repair.complete(_NONE, 1)) is not None:
        return found
    left = residual(repair.city, repair.rules, repair.rules.fixed)
    need = repair.need.after(repair.rules.fixed)
    if (culprits := disproof(left, need)) is not None:
        return _Failure(_Proof.COUNTING, culprits, repair.enough)
    if means != _Proof.COUNTING and (found := repair.complete(_NONE, _TRIES)) is not None:
        return found
    enough = repair.enough
    culprits = need.unmet if enough else repair.troubled
    if means == _Proof.HIGHS:
        from clipper_gpu.solvers.exact.minimums import meet

        # The troubled minimums alone make a far smaller program. What fails for them fails for all.
        for more in range(_ROUNDS_OF_HIGHS, -1, -1):
            asked = culprits if more else need.unmet
            proven, found = meet(left, repair.rules, need.only(asked))
            if found is None:
                return _Failure(_Proof.HIGHS if proven else _Proof.NONE, asked, enough)
            if (rest := repair.complete(found, _TRIES_AFTER_HIGHS)) is not None:
                return without_spare(need, np.append(found, rest))
            wider = culprits | repair.troubled
            culprits = need.unmet if np.array_equal(wider, culprits) else wider
    return _Failure(_Proof.NONE, culprits, enough)


def _refusal(city: Instance, scenario: Scenario, failure: _Failure) -> ClipperError:
    """Drop each rule in turn, and leave it out for good if the rest fails as surely without it."""
    _, terms = compile_terms(city, scenario)
    stated, freed = [Stated(rule, _on_its_own(term, city)) for rule, term in terms], _NONE
    # Minimums first, so that the remaining tries are quick, and the locks last.
    ranked = sorted(
        stated, key=lambda s: (isinstance(s.term, Fixed), not isinstance(s.term, Minimum))
    )
    first = failure
    for kind in dict.fromkeys(type(each.rule) for each in ranked):
        rest = [each for each in stated if type(each.rule) is not kind]
        # A lock overrides exclusions, so without the locks their candidates stay allowed.
        locks = [s.term.rows for s in stated if s not in rest and isinstance(s.term, Fixed)]
        rules = _allowing(constraints_of(city, rest), np.concatenate([freed, *locks]))
        if rules.at_least is not None:
            found = _attempt(Repair(city, rules, rules.at_least), first.proof)
            if isinstance(found, _Failure) and (found.proof or not first.proof):
                stated, failure, freed = rest, found, np.concatenate([freed, *locks])
    return _worded(plain(city), scenario, stated, first._replace(culprits=failure.culprits))


def _on_its_own(term: Term, city: Instance) -> Term:
    """Caps without the limits that only repeat the budget, and would take the blame for it."""
    if not isinstance(term, AtMostPerGroup):
        return term
    return AtMostPerGroup(np.where(term.stated, term.limits, len(city.ids)), term.stated)


def _allowing(rules: Constraints, rows: Ints) -> Constraints:
    allowed = rules.allowed.copy()
    allowed[rows] = True
    allowed.flags.writeable = False
    return rules._replace(allowed=allowed)


def _worded(
    city: Instance, scenario: Scenario, stated: Sequence[Stated], failure: _Failure
) -> ClipperError:
    context = Context(city, rules_of(scenario))
    asked = [
        limit.rule.asks(limit.part, limit.least, context)
        for limit in limits_of(stated)
        if failure.culprits[limit.number]
    ]
    keys = list(dict.fromkeys((each.rule.sections or each.rule.keys)[0] for each in stated))
    names = [f"the budget of {scenario.budget:,}" if key == Budget.kind else key for key in keys]
    shown = "; ".join(asked[:4]) + (f"; and {len(asked) - 4:,} more" if len(asked) > 4 else "")
    odds = f"{', '.join(names[:-1])} and {names[-1]} together" if len(names) > 1 else names[0]
    if failure.proof:
        cause = f"No plan can keep {odds}. That is proven, for: {shown}."
    else:
        cause = f"No plan was found that keeps {odds}, though none is proven impossible. Unmet: "
        cause += f"{shown}."
    enough = failure.enough and len(scenario.locks) + failure.enough
    cure = "Relax one of these rules." if len(names) > 1 else "Ask for less."
    if enough:
        cure += f" The minimums can be met with {enough:,} sites."
    fields = {"rules": keys, "proven": bool(failure.proof), "minimums": asked, "enough": enough}
    return ClipperError(cause, cure=cure, code=UNMET, fields=fields)
