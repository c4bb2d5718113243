"""An instance from travel costs, laid out as spopt has them: demand points × candidates."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd
from scipy import sparse

from clipper_gpu.kernels.arrays import Bools, Csr, Floats, Ints, to_host
from clipper_gpu.kernels.errors import ClipperError, listing, suggestion, warn
from clipper_gpu.model.costs import Costs
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.values import amount

_LAYOUT = "As in spopt, costs has a row per demand point and a column per candidate."
_LONG = "For a table with a row per pair, give columns=(demand, candidate, cost)."

MOST_KEPT = 5_000_000
"""With more finite costs than this, a city keeps only those within its radius."""


class _Pairs(NamedTuple):
    """The pairs that the city keeps, as positions among the labels."""

    demand: Ints
    candidates: Ints
    costs: Floats
    complete: bool
    demand_labels: Any
    candidate_labels: Any
    labelled: bool = True
    """False where the labels are mere positions."""


def from_costs(
    costs: object,
    weights: object = None,
    *,
    radius: float,
    columns: Sequence[str] | None = None,
    groups: object = None,
    distances: object = None,
    ids: object = None,
) -> Instance:
    """Make an instance in which a candidate covers the demand points at a cost ≤ `radius`.

    The city keeps the costs, so a `decay` can weigh demand by them.

    Parameters
    ----------
    costs : array, sparse matrix or DataFrame
        Demand points × candidates, as in spopt: the transpose of `Instance.from_arrays`' layout.
        With `columns`, a table with one row per pair. A pair that is absent, NaN or infinite is
        out of reach. A stored zero is a cost of zero.
    weights : array, Series, mapping or column name, optional
        One per demand point, by default 1. Where `costs` is a DataFrame, a Series or mapping is
        matched by label. A long table takes one of those, or the name of its weight column.
    radius : float
        The highest cost that covers, in the unit of `costs`.
    columns : (str, str, str), optional
        The long table's columns of the demand point, the candidate and the cost. Candidates and
        demand points are put in the order of their labels.
    groups : array, Series, mapping or column name, optional
        The accounting group of each candidate, given like `weights`.
    distances : matrix or DataFrame, optional
        Symmetric metres between candidates, for spacing. A long table needs a DataFrame that has
        the candidates as its index and columns.
    ids : array, optional
        The candidates of a matrix without labels. By default, their column numbers.
    """
    radius, costs = amount(radius, "radius"), to_host(costs)
    if isinstance(costs, str | os.PathLike):
        raise ClipperError("costs must be a matrix or a table. Read the file with pandas first.")
    if columns is not None:
        costs = _table(costs, columns)
        pairs = _table_pairs(costs, columns, radius)
        weights = _from_table(costs, weights, columns[0], "weights")
        groups = _from_table(costs, groups, columns[1], "groups")
        if not isinstance(distances, pd.DataFrame | None):
            raise ClipperError("With a long table, distances must be a DataFrame with labels.")
    else:
        pairs = _matrix_pairs(costs, radius)
    if pairs.labelled and ids is not None:
        raise ClipperError("The labels of costs are the candidates' ids. Leave out ids.")
    if pairs.labelled:
        pairs = _with_unreached(pairs, weights) if columns is not None else pairs
        weights = _by_label(weights, pairs.demand_labels, "weights", "demand point")
        groups = _by_label(groups, pairs.candidate_labels, "groups", "candidate")
        distances = _between(distances, pairs.candidate_labels)
        ids = pairs.candidate_labels.tolist()
    shape = len(pairs.candidate_labels), len(pairs.demand_labels)
    near = pairs.costs <= radius
    if not near.any():
        warn(f"No cost is within the radius of {radius:g}. Check that both have the same unit.")
    entries = np.ones(near.sum(), bool), (pairs.candidates[near], pairs.demand[near])
    coverage = sparse.coo_array(entries, shape)
    city = Instance.from_arrays(coverage, _weights(weights, shape), groups, None, distances, ids)
    return replace(city, costs=_lowest_costs(pairs, radius))


def _kept(numbers: Floats, radius: float) -> tuple[Bools, bool]:
    """Which costs the city keeps, and whether those are all that are finite."""
    finite, near = np.isfinite(numbers), numbers <= radius
    if np.count_nonzero(finite) <= max(MOST_KEPT, int(near.sum())):
        return finite, True
    return near, False


def _lowest_costs(pairs: _Pairs, radius: float) -> Costs:
    """The pairs in order, each once. Adding zero turns -0.0 into the 0.0 that it equals."""
    count = len(pairs.candidate_labels)
    keys = pairs.demand.astype(np.int64) * count + pairs.candidates
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    demand, candidates = np.divmod(keys[order[firsts]], count)
    lists = Csr.from_lengths(np.bincount(demand, minlength=len(pairs.demand_labels)), candidates)
    lowest = np.minimum.reduceat(pairs.costs[order], firsts) + 0.0
    return Costs(lists, lowest, radius + 0.0, pairs.complete)


def _numbers(values: Any, cure: str) -> Floats:
    try:
        if isinstance(values, pd.DataFrame | pd.Series):
            values = values.astype("Float64" if values.ndim == 1 else float)
            values = values.to_numpy(np.float64, na_value=np.nan)
        numbers: Floats = np.ma.filled(np.ma.asarray(values, np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise ClipperError(f"The costs must be numbers: {error}. {cure}") from error
    if np.any(numbers < 0):
        raise ClipperError(
            f"costs holds {np.nanmin(numbers):g}, but no cost is negative. Give a pair that is "
            "out of reach NaN or infinity."
        )
    return numbers


def _matrix_pairs(costs: Any, radius: float) -> _Pairs:
    entries = costs.tocoo() if sparse.issparse(costs) else None
    numbers = _numbers(costs if entries is None else entries.data, _LONG)
    shape = numbers.shape if entries is None else entries.shape
    if len(shape) != 2 or 0 in shape:
        raise ClipperError(f"costs has the shape {shape}. {_LAYOUT}")
    kept, complete = _kept(numbers, radius)
    rows, columns = np.nonzero(kept) if entries is None else (entries.row[kept], entries.col[kept])
    found = rows, columns, numbers[kept], complete
    if not isinstance(costs, pd.DataFrame):
        return _Pairs(*found, range(shape[0]), range(shape[1]), labelled=False)
    # A pivot that names `values` as a list keeps that name as an outer level.
    return _Pairs(*found, costs.index, costs.columns.get_level_values(-1))


def _table(costs: object, columns: Sequence[str]) -> Any:
    if not isinstance(columns, list | tuple) or len(columns) != 3 or len(set(columns)) != 3:
        raise ClipperError(f"columns must name three columns, not {columns!r}. {_LONG}")
    if not isinstance(costs, pd.DataFrame) or not len(costs):
        raise ClipperError("With columns, costs must be a DataFrame with a row per pair.")
    indexed = set(columns).difference(costs.columns).intersection(costs.index.names)
    return costs.reset_index() if indexed else costs


def _column(table: Any, name: str) -> Any:
    if list(table.columns).count(name) != 1:
        raise ClipperError(
            f"costs must have one column {name!r}.{suggestion(name, table.columns)} "
            f"It has {listing(table.columns, 20)}."
        )
    return table[name]


def _table_pairs(table: Any, columns: Sequence[str], radius: float) -> _Pairs:
    def coded(name: str) -> tuple[Ints, Any]:
        codes, labels = pd.factorize(_column(table, name).to_numpy(), sort=True)
        if codes.min() < 0:
            raise ClipperError(f"Row {codes.argmin()} of costs has no {name}. Fill or drop it.")
        _warn_of_lookalikes(labels, name)
        return codes, pd.Index(labels)

    (demand, demand_labels), (candidates, candidate_labels) = map(coded, columns[:2])
    order = "The order of columns is (demand, candidate, cost)."
    numbers = _numbers(_column(table, columns[2]), order)
    kept, complete = _kept(numbers, radius)
    if repeats := int(table.duplicated(list(columns[:2])).sum()):
        warn(f"{repeats:,} rows of costs repeat a pair. Its lowest cost holds.")
    found = demand[kept], candidates[kept], numbers[kept], complete
    return _Pairs(*found, demand_labels, candidate_labels)


def _warn_of_lookalikes(labels: Any, name: str) -> None:
    """A stray space in one row would split a candidate in two, each with part of its coverage."""
    firsts: dict[str, str] = {}
    for label in (label for label in labels if isinstance(label, str)):
        if (first := firsts.setdefault(normalize("NFKC", label).strip(), label)) != label:
            warn(f"The {name} {first!a} and {label!a} count as two. If they are one, spell it so.")
            return


def _from_table(table: Any, values: Any, key: str, name: str) -> Any:
    """Values by label. A long table has no order of labels that a plain list could follow."""
    values = to_host(values)
    if isinstance(values, Mapping | pd.Series | None):
        return pd.Series(dict(values)) if isinstance(values, Mapping) else values
    if not isinstance(values, str):
        raise ClipperError(
            f"With a long table, {name} must be a column's name, or a Series or mapping by {key}."
        )
    found = pd.DataFrame({"key": table[key], "value": _column(table, values)}).drop_duplicates()
    if torn := found["key"][found["key"].duplicated()].unique().tolist():
        raise ClipperError(
            f"The column {values!r} has several values for the {key} {listing(torn)}. It must "
            "have one each. Check that the order of columns is (demand, candidate, cost)."
        )
    return pd.Series(found["value"].to_numpy(), found["key"].to_numpy())


def _with_unreached(pairs: _Pairs, weights: Any) -> _Pairs:
    """A table cut off at some cost omits far demand points, which still belong to the total."""
    if weights is None or not pairs.demand_labels.isin(weights.index).all():
        return pairs
    labels = pairs.demand_labels.union(weights.index.unique())
    if absent := len(labels) - len(pairs.demand_labels):
        warn(f"{absent:,} demand points have a weight but no row in costs. Nothing covers them.")
    moved = labels.get_indexer(pairs.demand_labels)[pairs.demand]
    return pairs._replace(demand=moved, demand_labels=labels)


def _by_label(values: object, labels: object, name: str, noun: str) -> Any:
    values = to_host(values)
    if isinstance(values, Mapping):
        values = pd.Series(dict(values))
    if not isinstance(values, pd.Series):
        return values
    return values.to_numpy()[_positions(values.index, labels, name, noun)]


def _between(distances: object, labels: object) -> Any:
    if not isinstance(distances, pd.DataFrame):
        return distances
    rows, columns = (_positions(axis, labels, "distances", "candidate") for axis in distances.axes)
    return distances.to_numpy()[np.ix_(rows, columns)]


def _positions(index: Any, labels: Any, name: str, noun: str) -> Ints:
    if not index.is_unique:
        repeats = index[index.duplicated()].unique().tolist()
        raise ClipperError(f"{name} repeats the {noun} {listing(repeats)}. Give each once.")
    positions: Ints = index.get_indexer(labels)
    if missing := labels[positions < 0].tolist():
        raise ClipperError(
            f"{name} lacks the {noun} {listing(missing, 3)}. It is matched with costs by label, "
            f"and has {listing(index.tolist(), 3)}. Give both the same labels, of the same type."
        )
    return positions


def _weights(weights: object, shape: tuple[int, int]) -> Any:
    candidates, demand = shape
    if weights is None:
        return np.ones(demand)
    if isinstance(weights, str):
        raise ClipperError(f"weights names a column, but costs is read as a matrix. {_LONG}")
    values = np.asarray(to_host(weights), object)
    if values.shape not in ((demand,), (demand, 1)):  # spopt takes a column too
        cure = " Pass costs.T." if values.size == candidates else ""
        raise ClipperError(
            f"costs has {demand:,} rows, but there are {values.size:,} weights. {_LAYOUT}{cure}"
        )
    return np.asarray(to_host(weights)).reshape(-1)
