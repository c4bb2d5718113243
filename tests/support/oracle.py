"""A naive reading of the method on Python sets. It is slow, and imports nothing that it tests."""

import itertools
import math
from fractions import Fraction
from types import SimpleNamespace


def value(case, sites):
    return sum(case.weights[point] for point in set().union(*(case.covers[e] for e in sites)))


def split(amount, claims):
    """Largest remainder, ties by position."""
    if amount <= 0 or not any(claims):
        return [0] * len(claims)
    exact = [Fraction(amount * claim, sum(claims)) for claim in claims]
    shares = [math.floor(part) for part in exact]
    while sum(shares) < amount:
        shares[max(range(len(claims)), key=lambda i: exact[i] - shares[i])] += 1
    return shares


def active_groups(case):
    """The members of each active proposal group, in group order."""
    groups = dict(enumerate(case.proposals or ())) or {
        label: [e for e, own in enumerate(case.groups) if own == label]
        for label in sorted(set(case.groups))
    }
    active = case.rules.get("active_groups", groups)
    return [members for label, members in groups.items() if label in active]


def placeable(case):
    return set().union(*active_groups(case)) - set(case.rules["forbidden"])


def caps(case):
    policy, budget, locks = (case.rules[key] for key in ("caps", "budget", "locks"))
    labels = sorted(set(case.groups))
    locked = {h: sum(case.groups[e] == h for e in locks) for h in labels}
    if policy == "balanced":
        return {h: max(math.ceil(budget / len(labels)), locked[h]) for h in labels}
    if policy == "prioritized":
        free = placeable(case) - set(locks)
        shares = split(
            budget - len(locks), [sum(case.groups[e] == h for e in free) for h in labels]
        )
        return {h: locked[h] + math.ceil(1.5 * b) for h, b in zip(labels, shares, strict=True)}
    return {h: budget if policy == "none" else policy.get(h, budget) for h in labels}


def feasible(case, sites, limits=None):
    rules, chosen = case.rules, set(sites)
    locks = set(rules["locks"])
    return (
        len(chosen) == len(sites) <= rules["budget"]
        and locks <= chosen
        and chosen - locks <= placeable(case)
        and all(len(chosen.intersection(members)) <= 1 for members in rules["conflicts"])
        and all(
            sum(case.groups[e] == h for e in chosen) <= cap
            for h, cap in (limits or caps(case)).items()
        )
        and not any(
            metres < rules["spacing"]
            and chosen.issuperset(pair)
            and not (rules["exempt_locks"] and locks.issuperset(pair))
            for pair, metres in case.metres.items()
        )
    )


def least_sites(case):
    """Each set of candidates with a minimum, and that minimum."""
    rule, usable = case.rules.get("min_sites", 0), placeable(case) | set(case.rules["locks"])
    wanted = [(set(ids), 1) for ids in case.rules.get("serve", ())]
    for label in sorted(set(case.groups)):
        members = {e for e, own in enumerate(case.groups) if own == label}
        if isinstance(rule, dict):
            wanted.append((members, rule.get(label, 0)))
        elif any(case.weights[point] for point in _demand_of(case, label)):
            wanted.append((members, min(rule, len(members & usable))))
    return [(members, least) for members, least in wanted if least]


def least_weights(case):
    """Each set of demand points with a minimum, and that minimum."""
    rule, usable = case.rules.get("min_coverage", 0), placeable(case) | set(case.rules["locks"])
    wanted = []
    for label in sorted(set(case.groups)):
        points = _demand_of(case, label)
        percent = rule.get(label, 0) if isinstance(rule, dict) else rule
        least = Fraction(str(percent)) / 100 * sum(case.weights[point] for point in points)
        if not isinstance(rule, dict):
            least = min(least, _covered(case, usable, points))
        wanted.append((points, least))
    return [(points, least) for points, least in wanted if least]


def _demand_of(case, label):
    if case.homes is not None:
        return {point for point, row in enumerate(case.homes) if case.groups[row] == label}
    if len(set(case.groups)) == 1:
        return set(range(len(case.weights)))
    return set().union(*(case.covers[e] for e, own in enumerate(case.groups) if own == label))


def _covered(case, sites, points):
    return sum(case.weights[p] for p in points if any(p in case.covers[e] for e in sites))


def meets_minimums(case, sites):
    return all(len(members.intersection(sites)) >= n for members, n in least_sites(case)) and all(
        _covered(case, sites, points) >= least for points, least in least_weights(case)
    )


def optimum(case):
    """The best value of any feasible plan, by trying them all. None if there is none."""
    locks, limits = case.rules["locks"], caps(case)
    free = sorted(placeable(case) - set(locks))
    subsets = (s for size in range(len(free) + 1) for s in itertools.combinations(free, size))
    plans = ([*locks, *subset] for subset in subsets)
    kept = (plan for plan in plans if feasible(case, plan, limits) and meets_minimums(case, plan))
    return max((value(case, plan) for plan in kept), default=None)


def _lists(method, groups, gain, alone, sizes):
    width, slots, min_slots = sizes
    if method == "updated":
        return [sorted(group, key=lambda e: -gain[e])[:width] for group in groups]
    if method == "adaptive":
        claims = [len(group) * max((alone[e] for e in group), default=0) for group in groups]
        shares = split(slots - min_slots * sum(map(bool, groups)), claims)
        return [group[: min_slots + share] for group, share in zip(groups, shares, strict=True)]
    return [group[:width] if method == "fixed" else group for group in groups]


def greedy(case, method, width, slots, min_slots, ranking, trigger, enlarge, scan):
    """The plan, and an audit made by scanning every valid candidate in every round.

    Of the minimums it knows sets that do not overlap. It gives None if greedy gets trapped, and
    also if a pool runs dry before they are met, since the order of the rest is then a convention.
    """
    rows, limits = range(len(case.covers)), caps(case)
    alone = [value(case, [e]) for e in rows]
    score = alone if ranking is None else ranking
    ranked = [sorted(group, key=lambda e: (-score[e], e)) for group in active_groups(case)]
    sizes, sites = (width, slots, min_slots), list(case.rules["locks"])
    run = SimpleNamespace(sites=sites, stop="budget", true_stop="budget", caps=limits)
    run.pooled, run.best, run.missed, run.screening, run.enlarged = [], [], [], [], []
    while len(sites) < case.rules["budget"]:
        before = value(case, sites)
        valid = [e for e in rows if feasible(case, [*sites, e], limits)]
        short = [(m, n - len(m.intersection(sites))) for m, n in least_sites(case)]
        short = [(members, lacking) for members, lacking in short if lacking > 0]
        shortfall, left = sum(lacking for _, lacking in short), case.rules["budget"] - len(sites)
        if reserved := shortfall >= left:
            valid = [e for e in valid if any(e in members for members, _ in short)]
            if shortfall > left or not valid:
                return None
        gain = {e: value(case, [*sites, e]) - before for e in valid}
        groups = [[e for e in group if e in gain] for group in ranked]
        lists = _lists(method, groups, gain, alone, sizes)
        winner = max(itertools.chain(*lists), key=gain.get, default=None)
        overall = max(itertools.chain(*groups), key=gain.get, default=None)
        pooled, best = gain.get(winner, 0), gain.get(overall, 0)
        screening = max((alone[e] for e in valid), default=0) - pooled
        wanted = pooled == 0 or (trigger is not None and screening > trigger)
        if enlarge and wanted and method in ("fixed", "adaptive") and lists != groups:
            sizes = tuple(2 * max(size, 1) for size in sizes)
            run.enlarged.append(len(run.pooled))
            continue
        if pooled == 0 and shortfall:
            if not reserved:
                return None
            winner = next(itertools.chain(*groups))
            pooled = gain[winner]
        run.pooled.append(pooled)
        run.best.append(best)
        run.missed.append(overall if best > pooled else -1)
        run.screening.append(screening)
        if pooled == 0 and not reserved:
            run.true_stop = "truncated" if best else "exhausted"
            run.stop = run.true_stop if scan else "unverified"
            break
        sites.append(winner)
    return run if meets_minimums(case, sites) else None
