"""The way in from a cost matrix or a long distance table."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from clipper_gpu import ClipperError, ClipperWarning, Scenario, solve
from clipper_gpu.model.from_costs import from_costs

COSTS = np.array([[0, 9], [5, np.inf], [np.nan, 2]])
COVERAGE = [[1, 1, 0], [0, 0, 1]]
FRAME = pd.DataFrame(COSTS, ["p", "q", "r"], ["007", "7"])
COLUMNS = ("tract", "store", "metres")
TABLE = pd.DataFrame(
    [("r", "7", 2, 30), ("p", "007", 0, 10), ("q", "007", 5, 20), ("p", "7", 9, 10)],
    columns=[*COLUMNS, "people"],
)
STORED = sparse.coo_array(([0, 9, 5, 2], ([0, 0, 1, 2], [0, 1, 0, 1])))
MASKED = np.ma.masked_equal([[0, 9], [5, 1], [1, 2]], 1)


@pytest.mark.parametrize(
    "costs",
    [COSTS, COSTS.tolist(), STORED, STORED.tocsr(), MASKED, FRAME, FRAME.astype("Float64")],
)
def test_a_matrix_has_a_row_per_demand_point(costs):
    city = from_costs(costs, [[10], [20], [30]], radius=5)
    assert city.coverage.toarray().tolist() == COVERAGE
    assert city.weights.tolist() == [10, 20, 30]


def test_labels_match_whatever_their_order():
    people, groups = pd.Series({"r": 30, "p": 10, "q": 20}), {"7": "b", "007": "a"}
    between = pd.DataFrame([[0, 40], [40, 0]], ["7", "007"], ["7", "007"])
    options = {"radius": 5, "groups": groups, "distances": between}
    cities = [
        from_costs(FRAME, people, **options),
        from_costs(TABLE, "people", columns=COLUMNS, **options),
        from_costs(TABLE[::-1].set_index("tract"), people.to_dict(), columns=COLUMNS, **options),
    ]
    assert len({city.checksum for city in cities}) == 1
    assert (cities[0].ids.tolist(), cities[0].groups.codes.tolist()) == (["007", "7"], [0, 1])
    assert len(solve(cities[0], Scenario(budget=2, spacing=50), backend="numpy").sites) == 1


def test_demand_that_a_table_omits_still_counts():
    with pytest.warns(ClipperWarning, match="1 demand points have a weight but no row"):
        city = from_costs(TABLE, {"a": 7, "p": 1, "q": 1, "r": 1}, radius=5, columns=COLUMNS)
    assert solve(city, Scenario(budget=2), backend="numpy").coverage == 30


def test_repeated_pairs_and_a_radius_in_another_unit_are_reported():
    with pytest.warns(ClipperWarning, match="4 rows of costs repeat a pair"):
        city = from_costs(pd.concat([TABLE, TABLE.assign(metres=99)]), radius=5, columns=COLUMNS)
    assert city.coverage.toarray().tolist() == COVERAGE
    with pytest.warns(ClipperWarning, match="same unit"):
        from_costs(COSTS + 1000, radius=5)


@pytest.mark.parametrize(
    ("costs", "options", "message"),
    [
        (COSTS.T, {"weights": [1, 2, 3]}, r"Pass costs\.T"),
        (-COSTS, {}, "no cost is negative"),
        ([1, 2], {}, "has the shape"),
        ("costs.csv", {}, "Read the file"),
        (COSTS, {"radius": -1}, "radius must be"),
        (TABLE, {}, "give columns="),
        (FRAME, {"weights": pd.Series([1, 2, 3])}, "lacks the demand point 'p'"),
        (FRAME, {"ids": [1, 2]}, "Leave out ids"),
        (TABLE, {"columns": COLUMNS[:2]}, "three columns"),
        (TABLE, {"columns": ("tract", "stor", "metres")}, "Did you mean 'store'"),
        (TABLE, {"columns": COLUMNS, "weights": [1, 2, 3]}, "Series or mapping"),
        (TABLE, {"columns": ("store", "tract", "metres"), "weights": "people"}, "several values"),
        (TABLE.assign(store=[None, *"abc"]), {"columns": COLUMNS}, "Row 0 of costs has no store"),
    ],
)
def test_refusals(costs, options, message):
    with pytest.raises(ClipperError, match=message):
        from_costs(costs, **{"radius": 5} | options)


def test_labels_that_differ_only_by_a_space_get_a_warning():
    with pytest.warns(ClipperWarning, match="'a' and 'a ' count as two"):
        from_costs(TABLE.assign(store=["a", "a ", "b", "c"]), radius=5, columns=COLUMNS)


def test_the_optimum_of_spopt_in_san_francisco(data):
    table = pd.read_csv(next((data / "covering" / "spopt_sf").glob("SF_network_distance*")))
    city = from_costs(table, "demand", radius=5000, columns=("DestinationName", "name", "distance"))
    covers = city.coverage.toarray()
    plans = combinations(range(16), 4)
    assert max(covers[list(rows)].any(axis=0) @ city.weights for rows in plans) == 875_247
    matrix = table.pivot_table("distance", "DestinationName", "name")
    people = table.groupby("DestinationName")["demand"].first()
    assert from_costs(matrix, people, radius=5000).checksum == city.checksum
