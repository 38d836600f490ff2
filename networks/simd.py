"""A number for each of several snapshots, which compiled code handles as one value.

`Lanes` take +, -, * and / with each other and with floats. Each becomes a few SIMD instructions that treat all lanes
alike, so a snapshot's answer does not depend on its lane. The compiler has no loop to analyse, which saves it seconds.
"""

import operator
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
TILE = 4
"""The side of the squares that `transpose_tile` turns."""
Lanes = Any
Rows = Any
"""A pointer to `Lanes`, indexed like an array. It has no length, and a negative index does not count from the end."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ROW_BYTES = 8 * LANES


class _LanesType(types.Type):
    pass


# The cache of compiled code cannot see how operators are defined, but it sees this name.
_lanes = _LanesType(f"lanes{zlib.crc32(Path(__file__).read_bytes())}")
_rows = types.CPointer(_lanes)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    single = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _define_operator(instruction: str, *operations: Any) -> None:
    pairs = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]

    def result_type(left: Any, right: Any) -> Any:
        return _lanes if (left, right) in pairs else None

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_as_vector(builder, value) for value in arguments), flags=["contract"])

    for operation in operations:
        type_callable(operation)(lambda _: result_type)
        for pair in pairs:
            lower_builtin(operation, *pair)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _on_vectors(build: Callable[..., Any]) -> Callable[..., Any]:
    """The code generator of `build(builder, *vectors)`. A float stands for the same value in every lane."""
    return lambda _context, builder, _signature, values: build(builder, *(_as_vector(builder, one) for one in values))


@intrinsic
def in_all_lanes(_: Any, value: Any) -> Any:
    """A float as `Lanes`."""
    return _lanes(types.float64), _on_vectors(lambda _, vector: vector)


@intrinsic
def root(_: Any, square: Any) -> Any:
    """The square root of each lane."""

    def build(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), [vector])

    return _lanes(_lanes), _on_vectors(build)


@intrinsic
def if_below(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then if left < right else otherwise`."""

    def build(builder: Any, low: Any, high: Any, chosen: Any, other: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", low, high), chosen, other)

    kinds = [kind if kind == _lanes else types.float64 for kind in (left, right, then, otherwise)]
    return _lanes(*kinds), _on_vectors(build)


@intrinsic
def any_positive(_: Any, values: Any) -> Any:
    """Whether some lane is above zero."""

    def build(builder: Any, vector: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_ordered(">", vector, ir.Constant(_VECTOR, None)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", flags, flags.type(0))

    return types.boolean(_lanes), _on_vectors(build)


@intrinsic
def rows_in(_: Any, memory: Any, first: Any) -> Any:
    """The `Rows` of an array from row `first` on. Aligning them uses up to one row at the array's start."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        address = builder.ptrtoint(context.make_array(memory)(context, builder, arguments[0]).data, word)
        aligned = builder.and_(builder.add(address, word(_ROW_BYTES - 1)), word(-_ROW_BYTES))
        return builder.gep(builder.inttoptr(aligned, _VECTOR.as_pointer()), [arguments[1]])

    return _rows(memory, types.int64), generate


@intrinsic
def numbers_in(_: Any, holder: Any) -> Any:
    """A pointer to the single numbers of a contiguous array, or of `Rows`, where they lie at row * LANES + lane."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        if holder == _rows:
            return builder.bitcast(arguments[0], ir.DoubleType().as_pointer())
        return context.make_array(holder)(context, builder, arguments[0]).data

    if holder == _rows:
        return types.CPointer(types.float64)(holder), generate
    return (types.CPointer(holder.dtype)(holder), generate) if holder.layout == "C" else None


@intrinsic
def transpose_tile(
    _: Any, source: Any, start: Any, width: Any, target: Any, target_start: Any, target_width: Any
) -> Any:
    """Copy a square of floats with its rows as columns. Each table is a pointer, a position and a length of rows."""
    row_type = ir.VectorType(ir.DoubleType(), TILE)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        def address(row: int, numbers: Any, first: Any, length: Any) -> Any:
            position = builder.add(first, builder.mul(length, length.type(row)))
            return builder.bitcast(builder.gep(numbers, [position]), row_type.as_pointer())

        def shuffled(left: Any, right: Any, order: Sequence[int]) -> Any:
            return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))

        rows = [builder.load(address(row, *values[:3]), align=8) for row in range(TILE)]
        upper = shuffled(rows[0], rows[1], list(range(2 * TILE)))
        lower = shuffled(rows[2], rows[3], list(range(2 * TILE)))
        for column in range(TILE):
            turned = shuffled(upper, lower, list(range(column, TILE * TILE, TILE)))
            builder.store(turned, address(column, *values[3:]), align=8)
        return context.get_dummy_value()

    return types.none(source, types.int64, types.int64, target, types.int64, types.int64), generate
