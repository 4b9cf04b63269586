"""The codewords with the least expected loss."""

import numpy as np

from agents.classical.search.loss_search import race
from beam_env.arrays import AntennaArray
from beam_env.common.types import Array
from beam_env.theory import Problem

_NEAR = 5  # candidates round the peak
_LIKELY = 5  # and elsewhere


def _candidates(array: AntennaArray, prior: Array, num_beams: int) -> Array:
    beams = np.arange(len(prior))
    distance = array.distance(beams, prior.argmax())
    near = np.lexsort((-prior, distance))[: _NEAR + 2 * (array.layout[0] > 1)]
    others = np.argsort(-np.where(np.isin(beams, near), -1, prior), kind="stable")
    return np.unique(np.concatenate([near, others[: _LIKELY + num_beams - 2]]))


def best_codewords(
    array: AntennaArray, codebook: Array, problem: Problem, prior: Array, num_beams: int
) -> Array:
    """Phases (num_beams, num_antennas): the best pair of candidates, then the best further one
    at a time. A codeword may be used twice."""
    candidates = codebook.T[_candidates(array, prior, num_beams)]
    pairs = (
        np.transpose(np.triu_indices(len(candidates)))
        if num_beams > 1
        else np.arange(len(candidates))[:, None]
    )
    chosen = race(candidates[pairs][:, None], problem)[0]
    while len(chosen) < num_beams:
        plans = np.array([[np.vstack([chosen, candidate])] for candidate in candidates])
        chosen = race(plans, problem, 3)[0]
    return chosen
