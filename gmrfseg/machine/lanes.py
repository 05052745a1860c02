"""Short vectors of singles, with which a kernel works on `WIDTH` sites at once.

Lanes take arithmetic and comparisons as NumPy's arrays do, with a number on either side, but they
live in registers. LLVM fits them to any processor. Only kernels can call these functions.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from gmrfseg.machine.kernels import LEAST_POWER, exp2_near_zero, fused

WIDTH = 16

Lanes = NDArray[np.float32]

_FLOATS, _INTEGERS, _FLAGS = (
    ir.VectorType(each, WIDTH) for each in (ir.FloatType(), ir.IntType(32), ir.IntType(1))
)


class _Vector(types.Type):
    """The type of lanes, or of their comparison."""


_LANES, _MASK = _Vector("lanes"), _Vector("mask of lanes")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        stored = _FLOATS if kind == _LANES else _FLAGS
        super().__init__(manager, kind, stored)  # type: ignore[no-untyped-call]


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """With each number in all lanes."""

    def spread(kind: Any, value: Any) -> Any:
        single = context.cast(builder, value, kind, types.float32)
        first = builder.insert_element(_FLOATS(ir.Undefined), single, cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, _INTEGERS(None))

    pairs = zip(kinds, values, strict=True)
    return [value if isinstance(kind, _Vector) else spread(kind, value) for kind, value in pairs]


def _define(function: Any, result: Any, instruction: Callable[..., Any]) -> None:
    """Let an operator take lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return instruction(builder, *_operands(context, builder, signature.args, values))

    type_callable(function)(lambda _: lambda a, b: result if _LANES in (a, b) else None)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *kinds)(generate)


_define(operator.add, _LANES, ir.IRBuilder.fadd)
_define(operator.iadd, _LANES, ir.IRBuilder.fadd)
_define(operator.sub, _LANES, ir.IRBuilder.fsub)
_define(operator.isub, _LANES, ir.IRBuilder.fsub)
_define(operator.mul, _LANES, ir.IRBuilder.fmul)
_define(operator.truediv, _LANES, ir.IRBuilder.fdiv)
_define(operator.gt, _MASK, lambda builder, a, b: builder.fcmp_ordered(">", a, b))


def _on_lanes(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Lanes]]:
    """Make a kernel's function from one that builds its instructions."""

    def decorate(instructions: Callable[..., Any]) -> Callable[..., Lanes]:
        def typed(_: Any, *kinds: Any) -> Any:
            def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
                values = cgutils.unpack_tuple(builder, values[0])
                return instructions(builder, *_operands(context, builder, kinds, values))

            return result(types.StarArgTuple.from_types(kinds)), generate

        return cast(Callable[..., Lanes], intrinsic(typed))

    return decorate


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, values, fastmath=("nnan", "nsz"))


@_on_lanes(_LANES)
def full(builder: Any, number: Any) -> Any:
    return number


@_on_lanes(_LANES)
def maximum(builder: Any, first: Any, second: Any) -> Any:
    return _call(builder, "maxnum", first, second)


@_on_lanes(_LANES)
def _rint(builder: Any, values: Any) -> Any:
    return _call(builder, "rint", values)


@_on_lanes(_LANES)
def _ldexp(builder: Any, values: Any, whole: Any) -> Any:
    """`values` times 2 ** `whole`, where that is a normal number."""
    exponents = builder.shl(builder.fptosi(whole, _INTEGERS), _INTEGERS(23))
    return builder.bitcast(builder.add(builder.bitcast(values, _INTEGERS), exponents), _FLOATS)


@_on_lanes(_LANES)
def where(builder: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return builder.select(mask, chosen, other)


@_on_lanes(types.boolean)
def _anywhere(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


anywhere = cast(Callable[[Any], bool], _anywhere)


@fused
def exp2(x: Lanes) -> Lanes:
    """As `kernels.exp2`."""
    x = maximum(x, LEAST_POWER)
    whole = _rint(x)
    return _ldexp(exp2_near_zero(x - whole), whole)


def _place(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, Any, Any]:
    """For an array and an index: the address, the type of vector there, and how many are left."""
    array, several = context.make_array(kinds[0]), isinstance(kinds[1], types.BaseTuple)
    array = array(context, builder, values[0])
    parts = cgutils.unpack_tuple(builder, values[1]) if several else [values[1]]
    pairs = zip(parts, kinds[1] if several else [kinds[1]], strict=True)
    index = [context.cast(builder, part, kind, types.intp) for part, kind in pairs]
    vector = ir.VectorType(context.get_data_type(kinds[0].dtype), WIDTH)
    if len(index) < kinds[0].ndim:
        return builder.gep(builder.bitcast(array.data, vector.as_pointer()), index), vector, None
    address = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    left = builder.sub(builder.extract_value(array.shape, len(index) - 1), index[-1])
    return builder.bitcast(address, vector.as_pointer()), vector, left


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, vector, left = _place(context, builder, signature.args, values)
        size = context.get_abi_sizeof(vector.element)
        if left is not None:
            source = cgutils.alloca_once_value(builder, address)
            with builder.if_then(builder.icmp_signed("<", left, left.type(WIDTH)), likely=False):
                padded = cgutils.alloca_once_value(builder, vector(None))
                cgutils.raw_memcpy(builder, padded, address, left, size)
                builder.store(padded, source)
            address = builder.load(source)
        loaded = builder.load(address, align=size)
        if array.dtype == types.float32:
            return loaded
        convert = builder.sitofp if array.dtype in types.signed_domain else builder.uitofp
        return convert(loaded, _FLOATS)

    return (_LANES(array, index), generate) if array.layout == "C" else None


@intrinsic
def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, vector, left = _place(context, builder, signature.args, values)
        size, content = context.get_abi_sizeof(vector.element), values[2]
        if array.dtype != types.float32:
            content = builder.trunc(builder.fptosi(content, _INTEGERS), vector)
        if left is None:
            builder.store(content, address, align=size)
            return
        short = builder.icmp_signed("<", left, left.type(WIDTH))
        with builder.if_else(short, likely=False) as (some, whole):
            with some:
                padded = cgutils.alloca_once_value(builder, content)
                cgutils.raw_memcpy(builder, address, padded, left, size)
            with whole:
                builder.store(content, address, align=size)

    return (types.void(array, index, lanes), generate) if array.layout == "C" else None


#: ``load(array, index)`` reads along the last axis from that element on, and zeros beyond its end.
#: The array holds singles or whole numbers. If it is (rows, WIDTH), the row is index enough.
load = cast(Callable[[NDArray[Any], Any], Lanes], _load)

#: ``store(array, index, lanes)`` writes there, and nothing beyond the end.
store = cast(Callable[[NDArray[Any], Any, Lanes], None], _store)
