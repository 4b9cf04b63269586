"""The top-K accuracy: whether the best beam is among the K that a scheme ranks highest.

A scheme is an agent together with its tracker. A TTI is a time slot, and a codeword is a beam of
the codebook.

## Top-K

`top_k_accuracy` is how often the best beam is among the K that a method ranks highest. The flag
`--top-k` sets K, which is 3 by default. The ranking depends on the method:

- An agent that names the data beam with `serve` ranks that beam first, and then the codewords that
  its `rank_beams()` scores above 0. Without that method, its accuracy is unknown.
- A tracker with a belief ranks by its posterior. Ties count against the best beam.
- A tracker that names one beam ranks that beam first, and then the time slot's probes by their
  strength. A pilot stands for its nearest codeword.
- An oracle, which is told the truth, ranks only the beam that it is told.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env import Settings
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL


def _nearest_codewords(settings: Settings, action: Array) -> Array:
    """For pilots given as phases, the codeword most like each one. Shape (users, pilots)."""
    # Users who share their pilots get one row, which broadcasts.
    phases = np.reshape(action, (-1, settings.num_antennas, action.shape[-1]))
    # The real and imaginary parts of the codewords' responses, each (antennas, codewords).
    steering = settings.antenna_array().steering
    weights = np.exp(-1j * phases.swapaxes(1, 2))
    return np.abs(weights @ (steering[REAL] + 1j * steering[IMAG])).argmax(2)


def _probed_codewords(settings: Settings, action: Array) -> Array:
    """For an action that lists codewords, those codewords. Shape (users, probes)."""
    return np.reshape(action, (settings.num_users, -1)).astype(int)


# How to find the codewords that an action measures, by what the env measures.
_CODEWORDS_OF_ACTION = {"pilots": _nearest_codewords, "powers": _probed_codewords}


class TopK:
    """Judges the top-K accuracy of one scheme, TTI by TTI.

    Args:
        settings: The settings of a tracking env.
        count: K. With several paths, K beams are allowed for each path.
    """

    def __init__(self, settings: Settings, count: int) -> None:
        self._settings = settings
        self._count = count * settings.num_paths
        # The tracker's class says whether the third kind of ranking may be used with it.
        self._ranks_probes = settings.tracker()[0].ranks_probes and settings.num_paths == 1
        self._codewords_of = _CODEWORDS_OF_ACTION[settings.family.measures]
        self.begin()

    def begin(self) -> None:
        """Start an episode, in which no codeword has been measured yet."""
        # `num_angles` is the number of codewords.
        self._strengths = np.zeros((self._settings.num_users, self._settings.num_angles))

    def hits(self, truth: Array, action: Array, info: Mapping[str, Any]) -> Array | None:
        """Judge one TTI.

        Args:
            truth: The best beam of each path. Shape (users, paths).
            action: The beams that the agent sent in this TTI.
            info: The `info` of the step.

        Returns:
            Whether each best beam is in the top K, shaped like `truth`. None if the scheme gives no
            ranking.
        """
        # `estimated_index` is the data beam, and `beam_scores` is what `rank_beams` returned.
        served = np.reshape(info["estimated_index"], truth.shape)
        if "beam_scores" in info:
            return self._among_first(truth, served, info["beam_scores"].reshape(len(truth), -1))
        if "posterior" not in info:
            return None
        # Add up the paths' posteriors, which gives the shape (users, codewords).
        belief = info["posterior"].reshape(*truth.shape, -1).sum(1)
        mass_at_truth = np.take_along_axis(belief, truth, 1)
        # A tie counts against the truth, so a flat belief earns nothing.
        rank = (belief[:, None] >= mass_at_truth[..., None]).sum(-1)
        hits = (rank <= self._count) & (mass_at_truth > 0)
        names_one = np.count_nonzero(belief, axis=1, keepdims=True) == 1
        if not (self._ranks_probes and names_one.any()):
            return hits
        # With feedback after each pilot, `action` is only the last one, and `whole_action` has all.
        self._note_strengths(info.get("whole_action", action), info["measurement"])
        named = belief.argmax(1, keepdims=True)
        return np.where(names_one, self._among_first(truth, named, self._strengths), hits)

    def _note_strengths(self, action: Array, measurement: Array) -> None:
        """Keep each codeword's strongest measurement. A TTI without pilots keeps the old ones."""
        if not action.size:
            return
        strengths = np.nan_to_num(np.abs(measurement)).reshape(len(self._strengths), -1)
        # With a `sounding_period` of 1, every TTI has pilots.
        if strengths.any() or self._settings.sounding_period == 1:
            self._strengths[:] = 0
            codewords = self._codewords_of(self._settings, action)
            users = np.arange(len(strengths))[:, None]
            # With `variable_pilots`, the measurement is padded beyond the beams that were sent.
            np.maximum.at(self._strengths, (users, codewords), strengths[:, : codewords.shape[1]])

    def _among_first(self, truth: Array, first: Array, scores: Array) -> Array:
        """Whether the truth is in the top K, if `first` leads and positive `scores` follow.

        `truth`, `first` and the result have a row for each user. `truth` and `first` hold indices
        of beams, and `scores` is (users, codewords).
        """
        scores = np.nan_to_num(scores.astype(float))
        np.put_along_axis(scores, first, np.inf, 1)
        leaders = np.argsort(-scores, axis=1, kind="stable")[:, : self._count]
        is_listed = (leaders[:, None] == truth[..., None]).any(-1)
        return is_listed & (np.take_along_axis(scores, truth, 1) > 0)
