"""A stand-in for cuDF on Arrow arrays: only calls that cuDF 26.10 has, with its differences.

- A null is not a NaN, and a comparison with a null is null.
- NaN becomes null on the way in, unless the option mode.pandas_compatible is set.
- Nothing is iterated or turned into a NumPy array implicitly, and integers with nulls never.
- `to_pandas` turns integers with nulls into floats.
- `groupby` returns its groups in no set order.
- There is no `read_csv`, which can be off in the last bit, and no `read_parquet`, which ignores
  missing columns: a result that came through them could depend on the engine.
"""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

options = {"mode.pandas_compatible": False}
calls = Counter()


def _binary(function):
    return lambda self, other: Series(function(self._data, getattr(other, "_data", other)))


class _OnDevice:
    def __iter__(self):
        raise TypeError("cuDF objects are not iterable")

    def __array__(self, *arguments, **keywords):
        raise TypeError("Implicit conversion to a host NumPy array is not allowed")

    def __bool__(self):
        raise ValueError("The truth value is ambiguous")


class Series(_OnDevice):
    __module__ = "cudf.core.series"

    def __init__(self, data):
        nan_as_null = not options["mode.pandas_compatible"]
        self._data = data if isinstance(data, pa.Array) else pa.array(data, from_pandas=nan_as_null)

    __eq__, __ne__ = _binary(pc.equal), _binary(pc.not_equal)
    __lt__, __le__ = _binary(pc.less), _binary(pc.less_equal)
    __gt__, __ge__ = _binary(pc.greater), _binary(pc.greater_equal)
    __and__, __or__, __add__ = _binary(pc.and_), _binary(pc.or_), _binary(pc.add)

    def __floordiv__(self, other):
        return Series(self.to_numpy() // other)

    def __mod__(self, other):
        return Series(self.to_numpy() % other)

    def __invert__(self):
        return Series(pc.invert(self._data))

    def abs(self):
        return Series(pc.abs(self._data))

    def any(self):
        return bool(pc.any(self._data).as_py())

    def sum(self):
        return pc.sum(self._data).as_py()

    def astype(self, dtype):
        return Series(self._data.cast(dtype, safe=False))

    def isna(self):
        return Series(self._data.is_null(nan_is_null=True))

    def fillna(self, value):
        return Series(pc.if_else(self._data.is_null(nan_is_null=True), value, self._data))

    def isin(self, values):
        return Series(pc.is_in(self._data, pa.array(values)))

    def mask(self, cond, other):
        calls["mask"] += 1
        # `mask` is `where(~cond)`, which takes `other` wherever its condition is null.
        return Series(pc.if_else(cond._data.fill_null(True), other, self._data))

    def to_numpy(self):
        if self._data.null_count:
            raise ValueError("Column must have no nulls.")
        return self._data.to_numpy(zero_copy_only=False)

    def to_arrow(self):
        return self._data

    def to_pandas(self):
        return self._data.to_pandas()


class DataFrame(_OnDevice):
    __module__ = "cudf.core.dataframe"

    def __init__(self, data):
        self._table = pa.table({name: Series(column)._data for name, column in data.items()})
        self.columns = pd.Index(self._table.column_names)
        self.dtypes = self._table.schema.empty_table().to_pandas().dtypes
        self.index = SimpleNamespace(names=[None])
        self.iloc = _Positions(self)

    def __len__(self):
        return len(self._table)

    def __getitem__(self, name):
        return Series(self._table[name].combine_chunks())

    def groupby(self, by, sort):
        calls["groupby"] += 1
        sums = self._table.to_pandas().groupby(by).sum().reset_index()
        frame = DataFrame(sums if sort else sums.iloc[np.argsort(sums[by] % 7)])
        return SimpleNamespace(sum=lambda: SimpleNamespace(reset_index=lambda: frame))

    def to_pandas(self):
        return self._table.to_pandas()


class _Positions:
    def __init__(self, frame):
        self._frame = frame

    def __getitem__(self, key):
        rows, places = key
        frame, names = self._frame, self._frame.columns[places]
        if isinstance(places, int):
            return Series(frame[names]._data[rows])
        return DataFrame({name: frame[name]._data[rows] for name in names})
