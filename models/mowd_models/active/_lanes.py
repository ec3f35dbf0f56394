"""A row of `LANES` floats as one value in a kernel, held in the processor's vector registers.

numba vectorises a loop over so few elements badly, and keeps nothing in registers from one loop to
the next. With `load`, `store`, `spread`, `clip`, `exceeds` and + − ×, a kernel reads like scalar
code and does every lane at once. LLVM splits the rows to suit any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

LANES = 16

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ALIGNMENT = 64
_intrinsic: Callable[[Callable[..., Any]], Any] = intrinsic
_overload: Any = overload
_register_model: Any = register_model


def rows(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """A table with each value across one row. Its rows start on cache lines, for speed."""
    memory = np.empty(len(values) * LANES + _ALIGNMENT // 8)
    start = -memory.ctypes.data % _ALIGNMENT // 8
    table = memory[start : start + len(values) * LANES].reshape(len(values), LANES)
    table[:] = values[:, None]
    return table


class _RowType(types.Type):
    pass


_ROW = _RowType("Row")
_TABLE = types.Array(types.float64, 2, "C")
_register_model(_RowType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, table: Any, index: Any) -> Any:
    data = context.make_array(_TABLE)(context, builder, table).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])


@_intrinsic
def load(_: Any, table: Any, index: Any) -> Any:
    """Row `index` of a table made by `rows`."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, *args), align=8)

    return _ROW(_TABLE, types.intp), build


@_intrinsic
def store(_: Any, table: Any, index: Any, row: Any) -> Any:
    """Write row `index` of a table made by `rows`."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, *args[:2]), align=8)

    return types.void(_TABLE, types.intp, _ROW), build


@_intrinsic
def spread(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))

    return _ROW(types.float64), build


@_intrinsic
def clip(_: Any, row: Any, low: Any, high: Any) -> Any:
    """Each lane, held between `low` and `high`."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        row, low, high = args
        row = builder.select(builder.fcmp_ordered(">", row, low), row, low)
        return builder.select(builder.fcmp_ordered("<", row, high), row, high)

    return _ROW(_ROW, _ROW, _ROW), build


@_intrinsic
def exceeds(_: Any, row: Any, limit: Any) -> Any:
    """Whether any lane is above its limit."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_ROW, _ROW), build


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @_intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _ROW(_ROW, _ROW), lambda _, builder, __, args: getattr(builder, instruction)(*args)

    def choose(left, right):  # type: ignore[no-untyped-def]
        return (lambda left, right: apply(left, right)) if left == right == _ROW else None

    _overload(operation)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
