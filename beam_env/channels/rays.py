"""One ray-traced link, whose strongest rays are the paths to find."""

import numpy as np

from beam_env.arrays.line import nearest_bin
from beam_env.channels.base import ABSENT, ChannelOptions, register_channel
from beam_env.channels.replay import Replay
from beam_env.common.types import Array
from beam_env.recordings.records.rays import Rays


@register_channel("rays")
class RayChannel(Replay):
    """One link of a Q-D file, for the multi-path env."""

    replays, has_paths = Rays, True

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        rays, num_paths = options.recording, self.truth.bins.shape[1]
        bins = np.where(rays.gain != 0, nearest_bin(rays.theta, options.num_angles), ABSENT)
        self._bins = np.pad(bins, [(0, 0), (0, num_paths)], constant_values=ABSENT)[:, :num_paths]
        self._vectors = np.empty((len(bins), *self.truth.vectors.shape[1:]))
        options.array.superposer(rays.theta, rays.gain, self._vectors)(np.arange(len(bins)))

    def _play(self, rows: Array, samples: Array) -> None:
        self.truth.vectors[rows], self.truth.bins[rows] = (
            self._vectors[samples],
            self._bins[samples],
        )
