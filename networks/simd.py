"""The innermost loop of the power flow, written for LLVM directly.

numba's own loop stores its result after every term, and checks for overlap first. This one keeps it in registers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _subtracting(width: int) -> Any:
    @intrinsic
    def subtract_rows(_: Any, rows: Any, row: Any, lane: Any, first: Any, end: Any, column: Any, value: Any) -> Any:
        """For `width` lanes from `lane` on: rows[row] -= value[k] * rows[column[k]], for k from `first` up to `end`."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            matrix, columns, values = (
                context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 5, 6)
            )
            lanes, vector = builder.extract_value(matrix.shape, 1), ir.VectorType(ir.DoubleType(), width)

            def address(number: Any) -> Any:
                offset = builder.add(builder.mul(number, lanes), arguments[2])
                return builder.bitcast(builder.gep(matrix.data, [offset]), vector.as_pointer())

            total = cgutils.alloca_once_value(builder, builder.load(address(arguments[1]), align=8))
            with cgutils.for_range(builder, arguments[4], start=arguments[3]) as loop:
                factor = builder.load(builder.gep(values.data, [loop.index]))
                single = builder.insert_element(ir.Constant(vector, ir.Undefined), factor, ir.IntType(32)(0))
                factors = builder.shuffle_vector(
                    single, single, ir.Constant(ir.VectorType(ir.IntType(32), width), None)
                )
                known = builder.load(address(builder.load(builder.gep(columns.data, [loop.index]))), align=8)
                term = builder.fmul(factors, known, flags=["contract"])
                builder.store(builder.fsub(builder.load(total), term, flags=["contract"]), total)
            builder.store(builder.load(total), address(arguments[1]), align=8)

        if rows != types.float64[:, ::1]:
            return None
        return types.void(
            rows, types.int64, types.int64, types.int64, types.int64, types.int64[::1], types.float64[::1]
        ), generate

    return subtract_rows


subtract_32, subtract_8, subtract_1 = map(_subtracting, (32, 8, 1))
