"""Arrays and functions by address, so that one compiled call can visit any number of parts.

Nothing here is checked. Whoever takes an address keeps its array for as long as it is used.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _viewer(kind: Any) -> Any:
    @intrinsic
    def view(_: Any, address: Any, start: Any, shape: Any) -> Any:
        """The array of this shape that begins so many entries after the address."""
        array = types.Array(kind, getattr(shape, "count", 1), "C")

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            entry, sizes = context.get_data_type(kind), values[2:]
            if isinstance(shape, types.BaseTuple):
                sizes = [builder.extract_value(values[2], k) for k in range(array.ndim)]
            strides = [context.get_constant(types.intp, context.get_abi_sizeof(entry))]
            for size in sizes[:0:-1]:
                strides.insert(0, builder.mul(strides[0], size))
            data = builder.gep(builder.inttoptr(values[0], entry.as_pointer()), [values[1]])
            made = context.make_array(array)(context, builder)
            layout = {"shape": sizes, "strides": strides, "itemsize": strides[-1]}
            context.populate_array(made, data=data, meminfo=None, **layout)
            return made._getvalue()

        sizes = types.intp if array.ndim == 1 else types.UniTuple(types.intp, array.ndim)
        return array(types.intp, types.intp, sizes), build

    return view


floats, integers, flags = map(_viewer, (types.float64, types.uint32, types.boolean))


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call a function that is `compiling.addressed`, with a tuple of exactly its types."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        given = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(context.get_value_type(types.void), [each.type for each in given])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)

    return types.void(types.intp, arguments), build


@intrinsic
def scratch(_: Any) -> Any:
    """The address of 64 floats, which last until the function that asks returns."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = builder.alloca(ir.ArrayType(ir.DoubleType(), 64))
        return builder.ptrtoint(room, context.get_value_type(types.intp))

    return types.intp(), build


@intrinsic
def address_of(_: Any, array: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.ptrtoint(data, context.get_value_type(types.intp))

    return types.intp(array), build
