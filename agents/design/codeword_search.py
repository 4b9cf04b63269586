"""The codewords with the least expected loss."""

import numpy as np

from agents.design.loss_search import race
from beam_env.arrays import AntennaArray
from beam_env.common.jit import Array
from beam_env.theory import Problem

_NEAR, _LIKELY = 5, 5  # candidates round the peak, and elsewhere


def _candidates(array: AntennaArray, prior: Array, num_beams: int) -> Array:
    words = np.arange(len(prior))
    distance = array.distance(words, prior.argmax())
    near = np.lexsort((-prior, distance))[: _NEAR + 2 * (array.layout[0] > 1)]
    others = np.argsort(-np.where(np.isin(words, near), -1, prior), kind="stable")
    return np.unique(np.concatenate([near, others[: _LIKELY + num_beams - 2]]))


def best_codewords(
    array: AntennaArray, codebook: Array, problem: Problem, prior: Array, num_beams: int
) -> Array:
    """Phases (num_beams, num_antennas): the best pair of candidates, then the best further one
    at a time. A codeword may be used twice."""
    words = codebook.T[_candidates(array, prior, num_beams)]
    pairs = (
        np.transpose(np.triu_indices(len(words)))
        if num_beams > 1
        else np.arange(len(words))[:, None]
    )
    chosen = race(words[pairs][:, None], problem)[0]
    while len(chosen) < num_beams:
        chosen = race(np.array([[np.vstack([chosen, word])] for word in words]), problem, 3)[0]
    return chosen
