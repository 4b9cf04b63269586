"""Small Hermitian systems inside kernels, where LAPACK's call overhead would dominate."""

import math

from beam_env.common.jit import Array, inline


@inline
def add_outer(covariance: Array, columns: Array, column: int, weight: float) -> None:
    """Add weight × s sᴴ to the lower triangle, where s = columns[:, column]."""
    for i in range(len(covariance)):
        for j in range(i + 1):
            covariance[i, j] += weight * columns[i, column] * columns[j, column].conjugate()


@inline
def cholesky(matrix: Array) -> float:
    """Overwrite the lower triangle of matrix = L Lᴴ by L, and return ln |matrix|.

    The matrix is I + a covariance, so a pivot under 1 is rounding, and is raised to 1.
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
    """Overwrite `columns` by L⁻¹ columns."""
    for i in range(len(factor)):
        for k in range(i):
            for column in range(columns.shape[1]):
                columns[i, column] -= factor[i, k] * columns[k, column]
        for column in range(columns.shape[1]):
            columns[i, column] *= 1 / factor[i, i].real


@inline
def solve_upper(factor: Array, columns: Array) -> None:
    """Overwrite `columns` by L⁻ᴴ columns."""
    for i in range(len(factor) - 1, -1, -1):
        for k in range(i + 1, len(factor)):
            for column in range(columns.shape[1]):
                columns[i, column] -= factor[k, i].conjugate() * columns[k, column]
        for column in range(columns.shape[1]):
            columns[i, column] *= 1 / factor[i, i].real
