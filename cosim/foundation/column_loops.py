"""Turn a function that fills in all fields of a record into one loop for each field.

The function fills in a scrap record, of which one field is kept. Given that field as a constant, the compiler drops
all the work that only the others need.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cosim.foundation.column_types import FLAG, FLOAT, address_of_field, mark_apart

_WORD = ir.IntType(64)


@intrinsic
def for_each_field(typing_context: Any, function: Any, wanted: Any, columns: Any, others: Any) -> Any:
    """Call `function(position, columns, *others)` for each field of `columns` whose bit is set in `wanted`."""
    called_as = function.get_call_type(typing_context, (types.int64, columns, *others), {})

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        _, bits, given_columns, given_others = values
        call = context.get_function(function, called_as)
        rest = cgutils.unpack_tuple(builder, given_others)
        for position in range(len(columns.codes)):
            with builder.if_then(cgutils.is_not_null(builder, builder.and_(bits, _WORD(1 << position)))):
                call(builder, [_WORD(position), given_columns, *rest])
        return context.get_dummy_value()

    return types.none(function, types.int64, columns, others), generate


@intrinsic
def rows_of_field(_: Any, columns: Any, position: Any) -> Any:
    """One for a field whose first row serves every world, and else as many as there are worlds."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        _, by_world, _, worlds, _ = cgutils.unpack_tuple(builder, values[0])
        has_own_rows = builder.trunc(builder.ashr(by_world, values[1]), ir.IntType(1))
        return builder.select(has_own_rows, worlds, _WORD(1))

    return types.int64(columns, types.int64), generate


@intrinsic
def scrap_like(_: Any, entry: Any) -> Any:
    """A record with the same fields, which lasts until its caller returns."""

    def generate(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        data = cgutils.alloca_once(builder, ir.DoubleType(), size=len(entry.columns.codes))
        return cgutils.make_anonymous_struct(builder, [data, _WORD(0), _WORD(1), _WORD(0), _WORD(0)])

    return entry(entry), generate


@intrinsic
def copy_field(_: Any, source: Any, target: Any, position: Any) -> Any:
    """From one record to another with the same fields."""
    flag_bits = sum((code == FLAG) << number for number, code in enumerate(target.columns.codes.values()))

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        given_source, given_target, field = values
        is_flag = builder.trunc(builder.ashr(_WORD(flag_bits), field), ir.IntType(1))
        with builder.if_else(is_flag) as branches:
            for branch, code in zip(branches, (FLAG, FLOAT), strict=True):  # an integer is as wide as a float
                with branch:
                    value = builder.load(address_of_field(builder, given_source, field, code))
                    store = builder.store(value, address_of_field(builder, given_target, field, code))
                    mark_apart(store, builder, target.columns, 0)
        return context.get_dummy_value()

    return types.none(source, target, types.int64), generate
