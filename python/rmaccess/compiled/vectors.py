"""Vectors of eight lanes for Numba kernels, and wide ones of sixteen where there is AVX-512.

The kernels' loops are too short for LLVM's automatic vectoriser, so they name their vectors. These
are generic LLVM vectors: AVX2 on x86, pairs of NEON registers on ARM. `+`, `-` and `*` work on
real and complex vectors and scalars in any mix. A complex row is a float32 array (2, n): real
parts, then imaginary parts.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .arrays import check_index, data_of, length_of

LANES = 8
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
WIDE = 16 if "+avx512f" in _FEATURES else LANES
_I32 = ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_I32, LANES)
# Not "reassoc": LLVM would string the sums into one long chain and spill registers.
_FAST = ("contract", "nnan", "ninf", "nsz")


def aligned_zeros(*shape: int) -> np.ndarray:
    """float32 zeros that start on a cache line, so that no vector straddles two."""
    count = int(np.prod(shape))
    spare = np.zeros(count + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:count].reshape(shape)


class _Vector(types.Type):
    """A Numba type for a vector of reals, complexes or integers."""

    def __init__(self, content: str, lanes: int = LANES) -> None:
        self.content, self.lanes = content, lanes
        super().__init__(f"{lanes} {content}")


REALS, COMPLEXES, INTEGERS = _Vector("reals"), _Vector("complexes"), _Vector("integers")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        floats = ir.VectorType(ir.FloatType(), kind.lanes)
        pair = ir.LiteralStructType([floats, floats])
        layout = {"reals": floats, "complexes": pair, "integers": _INTS}[kind.content]
        super().__init__(manager, kind, layout)


def _lanes(*kinds: Any) -> int:
    return max((kind.lanes for kind in kinds if isinstance(kind, _Vector)), default=LANES)


class _Emitter:
    """Shorthands for writing LLVM instructions. A vector's parts are [real] or [real, imag]."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.kinds, self.values = signature.args, values
        self.width = _lanes(signature.return_type, *signature.args)

    def splat(self, scalar: Any) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, self.width), None)
        first = self.builder.insert_element(empty, scalar, _I32(0))
        return self.builder.shuffle_vector(first, empty, _order([0] * self.width))

    def cast(self, position: int, kind: Any) -> Any:
        return self.context.cast(self.builder, self.values[position], self.kinds[position], kind)

    def parts(self, position: int) -> list[Any]:
        kind, value = self.kinds[position], self.values[position]
        if isinstance(kind, _Vector) and _is_complex(kind):
            return [self.builder.extract_value(value, part) for part in (0, 1)]
        if isinstance(kind, types.Complex):
            value = self.cast(position, types.complex64)
            return [self.splat(self.builder.extract_value(value, part)) for part in (0, 1)]
        return [
            value if isinstance(kind, _Vector) else self.splat(self.cast(position, types.float32))
        ]

    def join(self, parts: list[Any]) -> Any:
        return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(self.builder, parts)

    def pointers(self, offset: Any, count: int) -> list[Any]:
        """To `count` elements at `offset` in each part of the array that is the first argument."""
        axes, builder = self.kinds[0].ndim, self.builder
        length = length_of(builder, self.values[0], axes - 1)
        if config.BOUNDSCHECK:
            for reach in offset, builder.add(offset, offset.type(count - 1)):
                check_index(self.context, builder, reach, length)
        first = builder.gep(data_of(builder, self.values[0]), [offset], inbounds=True)
        return [first, builder.gep(first, [length], inbounds=True)] if axes == 2 else [first]

    def vector_pointers(self) -> list[Any]:
        pointers = self.pointers(self.cast(1, types.intp), self.width)
        layout = ir.VectorType(self.context.get_data_type(self.kinds[0].dtype), self.width)
        return [self.builder.bitcast(pointer, layout.as_pointer()) for pointer in pointers]

    def pairs_pointer(self) -> Any:
        layout = ir.VectorType(ir.FloatType(), 2 * LANES).as_pointer()
        return self.builder.bitcast(self.pointers(self.cast(1, types.intp), LANES)[0], layout)

    def call(self, name: str, *arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments, fastmath=_FAST)

    def larger(self, a: Any, b: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(">", a, b), a, b)

    def reduce(self, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
        for distance in 4, 2, 1:
            order = ir.Constant(_INTS, [lane ^ distance for lane in range(LANES)])
            vector = combine(vector, self.builder.shuffle_vector(vector, vector, order))
        return self.builder.extract_element(vector, _I32(0))

    def from_lanes(self, scalars: list[Any]) -> Any:
        vector = ir.Constant(_FLOATS, None)
        for lane, scalar in enumerate(scalars):
            vector = self.builder.insert_element(vector, scalar, _I32(lane))
        return vector

    def lanes(self, position: int) -> list[Any]:
        return [self.builder.extract_element(self.values[position], _I32(k)) for k in range(LANES)]

    def add(self, a: Any, b: Any) -> Any:
        return self.builder.fadd(a, b, flags=_FAST)

    def sub(self, a: Any, b: Any) -> Any:
        return self.builder.fsub(a, b, flags=_FAST)

    def mul(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(a, b, flags=_FAST)


def _order(lanes: Iterable[int]) -> Any:
    places = list(lanes)
    return ir.Constant(ir.VectorType(_I32, len(places)), places)


def _row_kind(array: Any, lanes: int = LANES) -> Any:
    """The vector that an array holds; None, a typing error, for any other array."""
    rows = {(types.float32, 1): REALS, (types.float32, 2): COMPLEXES, (types.int32, 1): INTEGERS}
    kind = rows.get((array.dtype, array.ndim)) if array.layout == "C" else None
    return kind and _Vector(kind.content, lanes)


def _emits(result: Any, arguments: tuple[Any, ...], emit: Callable[[_Emitter], Any]) -> Any:
    return result and (result(*arguments), lambda *call: emit(_Emitter(*call)))


def _is_complex(kind: Any) -> bool:
    return getattr(kind, "content", "") == "complexes" or isinstance(kind, types.Complex)


def _sum(e: _Emitter, combine: Callable[[Any, Any], Any]) -> Any:
    a, b = e.parts(0), e.parts(1)
    zero = [ir.Constant(a[0].type, None)]
    count = max(len(a), len(b))
    return e.join([combine(x, y) for x, y in zip(a + zero, b + zero, strict=False)][:count])


def _product(e: _Emitter) -> Any:
    a, b = sorted([e.parts(0), e.parts(1)], key=len)
    if len(a) == 1:
        return e.join([e.mul(a[0], part) for part in b])
    real = e.sub(e.mul(a[0], b[0]), e.mul(a[1], b[1]))
    return e.join([real, e.add(e.mul(a[0], b[1]), e.mul(a[1], b[0]))])


def _define_operator(function: Any, emit: Callable[[_Emitter], Any]) -> None:
    def result(a: Any, b: Any) -> Any:
        if any(isinstance(kind, _Vector) and kind != INTEGERS for kind in (a, b)):
            content = "complexes" if _is_complex(a) or _is_complex(b) else "reals"
            return _Vector(content, _lanes(a, b))
        return None

    type_callable(function)(lambda _: result)
    for pair in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        lower_builtin(function, *pair)(lambda *call: emit(_Emitter(*call)))


for _function in operator.add, operator.iadd:
    _define_operator(_function, lambda e: _sum(e, e.add))
for _function in operator.sub, operator.isub:
    _define_operator(_function, lambda e: _sum(e, e.sub))
for _function in operator.mul, operator.imul:
    _define_operator(_function, _product)


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """A real or complex scalar in every lane."""
    kind = COMPLEXES if _is_complex(scalar) else REALS
    return _emits(kind, (scalar,), lambda e: e.join(e.parts(0)))


@intrinsic
def splat_wide(_: Any, scalar: Any) -> Any:
    kind = _Vector("complexes" if _is_complex(scalar) else "reals", WIDE)
    return _emits(kind, (scalar,), lambda e: e.join(e.parts(0)))


@intrinsic
def narrow(_: Any, vector: Any) -> Any:
    """A vector of eight lanes that has the same sum as a wide one."""

    def halves(e: _Emitter, part: Any) -> Any:
        orders = _order(range(LANES)), _order(range(LANES, 2 * LANES))
        return e.add(*(e.builder.shuffle_vector(part, part, order) for order in orders))

    def emit(e: _Emitter) -> Any:
        return e.join([halves(e, part) if e.width > LANES else part for part in e.parts(0)])

    return _emits(_Vector(vector.content), (vector,), emit)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0 to 7, as integers."""
    return _emits(INTEGERS, (), lambda e: ir.Constant(_INTS, list(range(LANES))))


@intrinsic
def as_reals(_: Any, integers: Any) -> Any:
    return _emits(REALS, (integers,), lambda e: e.builder.sitofp(e.values[0], _FLOATS))


@intrinsic
def as_integers(_: Any, reals: Any) -> Any:
    return _emits(INTEGERS, (reals,), lambda e: e.builder.fptosi(e.values[0], _INTS))


@intrinsic
def load(_: Any, row: Any, at: Any) -> Any:
    """row[..., at : at + 8], from a real, complex or int32 row."""
    return _emits(_row_kind(row), (row, at), _load)


@intrinsic
def load_wide(_: Any, row: Any, at: Any) -> Any:
    """row[..., at : at + WIDE]"""
    return _emits(_row_kind(row, WIDE), (row, at), _load)


def _load(e: _Emitter) -> Any:
    return e.join([e.builder.load(pointer, align=4) for pointer in e.vector_pointers()])


@intrinsic
def load_pairs(_: Any, array: Any, at: Any) -> Any:
    """array[at : at + 8], from complex64 or a view of it as int64."""

    def emit(e: _Emitter) -> Any:
        pairs = e.builder.load(e.pairs_pointer(), align=4)
        orders = (_order(range(part, 2 * LANES, 2)) for part in (0, 1))
        return e.join([e.builder.shuffle_vector(pairs, pairs, order) for order in orders])

    return _emits(COMPLEXES if _holds_pairs(array) else None, (array, at), emit)


@intrinsic
def store_pairs(_: Any, array: Any, at: Any, vector: Any) -> Any:
    """array[at : at + 8] = vector, for complex64."""

    def emit(e: _Emitter) -> Any:
        order = _order(lane // 2 + lane % 2 * LANES for lane in range(2 * LANES))
        e.builder.store(e.builder.shuffle_vector(*e.parts(2), order), e.pairs_pointer(), align=4)
        return e.context.get_dummy_value()

    return _emits(types.none if _holds_pairs(array) else None, (array, at, vector), emit)


def _holds_pairs(array: Any) -> bool:
    return array.dtype in (types.complex64, types.int64) and (array.ndim, array.layout) == (1, "C")


@intrinsic
def store(_: Any, row: Any, at: Any, vector: Any) -> Any:
    """row[..., at : at + its lanes] = vector"""

    def emit(e: _Emitter) -> Any:
        for pointer, part in zip(e.vector_pointers(), e.parts(2), strict=True):
            e.builder.store(part, pointer, align=4)
        return e.context.get_dummy_value()

    is_right = _row_kind(row, _lanes(vector)) == vector
    return _emits(types.none if is_right else None, (row, at, vector), emit)


@intrinsic
def gather(_: Any, row: Any, at: Any, offsets: Any) -> Any:
    """row[..., at + offsets]"""

    def emit(e: _Emitter) -> Any:
        base = e.cast(1, types.intp)
        places = [e.builder.add(base, e.builder.zext(lane, base.type)) for lane in e.lanes(2)]
        parts = zip(*(e.pointers(place, 1) for place in places), strict=True)
        return e.join([e.from_lanes([e.builder.load(at) for at in part]) for part in parts])

    return _emits(_row_kind(row), (row, at, offsets), emit)


@intrinsic
def shuffle(_: Any, vector: Any, lanes: Any) -> Any:
    """vector[lanes % 8]"""

    def emit(e: _Emitter) -> Any:
        if "+avx2" in _FEATURES:  # LLVM does not find this by itself
            parts = [e.call("llvm.x86.avx2.permps", part, e.values[1]) for part in e.parts(0)]
            return e.join(parts)
        order = [e.builder.and_(lane, _I32(LANES - 1)) for lane in e.lanes(1)]
        pick = e.builder.extract_element
        return e.join([e.from_lanes([pick(part, lane) for lane in order]) for part in e.parts(0)])

    return _emits(vector, (vector, lanes), emit)


@intrinsic
def where_at_least(_: Any, integers: Any, limit: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where integers >= limit, and `otherwise` in the rest."""

    def emit(e: _Emitter) -> Any:
        flags = e.builder.icmp_signed(">=", e.values[0], e.splat(e.cast(1, types.int32)))
        pairs = zip(e.parts(2), e.parts(3), strict=True)
        return e.join([e.builder.select(flags, *pair) for pair in pairs])

    return _emits(chosen, (integers, limit, chosen, otherwise), emit)


@intrinsic
def where_greater(_: Any, a: Any, b: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where a > b, and `otherwise` in the rest."""

    def emit(e: _Emitter) -> Any:
        flags = e.builder.fcmp_ordered(">", e.values[0], e.values[1])
        pairs = zip(e.parts(2), e.parts(3), strict=True)
        return e.join([e.builder.select(flags, *pair) for pair in pairs])

    return _emits(otherwise, (a, b, chosen, otherwise), emit)


@intrinsic
def walsh(_: Any, masks: Any, index: Any) -> Any:
    """-1 where masks & index has an odd number of bits set, else 1. Both are below 2**16."""

    def emit(e: _Emitter) -> Any:
        builder = e.builder
        bits = builder.and_(e.values[0], e.splat(e.cast(1, types.int32)))
        for distance in 8, 4, 2, 1:
            bits = builder.xor(bits, builder.lshr(bits, e.splat(_I32(distance))))
        one = builder.bitcast(ir.Constant(_FLOATS, [1.0] * LANES), _INTS)
        return builder.bitcast(builder.or_(builder.shl(bits, e.splat(_I32(31))), one), _FLOATS)

    return _emits(REALS, (masks, index), emit)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c for complex numbers, in four fused operations where the operators take six."""

    def emit(e: _Emitter) -> Any:
        (ar, ai), (br, bi), (cr, ci) = (e.parts(position) for position in range(3))
        real = e.sub(e.add(cr, e.mul(ar, br)), e.mul(ai, bi))
        return e.join([real, e.add(e.add(ci, e.mul(ar, bi)), e.mul(ai, br))])

    return _emits(_Vector("complexes", _lanes(a, b, c)), (a, b, c), emit)


@intrinsic
def conj(_: Any, vector: Any) -> Any:
    def emit(e: _Emitter) -> Any:
        real, imag = e.parts(0)
        return e.join([real, e.builder.fneg(imag, flags=_FAST)])

    return _emits(vector, (vector,), emit)


@intrinsic
def real_part(_: Any, vector: Any) -> Any:
    return _emits(REALS, (vector,), lambda e: e.parts(0)[0])


@intrinsic
def power(_: Any, vector: Any) -> Any:
    """The squared magnitudes of a complex vector."""
    kind = _Vector("reals", vector.lanes)
    return _emits(kind, (vector,), lambda e: e.add(*(e.mul(part, part) for part in e.parts(0))))


@intrinsic
def add_power(_: Any, summed: Any, vector: Any) -> Any:
    """summed + power(vector), in two fused operations."""

    def emit(e: _Emitter) -> Any:
        real, imag = e.parts(1)
        return e.add(e.add(e.values[0], e.mul(real, real)), e.mul(imag, imag))

    return _emits(summed, (summed, vector), emit)


@intrinsic
def largest_part(_: Any, vector: Any) -> Any:
    """max(|real|, |imag|) in each lane."""

    def emit(e: _Emitter) -> Any:
        return e.larger(*(e.call("llvm.fabs.v8f32", part) for part in e.parts(0)))

    return _emits(REALS, (vector,), emit)


@intrinsic
def root(_: Any, vector: Any) -> Any:
    return _emits(REALS, (vector,), lambda e: e.call("llvm.sqrt.v8f32", e.values[0]))


@intrinsic
def nearest(_: Any, vector: Any) -> Any:
    """Each lane rounded to a whole number."""
    return _emits(REALS, (vector,), lambda e: e.call("llvm.rint.v8f32", e.values[0]))


@intrinsic
def quotient(_: Any, a: Any, b: Any) -> Any:
    return _emits(REALS, (a, b), lambda e: e.builder.fdiv(*e.parts(0), *e.parts(1)))


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _emits(REALS, (a, b), lambda e: e.larger(*e.parts(0), *e.parts(1)))


@intrinsic
def peak(_: Any, vector: Any) -> Any:
    """The largest lane."""
    return _emits(types.float32, (vector,), lambda e: e.reduce(e.values[0], e.larger))


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(e: _Emitter) -> Any:
        sums = [e.reduce(part, e.add) for part in e.parts(0)]
        return sums[0] if len(sums) == 1 else cgutils.make_anonymous_struct(e.builder, sums)

    return _emits(types.complex64 if vector == COMPLEXES else types.float32, (vector,), emit)


@intrinsic
def totals(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sums of four complex vectors' lanes, each real and imaginary, as one real vector."""

    def emit(e: _Emitter) -> Any:
        vectors = [part for position in range(4) for part in e.parts(position)]
        for distance in 1, 2, 4:
            own = [k + LANES * bool(k & distance) for k in range(LANES)]
            orders = [ir.Constant(_INTS, order) for order in (own, [k ^ distance for k in own])]
            vectors = [
                e.add(*(e.builder.shuffle_vector(x, y, order) for order in orders))
                for x, y in zip(vectors[::2], vectors[1::2], strict=True)
            ]
        return vectors[0]

    return _emits(REALS, (a, b, c, d), emit)


@intrinsic
def store_complex(_: Any, array: Any, at: Any, vector: Any) -> Any:
    """array[at : at + 4] = the vector's lanes, real and imaginary in turn, for complex128."""

    def emit(e: _Emitter) -> Any:
        doubles = ir.VectorType(ir.DoubleType(), LANES)
        pointer = e.builder.bitcast(e.pointers(e.cast(1, types.intp), 4)[0], doubles.as_pointer())
        e.builder.store(e.builder.fpext(e.values[2], doubles), pointer, align=8)
        return e.context.get_dummy_value()

    is_right = (array.dtype, array.ndim, array.layout) == (types.complex128, 1, "C")
    return _emits(types.none if is_right else None, (array, at, vector), emit)


@intrinsic
def at_least(_: Any, vector: Any, level: Any) -> Any:
    """An integer whose bit k is set if lane k is at least `level`."""

    def emit(e: _Emitter) -> Any:
        flags = e.builder.fcmp_ordered(">=", e.values[0], e.parts(1)[0])
        return e.builder.zext(e.builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))

    return _emits(types.int64, (vector, level), emit)


@intrinsic
def copy_bytes(_: Any, out: Any, at: Any, source: Any, first: Any, count: Any) -> Any:
    """out[at : at + count] = source[first : first + count], for two arrays of bytes."""

    def emit(e: _Emitter) -> Any:
        size, places = e.cast(4, types.intp), []
        for position in 0, 2:
            array = e.context.make_array(e.kinds[position])(
                e.context, e.builder, e.values[position]
            )
            start = e.cast(position + 1, types.intp)
            if config.BOUNDSCHECK:
                room = e.builder.add(array.nitems, size.type(1))
                cgutils.do_boundscheck(e.context, e.builder, e.builder.add(start, size), room)
            places.append(e.builder.gep(array.data, [start], inbounds=True))
        cgutils.raw_memcpy(e.builder, *places, size, 1)
        return e.context.get_dummy_value()

    is_right = all((a.dtype, a.ndim, a.layout) == (types.uint8, 1, "C") for a in (out, source))
    return _emits(types.none if is_right else None, (out, at, source, first, count), emit)


@intrinsic
def prefetch(_: Any, array: Any, byte: Any) -> Any:
    """Start bringing that byte's line into the cache. It may lie outside the array."""

    def emit(e: _Emitter) -> Any:
        first = e.builder.bitcast(data_of(e.builder, e.values[0]), cgutils.voidptr_t)
        arguments = [e.builder.gep(first, [e.cast(1, types.intp)]), _I32(0), _I32(3), _I32(1)]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        e.builder.call(
            cgutils.get_or_insert_function(e.builder.module, kind, "llvm.prefetch.p0"), arguments
        )
        return e.context.get_dummy_value()

    return _emits(types.none, (array, byte), emit)


@intrinsic
def bit_count(_: Any, value: Any) -> Any:
    return _emits(types.int64, (value,), lambda e: e.builder.ctpop(e.cast(0, types.int64)))


@intrinsic
def lowest_bit(_: Any, value: Any) -> Any:
    """The position of the lowest bit that is set."""
    emit = lambda e: e.builder.cttz(e.cast(0, types.int64), cgutils.false_bit)  # noqa: E731
    return _emits(types.int64, (value,), emit)


@intrinsic
def cycle_count(_: Any) -> Any:
    """The processor's cycle counter, for profiling."""

    def emit(e: _Emitter) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [])
        counter = cgutils.get_or_insert_function(e.builder.module, kind, "llvm.readcyclecounter")
        return e.builder.call(counter, [])

    return _emits(types.int64, (), emit)
