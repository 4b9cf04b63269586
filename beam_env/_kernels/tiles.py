"""Sixteen blocks at once, for kernels that must work across the numbers of a block.

Shuffles in registers do it several times as fast as a loop over single numbers.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from beam_env._kernels.blocks import BLOCK, VECTOR, WIDTH, is_plain
from beam_env._kernels.jit import called
from beam_env.common.types import Array

_HALVES = (8, 4, 2, 1)


def _rows(target: Any, builder: Any, kind: Any, array: Any, start: Any, stride: Any) -> list[Any]:
    """Pointers to the blocks at start + i × stride of an array, taken as flat."""
    data = target.make_array(kind)(target, builder, array).data
    offsets = (builder.add(start, builder.mul(stride, stride.type(i))) for i in range(WIDTH))
    return [builder.bitcast(builder.gep(data, [each]), VECTOR.as_pointer()) for each in offsets]


def _exchange(builder: Any, upper: Any, lower: Any, half: int) -> list[Any]:
    """Transpose every 2 × 2 matrix of two rows' runs of `half` numbers."""
    lanes = [lane + (WIDTH - half if lane & half else 0) for lane in range(WIDTH)]
    masks = (ir.VectorType(ir.IntType(32), WIDTH)([x + more for x in lanes]) for more in (0, half))
    return [builder.shuffle_vector(upper, lower, mask) for mask in masks]


def _define_transpose_tile(
    _context: Any, source: Any, _start: Any, _stride: Any, result: Any, _place: Any, _step: Any
) -> Any:
    """result[place + i × step + j] = source[start + j × stride + i]. Nothing checks the bounds."""
    if not (is_plain(source) and is_plain(result)):
        return None

    def generate(target: Any, builder: Any, _signature: Any, values: Any) -> None:
        rows = [builder.load(row, align=4) for row in _rows(target, builder, source, *values[:3])]
        for half in _HALVES:
            for i in (i for i in range(WIDTH) if not i & half):
                rows[i], rows[i + half] = _exchange(builder, rows[i], rows[i + half], half)
        for row, place in zip(rows, _rows(target, builder, result, *values[3:]), strict=True):
            builder.store(row, place, align=4)

    whole = numba.intp
    return numba.void(source, whole, whole, result, whole, whole), generate


def _define_totals(_context: Any, array: Any, _start: Any) -> Any:
    """A block of the `total`s of the blocks from entry `start` on. Nothing checks the bounds."""
    if not is_plain(array):
        return None

    def generate(target: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data, start = values
        places = _rows(target, builder, array, data, start, start.type(WIDTH))
        rows = [builder.load(row, align=4) for row in places]
        for half in _HALVES:
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.fadd(*_exchange(builder, *pair, half)) for pair in pairs]
        return rows[0]

    return BLOCK(array, numba.intp), generate


_transpose_tile: Any = intrinsic(_define_transpose_tile)
totals: Any = intrinsic(_define_totals)


@called
def transpose(source: Array, result: Array) -> None:
    """result ← sourceᵀ, for float32 matrices whose sides are whole blocks."""
    height, width = source.shape
    for i in range(0, height, WIDTH):
        for j in range(0, width, WIDTH):
            _transpose_tile(source, i * width + j, width, result, j * height + i, height)
