"""The channel with one path that follows recorded angles.

A *trace* records only a user's angle over time, so the path's gain is still simulated. The angle is
used as θ, the phase step from one antenna of a linear array to the next. It is moved to the centre
of its bin on the tracker's grid, unless the option `off_grid` is set.

`num_angles` is the number of codewords, with one bin of angles for each.
"""

import numpy as np

from beam_env.arrays.line import angle_grid, nearest_bin
from beam_env.channels.base import ChannelOptions, register_channel
from beam_env.channels.fading import Fading
from beam_env.channels.replay import Replay
from beam_env.common.types import Array
from beam_env.recordings.records.trace import Trace


@register_channel("trace")
class TraceChannel(Replay):
    """Replays a trace's angles, with simulated fading."""

    replays = Trace
    # It gives the path's true bin, and `reads` these optional fields of `ChannelOptions`.
    has_paths = True
    reads = frozenset({"off_grid", "fading"})

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        theta = options.recording.theta()[:, None]  # (samples, 1), since there is one path.
        self._bins = nearest_bin(theta, options.num_angles)
        self._recorded_theta = (
            theta if options.off_grid else angle_grid(options.num_angles)[self._bins]
        )
        self._theta = np.zeros((num_rows, 1))  # The present θ of each env's path.
        self._fading = Fading(options.fading, self.clock)
        # This function reads `_theta` and the gains anew in each call, and writes the vectors.
        self._superpose = options.array.superposer(
            self._theta, self._fading.gains, self.truth.vectors
        )
        self.is_one_path = True

    def _play(self, rows: Array, samples: Array) -> None:
        """Give each row the angle at its index in `samples`, and a faded channel vector."""
        self._theta[rows] = self._recorded_theta[samples]
        self.truth.bins[rows] = self._bins[samples]
        self._fading.fade(rows)
        self._superpose(rows)
