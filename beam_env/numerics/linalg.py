"""Small Hermitian systems inside compiled loops, where LAPACK's call overhead would dominate.

The matrices are ordinary complex arrays, and every function works in place. Only compiled code can
call these functions.
"""

import math

from beam_env._kernels.jit import inline
from beam_env.common.types import Array

_TOLERANCE = 1e-18  # an entry off the diagonal is negligible if |entry|² / trace² is under this


@inline
def add_outer(covariance: Array, columns: Array, column: int, weight: float) -> None:
    """Add weight × s sᴴ to the lower triangle, where s = columns[:, column]."""
    for i in range(len(covariance)):
        for j in range(i + 1):
            covariance[i, j] += weight * columns[i, column] * columns[j, column].conjugate()


@inline
def cholesky(matrix: Array) -> float:
    """Overwrite the lower triangle of matrix = L Lᴴ by L, and return ln det(matrix).

    The matrix must be the identity plus a covariance. Every pivot is then at least 1, so a smaller
    one is an error of rounding, and is raised to 1.
    """
    log_determinant = 0.0
    for i in range(len(matrix)):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k].conjugate()
            if i == j:
                pivot = max(value.real, 1.0)
                matrix[i, i] = math.sqrt(pivot)
                log_determinant += math.log(pivot)
            else:
                matrix[i, j] = value * (1 / matrix[j, j].real)
    return log_determinant


@inline
def solve_lower(factor: Array, columns: Array) -> None:
    """Overwrite `columns` by L⁻¹ columns, where L is the lower triangle of `factor`."""
    for i in range(len(factor)):
        for k in range(i):
            for column in range(columns.shape[1]):
                columns[i, column] -= factor[i, k] * columns[k, column]
        for column in range(columns.shape[1]):
            columns[i, column] *= 1 / factor[i, i].real


@inline
def solve_upper(factor: Array, columns: Array) -> None:
    """Overwrite `columns` by L⁻ᴴ columns, where L is the lower triangle of `factor`."""
    for i in range(len(factor) - 1, -1, -1):
        for k in range(i + 1, len(factor)):
            for column in range(columns.shape[1]):
                columns[i, column] -= factor[k, i].conjugate() * columns[k, column]
        for column in range(columns.shape[1]):
            columns[i, column] *= 1 / factor[i, i].real


@inline
def diagonalize(stacked: Array) -> None:
    """Decompose a Hermitian matrix as A = U diag(λ) Uᴴ, by Jacobi's method.

    Each rotation makes one entry off the diagonal zero. They are repeated until all such entries
    are negligible, which for size 2 takes one rotation.

    Args:
        stacked: Shape (2 × size, size), complex. Its upper half holds all of A, and receives
            diag(λ). Its lower half receives U. One loop can then rotate the columns of both.
    """
    size = stacked.shape[1]
    trace = 0.0
    for i in range(size):
        trace += stacked[i, i].real
        for j in range(size):
            stacked[size + i, j] = 1.0 if i == j else 0.0
    is_diagonal = False
    while not is_diagonal:
        is_diagonal = True
        for q in range(size):
            for p in range(q):
                entry = stacked[p, q]
                square = entry.real * entry.real + entry.imag * entry.imag
                if not square > _TOLERANCE * trace * trace:  # so written that NaN ends the loop
                    continue
                is_diagonal = False
                # Find the smaller of the two angles of rotation that make the entry (p, q) zero.
                half_gap = 0.5 * (stacked[q, q].real - stacked[p, p].real)
                root = math.sqrt(half_gap * half_gap + square)
                slope = 1 / (half_gap + math.copysign(root, half_gap))  # tangent / |entry|
                cosine = 1 / math.sqrt(1 + slope * slope * square)
                sine = cosine * slope * entry
                sine_conj = complex(sine.real, -sine.imag)
                # Rotate the columns p and q of A and U, and then the rows p and q of A.
                for k in range(2 * size):
                    first = stacked[k, p]
                    second = stacked[k, q]
                    stacked[k, p] = cosine * first - sine_conj * second
                    stacked[k, q] = sine * first + cosine * second
                for k in range(size):
                    first = stacked[p, k]
                    second = stacked[q, k]
                    stacked[p, k] = cosine * first - sine * second
                    stacked[q, k] = sine_conj * first + cosine * second
