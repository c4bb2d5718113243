import numpy as np
from hypothesis import given, settings

import clipper_gpu as cg
from clipper_gpu.kernels.cpu.search.dominance import mark_dominated
from clipper_gpu.kernels.cpu.search.subproblem import narrowed
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.solvers.residual import searchable
from clipper_gpu.solvers.search.crossover import crossover
from clipper_gpu.solvers.search.local_search import LocalSearch
from tests.support import oracle
from tests.support.cases import city_of, random_case, seeds


def problem_of(city, scenario):
    rules = compile_rules(city, scenario)
    whole = searchable(city, rules, rules.fixed)
    return narrowed(whole, whole.valid)[0]


def random_sites(problem, random):
    search = LocalSearch(problem)
    for row in random.permutation(len(problem.rows)).tolist():
        if search.fits(row):
            search.toggle(row)
    return search


@settings(max_examples=80)
@given(seeds)
def test_crossing_is_feasible_and_no_worse_than_either_plan(seed):
    case, random = random_case(seed), np.random.default_rng(seed)
    problem, locks = problem_of(case.city(), case.scenario()), case.rules["locks"]
    parents = [random_sites(problem, random) for _ in range(2)]
    child = locks + problem.rows[crossover(problem, *(p.sites for p in parents))].tolist()
    assert oracle.feasible(case, child)
    assert oracle.value(case, child) >= oracle.value(case, locks) + max(p.covered for p in parents)


def test_crossing_takes_each_patch_from_the_better_plan():
    city = city_of([{0, 1}, {1}, {2}, {2, 3}, {4}, {5}], [3, 1, 1, 2, 1, 2])
    problem = problem_of(city, cg.Scenario(3))
    assert crossover(problem, np.array([0, 2, 4]), np.array([1, 3, 5])).tolist() == [0, 3, 5]


@settings(max_examples=60)
@given(seeds)
def test_only_replaceable_candidates_are_dominated(seed):
    case = random_case(seed)
    problem = problem_of(case.city(), case.scenario())
    dominated = np.zeros(len(problem.rows), bool)
    mark_dominated(problem, dominated, 0, len(dominated))
    covers = [set(problem.covers.row(row).tolist()) for row in range(len(dominated))]
    for row, covered in enumerate(covers):
        others = ~dominated & (problem.accounts == problem.accounts[row])
        others[row] = False
        replaceable = not covered or any(covered <= covers[o] for o in np.flatnonzero(others))
        assert dominated[row] == replaceable
