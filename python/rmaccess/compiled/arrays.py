"""Numba's arrays as LLVM values. Its own helpers put each on the stack to read one field."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

from llvmlite import ir
from numba import config
from numba.core import cgutils

_COUNT, _ITEM_SIZE, _DATA, _SHAPE, _STRIDES = range(2, 7)  # after two pointers to owners
_WORD = ir.IntType(64)


def data_of(builder: Any, array: Any) -> Any:
    return builder.extract_value(array, _DATA)


def shape_of(builder: Any, array: Any) -> Any:
    return builder.extract_value(array, _SHAPE)


def length_of(builder: Any, array: Any, axis: int = 0) -> Any:
    return builder.extract_value(array, [_SHAPE, axis])


def new_array(context: Any, builder: Any, kind: Any, data: Any, shape: Sequence[Any]) -> Any:
    """A view in C order that owns nothing."""
    array = builder.insert_value(ir.Constant(context.get_value_type(kind), None), data, _DATA)
    size, count = _WORD(_item_size(context, kind.dtype)), None
    for axis in reversed(range(len(shape))):
        array = builder.insert_value(array, shape[axis], [_SHAPE, axis])
        stride = size if count is None else builder.mul(size, count)
        array = builder.insert_value(array, stride, [_STRIDES, axis])
        count = shape[axis] if count is None else builder.mul(count, shape[axis])
    return builder.insert_value(builder.insert_value(array, count, _COUNT), size, _ITEM_SIZE)


def check_index(context: Any, builder: Any, index: Any, length: Any) -> None:
    """Under NUMBA_BOUNDSCHECK, raise IndexError unless 0 <= index < length."""
    if config.BOUNDSCHECK:
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, length)):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))


@cache
def _item_size(context: Any, element: Any) -> int:
    return context.get_abi_sizeof(context.get_data_type(element))
