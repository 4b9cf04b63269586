"""An env's tracker, run outside the env for one user, and fed that user's beams and measurements.

A tracker turns measurements into a belief about where the user's signal is, and picks the data
beam, which is the codeword that serves the user. An agent runs one of its own if that is to hear
other pilots than the env's tracker does.
"""

import numpy as np

from beam_env import Settings
from beam_env.arrays import Sounding
from beam_env.common.types import Array
from beam_env.trackers import make_tracker

# A tracker serves a batch of users, and takes the indices of those to update. This batch has one.
_ONLY_ROW = np.zeros(1, np.int64)


class OwnTracker:
    """The tracker that an env with these settings would run, for complex pilots.

    Call `begin` for each new user, and then `update` once in each time slot.

    Args:
        settings: The settings of an env with one user. Their `estimator` names the tracker.
        rng: The source of the seeds of the tracker's own draws.
    """

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self._tracker = make_tracker(settings.estimator, settings.tracker_options(), 1)
        self._belief_shape = settings.belief_shape
        self._rng = rng
        self._soundings: dict[int, Sounding] = {}  # a record for each number of pilots

    def begin(self, first_beam: int) -> None:
        """Start from the user's best codeword in the first time slot, or from -1 if unknown."""
        key = self._rng.integers(2**63, size=1, dtype=np.uint64)
        # `know` sets the belief from the first beam, and `begin` makes the first prior from that.
        self._tracker.know(_ONLY_ROW, np.array([[first_beam]]), key)
        self._tracker.begin(_ONLY_ROW)

    @property
    def belief(self) -> Array:
        """The belief before the next time slot's pilots, as the env would show it."""
        return self._tracker.priors[0].reshape(self._belief_shape).astype(np.float32)

    def update(self, phases: Array, measurement: Array) -> int:
        """Take in one time slot, and predict the next.

        Args:
            phases: Shape (num_antennas, pilots). The phases that were sent, in radians. There may
                be no pilots.
            measurement: Shape (pilots,). The complex samples that the user reported.

        Returns:
            The index of the codeword that is to carry the time slot's data.
        """
        num_antennas, count = phases.shape
        if count not in self._soundings:
            self._soundings[count] = Sounding(1, num_antennas, count)
        sounding = self._soundings[count]
        if count:
            sounding.steer(_ONLY_ROW, np.ascontiguousarray(phases, float))
        sounding.measurement[0] = measurement
        # The result has axes of users and of paths, and the data beam comes first.
        return int(self._tracker.step(_ONLY_ROW, sounding)[0, 0])
