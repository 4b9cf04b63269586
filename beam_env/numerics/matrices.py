"""Small complex matrices in kernels, where BLAS would cost more to call and to compile than to run.

A matrix is float32 I/Q of the shape (rows, 2, columns), with zeros after its columns up to whole
blocks. Results must not overlap their operands.
"""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import WIDTH, block_at, blocks, padded, room, total
from beam_env._kernels.jit import called
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.numerics.linalg import diagonalize

_NEGLIGIBLE = 1e-5  # a diagonal, relative to the largest entry


def zero_matrices(*shape: int) -> Array:
    """shape: (..., rows, columns)."""
    return room(*shape[:-1], 2, shape[-1])


def as_matrix(values: Array) -> Array:
    return padded(np.stack([values.real, values.imag], -2))


@called
def multiply(left: Array, right: Array, result: Array, keep: float) -> None:
    """result ← keep × result + left right."""
    terms = blocks(right)
    sums = blocks(result)
    for row in range(len(sums)):
        for block in range(sums.shape[2]):
            real = keep * sums[row, REAL, block] if keep else 0.0
            imag = keep * sums[row, IMAG, block] if keep else 0.0
            for inner in range(len(terms)):
                left_real = left[row, REAL, inner]
                left_imag = left[row, IMAG, inner]
                right_real = terms[inner, REAL, block]
                right_imag = terms[inner, IMAG, block]
                real += left_real * right_real - left_imag * right_imag
                imag += left_real * right_imag + left_imag * right_real
            sums[row, REAL, block] = real
            sums[row, IMAG, block] = imag


@called
def multiply_adjoint(left: Array, right: Array, result: Array, keep: float) -> None:
    """result ← keep × result + left rightᴴ."""
    left_blocks = blocks(left)
    right_blocks = blocks(right)
    for row in range(len(left)):
        for column in range(len(right)):
            real = 0.0
            imag = 0.0
            for block in range(left_blocks.shape[2]):
                left_real = left_blocks[row, REAL, block]
                left_imag = left_blocks[row, IMAG, block]
                right_real = right_blocks[column, REAL, block]
                right_imag = right_blocks[column, IMAG, block]
                real += left_real * right_real + left_imag * right_imag
                imag += left_imag * right_real - left_real * right_imag
            if keep:
                real += keep / WIDTH * result[row, REAL, column]
                imag += keep / WIDTH * result[row, IMAG, column]
            result[row, REAL, column] = total(real)
            result[row, IMAG, column] = total(imag)


class Diagonals(NamedTuple):
    """A square matrix as those of its diagonals, taken round the corner, that are not zero."""

    shifts: Array  # (count,)
    values: Array  # a matrix (count, size): entry (d, n) is the matrix's (n + shifts[d], n)

    @classmethod
    def of(cls, matrix: Array) -> "Diagonals":
        columns = np.arange(len(matrix))
        values = matrix[(columns[:, None] + columns) % len(matrix), columns]
        sizes = np.abs(values).max(1)
        shifts = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max())
        return cls(shifts, as_matrix(values[shifts]))

    @classmethod
    def identity(cls, size: int) -> "Diagonals":
        return cls(np.zeros(1, np.int64), as_matrix(np.ones((1, size))))


@called
def multiply_diagonals(
    left: Array, right: Diagonals, size: int, scale: float, twice: Array, result: Array
) -> None:
    """result ← scale × left right. twice: scratch, a matrix of one row and 2 × size + WIDTH."""
    values = blocks(right.values)
    sums = blocks(result)
    for row in range(len(left)):
        for part in range(2):  # so that each shift of the row lies in one piece
            for n in range(size):
                value = left[row, part, n]
                twice[0, part, n] = value
                twice[0, part, np.uint64(size + n)] = value
        for block in range(sums.shape[2]):
            real = 0.0
            imag = 0.0
            for diagonal in range(len(values)):
                first = right.shifts[diagonal] + block * WIDTH
                left_real = block_at(twice, first)
                left_imag = block_at(twice, first + twice.shape[2])
                right_real = values[diagonal, REAL, block]
                right_imag = values[diagonal, IMAG, block]
                real += left_real * right_real - left_imag * right_imag
                imag += left_real * right_imag + left_imag * right_real
            sums[row, REAL, block] = scale * real
            sums[row, IMAG, block] = scale * imag


@called
def decompose(matrix: Array, stacked: Array, adjoint_basis: Array, eigenvalues: Array) -> None:
    """Fill in Uᴴ and λ of a covariance U diag(λ) Uᴴ. stacked: scratch, complex (2 size, size).

    An eigenvalue that single precision cannot resolve is raised to that resolution.
    """
    size = len(matrix)
    trace = 0.0
    for i in range(size):
        trace += matrix[i, REAL, i]
        for j in range(size):
            stacked[i, j] = complex(
                0.5 * (matrix[i, REAL, j] + matrix[j, REAL, i]),
                0.5 * (matrix[i, IMAG, j] - matrix[j, IMAG, i]),
            )
    diagonalize(stacked)
    for i in range(size):
        eigenvalues[i] = max(stacked[i, i].real, 1e-7 * trace)
        for j in range(size):
            entry = stacked[size + j, i]
            adjoint_basis[i, REAL, j] = entry.real
            adjoint_basis[i, IMAG, j] = -entry.imag
