"""Row operations for compiled kernels, as vector instructions in single or double precision.

A factor's rows are too short for the compiler's own vectoriser, which leaves loops of under 16
steps scalar.

The arrays are C-contiguous, and their rows are a multiple of VECTOR_BYTES long. They are of one
precision, except that `gather` and `combine` can add single precision rows to double precision ones.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

VECTOR_BYTES = 32
_PANEL = 6  # vectors of a sum that stay in registers during one pass over the neighbours
_FAST = ("contract", "reassoc")
_INT = ir.IntType(32)


def spread(builder: Any, scalar: Any, vector: Any) -> Any:
    """Emit a vector with `scalar` in every lane."""
    first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


class _Rows:
    """Emits accesses to the rows of one array."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any, lanes: int = 0) -> None:
        self._builder, self._align = builder, kind.dtype.bitwidth // 8
        self._array = context.make_array(kind)(context, builder, value)
        self.vector = ir.VectorType(context.get_value_type(kind.dtype), lanes or VECTOR_BYTES // self._align)
        width = builder.extract_value(self._array.shape, 1)
        self.count = builder.udiv(width, width.type(self.vector.count))

    @contextmanager
    def along(self) -> Iterator[Any]:
        """Emit a loop over a row's vectors, unrolled whole if their number is known, or else not at all."""
        builder, module = self._builder, self._builder.module
        with cgutils.for_range(builder, self.count) as loop:
            yield loop.index
            last = builder.block
        hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.runtime.disable")])
        hints = module.add_metadata([ir.MetaDataString(module, str(len(module.metadata))), hint])
        hints.operands = hints, hint  # LLVM knows a loop's hints by their naming themselves first
        last.terminator.set_metadata("llvm.loop", hints)

    def place(self, row: Any, k: Any) -> Any:
        builder = self._builder
        offset = builder.add(builder.mul(row, self.count), k)
        return builder.gep(builder.bitcast(self._array.data, self.vector.as_pointer()), [offset])

    def load(self, row: Any, k: Any) -> Any:
        return self._builder.load(self.place(row, k), align=self._align)

    def widened(self, value: Any) -> Any:
        return value if value.type == self.vector else self._builder.fpext(value, self.vector)

    def store(self, row: Any, k: Any, value: Any) -> None:
        self._builder.store(value, self.place(row, k), align=self._align)

    def spread(self, scalar: Any) -> Any:
        if scalar.type != self.vector.element:
            scalar = self._builder.fptrunc(scalar, self.vector.element)
        return spread(self._builder, scalar, self.vector)

    def new_sum(self) -> Any:
        total = cgutils.alloca_once(self._builder, self.vector)
        self._builder.store(self.vector(None), total)
        return total

    def accumulate(self, total: Any, left: Any, right: Any) -> None:
        builder = self._builder
        product = builder.fmul(left, right, flags=_FAST)
        builder.store(builder.fadd(builder.load(total), product, flags=_FAST), total)

    def collapse(self, total: Any) -> Any:
        builder, value = self._builder, self._builder.load(total)
        while (half := value.type.count // 2) > 0:
            masks = (ir.VectorType(_INT, half)(list(range(start, start + half))) for start in (0, half))
            value = builder.fadd(*(builder.shuffle_vector(value, value, mask) for mask in masks))
        return builder.fpext(builder.extract_element(value, _INT(0)), ir.DoubleType())


@intrinsic
def known_width(_: Any, array: Any, width: Any) -> Any:
    """The array, whose rows have this length. A constant one lets the compiler unroll every row operation."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        same = context.make_array(array)(context, builder, arguments[0])
        same.shape = builder.insert_value(same.shape, arguments[1], 1)
        return impl_ret_borrowed(context, builder, array, same._getvalue())  # noqa: SLF001  numba's own idiom

    return array(array, types.intp), generate


@intrinsic
def lanes_of(_: Any, array: Any) -> Any:
    """The entries of one vector, as a constant."""
    lanes = 8 * VECTOR_BYTES // array.dtype.bitwidth
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, lanes)


@intrinsic
def gather(_: Any, out: Any, i: Any, factor: Any, columns: Any, values: Any, start: Any, stop: Any) -> Any:
    """out[i] = Σ values[p] · factor[columns[p]], for start <= p < stop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = _Rows(context, builder, signature.args[0], arguments[0])
        source = _Rows(context, builder, signature.args[2], arguments[2], target.vector.count)
        indices, weights = (
            context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (3, 4)
        )
        index = source.count.type
        with cgutils.for_range_slice(builder, index(0), source.count, index(_PANEL)) as (first, _):
            done = builder.append_basic_block()
            cases = [builder.append_basic_block() for _ in range(_PANEL)]
            switch = builder.switch(builder.sub(source.count, first), cases[-1])
            for size, case in enumerate(cases, 1):
                switch.add_case(index(size), case)
                builder.position_at_end(case)
                sums = [(builder.add(first, index(k)), target.new_sum()) for k in range(size)]
                with cgutils.for_range_slice(builder, arguments[5], arguments[6], index(1)) as (p, _):
                    j = builder.sext(builder.load(builder.gep(indices, [p])), index)
                    weight = target.spread(builder.load(builder.gep(weights, [p])))
                    for k, total in sums:
                        target.accumulate(total, weight, target.widened(source.load(j, k)))
                for k, total in sums:
                    target.store(arguments[1], k, builder.load(total))
                builder.branch(done)
            builder.position_at_end(done)
        return context.get_dummy_value()

    return types.void(out, types.intp, factor, columns, values, types.intp, types.intp), generate


def _inner_products(
    context: Any, builder: Any, signature: Any, arguments: Any, pairs: list[tuple[int, int]]
) -> list[Any]:
    """Emit these products among the two rows that the arguments (array, row, array, row) name."""
    first, second = (_Rows(context, builder, signature.args[k], arguments[k]) for k in (0, 2))
    sums = [first.new_sum() for _ in pairs]
    with first.along() as k:
        rows = first.load(arguments[1], k), second.load(arguments[3], k)
        for total, (a, b) in zip(sums, pairs, strict=True):
            first.accumulate(total, rows[a], rows[b])
    return [first.collapse(total) for total in sums]


@intrinsic
def dot(_: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """left[i] · right[j]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _inner_products(context, builder, signature, arguments, [(0, 1)])[0]

    return types.float64(left, types.intp, right, types.intp), generate


@intrinsic
def products(_: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """With x = left[i] and y = right[j]: x·x, x·y and y·y."""
    triple = types.UniTuple(types.float64, 3)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = _inner_products(context, builder, signature, arguments, [(0, 0), (0, 1), (1, 1)])
        return context.make_tuple(builder, triple, sums)

    return triple(left, types.intp, right, types.intp), generate


@intrinsic
def cross(_: Any, left: Any, right: Any, i: Any, j: Any) -> Any:
    """left[i] · right[j] + left[j] · right[i]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = (_Rows(context, builder, signature.args[k], arguments[k]) for k in (0, 1))
        total = first.new_sum()
        with first.along() as k:
            for a, b in (2, 3), (3, 2):
                first.accumulate(total, first.load(arguments[a], k), second.load(arguments[b], k))
        return first.collapse(total)

    return types.float64(left, right, types.intp, types.intp), generate


@intrinsic
def add_pair(_: Any, target: Any, i: Any, first: Any, second: Any, j: Any, a: Any, b: Any) -> Any:
    """target[i] += a · first[j] + b · second[j]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        written, *read = (_Rows(context, builder, signature.args[k], arguments[k]) for k in (0, 2, 3))
        scales = written.spread(arguments[5]), written.spread(arguments[6])
        with written.along() as k:
            total = written.load(arguments[1], k)
            for rows, scale in zip(read, scales, strict=True):
                total = builder.fadd(
                    total, builder.fmul(scale, rows.load(arguments[4], k), flags=_FAST), flags=_FAST
                )
            written.store(arguments[1], k, total)
        return context.get_dummy_value()

    return types.void(target, types.intp, first, second, types.intp, types.float64, types.float64), generate


@intrinsic
def combine(_: Any, target: Any, i: Any, kept: Any, source: Any, j: Any, added: Any) -> Any:
    """target[i] = kept · target[i] + added · source[j]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        written = _Rows(context, builder, signature.args[0], arguments[0])
        read = _Rows(context, builder, signature.args[3], arguments[3], written.vector.count)
        a, b = written.spread(arguments[2]), written.spread(arguments[5])
        with written.along() as k:
            old = builder.fmul(a, written.load(arguments[1], k), flags=_FAST)
            new = builder.fmul(b, written.widened(read.load(arguments[4], k)), flags=_FAST)
            written.store(arguments[1], k, builder.fadd(old, new, flags=_FAST))
        return context.get_dummy_value()

    return types.void(target, types.intp, types.float64, source, types.intp, types.float64), generate


@intrinsic
def prefetch(_: Any, factor: Any, i: Any) -> Any:
    """Ask for factor[i] to be brought into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = _Rows(context, builder, signature.args[0], arguments[0])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        index = rows.count.type
        with cgutils.for_range_slice(builder, index(0), rows.count, index(2)) as (k, _):
            address = builder.bitcast(rows.place(arguments[1], k), cgutils.voidptr_t)
            builder.call(function, [address, _INT(0), _INT(3), _INT(1)])
        return context.get_dummy_value()

    return types.void(factor, types.intp), generate
