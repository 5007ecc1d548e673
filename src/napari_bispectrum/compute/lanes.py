"""Sixteen float32 as one value inside a kernel, for loops that the compiler does not vectorize well by itself.

Such *lanes* take ``+ - * /`` with each other and with numbers. Times a complex64 they count as eight complex numbers.
LLVM splits them into whatever registers the processor has. The loops also compile faster than plain ones.

Arrays are C-contiguous, and float32 or complex64. `load_some` also reads uint16, and `add_some` adds to float64. A
place counts numbers from the start, two for each complex one, and is not checked. Functions that take a ``count`` touch
only that many, if it is under `LANES`; the other lanes are read as zero.

A loop that would run out of registers can use `REGISTER` floats at a time instead. Those take only the arithmetic
and `add_some`.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable


def _has_wide_registers() -> bool:
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on some systems.
        return False


LANES = 16
REGISTER = LANES if _has_wide_registers() else LANES // 2
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_SIGNS = _VECTOR([-1.0, 1.0] * (LANES // 2))
_FUSED = ("contract",)
_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.complex64: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.uint16: ir.IntType(16),
}
# An intrinsic is called without its first parameter, which a type checker cannot know.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


class _Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes{count}")


_lanes = _Lanes(LANES)
register_model(_Lanes)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.FloatType(), kind.count))
)


def aligned_empty(shape: tuple[int, ...], make: Callable[..., np.ndarray] = np.empty) -> np.ndarray:
    """An array of float32 that starts on a cache line."""
    count = math.prod(shape)
    spare = make(count + LANES, np.float32)
    start = -spare.ctypes.data // 4 % LANES
    return spare[start : start + count].reshape(shape)


aligned_zeros = partial(aligned_empty, make=np.zeros)


def _numbers(values: Sequence[int]) -> Any:
    return ir.VectorType(ir.IntType(32), len(values))(list(values))


def _shuffle(builder: Any, first: Any, order: Sequence[int], second: Any = None) -> Any:
    return builder.shuffle_vector(first, second or first, _numbers(order))


def _repeat(builder: Any, value: Any, count: int = LANES) -> Any:
    empty = ir.VectorType(value.type, count)(None)
    return _shuffle(builder, builder.insert_element(empty, value, ir.IntType(32)(0)), [0] * count)


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any, count: int = LANES) -> Any:
    if kind.layout != "C" or kind.dtype not in _ELEMENTS:
        raise TypeError(f"Lanes cannot be kept in {kind}.")
    element = _ELEMENTS[kind.dtype]
    start = builder.bitcast(context.make_array(kind)(context, builder, array).data, element.as_pointer())
    return builder.bitcast(builder.gep(start, [place]), ir.VectorType(element, count).as_pointer())


def _complex_product(builder: Any, values: Any, real: Any, signed: Any) -> Any:
    """``signed`` holds each imaginary part of the other factor twice, the first time negated."""
    swapped = _shuffle(builder, values, [lane ^ 1 for lane in range(LANES)])
    parts = builder.fmul(values, real, flags=_FUSED), builder.fmul(swapped, signed, flags=_FUSED)
    return builder.fadd(*parts, flags=_FUSED)


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return (
        value
        if isinstance(kind, _Lanes)
        else _repeat(builder, context.cast(builder, value, kind, types.float32))
    )


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if signature.args[1] == types.complex64 and operation is operator.mul:
            real, imaginary = (_repeat(builder, builder.extract_value(values[1], part)) for part in range(2))
            return _complex_product(builder, values[0], real, builder.fmul(imaginary, _SIGNS))
        operands = map(partial(_as_lanes, context, builder), signature.args, values)
        return getattr(builder, instruction)(*operands, flags=_FUSED)

    def result(one: Any, other: Any) -> Any:
        return one if isinstance(one, _Lanes) else other if isinstance(other, _Lanes) else None

    type_callable(operation)(lambda context: result)
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *kinds)(lower)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _sources(kind: _Lanes) -> tuple[Any, Any, Any]:
    """What gives lanes of a kind: zeros, the floats from a place on, and the one float there in every lane."""

    def zeros(typing: Any) -> Any:
        return kind(), lambda context, *_: context.get_value_type(kind)(None)

    def load(typing: Any, array: Any, place: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, array, values[0], values[1], kind.count), align=4)

        return kind(array, types.intp), lower

    def load_one(typing: Any, array: Any, place: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = builder.bitcast(_address(context, builder, array, *values), ir.FloatType().as_pointer())
            return _repeat(builder, builder.load(address), kind.count)

        return kind(array, types.intp), lower

    return intrinsic(zeros), intrinsic(load), intrinsic(load_one)


zeros, load, load_one = _sources(_lanes)
register_zeros, register_load, register_load_one = _sources(_Lanes(REGISTER))


@intrinsic
def larger(typing: Any, lanes: Any, other: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        least = _as_lanes(context, builder, other, values[1])
        return builder.select(builder.fcmp_ordered("<", values[0], least), least, values[0])

    return _lanes(_lanes, other), lower


@intrinsic
def if_less(typing: Any, test: Any, limit: Any, lanes: Any, other: Any) -> Any:
    """``lanes`` where ``test`` is below the ``limit``, and ``other`` elsewhere."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second, *choices = map(partial(_as_lanes, context, builder), signature.args, values)
        return builder.select(builder.fcmp_ordered("<", first, second), *choices)

    return _lanes(_lanes, limit, lanes, other), lower


@intrinsic
def if_finite(typing: Any, test: Any, lanes: Any, other: Any) -> Any:
    """``lanes`` where ``test`` is finite, and ``other`` elsewhere."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = _call(builder, "llvm.fabs.v16f32", _VECTOR, values[0])
        choices = map(partial(_as_lanes, context, builder), signature.args[1:], values[1:])
        return builder.select(builder.fcmp_ordered("<", size, _VECTOR([math.inf] * LANES)), *choices)

    return _lanes(_lanes, lanes, other), lower


@intrinsic
def rounded(typing: Any, lanes: Any) -> Any:
    return _lanes(_lanes), lambda _, builder, signature, values: _call(
        builder, "llvm.rint.v16f32", _VECTOR, *values
    )


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for step in (8, 4, 2, 1):
            sums = builder.fadd(sums, _shuffle(builder, sums, [lane ^ step for lane in range(LANES)]))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(_lanes), lower


@intrinsic
def span(typing: Any, lanes: Any) -> Any:
    """The least and the greatest of the lanes, as integers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = builder.fptosi(values[0], ir.VectorType(ir.IntType(32), LANES))
        ends = (
            _call(builder, f"llvm.vector.reduce.{end}.v16i32", ir.IntType(32), whole)
            for end in ("smin", "smax")
        )
        return context.make_tuple(
            builder, signature.return_type, [builder.sext(end, ir.IntType(64)) for end in ends]
        )

    return types.UniTuple(types.int64, 2)(_lanes), lower


@intrinsic
def split(typing: Any, first: Any, second: Any) -> Any:
    """The real parts and the imaginary parts of sixteen complex numbers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [_shuffle(builder, values[0], range(part, 2 * LANES, 2), values[1]) for part in range(2)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_lanes, 2)(_lanes, _lanes), lower


@intrinsic
def backward(typing: Any, lanes: Any) -> Any:
    return _lanes(_lanes), lambda _, builder, signature, values: _shuffle(
        builder, values[0], range(LANES)[::-1]
    )


@intrinsic
def read_run(typing: Any, runs: Any, number: Any) -> Any:
    """A row of `Triplets.runs`, as five signed integers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(runs)(context, builder, values[0]).data
        row = builder.bitcast(start, context.get_value_type(signature.return_type).as_pointer())
        return builder.load(builder.gep(row, [values[1]]))

    is_table = runs.layout == "C" and runs.dtype == types.uint64
    return (types.UniTuple(types.int64, 5)(runs, types.intp), lower) if is_table else None


@intrinsic
def store(typing: Any, array: Any, place: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, _lanes), lower


def _masked(builder: Any, address: Any, count: Any, lanes: Any = None) -> Any:
    """Load the first ``count`` floats, or store them if ``lanes`` are given."""
    short = builder.trunc(count, ir.IntType(32))
    kind = address.type.pointee
    mask = builder.icmp_signed("<", _numbers(range(kind.count)), _repeat(builder, short, kind.count))
    name = f"v{kind.count}{kind.element.intrinsic_name}.p0"
    if lanes is None:
        return _call(builder, f"llvm.masked.load.{name}", kind, address, short.type(1), mask, kind(None))
    return _call(builder, f"llvm.masked.store.{name}", ir.VoidType(), lanes, address, short.type(1), mask)


def _some(builder: Any, address: Any, count: Any, lanes: Any = None) -> Any:
    """The same, but without a mask where none is needed, as many processors have only slow ones."""
    outcomes = []
    is_whole = builder.icmp_signed(">=", count, count.type(address.type.pointee.count))
    with builder.if_else(is_whole, likely=True) as (whole, part):
        with whole:
            done = builder.load(address, align=1) if lanes is None else builder.store(lanes, address, align=1)
            outcomes.append((done, builder.block))
        with part:
            outcomes.append((_masked(builder, address, count, lanes), builder.block))
    if lanes is not None:
        return None
    loaded = builder.phi(address.type.pointee)
    for outcome in outcomes:
        loaded.add_incoming(*outcome)
    return loaded


@intrinsic
def load_some(typing: Any, array: Any, place: Any, count: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = _some(builder, _address(context, builder, array, *values[:2]), values[2])
        return builder.uitofp(loaded, _VECTOR) if array.dtype == types.uint16 else loaded

    return _lanes(array, types.intp, types.intp), lower


@intrinsic
def store_some(typing: Any, array: Any, place: Any, count: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _some(builder, _address(context, builder, array, *values[:2]), *values[2:])

    return types.void(array, types.intp, types.intp, _lanes), lower


@intrinsic
def add_some(typing: Any, array: Any, place: Any, count: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, count = _address(context, builder, array, values[0], values[1], lanes.count), values[2]
        added = builder.fpext(values[3], address.type.pointee) if array.dtype == types.float64 else values[3]
        _some(builder, address, count, builder.fadd(_some(builder, address, count), added, flags=_FUSED))

    return types.void(array, types.intp, types.intp, lanes), lower


@intrinsic
def prefetch(typing: Any, array: Any, place: Any) -> Any:
    """Start to bring a place into the cache. It may lie outside the array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for_reading, second_level, as_data = map(ir.IntType(32), (0, 2, 1))
        address = builder.bitcast(_address(context, builder, array, *values), _VECTOR.as_pointer())
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, second_level, as_data)

    return types.void(array, types.intp), lower


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def complex_product(typing: Any, first: Any, second: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, imaginary = (
            _shuffle(builder, values[1], [lane & ~1 | part for lane in range(LANES)]) for part in range(2)
        )
        return _complex_product(builder, values[0], real, builder.fmul(imaginary, _SIGNS))

    return _lanes(_lanes, _lanes), lower


@intrinsic
def rotated(typing: Any, lanes: Any, table: Any, row: Any) -> Any:
    """Eight complex numbers times the one, x + iy, that a row of ``table`` holds as (x, x, -y, y)."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, table, values[1], builder.mul(values[2], values[2].type(4)))
        pairs = builder.bitcast(address, ir.DoubleType().as_pointer())
        parts = (builder.load(builder.gep(pairs, [ir.IntType(32)(place)]), align=4) for place in range(2))
        factors = (builder.bitcast(_repeat(builder, part, LANES // 2), _VECTOR) for part in parts)
        return _complex_product(builder, values[0], *factors)

    return _lanes(_lanes, table, types.intp), lower


@intrinsic
def times_i(typing: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        swapped = _shuffle(builder, values[0], [lane ^ 1 for lane in range(LANES)])
        return builder.fmul(swapped, _SIGNS, flags=_FUSED)

    return _lanes(_lanes), lower


@intrinsic
def mirrored(typing: Any, lanes: Any) -> Any:
    """The conjugates of eight complex numbers, last first."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        last_first = _shuffle(builder, values[0], [lane ^ (LANES - 2) for lane in range(LANES)])
        return builder.fmul(last_first, _VECTOR([1.0, -1.0] * (LANES // 2)), flags=_FUSED)

    return _lanes(_lanes), lower


@intrinsic
def transpose(typing: Any, source: Any, start: Any, target: Any, place: Any, stride: Any) -> Any:
    """Write the columns of the 8 × 8 complex numbers at ``start`` as rows that are ``stride`` floats apart."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def two_numbers(row: int, column: int) -> Any:
            at = builder.add(values[1], values[1].type(row * LANES + 2 * column))
            address = _address(context, builder, source, values[0], at)
            return builder.load(
                builder.bitcast(address, ir.VectorType(ir.DoubleType(), 2).as_pointer()), align=4
            )

        def joined(parts: list[Any]) -> Any:
            if len(parts) == 1:
                return parts[0]
            halves = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
            return _shuffle(builder, halves[0], range(2 * len(parts)), halves[1])

        # Loading does the far moves, as shuffles across the halves of a register are slow on many processors.
        for column in range(0, 8, 2):
            even, odd = (
                joined([two_numbers(row, column) for row in range(first, 8, 2)]) for first in range(2)
            )
            for side in range(2):
                row = _shuffle(builder, even, [(lane & ~1) + side + lane % 2 * 8 for lane in range(8)], odd)
                at = builder.add(values[3], builder.mul(values[4], values[4].type(column + side)))
                builder.store(
                    builder.bitcast(row, _VECTOR), _address(context, builder, target, values[2], at), align=4
                )

    return types.void(source, types.intp, target, types.intp, types.intp), lower
