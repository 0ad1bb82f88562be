"""Float32 vectors for numba kernels, written as LLVM instructions.

LLVM maps them onto whatever registers the machine has. Lanes mix only in a fixed order, so a value
does not depend on the lane it falls in. Only `dot` and `layer_tile` fuse a multiplication with an
addition where the processor can. Like all numba indexing, nothing here checks bounds.
"""

from __future__ import annotations

import operator
import os
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numpy.typing import NDArray

Singles = NDArray[np.float32]
LINEAR, RELU, SOFTSIGN = range(3)
NARROW = 16
"""Lanes of `dot` and `layer_tile`: one cache line."""
LANES = 32
Vector = Any
"""Supports ``+ - * /`` with another vector or a number. It exists only in compiled code."""

_extending: Any = extending
_types: Any = types
_cgutils: Any = cgutils
_I32 = ir.IntType(32)
_IR, _NARROW = (ir.VectorType(ir.FloatType(), lanes) for lanes in (LANES, NARROW))


def aligned(values: NDArray[Any]) -> Singles:
    """A float32 copy that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(len(values) + NARROW, np.float32)
    copy = spare[-(spare.ctypes.data // 4) % NARROW :][: len(values)]
    copy[:] = values
    return copy


def _has_wide_registers() -> bool:
    try:
        return "NUMBA_CPU_NAME" not in os.environ and binding.get_host_cpu_features()["avx512f"]
    except (RuntimeError, KeyError):  # LLVM cannot tell on some systems
        return False


TILE = 10 if _has_wide_registers() else 5
"""Rows that `layer_tile` computes at once: as many as fit in registers. No result depends on it."""


class _VectorType(types.Type):
    pass


_VECTOR = cast(Any, _VectorType)("ecgflow.float32x32")
_extending.register_model(_VectorType)(
    lambda manager, kind: _extending.models.PrimitiveModel(manager, kind, _IR)
)


def _instruction(result: Any, emit: Callable[..., Any]) -> Any:
    """Make a function of compiled code from ``emit(builder, *operands)``.

    An array and the index after it arrive as one address. Without an array, numbers arrive as
    vectors.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = _cgutils.unpack_tuple(builder, values[0])
        return emit(builder, *_operands(context, builder, signature.args[0], arguments))

    def typed(_: Any, *kinds: Any) -> Any:
        if any(isinstance(kind, types.Array) and kind.dtype != types.float32 for kind in kinds):
            return None
        return result(_types.StarArgTuple.from_types(kinds)), generate

    return _extending.intrinsic(typed)


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    operands, pairs = [], zip(kinds, values, strict=True)
    for kind, value in pairs:
        if isinstance(kind, types.Array):
            index = context.cast(builder, *next(pairs)[::-1], types.intp)
            data = context.make_array(kind)(context, builder, value).data
            operands.append(builder.gep(data, [index]))
        elif kind == _VECTOR or isinstance(kinds[0], types.Array):
            operands.append(value)
        else:
            operands.append(_repeat(builder, context.cast(builder, value, kind, types.float32)))
    return operands


def _repeat(builder: Any, number: Any, kind: Any = _IR) -> Any:
    return _shuffle(builder, builder.insert_element(kind(None), number, _I32(0)), [0] * kind.count)


def _shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, len(lanes))(list(lanes)))


def _at(builder: Any, address: Any, step: Any, count: int) -> Any:
    return builder.gep(address, [builder.mul(step, step.type(count))])


def _load(builder: Any, address: Any, kind: Any = _IR) -> Any:
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=4)


def _load_every(builder: Any, address: Any, stride: Any) -> Any:
    vector = _IR(None)
    for lane in range(LANES):
        element = _at(builder, address, stride, lane)
        vector = builder.insert_element(vector, builder.load(element), _I32(lane))
    return vector


def _store(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)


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
    def emit(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(vectors[0].type, [vector.type for vector in vectors])
        label = f"llvm.{name}.v{vectors[0].type.count}f32"
        return builder.call(_cgutils.get_or_insert_function(builder.module, kind, label), vectors)

    return emit


def _accumulate(builder: Any, slot: Any, a: Any, b: Any) -> None:
    builder.store(_llvm("fmuladd")(builder, a, b, builder.load(slot)), slot)


def _dot(builder: Any, a: Any, b: Any, length: Any) -> Any:
    slot = _cgutils.alloca_once_value(builder, _NARROW(None))
    with _cgutils.for_range_slice(builder, length.type(0), length, length.type(NARROW)) as (i, _):
        _accumulate(builder, slot, *(_load(builder, builder.gep(x, [i]), _NARROW) for x in (a, b)))
    return _fold(ir.IRBuilder.fadd)(builder, builder.load(slot))


def _layer_tile(builder: Any, *operands: Any) -> None:
    source, step, depth, matrix, bias, bias_step, skip, skip_step, out, out_step, kind = operands
    rows, slots = [_at(builder, source, step, row) for row in range(TILE)], []
    for row in range(TILE):
        starts = _at(builder, bias, bias_step, row), _at(builder, skip, skip_step, row)
        start = builder.fadd(*(_load(builder, address, _NARROW) for address in starts))
        slots.append(_cgutils.alloca_once_value(builder, start))
    with _cgutils.for_range(builder, depth) as loop:
        column = _load(builder, _at(builder, matrix, loop.index, NARROW), _NARROW)
        for row, slot in zip(rows, slots, strict=True):
            value = builder.load(builder.gep(row, [loop.index]))
            _accumulate(builder, slot, _repeat(builder, value, _NARROW), column)
    one = _NARROW([1.0] * NARROW)
    activations: dict[int, Callable[[Any], Any]] = {
        RELU: lambda x: _maximum(builder, x, _NARROW(None)),
        SOFTSIGN: lambda x: builder.fdiv(x, builder.fadd(one, _llvm("fabs")(builder, x))),
    }
    for code, activation in activations.items():
        with builder.if_then(builder.icmp_signed("==", kind, kind.type(code))):
            for slot in slots:
                builder.store(activation(builder.load(slot)), slot)
    for row, slot in enumerate(slots):
        _store(builder, _at(builder, out, out_step, row), builder.load(slot))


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

load = _instruction(_VECTOR, _load)
"""``load(array, i)`` is ``array[i : i + 32]``."""
load_every = _instruction(_VECTOR, _load_every)
"""``load_every(array, i, n)`` is ``array[i : i + 32 * n : n]``."""
store = _instruction(types.void, _store)
"""``store(array, i, vector)`` sets ``array[i : i + 32]``."""
splat = _instruction(_VECTOR, lambda _, vector: vector)
"""``splat(x)`` has ``x`` in every lane."""
maximum = _instruction(_VECTOR, _maximum)
"""Lane by lane; a NaN in the first operand gives the second. Likewise `minimum`."""
minimum = _instruction(_VECTOR, _minimum)
absolute = _instruction(_VECTOR, _llvm("fabs"))
root = _instruction(_VECTOR, _llvm("sqrt"))
lower_half = _instruction(_VECTOR, _bits(ir.IRBuilder.shl, 16))
"""The bfloat16 in the low 16 bits of each lane. `upper_half` is the other one."""
upper_half = _instruction(_VECTOR, _bits(ir.IRBuilder.and_, -0x10000))
above = _instruction(types.int64, _above)
"""``above(a, b)`` has bit ``i`` set where ``a[i] > b[i]``."""
total = _instruction(types.float32, _fold(ir.IRBuilder.fadd))
largest = _instruction(types.float32, _fold(_maximum))
dot = _instruction(types.float32, _dot)
"""``dot(a, i, b, j, n)`` is ``a[i : i + n] @ b[j : j + n]``, for a multiple `n` of `NARROW`."""
layer_tile = _instruction(types.void, _layer_tile)
"""`TILE` rows by `NARROW` columns of ``activation(input @ matrix + bias + skip)``.

Numba's own vectoriser cannot keep a tile of sums in registers. The arguments are: input, step,
length; matrix, bias, step; skip, step; output, step, activation. Input, matrix, bias, skip and
output are each an array and an index, and a step leads from row to row.
"""


def _lowest_bit(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return _types.int64(types.int64), generate


lowest_bit = _extending.intrinsic(_lowest_bit)
"""The index of the lowest set bit of an int64."""
