"""Whether the best beam is among the K that a scheme ranks highest."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env import Settings
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL


class TopK:
    """Ranks by the tracker's posterior, or by the `rank_beams` of an agent that serves.

    A tracker that only names one beam ranks the other probes by their strength.
    """

    def __init__(self, settings: Settings, count: int) -> None:
        self._settings = settings
        self._count = count * settings.num_paths
        self._ranks_probes = settings.tracker()[0].ranks_probes and settings.num_paths == 1
        self.begin()

    def begin(self) -> None:
        self._heard = np.zeros((self._settings.num_users, self._settings.num_angles))

    def hits(self, truth: Array, action: Array, info: Mapping[str, Any]) -> Array | None:
        """Flags (users, paths) like the true bins, or None if the scheme ranks nothing."""
        served = np.reshape(info["estimated_index"], truth.shape)
        if "beam_scores" in info:
            return self._among_first(truth, served, info["beam_scores"].reshape(len(truth), -1))
        if "posterior" not in info:
            return None
        belief = info["posterior"].reshape(*truth.shape, -1).sum(1)
        own = np.take_along_axis(belief, truth, 1)
        # A tie counts against the truth, so a flat belief earns nothing.
        rank = (belief[:, None] >= own[..., None]).sum(-1)
        hits = (rank <= self._count) & (own > 0)
        names_one = np.count_nonzero(belief, axis=1, keepdims=True) == 1
        if not (self._ranks_probes and names_one.any()):
            return hits
        self._listen(info.get("whole_action", action), info["measurement"])
        named = belief.argmax(1, keepdims=True)
        return np.where(names_one, self._among_first(truth, named, self._heard), hits)

    def _listen(self, action: Array, measurement: Array) -> None:
        """Note each codeword's strongest probe. A TTI without pilots keeps the last ones."""
        strengths = np.nan_to_num(np.abs(measurement)).reshape(len(self._heard), -1)
        if strengths.any() or self._settings.sounding_period == 1:
            self._heard[:] = 0
            users = np.arange(len(strengths))[:, None]
            np.maximum.at(self._heard, (users, self._codewords(action)), strengths)

    def _codewords(self, action: Array) -> Array:
        """(users, probes). A pilot stands for the codeword that is most like its beam."""
        settings = self._settings
        if settings.family.measures_powers:
            return np.reshape(action, (settings.num_users, -1)).astype(int)
        phases = np.reshape(action, (settings.num_users, settings.num_antennas, -1))
        steering = settings.antenna_array().steering
        weights = np.exp(-1j * phases.swapaxes(1, 2))
        return np.abs(weights @ (steering[REAL] + 1j * steering[IMAG])).argmax(2)

    def _among_first(self, truth: Array, first: Array, scores: Array) -> Array:
        """The beams in `first` lead, and those with a score above 0 follow in its order."""
        scores = np.nan_to_num(scores.astype(float))
        np.put_along_axis(scores, first, np.inf, 1)
        leaders = np.argsort(-scores, axis=1, kind="stable")[:, : self._count]
        is_listed = (leaders[:, None] == truth[..., None]).any(-1)
        return is_listed & (np.take_along_axis(scores, truth, 1) > 0)
