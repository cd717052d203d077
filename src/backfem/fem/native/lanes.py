"""Eight numbers at a time in compiled code, and the small matrix product that is built on them.

On the blocks of a plane mesh, tens of rows wide, BLAS spends longer packing than multiplying. LLVM
turns these vectors into whatever instructions the processor has. Arrays are flat, and their rows
are padded, as nothing here looks for their ends.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from backfem.core.compiling import part, sums_part
from backfem.core.types import Array

Lanes = Any
"""Eight numbers. They take + − × and ÷, with each other or with one float."""

Tile = tuple[Lanes, Lanes, Lanes, Lanes]

LANES = 8
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
_INDICES = ir.VectorType(_INDEX, LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_lanes = _Lanes("backfem.lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, _INDICES(None))


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    pairs = (_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)
    type_callable(operation)(lambda _: lambda a, b: _lanes if (a, b) in pairs else None)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = (_spread(builder, each) for each in values)
        return getattr(builder, instruction)(*both, flags=["contract"])

    for pair in pairs:
        lower_builtin(operation, *pair)(build)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    # Its loops are short, and already in lanes. LLVM would spend seconds on unrolling them.
    builder.function.attributes.add("optsize")
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + 8]"""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _lanes(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """array.flat[start : start + 8] = lanes"""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, types.intp, _lanes), build


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """One number in every lane."""
    return _lanes(types.float64), lambda context, builder, _, values: _spread(builder, values[0])


@intrinsic
def root(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name, kind = f"llvm.sqrt.v{LANES}f64", ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(builder.module.declare_intrinsic(name, fnty=kind), values)

    return _lanes(_lanes), build


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        while half := sums.type.count // 2:
            masks = (ir.VectorType(_INDEX, half)(list(range(k, k + half))) for k in (0, half))
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, each) for each in masks))
        return builder.extract_element(sums, _INDEX(0))

    return types.float64(_lanes), build


@intrinsic
def if_less(_: Any, one: Any, other: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` if one < other."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        one, other, then, otherwise = (_spread(builder, each) for each in values)
        return builder.select(builder.fcmp_ordered("<", one, other), then, otherwise)

    return _lanes(one, other, then, otherwise), build


@intrinsic
def only(_: Any, lanes: Any, first: Any, count: Any) -> Any:
    """Zero in all lanes but so many from the `first` on."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = builder.sub(_INDICES(list(range(LANES))), _spread(builder, values[1]))
        kept = builder.icmp_unsigned("<", places, _spread(builder, values[2]))
        return builder.select(kept, values[0], _VECTOR(None))

    return _lanes(_lanes, types.int32, types.int32), build


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def aligned(count: int) -> Array:
    """Zeros that start on a line of the cache."""
    room = np.zeros(count + LANES)
    return room[-room.ctypes.data // 8 % LANES :][:count]


@sums_part
def subtract_product(
    c: Array, a: Array, b: Array, stride: int, rows: int, columns: int, depth: int
) -> None:
    """C −= AᵀB. All have rows `stride` apart. It goes on to a multiple of 4 rows and 8 columns."""
    for i in range(0, rows, 4):
        for j in range(0, columns, 2 * LANES):
            at = i * stride + j
            left = _tile(c, at, stride)
            if j + LANES < columns:
                # Eight sums at once hide the time that each must wait for its last product.
                right = _tile(c, at + LANES, stride)
                for p in range(0, depth * stride, stride):
                    left = _less_outer(left, a, p + i, load(b, p + j))
                    right = _less_outer(right, a, p + i, load(b, p + j + LANES))
                _put(c, at + LANES, stride, right)
            else:
                for p in range(0, depth * stride, stride):
                    left = _less_outer(left, a, p + i, load(b, p + j))
            _put(c, at, stride, left)


@part
def _tile(c: Array, at: int, stride: int) -> Tile:
    return load(c, at), load(c, at + stride), load(c, at + 2 * stride), load(c, at + 3 * stride)


@part
def _put(c: Array, at: int, stride: int, tile: Tile) -> None:
    for row in range(4):
        store(c, at + row * stride, tile[row])


@part
def _less_outer(tile: Tile, a: Array, at: int, row: Lanes) -> Tile:
    return (
        tile[0] - a[np.uintp(at)] * row,
        tile[1] - a[np.uintp(at + 1)] * row,
        tile[2] - a[np.uintp(at + 2)] * row,
        tile[3] - a[np.uintp(at + 3)] * row,
    )
