"""Products of small complex matrices inside compiled loops.

At these sizes BLAS would take longer to call, and to compile, than the arithmetic takes. A *matrix*
here is a float32 array of the shape (rows, 2, columns), whose middle axis holds the real and the
imaginary parts. Its last axis is padded with zeros to whole *blocks*, which are vectors of `WIDTH`
numbers (see `_kernels/blocks.py`). A result must not share memory with an operand.
"""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import WIDTH, block_at, blocks, padded, room, total
from beam_env._kernels.jit import called
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.numerics.linalg import diagonalize

_NEGLIGIBLE = 1e-5  # a diagonal is dropped if it stays under this fraction of the largest entry


def zero_matrices(*shape: int) -> Array:
    """Return matrices of zeros in this module's layout, given a shape (..., rows, columns)."""
    # `room` gives float32 zeros, with the last axis padded to whole blocks.
    return room(*shape[:-1], 2, shape[-1])


def as_matrix(values: Array) -> Array:
    """Copy complex values (..., rows, columns) into this module's layout."""
    return padded(np.stack([values.real, values.imag], -2))


@called
def multiply(left: Array, right: Array, result: Array, keep: float) -> None:
    """result ← keep × result + left right. If `keep` is 0, the old result is not read."""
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
    """result ← keep × result + left rightᴴ. If `keep` is 0, the old result is not read."""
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
            if keep:  # this is added to each of the WIDTH numbers that `total` then sums
                real += keep / WIDTH * result[row, REAL, column]
                imag += keep / WIDTH * result[row, IMAG, column]
            result[row, REAL, column] = total(real)
            result[row, IMAG, column] = total(imag)


class Diagonals(NamedTuple):
    """A sparse square matrix A, stored as those of its cyclic diagonals that are not zero.

    The cyclic diagonal with the shift s holds the entries A[(n + s) mod size, n].
    """

    shifts: Array  # (count,), the shift of each stored diagonal
    values: Array  # a matrix of `count` rows and `size` columns, with one diagonal in each row

    @classmethod
    def of(cls, matrix: Array) -> "Diagonals":
        """Convert a complex square array, and drop its negligible diagonals."""
        columns = np.arange(len(matrix))
        values = matrix[(columns[:, None] + columns) % len(matrix), columns]
        sizes = np.abs(values).max(1)
        shifts = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max())
        return cls(shifts, as_matrix(values[shifts]))

    @classmethod
    def identity(cls, size: int) -> "Diagonals":
        """Return the identity matrix of this size."""
        return cls(np.zeros(1, np.int64), as_matrix(np.ones((1, size))))


@called
def multiply_diagonals(
    left: Array, right: Diagonals, size: int, scale: float, twice: Array, result: Array
) -> None:
    """result ← scale × left right.

    Args:
        left: A matrix with `size` columns.
        right: A square matrix of that size.
        size: The number of columns, without the padding.
        scale: A real factor.
        twice: Scratch space, a matrix of one row and 2 × size + WIDTH columns.
        result: A matrix shaped like `left`.
    """
    values = blocks(right.values)
    sums = blocks(result)
    for row in range(len(left)):
        # Write the row twice over, so that every cyclic shift of it is contiguous in memory.
        for part in range(2):
            for n in range(size):
                value = left[row, part, n]
                twice[0, part, n] = value
                # An unsigned index spares Numba its check for a negative one.
                twice[0, part, np.uint64(size + n)] = value
        for block in range(sums.shape[2]):
            real = 0.0
            imag = 0.0
            for diagonal in range(len(values)):
                first = right.shifts[diagonal] + block * WIDTH
                # `block_at` takes a flat index, so the imaginary parts lie one row length on.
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
    """Decompose a covariance as U diag(λ) Uᴴ.

    An eigenvalue that single precision cannot resolve is raised to that resolution, which is 1e-7
    of the trace.

    Args:
        matrix: The covariance, a square matrix. Rounding may have made it not quite Hermitian.
        stacked: Scratch space, an ordinary complex array of the shape (2 × size, size).
        adjoint_basis: A matrix that receives Uᴴ.
        eigenvalues: Receives λ, in no particular order.
    """
    size = len(matrix)
    trace = 0.0
    for i in range(size):
        trace += matrix[i, REAL, i]
        for j in range(size):
            # Average the matrix with its adjoint, which makes it exactly Hermitian.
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
