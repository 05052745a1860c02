"""A machine instruction that numba does not choose by itself. Only kernels can call it."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def _add_to_row(_: Any, table: Any, row: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = ir.VectorType(context.get_value_type(table.dtype), len(values))
        vector = ir.Constant(kind, ir.Undefined)
        for lane in range(len(values)):
            value = builder.extract_value(arguments[2], lane)
            vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
        start = context.make_array(table)(context, builder, arguments[0]).data
        place = builder.gep(builder.bitcast(start, kind.as_pointer()), [arguments[1]])
        builder.store(builder.fadd(builder.load(place, align=4), vector), place, align=4)

    fits = table.layout == "C" and values.dtype == table.dtype and len(values) in (2, 4)
    return (types.void(table, types.uint64, values), generate) if fits else None


#: ``table[row] += values`` in one addition, for a tuple of 2 or 4 that is as long as a row.
add_to_row = cast(Callable[[Any, Any, tuple[Any, ...]], None], _add_to_row)
