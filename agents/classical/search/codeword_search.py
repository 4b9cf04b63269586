"""Finds the beams of the codebook (codewords) that are best to train with, for `directional`.

The objective is the expected loss of beamforming gain that `loss_search` describes. It is costly to
estimate, so only a few candidates are tried: the codewords around the peak of the tracker's prior,
and the likeliest of the others.
"""

import numpy as np

from agents.classical.search.loss_search import race
from beam_env.arrays import AntennaArray
from beam_env.common.types import Array
from beam_env.theory import Problem

_NEAR_ON_LINE = 5  # the candidates around the peak, for a linear array
_NEAR_ON_PANEL = 7  # the same for a planar array
_LIKELY = 5  # the candidates elsewhere, for two beams; each further beam adds one
_FURTHER_SAMPLES = 3  # Monte Carlo samples in the first round of the race for a further beam


def _candidates(array: AntennaArray, prior: Array, num_beams: int) -> Array:
    """The indices of the codewords that are worth trying."""
    beams = np.arange(len(prior))
    distance = array.distance(beams, prior.argmax())
    # `layout` is the codebook's numbers of rows and columns.
    num_near = _NEAR_ON_PANEL if array.layout[0] > 1 else _NEAR_ON_LINE
    near = np.lexsort((-prior, distance))[:num_near]  # of equally near ones, the likeliest first
    # Sort by the prior, the likeliest first, with the near codewords moved to the end.
    others = np.argsort(-np.where(np.isin(beams, near), -1, prior), kind="stable")
    return np.unique(np.concatenate([near, others[: _LIKELY + num_beams - 2]]))


def best_codewords(
    array: AntennaArray, codebook: Array, problem: Problem, prior: Array, num_beams: int
) -> Array:
    """Choose the best pair of candidates, and then add the best further one at a time.

    Args:
        array: The antenna array, which says how far apart two codewords are.
        codebook: Shape (num_antennas, codewords). The phases of the codewords, in radians.
        problem: The tracker's belief, as `beam_env.theory.pose` prepares it.
        prior: Shape (codewords,). The probability of each codeword to be the best.
        num_beams: The number of codewords to choose. One may be chosen twice.

    Returns:
        The phases of the chosen codewords, of shape (num_beams, num_antennas).
    """
    candidates = codebook.T[_candidates(array, prior, num_beams)]
    if num_beams > 1:
        choices = np.transpose(np.triu_indices(len(candidates)))
    else:
        choices = np.arange(len(candidates))[:, None]
    # `race` takes plans with an axis of branches for feedback, which here has the length 1.
    chosen = race(candidates[choices][:, None], problem)[0]
    while len(chosen) < num_beams:
        plans = np.array([[np.vstack([chosen, candidate])] for candidate in candidates])
        chosen = race(plans, problem, _FURTHER_SAMPLES)[0]
    return chosen
