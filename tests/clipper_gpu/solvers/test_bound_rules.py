"""The bound with prices on rivals and minimums."""

import itertools
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize, sparse
from scipy.sparse import csgraph

import clipper_gpu as cg
from clipper_gpu.kernels.network import Network
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.geography import Geography
from clipper_gpu.solvers.bounds.bound import check_certificate, quick_bound
from clipper_gpu.solvers.bounds.prices import MOST_PARTS, PARTS, Prices, RivalSet
from clipper_gpu.solvers.bounds.rival_proof import proven_members
from clipper_gpu.storage.bound_file import load_bound, save_bound
from tests.support import oracle
from tests.support.cases import Case, city_of, matrix, random_case, seeds, with_minimums
from tests.support.street_town import stored, street_town


def on_streets(seed, count=9):
    """A case and its city, with the metres between all nodes of some crooked streets.

    They have bends, dead ends, loops, parallel ways and ways of no length.
    """
    random, nodes = np.random.default_rng(seed), 3 * count
    ends = [(node, random.integers(max(node - 2, 0), node + 1)) for node in range(nodes)]
    ends = random.permutation(nodes)[np.array([*ends, *random.integers(0, nodes, (4, 2))])]
    lengths = random.integers(0, 5, len(ends)) * 10
    direct = np.full((nodes, nodes), np.inf)
    np.minimum.at(direct, tuple(ends.T), lengths)
    metres = csgraph.shortest_path(csgraph.csgraph_from_dense(direct, np.inf), directed=False)
    pairs = itertools.combinations(range(count), 2)
    case = Case(
        covers=[set(random.integers(0, 2 * count, 3).tolist()) for _ in range(count)],
        weights=random.integers(1, 9, 2 * count).tolist(),
        groups=[0] * count,
        proposals=None,
        metres={pair: min(metres[pair], 1e6) for pair in pairs},
        rules=random_case(seed, 1).rules
        | {"budget": 5, "caps": "none", "spacing": int(random.choice([50, 80, 85, 140]))}
        | {"conflicts": [random.choice(count, 3).tolist()][: seed % 2]},
    )
    case.rules.pop("active_groups", None)
    xy = np.zeros((nodes, 2), np.int64)
    network = Network(xy, ends.astype(np.int32), (1000 * lengths).astype(np.int32))
    places = Geography(
        "EPSG:32632",
        xy[:count],
        1.0 * xy[:count],
        np.zeros(2 * count, np.int32),
        0,
        network=network,
    )
    city = cg.Instance.from_arrays(matrix(case.covers, 2 * count), case.weights)
    return case, replace(city, geography=places), metres


def scrambled(prices, random):
    """The same rows at any prices."""

    def anything(values, most=5 * PARTS):
        return tuple(random.integers(0, most, len(values)).tolist())

    rivals = tuple(each._replace(price=anything([0])[0]) for each in prices.rivals)
    return Prices(rivals, anything(prices[1]), anything(prices[2], PARTS), anything(prices[3]))


@settings(max_examples=80)
@given(seeds)
def test_is_never_below_the_optimum_under_all_rules(seed):
    case = with_minimums(random_case(seed, most=10), seed)
    if (optimum := oracle.optimum(case)) is None:
        return
    city, scenario, random = case.city(), case.scenario(), np.random.default_rng(seed)
    limit = quick_bound(city, scenario, "cpu") if seed % 2 else cg.bound(city, scenario, 600)
    assert optimum <= limit.value
    multipliers = random.integers(0, city.units * PARTS + 1)
    assert optimum <= check_certificate(
        city, scenario, multipliers, scrambled(limit.prices, random)
    )


@settings(max_examples=25)
@given(seeds)
def test_is_never_below_the_optimum_on_streets(seed):
    case, city, _ = on_streets(seed)
    assert oracle.optimum(case) <= cg.bound(city, case.scenario(), 600).value


@settings(max_examples=150)
@given(seeds)
def test_balls_are_accepted_exactly_if_their_reaches_and_walks_fit_the_spacing(seed):
    case, city, metres = on_streets(seed)
    random, spacing = np.random.default_rng([seed, 1]), case.rules["spacing"] * 1000
    centres = random.choice(np.argsort(metres[0])[:12], random.integers(1, 4))
    reaches = np.maximum(random.integers(0, 6, len(centres)) * 10_000 - random.integers(0, 2), 0)
    balls = RivalSet(1, (), tuple(centres.tolist()), tuple(reaches.tolist()))
    rivals = compile_rules(city, case.scenario()).rivals
    if (1000 * metres[np.ix_(centres, centres)] + reaches + reaches[:, None] < spacing).all():
        inside = (1000 * metres[centres, :9] <= reaches[:, None]).any(axis=0)
        assert proven_members(rivals, [balls]).indices.tolist() == np.flatnonzero(inside).tolist()
    else:
        with pytest.raises(cg.ClipperError, match="not shown to be one of mutual rivals"):
            proven_members(rivals, [balls])


@settings(max_examples=100)
@given(seeds)
def test_a_list_is_accepted_exactly_if_no_two_of_it_can_stand_together(seed):
    case, random = random_case(seed, most=7), np.random.default_rng(seed)
    case.rules |= {"budget": 2, "caps": "none", "locks": [], "forbidden": [], "spacing": 25}
    case.rules.pop("active_groups", None)
    pairs = itertools.combinations(range(len(case.covers)), 2)
    case.metres = {pair: int(random.choice([10, 24, 25])) for pair in pairs}
    case.proposals = None
    rows = tuple(random.choice(len(case.covers), 3).tolist())
    city, prices = case.city(), Prices((RivalSet(PARTS, rows),))
    if any(oracle.feasible(case, list(two)) for two in itertools.combinations(set(rows), 2)):
        with pytest.raises(cg.ClipperError, match="not shown to be one of mutual rivals"):
            check_certificate(city, case.scenario(), city.units * PARTS, prices)
    else:
        value = check_certificate(city, case.scenario(), city.units * PARTS, prices)
        assert value >= oracle.optimum(case)


@settings(max_examples=20)
@given(seeds)
def test_is_about_as_tight_as_the_linear_programme_with_every_set_of_rivals(seed):
    case, city, _ = on_streets(seed)
    case.rules |= {"conflicts": [], "locks": [], "forbidden": []}
    apart = {pair for pair, metres in case.metres.items() if metres >= case.rules["spacing"]}
    sets = [
        np.isin(range(9), rows)
        for size in range(1, 10)
        for rows in itertools.combinations(range(9), size)
        if apart.isdisjoint(itertools.combinations(rows, 2))
    ]
    rows = sparse.block_array(
        [[-city.coverage.T, sparse.eye(18)], [np.array([np.ones(9), *sets]), None]]
    )
    costs = np.append(np.zeros(9), np.negative(case.weights))
    exact = -optimize.linprog(costs, rows, [0] * 18 + [5] + [1] * len(sets), bounds=(0, 1)).fun
    assert cg.bound(city, case.scenario(), 600).value <= 1.02 * exact


def two_districts():
    city = city_of([{0}, {1}, {2}, {3}], [9, 8, 2, 1], groups=["a", "a", "b", "b"])
    nowhere = np.zeros((4, 2), np.int64)
    places = Geography("EPSG:32632", nowhere, 1.0 * nowhere, np.arange(4, dtype=np.int32), 0)
    return replace(city, geography=places)


@pytest.mark.parametrize(
    ("rule", "best", "words"),
    [
        ({"conflicts": [[0, 1]]}, 11, "the conflict classes"),
        ({"min_sites": 1}, 11, "the minimums of sites"),
        ({"serve": [[3]]}, 10, "the minimums of sites"),
        ({"min_coverage": {"b": 100}}, 3, "the minimum coverage"),
    ],
)
def test_each_rule_lowers_the_bound_or_is_said_to_be_left_out(rule, best, words):
    city, scenario = two_districts(), cg.Scenario(2, **rule)
    limit, plan = cg.bound(city, scenario, 600), cg.solve(city, scenario)
    assert (limit.value, limit.left_out) == (best, ())
    assert limit.sentence(plan).endswith("It is optimal.")
    without = cg.Bound(city, scenario, limit.certificate)
    assert without.value >= 17
    assert without.sentence(plan).endswith(f"%. The bound leaves out {words}.")


def test_bounds_the_score_of_a_decay_under_a_spacing_and_a_minimum():
    city = street_town()
    scenario = cg.Scenario(9, spacing=650, decay=[[100, 1], [200, 0.4]], min_coverage=20)
    plan = cg.solve(city, scenario)
    limit, loose = (quick_bound(city, s, "cpu") for s in (scenario, replace(scenario, spacing=0)))
    assert plan.score <= limit.value < 0.9 * loose.value


def test_says_when_it_proves_that_no_plan_meets_the_minimums():
    with pytest.raises(cg.ClipperError, match="No plan under this policy meets its minimums"):
        cg.bound(two_districts(), cg.Scenario(2, serve=[[0], [1], [2]]), 600)


@pytest.mark.parametrize(
    "prices",
    [
        None,
        Prices(rivals=[RivalSet(1, (0, 1))]),
        Prices(rivals=((1, (0, 1)),)),
        *(Prices((RivalSet(price, (0, 1)),)) for price in (-1, 0.5, True, MOST_PARTS)),
        Prices((RivalSet(MOST_PARTS - 1, (0, 1)),) * 9),
        *(Prices((RivalSet(1, rows),)) for rows in ((), (0, -3), (0, 4), (0, 1.0), (0, 2), [0])),
        Prices((RivalSet(1, (), (0,), (0,)),)),
        Prices((RivalSet(1, (0,), (0,), (0,)),)),
        Prices(least_sites=(1,)),
        Prices(least_sites=(1, -1)),
        Prices(least_coverage=(1, 1)),
        Prices(points=(1, 1, 1, 1)),
        Prices(least_coverage=(MOST_PARTS // 2, 0), points=(0, 0, 0, 0)),
    ],
)
def test_refuses_forged_prices(prices):
    scenario = cg.Scenario(3, conflicts=[[0, 1]], min_sites=1, min_coverage=10)
    with pytest.raises(cg.ClipperError, match="certificate"):
        cg.Bound(two_districts(), scenario, [0, 0, 0, 0], prices)


@pytest.mark.filterwarnings("ignore:The archive is not signed off")
def test_is_stored_and_archived_as_version_2_and_a_forgery_is_refused(tmp_path):
    run = stored(tmp_path / "run", street_town(), {"budget": 12, "spacing": 650})
    plain = cg.bound(run.city, run.plan.scenario, 0)
    limit = quick_bound(run.city, run.plan.scenario, "cpu")
    for bound, version in ((plain, 1), (limit, 2)):
        save_bound(run, bound)
        values = json.loads((run.folder / "bound.json").read_text())
        assert (values["version"], "prices" in values) == (version, version == 2)
        assert (load_bound(run).value, load_bound(run).prices) == (bound.value, bound.prices)
        cg.write_archive(run, tmp_path / f"{version}.zip")
        assert cg.verify(tmp_path / f"{version}.zip").ok
        with zipfile.ZipFile(tmp_path / f"{version}.zip") as archive:
            assert json.loads(archive.read("manifest.json"))["version"] == version

    first, *others = values["prices"]["rivals"]
    wider = first | {"reaches": [reach + 200_000 for reach in first["reaches"]]}
    for forged in (
        {"version": 1},
        {"prices": {}},
        {"prices": {"rivals": [wider, *others]}},
        {"prices": {"rivals": [first | {"centres": [121] * len(first["centres"])}]}},
        {"prices": {"rivals": [first | {"colour": 1}]}},
        {"prices": {"rivals": 3}},
        {"prices": []},
    ):
        (run.folder / "bound.json").write_text(json.dumps(values | forged))
        with pytest.raises(cg.ClipperError, match="Compute it again"):
            load_bound(run)
