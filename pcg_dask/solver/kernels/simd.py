"""Vectors of eight doubles for the kernels.

The rows that the solver works on are short, so the set-up and remainder loops of automatic vectorisation
would cost more than the arithmetic. LLVM maps these vectors to whatever registers the CPU has. Nothing
here checks bounds: arrays are padded to a multiple of LANES. Comparisons give one bit per lane.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="pcg_dask.Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_vector = _VectorType()


def _primitive(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a function for kernels. Arrays arrive as `_Array`."""

    def define(emit: Callable[..., Any]) -> Any:
        def name() -> None: ...

        @type_callable(name)
        def _(context: Any) -> Any:
            return lambda a=None, b=None, c=None, d=None: result

        @lower_builtin(name, types.VarArg(types.Any))
        def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def convert(kind: Any, value: Any) -> Any:
                if isinstance(kind, types.Array):
                    return _Array(context, builder, kind, value)
                return (
                    context.cast(builder, value, kind, types.int64)
                    if isinstance(kind, types.Integer)
                    else value
                )

            emitted = emit(builder, *map(convert, signature.args, values))
            return context.get_dummy_value() if result is types.none else emitted

        name.__name__ = name.__qualname__ = emit.__name__
        return name

    return define


class _Array:
    """A C-contiguous array while code is being emitted."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        if kind.layout != "C":
            raise TypeError("vector operations need C-contiguous arrays")
        self.builder, self.fields = builder, context.make_array(kind)(context, builder, value)
        self.element = context.get_data_type(kind.dtype)

    def address(self, *index: Any) -> Any:
        offset = index[-1]
        if len(index) == 2:
            width = self.builder.extract_value(self.fields.shape, 1)
            offset = self.builder.add(self.builder.mul(index[0], width), offset)
        return self.builder.gep(self.fields.data, [offset])

    def load(self, *index: Any) -> Any:
        kind = ir.VectorType(self.element, LANES)
        value = self.builder.load(self.builder.bitcast(self.address(*index), kind.as_pointer()), align=4)
        return value if kind == _VECTOR else self.builder.fpext(value, _VECTOR)

    def store(self, value: Any, *index: Any) -> None:
        kind = ir.VectorType(self.element, LANES)
        value = value if kind == _VECTOR else self.builder.fptrunc(value, kind)
        self.builder.store(value, self.builder.bitcast(self.address(*index), kind.as_pointer()), align=4)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, LANES), lanes))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INT32(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [_spread(builder, value) for value in values])


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", second, first), second, first)


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in (4, 2, 1):
        value = combine(value, _shuffle(builder, value, value, [lane ^ distance for lane in range(LANES)]))
    return builder.extract_element(value, _INT32(0))


def _bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), _INT64)


@_primitive(_vector)
def load(builder: Any, array: Any, *index: Any) -> Any:
    """`array[..., i : i + LANES]`, of float64 or float32."""
    return array.load(*index)


@_primitive(types.none)
def store(builder: Any, value: Any, array: Any, *index: Any) -> None:
    """`array[..., i : i + LANES] = value`."""
    array.store(_spread(builder, value), *index)


@_primitive(_vector)
def gather(builder: Any, array: Any, *index: Any) -> Any:
    """`array[..., columns[first : first + LANES]]`, for the index `..., columns, first`."""
    *row, columns, first = index
    value = ir.Constant(_VECTOR, None)
    for lane in range(LANES):
        column = builder.zext(builder.load(columns.address(builder.add(first, _INT64(lane)))), _INT64)
        value = builder.insert_element(value, builder.load(array.address(*row, column)), _INT32(lane))
    return value


@_primitive(_vector)
def load_down(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    """`matrix[row : row + LANES, column]`."""
    value = ir.Constant(_VECTOR, None)
    for lane in range(LANES):
        entry = builder.load(matrix.address(builder.add(row, _INT64(lane)), column))
        value = builder.insert_element(value, entry, _INT32(lane))
    return value


@_primitive(types.none)
def transpose_tile(builder: Any, source: Any, row: Any, column: Any, target: Any) -> None:
    """Write the square tile of `source` at (row, column), transposed, to `target` at (column, row)."""
    rows = [source.load(builder.add(row, _INT64(lane)), column) for lane in range(LANES)]
    for bit in (1, 2, 4):
        low = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
        high = [LANES + lane if lane & bit else lane + bit for lane in range(LANES)]
        rows = [
            _shuffle(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low) for i in range(LANES)
        ]
    for lane, value in enumerate(rows):
        target.store(value, builder.add(column, _INT64(lane)), row)


@_primitive(_vector)
def spread(builder: Any, value: Any) -> Any:
    return _spread(builder, value)


@_primitive(_vector)
def multiply_add(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    return _call(builder, "fmuladd", first, second, addend)


@_primitive(_vector)
def magnitude(builder: Any, value: Any) -> Any:
    return _call(builder, "fabs", value)


@_primitive(_vector)
def with_sign(builder: Any, value: Any, sign: Any) -> Any:
    return _call(builder, "copysign", value, sign)


@_primitive(_vector)
def larger(builder: Any, first: Any, second: Any) -> Any:
    """The larger in each lane. A NaN in `second` is ignored."""
    return _larger(builder, first, second)


@_primitive(_vector)
def where(builder: Any, bits: Any, chosen: Any, other: Any) -> Any:
    flags = builder.bitcast(builder.trunc(bits, ir.IntType(LANES)), ir.VectorType(ir.IntType(1), LANES))
    return builder.select(flags, _spread(builder, chosen), _spread(builder, other))


@_primitive(types.int64)
def above(builder: Any, first: Any, second: Any) -> Any:
    return _bits(builder, builder.fcmp_ordered(">", _spread(builder, first), _spread(builder, second)))


@_primitive(types.int64)
def nonzero(builder: Any, value: Any) -> Any:
    return _bits(builder, builder.fcmp_unordered("!=", value, ir.Constant(_VECTOR, None)))


@_primitive(types.float64)
def total(builder: Any, value: Any) -> Any:
    return _fold(builder, value, builder.fadd)


@_primitive(types.float64)
def largest(builder: Any, value: Any) -> Any:
    return _fold(builder, value, lambda first, second: _larger(builder, first, second))


@_primitive(types.int64)
def lowest_bit(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))


@_primitive(types.int64)
def count_bits(builder: Any, bits: Any) -> Any:
    return builder.ctpop(bits)


def _define_operator(symbol: Any, instruction: str) -> None:
    """Let a vector be the left operand of `symbol`, with a vector or a float on the right."""

    @type_callable(symbol)
    def _(context: Any) -> Any:
        return lambda left, right: _vector if left == _vector and right in (_vector, types.float64) else None

    @lower_builtin(symbol, _VectorType, types.Any)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(values[0], _spread(builder, values[1]))


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
