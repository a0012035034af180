"""A register-blocked matrix product for compiled kernels.

On small matrices BLAS spends most of its time on packing, and on a lock that all threads share.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..simd import VECTOR_BYTES, spread

LANES = VECTOR_BYTES // 8
TALL, WIDE = 2 * LANES, 4
VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@intrinsic
def tile(
    _: Any, values: Any, rows: Any, columns: Any, stride: Any, signs: Any, depth: Any, out: Any, pitch: Any
) -> Any:
    """out[i + j·pitch] = -Σ_k values[rows + i + k·stride] · signs[k] · values[columns + j + k·stride]

    for i < TALL, j < WIDE and k < depth. `values`, `signs` and `out` are addresses of doubles.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, rows, columns, stride, _, depth, _, pitch = arguments
        values, signs, out = (builder.inttoptr(arguments[k], ir.DoubleType().as_pointer()) for k in (0, 4, 6))
        index, halves = rows.type, range(TALL // LANES)

        def vector_at(array: Any, start: Any, half: int) -> Any:
            place = builder.gep(array, [builder.add(start, index(half * LANES))])
            return builder.bitcast(place, VECTOR.as_pointer())

        sums = [[cgutils.alloca_once_value(builder, VECTOR(None)) for _ in halves] for _ in range(WIDE)]
        with cgutils.for_range(builder, depth) as loop:
            column = builder.gep(values, [builder.mul(loop.index, stride)])
            sign = spread(builder, builder.load(builder.gep(signs, [loop.index])), VECTOR)
            left = [builder.fmul(sign, builder.load(vector_at(column, rows, h), align=8)) for h in halves]
            for j, totals in enumerate(sums):
                right = spread(
                    builder, builder.load(builder.gep(column, [builder.add(columns, index(j))])), VECTOR
                )
                for part, total in zip(left, totals, strict=True):
                    product = builder.fmul(part, right, flags=("contract",))
                    builder.store(builder.fsub(builder.load(total), product, flags=("contract",)), total)
        for j, totals in enumerate(sums):
            for half, total in enumerate(totals):
                builder.store(
                    builder.load(total), vector_at(out, builder.mul(pitch, index(j)), half), align=8
                )
        return context.get_dummy_value()

    return types.void(*[types.intp] * 8), generate
