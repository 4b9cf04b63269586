"""Finds the phases of complex pilots again, from the powers that a view's observation shows.

An observation does not hold the samples y themselves. It shows the *matched power* |sᴴy|² for the
pilots' response s to a ray from each of many directions. That fixes y up to one common phase, which
tells nothing about the user's direction.
"""

import numpy as np

from beam_env.common.types import Array

_ROUNDS = 20
_RIDGE = 0.05  # relative to the mean eigenvalue. It keeps to one ray where little is shown


def with_known_magnitudes(
    conjugate_responses: Array, matched: Array, unknown_term: Array, magnitudes: Array
) -> Array:
    """Return the samples y, if each one's magnitude is known.

    The matched powers are linear in the products of two samples, so least squares gives those. The
    result is exact as long as there are more directions than products, and the pilots differ.

    Args:
        conjugate_responses: Shape (directions, pilots). Each row is sᴴ.
        matched: Shape (directions,). |sᴴy|², plus an unknown multiple of `unknown_term`.
        unknown_term: Shape (directions,).
        magnitudes: Shape (pilots,). |y|.
    """
    first, second = np.triu_indices(len(magnitudes), 1)
    crossed = 2 * conjugate_responses[:, first] * conjugate_responses[:, second].conj()
    rest = matched - np.abs(conjugate_responses) ** 2 @ magnitudes**2
    terms = np.column_stack([crossed.real, -crossed.imag, unknown_term])
    real, imaginary = np.linalg.lstsq(terms, rest)[0][:-1].reshape(2, -1)
    products = np.diag(magnitudes**2).astype(complex)  # the upper half of y yᴴ
    products[first, second] = real + 1j * imaginary
    direction = np.linalg.eigh(products, "U")[1][:, -1]
    return magnitudes * np.exp(1j * np.angle(direction))


def with_known_peak(conjugate_responses: Array, matched: Array, peak: int) -> Array:
    """Return samples y that have about these matched powers, by the Gerchberg-Saxton method.

    It starts from one ray. It then alternates between imposing the powers, and fitting what must
    be added to that ray.

    Args:
        conjugate_responses: Shape (directions, pilots). Each row is sᴴ.
        matched: Shape (directions,). |sᴴy|².
        peak: The index of the direction whose ray is the first guess.
    """
    norms = np.linalg.norm(conjugate_responses, axis=1) + 1e-12
    units = conjugate_responses / norms[:, None]  # so that all directions count equally
    magnitudes = np.sqrt(matched) / norms
    gram = units.conj().T @ units
    ridge = _RIDGE * len(units) / len(gram) * np.eye(len(gram))
    fit = np.linalg.solve(gram + ridge, units.conj().T)
    samples = ray = magnitudes[peak] * units[peak].conj()
    of_ray = units @ ray
    for _ in range(_ROUNDS):
        projections = units @ samples
        wanted = projections * (magnitudes / (np.abs(projections) + 1e-12))
        samples = ray + fit @ (wanted - of_ray)
    return samples
