"""Eight floats or four doubles as one value in a kernel. Rows are too short for the compiler to vectorise.

The row operations of `simd` pass every step through memory, which would double the time of such loops.
Arrays are C-contiguous, and `at` counts entries from their start.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from .simd import spread

LANES = 8  # in single precision


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"lrsdp_lanes_{dtype}")
        self.dtype = dtype

    @property
    def vector(self) -> Any:
        is_single = self.dtype == types.float32
        return (
            ir.VectorType(ir.FloatType(), LANES) if is_single else ir.VectorType(ir.DoubleType(), LANES // 2)
        )


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(
        builder.gep(data, [values[1]]), _Lanes(signature.args[0].dtype).vector.as_pointer()
    )


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(address, align=4, typ=signature.return_type.vector)

    return _Lanes(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _Lanes(array.dtype)), emit


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Ask for this place to be brought into the cache. It need not lie within the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, number = _address(context, builder, signature, values), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), number(0), number(3), number(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


def _filler(dtype: Any) -> Any:
    kind = _Lanes(dtype)
    return kind(dtype), lambda context, builder, signature, values: spread(builder, values[0], kind.vector)


@intrinsic
def filled(_: Any, number: Any) -> Any:
    return _filler(types.float32)


@intrinsic
def filled_double(_: Any, number: Any) -> Any:
    return _filler(types.float64)


@intrinsic
def plus(_: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, values: builder.fadd(*values)


@intrinsic
def minus(_: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, values: builder.fsub(*values)


@intrinsic
def plus_product(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a + b c"""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(values[0], builder.fmul(*values[1:], flags=["contract"]), flags=["contract"])

    return a(a, a, a), emit


@intrinsic
def total(_: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, count = values[0], a.vector.count
        for step in (4, 2, 1)[count < LANES :]:
            partners = ir.VectorType(ir.IntType(32), count)([lane ^ step for lane in range(count)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, partners))
        return builder.extract_element(value, ir.IntType(32)(0))

    return a.dtype(a), emit
