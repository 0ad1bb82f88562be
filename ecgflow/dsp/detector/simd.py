"""A vector of 32 float32 lanes for numba kernels.

LLVM maps it onto whatever registers the machine has. Lanes never mix except in `total` and
`largest`, whose order is fixed, and nothing is fused or reordered. So a value does not depend on
the lane it falls in, nor on the processor. Like all numba indexing, loads are not bounds-checked.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

LANES = 32
Vector = Any
"""Supports ``+ - * /`` with another vector or a number. It exists only in compiled code."""

_extending: Any = extending
_types: Any = types
_cgutils: Any = cgutils
_I32 = ir.IntType(32)
_IR = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    pass


_VECTOR = cast(Any, _VectorType)("ecgflow.float32x32")
_extending.register_model(_VectorType)(
    lambda manager, kind: _extending.models.PrimitiveModel(manager, kind, _IR)
)


def _instruction(result: Any, emit: Callable[..., Any], arity: int) -> Any:
    """Make a function of compiled code from ``emit(builder, *operands)``.

    An array and the index after it arrive as one address; any other number, as a vector.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, values))

    def typed(*kinds: Any) -> Any:
        if isinstance(kinds[0], types.Array) and kinds[0].dtype != types.float32:
            return None
        return result(*kinds), generate

    typers = (lambda _, a: typed(a), lambda _, a, b: typed(a, b), lambda _, a, b, c: typed(a, b, c))
    return _extending.intrinsic(typers[arity - 1])


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    if isinstance(kinds[0], types.Array):
        data = context.make_array(kinds[0])(context, builder, values[0]).data
        index = context.cast(builder, values[1], kinds[1], types.intp)
        return [builder.gep(data, [index]), *values[2:]]
    return [_spread(context, builder, *pair) for pair in zip(kinds, values, strict=True)]


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _VECTOR:
        return value
    number = context.cast(builder, value, kind, types.float32)
    return _shuffle(builder, builder.insert_element(_IR(None), number, _I32(0)), [0] * LANES)


def _shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, len(lanes))(list(lanes)))


def _load(builder: Any, address: Any) -> Any:
    return builder.load(builder.bitcast(address, _IR.as_pointer()), align=4)


def _load_every(builder: Any, address: Any, stride: Any) -> Any:
    vector = _IR(None)
    for lane in range(LANES):
        element = builder.gep(address, [builder.mul(stride, stride.type(lane))])
        vector = builder.insert_element(vector, builder.load(element), _I32(lane))
    return vector


def _store(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(address, _IR.as_pointer()), align=4)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _above(builder: Any, a: Any, b: Any) -> Any:
    return builder.zext(builder.bitcast(builder.fcmp_ordered(">", a, b), _I32), ir.IntType(64))


def _bits(operation: Callable[..., Any], operand: int) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        words = ir.VectorType(_I32, LANES)
        result = operation(builder, builder.bitcast(vector, words), words([operand] * LANES))
        return builder.bitcast(result, _IR)

    return emit


def _fold(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        while (half := vector.type.count // 2) > 0:
            low = _shuffle(builder, vector, range(half))
            vector = combine(builder, low, _shuffle(builder, vector, range(half, 2 * half)))
        return builder.extract_element(vector, _I32(0))

    return emit


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_IR, [_IR])
        function = _cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v32f32")
        return builder.call(function, [vector])

    return emit


def _define_operator(function: Any, emit: Callable[..., Any]) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, values))

    _extending.type_callable(function)(
        lambda _: lambda a, b: _VECTOR if _VECTOR in (a, b) else None
    )
    for kinds in (_VECTOR, _VECTOR), (_VECTOR, types.Number), (types.Number, _VECTOR):
        _extending.lower_builtin(function, *kinds)(generate)


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)

load = _instruction(_VECTOR, _load, 2)
"""``load(array, i)`` is ``array[i : i + 32]``."""
load_every = _instruction(_VECTOR, _load_every, 3)
"""``load_every(array, i, n)`` is ``array[i : i + 32 * n : n]``."""
store = _instruction(types.void, _store, 3)
"""``store(array, i, vector)`` sets ``array[i : i + 32]``."""
splat = _instruction(_VECTOR, lambda _, vector: vector, 1)
"""``splat(x)`` has ``x`` in every lane."""
maximum = _instruction(_VECTOR, _maximum, 2)
"""Lane by lane; a NaN in the first operand gives the second. Likewise `minimum`."""
minimum = _instruction(_VECTOR, _minimum, 2)
absolute = _instruction(_VECTOR, _llvm("fabs"), 1)
root = _instruction(_VECTOR, _llvm("sqrt"), 1)
lower_half = _instruction(_VECTOR, _bits(ir.IRBuilder.shl, 16), 1)
"""The bfloat16 in the low 16 bits of each lane. `upper_half` is the other one."""
upper_half = _instruction(_VECTOR, _bits(ir.IRBuilder.and_, -0x10000), 1)
above = _instruction(types.int64, _above, 2)
"""``above(a, b)`` has bit ``i`` set where ``a[i] > b[i]``."""
total = _instruction(types.float32, _fold(ir.IRBuilder.fadd), 1)
largest = _instruction(types.float32, _fold(_maximum), 1)


def _lowest_bit(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return _types.int64(types.int64), generate


lowest_bit = _extending.intrinsic(_lowest_bit)
"""The index of the lowest set bit of an int64."""
