"""One path that follows recorded angles, and fades."""

import numpy as np

from beam_env.arrays.line import angle_grid, nearest_bin
from beam_env.channels.base import ChannelOptions, register_channel
from beam_env.channels.fading import Fading
from beam_env.channels.replay import Replay
from beam_env.common.types import Array
from beam_env.recordings.records.trace import Trace


@register_channel("trace")
class TraceChannel(Replay):
    """Recorded motion with simulated fading."""

    replays, has_paths = Trace, True
    reads = frozenset({"off_grid", "fading"})

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        theta = options.recording.theta()[:, None]
        self._bins = nearest_bin(theta, options.num_angles)
        self._recorded = theta if options.off_grid else angle_grid(options.num_angles)[self._bins]
        self._theta, self._fading = np.zeros((num_rows, 1)), Fading(options.fading, self.clock)
        self._superpose = options.array.superposer(
            self._theta, self._fading.gains, self.truth.vectors
        )
        self.is_one_path = True

    def _play(self, rows: Array, samples: Array) -> None:
        self._theta[rows], self.truth.bins[rows] = self._recorded[samples], self._bins[samples]
        self._fading.fade(rows)
        self._superpose(rows)
