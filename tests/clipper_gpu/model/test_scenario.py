"""Scenarios as users write them."""

import json

import numpy as np
import pytest

import clipper_gpu as cg
from tests.support.cases import city_of


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"budget": -1}, "budget must be a whole number"),
        ({"budget": 2.5}, "budget must be a whole number"),
        ({"budget": True}, "budget must be a whole number"),
        ({"budget": float("nan")}, "budget must be a whole number"),
        ({"spacing": "25"}, "spacing"),
        ({"caps": "balnced"}, "Did you mean 'balanced'"),
        ({"caps": {"north": -1}}, "cap of group 'north'"),
        ({"locks": "market"}, "locks must be a list"),
        ({"forbidden": np.array([True, False])}, "whole numbers or texts"),
        ({"conflicts": [1, 2]}, "Each class in conflicts"),
        ({"exempt_locks": "yes"}, "true or false"),
    ],
)
def test_bad_rules_are_refused(rules, message):
    with pytest.raises(cg.ClipperError, match=message):
        cg.Scenario(**rules)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"locks": ["markte"]}, "locked id 'markte'. Did you mean 'market'"),
        ({"forbidden": ["harbor"]}, "Did you mean 'harbour'"),
        ({"caps": {"nroth": 1}}, "Did you mean 'north'"),
        ({"active_groups": ["suoth"]}, "Did you mean 'south'"),
        ({"spacing": 5}, "needs distances"),
    ],
)
def test_what_the_city_lacks_is_named_with_a_suggestion(rules, message):
    city = city_of([{0}, {1}], ids=["market", "harbour"], groups=["north", "south"])
    with pytest.raises(cg.ClipperError, match=message):
        cg.solve(city, cg.Scenario(**rules))


def test_a_spacing_beyond_the_stored_distances_is_refused():
    city = city_of([{0}, {1}], distances=[[0, 30], [30, 0]], distance_limit=60)
    assert len(cg.solve(city, cg.Scenario(2, spacing=60)).sites) == 1
    with pytest.raises(cg.ClipperError, match="only up to 60 m"):
        cg.solve(city, cg.Scenario(2, spacing=61))


def test_a_scenario_survives_json():
    scenario = cg.Scenario(np.int64(5), {3: 2}, np.array([4, 1, 4]), {"b", "a"}, [(1, 2)], 0.1)
    assert (scenario.locks, scenario.forbidden) == ((4, 1), ("a", "b"))
    assert cg.Scenario(**json.loads(json.dumps(scenario.to_dict()))) == scenario
