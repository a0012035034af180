"""Row operations for compiled kernels, written as four-wide vector instructions.

A factor's rows are too short for the compiler's own vectoriser, which leaves loops of under 16
steps scalar. The arrays must be C-contiguous float64 with a multiple of LANES columns.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)


def spread(builder: Any, scalar: Any, vector: Any = VECTOR) -> Any:
    """Emit a vector with `scalar` in every lane."""
    first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _row(context: Any, builder: Any, signature: Any, arguments: Any, position: int) -> tuple[Any, Any]:
    """For the arguments (array, row) at `position`: a pointer to the row's vectors, and their number."""
    array = context.make_array(signature.args[position])(context, builder, arguments[position])
    index = context.cast(builder, arguments[position + 1], signature.args[position + 1], types.intp)
    width = builder.extract_value(array.shape, 1)
    start = builder.gep(array.data, [builder.mul(index, width)])
    return builder.bitcast(start, VECTOR.as_pointer()), builder.udiv(width, width.type(LANES))


@intrinsic
def row_dot(_: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """left[i] · right[j]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, count = _row(context, builder, signature, arguments, 0)
        second = _row(context, builder, signature, arguments, 2)[0]
        total = cgutils.alloca_once(builder, VECTOR)
        builder.store(ir.Constant(VECTOR, [0.0] * LANES), total)
        with cgutils.for_range(builder, count) as loop:
            factors = [builder.load(builder.gep(row, [loop.index]), align=8) for row in (first, second)]
            product = builder.fmul(*factors, flags=_FUSED)
            builder.store(builder.fadd(builder.load(total), product, flags=_FUSED), total)
        a, b, c, d = (builder.extract_element(builder.load(total), ir.IntType(32)(k)) for k in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(left, i, right, j), generate


@intrinsic
def row_add(_: Any, target: Any, i: Any, scale: Any, source: Any, j: Any) -> Any:
    """target[i] += scale · source[j]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        written, count = _row(context, builder, signature, arguments, 0)
        read = _row(context, builder, signature, arguments, 3)[0]
        scales = spread(builder, arguments[2])
        with cgutils.for_range(builder, count) as loop:
            place = builder.gep(written, [loop.index])
            product = builder.fmul(
                scales, builder.load(builder.gep(read, [loop.index]), align=8), flags=_FUSED
            )
            builder.store(builder.fadd(builder.load(place, align=8), product, flags=_FUSED), place, align=8)
        return context.get_dummy_value()

    return types.void(target, i, types.float64, source, j), generate
