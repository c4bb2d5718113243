"""Operations on 16 neighbouring integers at once.

They are written in LLVM's portable vector types, because its vectoriser does not find them in
scalar loops. LLVM lowers them to AVX-512, AVX2, NEON or plain code, whichever the machine has.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from clipper_gpu.kernels.keys import TIE_BITS

LANES = 16
FULL = 2**16 - 1
"""A sum of 16-bit shares stops here."""
_I16, _I32, _I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)
_KEYS, _SHARES = ir.VectorType(_I64, LANES), ir.VectorType(_I16, LANES)


def operation(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a Numba function from `emit(builder, a, b, c, d)`, with arrays passed as pointers."""

    def declare(emit: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else context.cast(builder, value, kind, types.int64)
                for kind, value in zip(
                    signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True
                )
            ]
            return emit(builder, *operands) or context.get_dummy_value()

        def typed(_: Any, *operands: Any) -> Any:
            return result(types.StarArgTuple.from_types(operands)), generate

        declared: Callable[..., Any] = intrinsic(typed)
        return declared

    return declare


def _tile(builder: Any, array: Any, tile: Any) -> Any:
    first = builder.gep(array, [builder.mul(tile, _I64(LANES))])
    return builder.bitcast(first, ir.VectorType(array.type.pointee, LANES).as_pointer())


def _load(builder: Any, array: Any, tile: Any) -> Any:
    return builder.load(_tile(builder, array, tile), align=4)


def _widen(builder: Any, vector: Any) -> Any:
    return vector if vector.type == _KEYS else builder.zext(vector, _KEYS)


def _maximum(builder: Any, keys: Any) -> Any:
    kind = ir.FunctionType(_I64, [_KEYS])
    name = f"llvm.vector.reduce.smax.v{LANES}i64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [keys])


@operation(types.void)
def subtract_where(builder: Any, gains: Any, entry: Any, weight: Any) -> None:
    """Subtract `weight` in tile `entry >> 16`, from the lanes set in the low 16 bits."""
    tile = builder.lshr(entry, _I64(LANES))
    old = _load(builder, gains, tile)
    if old.type.element != _I64:
        weight = builder.trunc(weight, old.type.element)
    one = builder.insert_element(old.type(None), weight, _I32(0))
    spread = builder.shuffle_vector(one, one, ir.VectorType(_I32, LANES)(None))
    mask = builder.bitcast(builder.trunc(entry, _I16), ir.VectorType(ir.IntType(1), LANES))
    new = builder.select(mask, builder.sub(old, spread), old)
    builder.store(new, _tile(builder, gains, tile), align=4)


@operation(types.int64)
def best_key(builder: Any, gains: Any, ties: Any, tile: Any) -> Any:
    """The best key among a tile's lanes that are in the pool, or 0."""
    tie = _load(builder, ties, tile)
    raised = builder.shl(_widen(builder, _load(builder, gains, tile)), _KEYS([TIE_BITS] * LANES))
    pooled = builder.icmp_signed("!=", tie, tie.type(None))
    keys = builder.or_(raised, _widen(builder, tie))
    return _maximum(builder, builder.select(pooled, keys, _KEYS(None)))


@operation(types.int64)
def largest(builder: Any, keys: Any, tile: Any) -> Any:
    """The largest of a tile of 64-bit integers."""
    return _maximum(builder, _load(builder, keys, tile))


@operation(types.int64)
def lane_with(builder: Any, keys: Any, tile: Any, key: Any) -> Any:
    """The first lane of a tile of 64-bit integers that holds `key`, or 16."""
    one = builder.insert_element(_KEYS(None), key, _I32(0))
    spread = builder.shuffle_vector(one, one, ir.VectorType(_I32, LANES)(None))
    equal = builder.icmp_signed("==", _load(builder, keys, tile), spread)
    return builder.zext(builder.cttz(builder.bitcast(equal, _I16), cgutils.false_bit), _I64)


@operation(types.void)
def prefetch(builder: Any, array: Any, index: Any) -> None:
    """Start loading `array[index]` into the cache. An index out of range does no harm."""
    address = builder.bitcast(builder.gep(array, [index]), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _I32(0), _I32(3), _I32(1)])


def _call(builder: Any, name: str, *operands: Any) -> Any:
    """An LLVM intrinsic whose result has the type of its first operand."""
    kind = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


@operation(types.void)
def scale_up(builder: Any, shares: Any, tile: Any, rates: Any, source: Any, weight: Any) -> None:
    """Set a tile of 16-bit shares to `weight` times a tile of rates, rounded up, at most `FULL`.

    The rates are 32-bit floats. Their relative error of 2**-22 cannot take a whole 1 off `FULL`.
    """
    floats = ir.VectorType(ir.FloatType(), LANES)
    one = builder.insert_element(floats(None), builder.sitofp(weight, floats.element), _I32(0))
    spread = builder.shuffle_vector(one, one, ir.VectorType(_I32, LANES)(None))
    product, full = builder.fmul(_load(builder, rates, source), spread), floats([FULL] * LANES)
    capped = builder.select(builder.fcmp_ordered("<", product, full), product, full)
    whole = builder.fptosi(
        _call(builder, f"llvm.ceil.v{LANES}f32", capped), ir.VectorType(_I32, LANES)
    )
    builder.store(builder.trunc(whole, _SHARES), _tile(builder, shares, tile), align=2)


@operation(types.int64)
def first_full_lane(builder: Any, shares: Any, tiles: Any, first: Any, last: Any) -> Any:
    """Add up the shares of `tiles[first:last]`. Return the first lane to reach `FULL`, or 16."""
    total = cgutils.alloca_once_value(builder, _SHARES(None))
    with cgutils.for_range_slice(builder, first, last, _I64(1)) as (entry, _):
        tile = builder.zext(builder.load(builder.gep(tiles, [entry])), _I64)
        more = builder.load(_tile(builder, shares, tile), align=2)
        builder.store(
            _call(builder, f"llvm.uadd.sat.v{LANES}i16", builder.load(total), more), total
        )
    full = builder.icmp_unsigned("==", builder.load(total), _SHARES([FULL] * LANES))
    return builder.zext(builder.cttz(builder.bitcast(full, _I16), cgutils.false_bit), _I64)
