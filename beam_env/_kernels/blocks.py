"""Vector arithmetic for kernels, which are the inner loops that Numba compiles.

A *block* is sixteen float32 numbers that a kernel treats as one value, in vector registers. A loop
over blocks is vectorised as written. The compiler need not find that out, guard against overlapping
arrays or add a loop for leftover entries, so the loop is quick to compile and quick when short.

`blocks(array)` views a float32 array's last axis as blocks. They take + − × ÷ with each other and
with numbers, where a number stands for a block that is full of it. For example:

    values = blocks(array)
    for index in range(len(values)):
        values[index] = 2 * sqrt(values[index])

The functions marked `primitive` can be called only from kernels. Their bodies here say in NumPy
what they mean, and run only if compiling is turned off. A compiled kernel uses the function of the
same name in `native.py`, which checks no bounds.

`WIDTH` is the sixteen numbers of a block. `LANES` is the number of float64 sums that `weigh_rows`
computes at once.
"""

import math
from typing import Any

import numpy as np

from beam_env._kernels.constants import LANES as LANES, LOG_TERMS, WIDTH as WIDTH
from beam_env._kernels.jit import called, polynomial, primitive
from beam_env.common.types import Array

_CACHE_LINE_BYTES = 64


def aligned_zeros(*shape: int, dtype: type = float) -> Array:
    """Return zeros whose memory starts at the start of one of the processor's cache lines.

    Loading a vector that straddles two lines takes twice as long.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


def whole_blocks(size: int, width: int = WIDTH) -> int:
    """Round a size up to a multiple of the width."""
    return size + -size % width


def room(*shape: int) -> Array:
    """Return aligned float32 zeros, with the last axis lengthened to whole blocks."""
    return aligned_zeros(*shape[:-1], whole_blocks(shape[-1]), dtype=np.float32)


def padded(values: Array) -> Array:
    """Return an aligned float32 copy, with zeros that lengthen the last axis to whole blocks."""
    result = room(*values.shape)
    result[..., : values.shape[-1]] = values
    return result


class _Blocks:
    """What `blocks` returns when nothing is compiled. A block is an array of `WIDTH` numbers."""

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
    """View a contiguous float32 array as blocks. Its last axis must be a multiple of `WIDTH`."""
    return _Blocks(array.reshape(*array.shape[:-1], array.shape[-1] // WIDTH, WIDTH))


@primitive
def block_at(array: Array, first: int) -> Array:
    """Return the block that starts at the flat index `first`, which need not be aligned."""
    return array.flat[first : first + WIDTH]


@primitive
def numbered(first: float) -> Array:
    """Return the block that holds first, first + 1, and so on."""
    return first + np.arange(WIDTH, dtype=np.float32)


@primitive
def where_less(first: Array, second: Array, if_less: Array, otherwise: Array) -> Array:
    """Take each number from `if_less` where first < second, and else from `otherwise`."""
    return np.where(first < second, np.float32(if_less), np.float32(otherwise))


@primitive
def total(block: Array) -> Any:
    """Return the sum of a block's numbers."""
    return np.full(WIDTH, block, np.float32).sum()


@primitive
def greatest(block: Array) -> Any:
    """Return the largest of a block's numbers."""
    return np.float32(np.max(block))


@primitive
def log(x: Array) -> Any:
    """Approximate the natural logarithm within 1e-4, for positive numbers that are not denormal.

    With x = 2^k (1 + rest), it is k ln 2 plus a polynomial for ln(1 + rest).
    """
    # `frexp` gives x = half × 2^power with `half` in [½, 1), so k is power − 1.
    half, power = np.frexp(np.float32(x))
    rest = 2 * half - 1
    return np.float32(power - 1) * math.log(2) + rest * polynomial(LOG_TERMS, rest)


@primitive
def log32(x: float) -> Any:
    """`log` of one float32. A loop that calls the C library's cannot be vectorised."""
    return log(x)


# These work on each number of a block.
sqrt = primitive(np.sqrt)
floor = primitive(np.floor)
exp = primitive(np.exp)
minimum = primitive(np.minimum)
maximum = primitive(np.maximum)


@primitive
def totals(array: Array, start: int) -> Array:
    """Sum each of the `WIDTH` blocks from the flat index `start` on, and return them as a block."""
    return array.flat[start : start + WIDTH * WIDTH].reshape(WIDTH, WIDTH).sum(1)


@primitive
def transpose_tile(
    source: Array, start: int, stride: int, result: Array, place: int, step: int
) -> None:
    """Transpose a square of `WIDTH` × `WIDTH` numbers from one array into another.

    Shuffles in registers do it several times as fast as a loop over single numbers.

    Args:
        source: A contiguous float32 array.
        start: The flat index of the square's first number in it.
        stride: The distance between the square's rows in it.
        result: Another contiguous float32 array.
        place: The flat index at which the transposed square starts there.
        step: The distance between its rows there.
    """
    i, j = np.indices((WIDTH, WIDTH))
    result.flat[place + i * step + j] = source.flat[start + j * stride + i]


@called
def transpose(source: Array, result: Array) -> None:
    """result ← sourceᵀ, for float32 matrices whose sides are multiples of `WIDTH`."""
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
