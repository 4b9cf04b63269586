"""Sixteen single-precision numbers that a kernel treats as one, in vector registers.

A loop over blocks is vectorised as written. The compiler need not find that out, guard against
overlapping arrays or add a scalar tail, so the loop is quick to compile and quick when short.

`blocks(array)` views a float32 array's last axis as blocks. They take + − × ÷ with each other and
with numbers, and a number stands for a block that is full of it.

The primitives are for kernels alone. Their plain forms here say what they mean, and `native` has
their instructions, which check no bounds.
"""

import math
from typing import Any

import numpy as np

from beam_env._kernels.constants import LANES as LANES, LOG_TERMS, WIDTH as WIDTH
from beam_env._kernels.jit import called, polynomial, primitive
from beam_env.common.types import Array


def aligned_zeros(*shape: int, dtype: type = float) -> Array:
    """They start a cache line. A load that straddles two lines takes twice as long."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def whole_blocks(size: int, width: int = WIDTH) -> int:
    """The least multiple of the width that holds this many numbers."""
    return size + -size % width


def room(*shape: int) -> Array:
    """Float32 zeros, with the last axis padded to whole blocks."""
    return aligned_zeros(*shape[:-1], whole_blocks(shape[-1]), dtype=np.float32)


def padded(values: Array) -> Array:
    """A float32 copy, with zeros after the last axis up to whole blocks."""
    result = room(*values.shape)
    result[..., : values.shape[-1]] = values
    return result


class _Blocks:
    """An array of blocks in plain Python, where a block is an array of `WIDTH` numbers."""

    def __init__(self, numbers: Array) -> None:
        self.numbers = numbers
        self.shape = numbers.shape[:-1]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: Any) -> Any:
        part = self.numbers[index]
        return part.copy() if part.ndim == 1 else _Blocks(part)

    def __setitem__(self, index: Any, block: Any) -> None:
        self.numbers[index] = block


@primitive
def blocks(array: Array) -> Any:
    """The same memory, with `WIDTH` times fewer entries on the last axis, which it must divide."""
    return _Blocks(array.reshape(*array.shape[:-1], -1, WIDTH))


@primitive
def block_at(array: Array, first: int) -> Array:
    """The block that starts at any entry of an array, taken as flat."""
    return array.flat[first : first + WIDTH]


@primitive
def numbered(first: float) -> Array:
    """first, first + 1, and so on."""
    return first + np.arange(WIDTH, dtype=np.float32)


@primitive
def where_less(first: Array, second: Array, if_less: Array, otherwise: Array) -> Array:
    return np.where(first < second, np.float32(if_less), np.float32(otherwise))


@primitive
def total(block: Array) -> Any:
    return np.full(WIDTH, block, np.float32).sum()


@primitive
def greatest(block: Array) -> Any:
    return np.float32(np.max(block))


@primitive
def log(x: Array) -> Any:
    """k ln 2 + ln(1 + rest), for x = 2^k (1 + rest). Within 1e-4, for a normal positive x."""
    half, power = np.frexp(np.float32(x))
    rest = 2 * half - 1
    return np.float32(power - 1) * math.log(2) + rest * polynomial(LOG_TERMS, rest)


@primitive
def log32(x: float) -> Any:
    """`log` of one number. The C library's is an opaque call, which would keep a loop scalar."""
    return log(x)


sqrt = primitive(np.sqrt)
floor = primitive(np.floor)
exp = primitive(np.exp)
minimum = primitive(np.minimum)
maximum = primitive(np.maximum)


@primitive
def totals(array: Array, start: int) -> Array:
    """A block of the `total`s of the blocks from entry `start` on."""
    return array.flat[start : start + WIDTH * WIDTH].reshape(WIDTH, WIDTH).sum(1)


@primitive
def transpose_tile(
    source: Array, start: int, stride: int, result: Array, place: int, step: int
) -> None:
    """Shuffles in registers do it several times as fast as a loop over single numbers."""
    i, j = np.indices((WIDTH, WIDTH))
    result.flat[place + i * step + j] = source.flat[start + j * stride + i]


@called
def transpose(source: Array, result: Array) -> None:
    """result ← sourceᵀ, for float32 matrices whose sides are whole blocks."""
    height, width = source.shape
    for i in range(0, height, WIDTH):
        for j in range(0, width, WIDTH):
            transpose_tile(source, i * width + j, width, result, j * height + i, height)


@primitive
def weigh_rows(
    weights: Array, source: Array, start: int, stride: int, result: Array, place: int
) -> None:
    """result[place + i] = Σ_k weights[k] × source[start + k × stride + i], for i < LANES.

    The arrays are contiguous float64, taken as flat. The sums stay in registers, where a loop
    would store and load them every few terms, and a call to BLAS would cost more than they do.
    """
    k, i = np.indices((weights.size, LANES))
    result.flat[place : place + LANES] = weights @ source.flat[start + k * stride + i]
