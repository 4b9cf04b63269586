"""Sixteen single-precision numbers that a kernel treats as one, in vector registers.

A loop over blocks is vectorised as written. The compiler need not find that out, guard against
overlapping arrays or add a scalar tail, so the loop is quick to compile and quick when short.

`blocks(array)` views a float32 array's last axis as blocks. They take + − × ÷ with each other and
with numbers, and a number stands for a block that is full of it. All of this works only in kernels.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)
from numba.np.arrayobj import populate_array

from beam_env._kernels.jit import estrin
from beam_env._kernels.lanes import aligned_zeros
from beam_env._kernels.logarithm import emit_log
from beam_env.common.types import Array

WIDTH = 16
VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_WHOLES = ir.VectorType(ir.IntType(32), WIDTH)
_FLAGS = ["contract", "nsz"]
_EXP = tuple(1 / math.factorial(power) for power in range(7))
_NUMBERS = (types.Float, types.Integer)


def whole_blocks(size: int) -> int:
    """The least multiple of `WIDTH` that holds this many numbers."""
    return size + -size % WIDTH


def room(*shape: int) -> Array:
    """Float32 zeros, with the last axis padded to whole blocks."""
    return aligned_zeros(*shape[:-1], whole_blocks(shape[-1]), dtype=np.float32)


def padded(values: Array) -> Array:
    """A float32 copy, with zeros after the last axis up to whole blocks."""
    result = room(*values.shape)
    result[..., : values.shape[-1]] = values
    return result


class _BlockType(types.Type):
    def can_convert_from(self, _context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _NUMBERS) else None


BLOCK = _BlockType("block")


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block_type: Any) -> None:
        super().__init__(manager, block_type, VECTOR)


def _full(value: float, kind: Any = VECTOR) -> Any:
    return kind([value] * WIDTH)


@lower_cast(types.Float, _BlockType)
@lower_cast(types.Integer, _BlockType)
def _fill(target: Any, builder: Any, number_type: Any, _block_type: Any, number: Any) -> Any:
    single = target.cast(builder, number, number_type, types.float32)
    first = builder.insert_element(VECTOR(None), single, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _WHOLES(None))


def _define_operator(instruction: str, *operators: Any) -> None:
    def result_type(first: Any, second: Any) -> Any:
        operands = first, second
        is_ours = BLOCK in operands and all(
            isinstance(x, (_BlockType, *_NUMBERS)) for x in operands
        )
        return BLOCK(BLOCK, BLOCK) if is_ours else None

    def generate(_target: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        return getattr(builder, instruction)(*operands, flags=_FLAGS)

    for each in operators:
        type_callable(each)(lambda _context: result_type)
        lower_builtin(each, _BlockType, _BlockType)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


def is_plain(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _define_blocks(_context: Any, array: Any) -> Any:
    """The same memory, with `WIDTH` times fewer entries on the last axis, which it must divide."""
    if not is_plain(array):
        return None
    view_type = types.Array(BLOCK, array.ndim, "C", aligned=False)

    def generate(target: Any, builder: Any, _signature: Any, values: Any) -> Any:
        source = target.make_array(array)(target, builder, values[0])
        view = target.make_array(view_type)(target, builder)
        *shape, size = cgutils.unpack_tuple(builder, source.shape)
        *strides, _ = cgutils.unpack_tuple(builder, source.strides)
        block_bytes = size.type(4 * WIDTH)
        populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=[*shape, builder.udiv(size, size.type(WIDTH))],
            strides=[*strides, block_bytes],
            itemsize=block_bytes,
            meminfo=source.meminfo,
        )
        if target.enable_nrt:
            target.nrt.incref(builder, view_type, view._getvalue())
        return view._getvalue()

    return view_type(array), generate


def _define_block_at(_context: Any, array: Any, _first: Any) -> Any:
    """The block that starts at any entry of an array, taken as flat. Nothing checks its bounds."""
    if not is_plain(array):
        return None

    def generate(target: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = target.make_array(array)(target, builder, values[0]).data
        start = builder.bitcast(builder.gep(data, [values[1]]), VECTOR.as_pointer())
        return builder.load(start, align=4)

    return BLOCK(array, numba.intp), generate


blocks: Any = intrinsic(_define_blocks)
block_at: Any = intrinsic(_define_block_at)


def _function(emit: Callable[..., Any], result: Any = BLOCK) -> Any:
    """Let kernels call a function that writes instructions for blocks, without its `builder`."""
    operands = [BLOCK] * (emit.__code__.co_argcount - 1)

    class Typing(ConcreteTemplate):
        key = emit
        cases = (result(*operands),)

    infer_global(emit, types.Function(Typing))
    lower_builtin(emit, *operands)(lambda _target, builder, _, values: emit(builder, *values))
    return emit


def _call(builder: Any, name: str, operand: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, [operand])


def _where_less(builder: Any, first: Any, second: Any, if_less: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), if_less, otherwise)


def _minimum(builder: Any, first: Any, second: Any) -> Any:
    return _where_less(builder, first, second, first, second)


def _maximum(builder: Any, first: Any, second: Any) -> Any:
    return _where_less(builder, second, first, first, second)


def _reduce(builder: Any, block: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """By halves, in the same order on every processor."""
    while (half := block.type.count // 2) > 0:
        lanes = ir.VectorType(ir.IntType(32), half)
        halves = (lanes(list(range(first, first + half))) for first in (0, half))
        block = combine(*(builder.shuffle_vector(block, block, each) for each in halves))
    return builder.extract_element(block, ir.IntType(32)(0))


def _total(builder: Any, block: Any) -> Any:
    return _reduce(builder, block, builder.fadd)


def _greatest(builder: Any, block: Any) -> Any:
    return _reduce(builder, block, lambda first, second: _maximum(builder, first, second))


def _numbered(builder: Any, first: Any) -> Any:
    """first, first + 1, and so on."""
    return builder.fadd(first, VECTOR([float(lane) for lane in range(WIDTH)]))


def _sqrt(builder: Any, x: Any) -> Any:
    return _call(builder, "sqrt", x)


def _floor(builder: Any, x: Any) -> Any:
    return _call(builder, "floor", x)


def _exp(builder: Any, x: Any) -> Any:
    """2^k exp(x − k ln 2), with k = round(x / ln 2). Within 4e-6 of itself, for |x| < 87."""
    whole = _call(builder, "rint", builder.fmul(x, _full(1 / math.log(2))))
    rest = builder.fsub(x, builder.fmul(whole, _full(math.log(2)), flags=_FLAGS), flags=_FLAGS)
    value = builder.bitcast(estrin(builder, list(map(_full, _EXP)), rest), _WHOLES)
    exponent = builder.shl(builder.fptosi(whole, _WHOLES), _full(23, _WHOLES))
    return builder.bitcast(builder.add(value, exponent), VECTOR)


sqrt = _function(_sqrt)
floor = _function(_floor)
exp = _function(_exp)
log = _function(emit_log)
minimum = _function(_minimum)
maximum = _function(_maximum)
where_less = _function(_where_less)
numbered = _function(_numbered)
total = _function(_total, types.float32)
greatest = _function(_greatest, types.float32)
