"""Makes pilot beams that put given energies in given directions, and tell those directions apart.

A direction's *signature* is its response to each pilot, scaled to unit norm. A ray is received as
its direction's signature times an unknown gain, so two directions are hard to tell apart if their
signatures are nearly parallel. Every pilot therefore covers all the wanted directions, each with
phases of its own. Starting from random beams, a few rounds each take three steps:

1. Whiten the signatures, which turns those of the important directions away from each other.
2. Give each signature the length that its direction's energy asks for.
3. Transform back to the antennas, and keep only the phases, as phase shifters must.

Steps 2 and 3 are the alternating projections of Gerchberg and Saxton.
"""

import numpy as np

from agents.classical.budgeted.directions import Directions
from beam_env.common.types import Array

_ROUNDS = 2
_IMPORTANCE_EXPONENT = 0.7  # under 1, so that the whitening does not serve the peak alone
_LOADING = 0.1  # added to the diagonal of the signatures' covariance, whose mean eigenvalue is 1
_TINY = np.float32(1e-12)


def coded_beams(
    directions: Directions, energies: Array, importance: Array, count: int, rng: np.random.Generator
) -> Array:
    """Design the pilots of one time slot.

    Args:
        directions: The directions of the array's codebook.
        energies: Shape (codewords,). The wanted sum of the pilots' power gains in each direction,
            in any unit. Some must be positive.
        importance: Shape (codewords,). How much it matters to tell each direction from the others.
        count: The number of pilots, at least 1.
        rng: The source of the random start.

    Returns:
        The phases in radians, of shape (num_antennas, count).
    """
    amplitudes = np.sqrt(energies / energies.max())
    weights = importance**_IMPORTANCE_EXPONENT * (energies > 0) + _TINY
    weights *= count / weights.sum()
    loading = _LOADING * np.eye(count, dtype=np.float32)
    beams = (rng.random((count, 2 * directions.num_antennas), np.float32) - 0.5).view(np.complex64)
    for _ in range(_ROUNDS):
        signatures = directions.responses(beams)
        signatures *= _inverse_norms(signatures)
        covariance = (signatures * weights) @ signatures.conj().T + loading
        signatures = np.linalg.inv(np.linalg.cholesky(covariance)) @ signatures
        beams = directions.beams(signatures * (amplitudes * _inverse_norms(signatures)))
        beams *= 1 / (np.abs(beams) + _TINY)
    return np.angle(beams).T


def _inverse_norms(columns: Array) -> Array:
    """Return one over the Euclidean norm of each column."""
    return 1 / np.sqrt((np.abs(columns) ** 2).sum(0) + _TINY)
