"""Instances from users' arrays: what is taken as meant, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import clipper_gpu as cg
from tests.support.cases import city_of

EYE = np.eye(3)


@pytest.mark.parametrize(
    "kind", [np.array, list, pd.DataFrame, sparse.coo_matrix, sparse.csc_array, sparse.lil_array]
)
def test_every_kind_of_matrix_gives_one_city(kind):
    dense = [[1, 0, 1], [0, 0, 0], [0, 1, 1]]
    city = cg.Instance.from_arrays(kind(dense), [1, 2, 3])
    assert city.coverage.toarray().tolist() == dense
    assert city.checksum == city_of([{0, 2}, set(), {1, 2}], [1, 2, 3]).checksum


def test_repeated_entries_count_once_and_stored_zeros_never():
    messy = sparse.csr_array(([1, 1, 1, 0], [1, 0, 1, 2], [0, 4]), (1, 3))
    plan = cg.solve(cg.Instance.from_arrays(messy, [1, 10, 100]), cg.Scenario(1))
    assert plan.covered == 11
    assert messy.indices.tolist() == [1, 0, 1, 2]


def test_later_edits_to_the_inputs_do_not_reach_the_city():
    coverage, weights, ids = sparse.csr_array(EYE), np.array([1, 2, 3]), np.array([7, 8, 9])
    city = cg.Instance.from_arrays(coverage, weights, ids=ids)
    coverage.indices[:], weights[:], ids[:] = 0, 0, 0
    assert cg.solve(city, cg.Scenario(2)).ids.tolist() == [9, 8]


@pytest.mark.parametrize(
    ("weights", "scale", "covered"),
    [([1.0, 2.0, 3.0], 1, 6), ([0.1, 0.2, 0.25], 100, 0.55), (np.float32([0.1, 0.2, 0]), 10, 0.3)],
)
def test_fractional_weights_are_scaled_once(weights, scale, covered):
    city = cg.Instance.from_arrays(EYE, weights)
    assert (city.scale, cg.solve(city, cg.Scenario(3)).covered) == (scale, covered)


def test_a_tiny_weight_beside_a_huge_one_still_counts():
    city = cg.Instance.from_arrays(EYE, [1e11, 1e-9, 0])
    assert cg.solve(city, cg.Scenario(3)).sites.tolist() == [0, 1]


@pytest.mark.parametrize(
    "ids", [np.arange(1500), np.arange(1500)[::-1], np.arange(1500).astype(str)]
)
def test_long_lists_of_ids_are_found_again_and_again(ids):
    city, wanted = cg.Instance.from_arrays(sparse.eye(1500), [1] * 1500, ids=ids), ids[200:]
    names = tuple(wanted.tolist())
    city.rows_of(names)[:] = 0
    assert city.rows_of(names).tolist() == list(range(200, 1500))
    for stranger in (-1, 1500, 2**70, "x"):
        with pytest.raises(cg.ClipperError, match="No candidate"):
            city.rows_of((*names, stranger))


def test_ids_that_look_alike_stay_distinct():
    city = cg.Instance.from_arrays(EYE, [3, 2, 1], ids=["007", "7", "NA"])
    assert cg.solve(city, cg.Scenario(3, forbidden=["7"])).ids.tolist() == ["007", "NA"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"coverage": [1, 0, 1]}, "matrix of numbers"),
        ({"coverage": EYE * 0.5}, "ones and zeros"),
        ({"coverage": EYE * np.nan}, "ones and zeros"),
        ({"coverage": np.empty((0, 3))}, "at least one candidate"),
        ({"weights": [1, 2]}, "3 columns, but there are 2 weights"),
        ({"weights": [1, -2, 3]}, "Weight 1 is -2"),
        ({"weights": [1, np.inf, 3]}, "finite"),
        ({"weights": ["a", "b", "c"]}, "must be numbers"),
        ({"weights": [4e11, 4e11, 0]}, "add up to more than"),
        ({"groups": ["a", None, "b"]}, "none missing"),
        ({"groups": [0, 1]}, "must hold 3 values"),
        ({"ids": [1, 2, 1]}, "distinct: 1"),
        ({"proposal_groups": [[0, 3]]}, "names row 3"),
        ({"proposal_groups": []}, "is empty"),
        ({"distances": np.ones((2, 2))}, "a row and a column per candidate"),
        ({"distances": -EYE}, "negative"),
        ({"distances": [[0, 5, 9], [7, 0, 9], [9, 9, 0]]}, "symmetric"),
    ],
)
def test_bad_arrays_are_refused_with_their_fault(arguments, message):
    with pytest.raises(cg.ClipperError, match=message):
        cg.Instance.from_arrays(**{"coverage": EYE, "weights": [1, 2, 3]} | arguments)


@pytest.mark.parametrize(
    "change",
    [
        {"coverage": EYE[::-1]},
        {"weights": [1, 2, 4]},
        {"groups": [0, 0, 1]},
        {"ids": [0, 1, 3]},
        {"proposal_groups": [[0, 1]]},
        {"distances": np.ones((3, 3))},
    ],
)
def test_the_checksum_sees_every_part(change):
    plain = {"coverage": EYE, "weights": [1, 2, 3]}
    cities = [cg.Instance.from_arrays(**arguments) for arguments in (plain, plain, plain | change)]
    assert cities[0].checksum == cities[1].checksum != cities[2].checksum


def test_a_city_and_its_plan_travel_between_processes():
    plan = cg.solve(city_of([{0}, {1, 2}]), cg.Scenario(1))
    arrived = pickle.loads(pickle.dumps(plan))
    assert arrived.city.checksum == plan.city.checksum
    assert cg.audit(arrived.city, arrived).best.tolist() == [2]
