"""Float32 vector loops for the delineator, written as LLVM instructions.

Numba's own vectoriser cannot keep a tile of sums in registers, which makes small layers several
times slower. LLVM splits these 16-lane vectors to fit any processor. Each sum is added up in one
fixed order. Arrays are flat and contiguous, and nothing here checks bounds.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16
LINEAR, RELU, SOFTSIGN = range(3)

_FLOAT = ir.FloatType()
_VECTOR = ir.VectorType(_FLOAT, LANES)
_ZERO = ir.Constant(_VECTOR, [0.0] * LANES)
_ONE = ir.Constant(_VECTOR, [1.0] * LANES)


def _instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    """`intrinsic`, which is called without its first argument."""
    return intrinsic(function)


def _has_wide_registers() -> bool:
    if "NUMBA_CPU_NAME" in os.environ:
        return False
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on some systems
        return False


TILE = 10 if _has_wide_registers() else 5
"""Rows that `layer_tile` computes at once: as many as fit in registers. No result depends on it."""


class _Emitter:
    """Vector instructions on float32 arrays, addressed by element."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def data(self, array_type: Any, array: Any) -> Any:
        return self.context.make_array(array_type)(self.context, self.builder, array).data

    def at(self, pointer: Any, start: Any, step: Any = 0, count: Any = 0) -> Any:
        start, step, count = (
            ir.IntType(64)(n) if isinstance(n, int) else n for n in (start, step, count)
        )
        return self.builder.gep(pointer, [self.builder.add(start, self.builder.mul(step, count))])

    def load(self, pointer: Any) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)

    def store(self, value: Any, pointer: Any) -> None:
        self.builder.store(value, self.builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)

    def shuffle(self, value: Any, lanes: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
        return self.builder.shuffle_vector(value, value, mask)

    def repeat(self, pointer: Any) -> Any:
        first = self.builder.insert_element(_ZERO, self.builder.load(pointer), ir.IntType(32)(0))
        return self.shuffle(first, [0] * LANES)

    def call(self, name: str, *values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}.v16f32")
        return self.builder.call(function, values)

    def accumulate(self, slot: Any, a: Any, b: Any) -> None:
        self.builder.store(self.call("fmuladd", a, b, self.builder.load(slot)), slot)


@_instruction
def dot(typing: Any, a: Any, a_start: Any, b: Any, b_start: Any, length: Any) -> Any:
    """The dot product of two runs of `length` values, a multiple of `LANES`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        e = _Emitter(context, builder)
        left = e.at(e.data(signature.args[0], args[0]), args[1])
        right = e.at(e.data(signature.args[2], args[2]), args[3])
        slot = cgutils.alloca_once_value(builder, _ZERO)
        zero, step = args[4].type(0), args[4].type(LANES)
        with cgutils.for_range_slice(builder, zero, args[4], step) as (i, _):
            e.accumulate(slot, e.load(e.at(left, i)), e.load(e.at(right, i)))
        total = builder.load(slot)
        for half in (8, 4, 2, 1):
            lanes = list(range(2 * half))
            total = builder.fadd(e.shuffle(total, lanes[:half]), e.shuffle(total, lanes[half:]))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(a, types.int64, b, types.int64, types.int64), emit


@_instruction
def layer_tile(typing: Any, memory: Any, weights: Any, where: Any) -> Any:
    """`TILE` rows by `LANES` columns of ``activation(input @ matrix + bias + skip)``.

    `where` is a tuple of int64: the start of the input, its step between rows and its length; the
    start of the matrix, of the bias, and the bias's step; the start of the skip and its step; the
    start of the output and its step; the activation. Matrix and bias are in `weights`.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        e = _Emitter(context, builder)
        values, constants = (e.data(signature.args[i], args[i]) for i in (0, 1))
        (source, step, depth, matrix, bias, bias_step, skip, skip_step, out, out_step, kind) = (
            cgutils.unpack_tuple(builder, args[2])
        )
        rows = [e.at(values, source, step, row) for row in range(TILE)]
        slots = [
            cgutils.alloca_once_value(
                builder,
                builder.fadd(
                    e.load(e.at(constants, bias, bias_step, row)),
                    e.load(e.at(values, skip, skip_step, row)),
                ),
            )
            for row in range(TILE)
        ]
        with cgutils.for_range(builder, depth) as loop:
            column = e.load(e.at(constants, matrix, LANES, loop.index))
            for row, slot in zip(rows, slots, strict=True):
                e.accumulate(slot, e.repeat(e.at(row, loop.index)), column)
        with builder.if_then(builder.icmp_signed("==", kind, kind.type(RELU))):
            for slot in slots:
                x = builder.load(slot)
                builder.store(builder.select(builder.fcmp_ordered(">", x, _ZERO), x, _ZERO), slot)
        with builder.if_then(builder.icmp_signed("==", kind, kind.type(SOFTSIGN))):
            for slot in slots:
                x = builder.load(slot)
                builder.store(builder.fdiv(x, builder.fadd(_ONE, e.call("fabs", x))), slot)
        for index, slot in enumerate(slots):
            e.store(builder.load(slot), e.at(values, out, out_step, index))
        return context.get_dummy_value()

    return types.void(memory, weights, where), emit
