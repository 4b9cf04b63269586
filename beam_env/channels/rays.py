"""The channel that replays one ray-traced link in the env with several paths.

The recording comes from a file of NIST's quasi-deterministic (Q-D) channel model. All its rays add
up to the channel vector of a linear array. The tracker's task is to find the angle bins of the
strongest `num_paths` of them.

`num_angles` is the number of codewords, with one bin of angles for each.
"""

import numpy as np

from beam_env.arrays.line import nearest_bin
from beam_env.channels.base import ABSENT, ChannelOptions, register_channel
from beam_env.channels.replay import Replay
from beam_env.common.types import Array
from beam_env.recordings.records.rays import Rays


@register_channel("rays")
class RayChannel(Replay):
    """Replays a link whose rays are sorted by strength. All its samples are computed at once."""

    replays = Rays
    has_paths = True

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        rays = options.recording
        num_paths = self.truth.bins.shape[1]
        # `gain` and `theta` are (samples, rays). θ is the phase step from one antenna to the next.
        # A gain of 0 means that there is no such ray. The file may also have too few rays.
        bins = np.where(rays.gain != 0, nearest_bin(rays.theta, options.num_angles), ABSENT)
        # Pad with absent paths in case rays are too few, and keep the strongest `num_paths`.
        self._bins = np.pad(bins, [(0, 0), (0, num_paths)], constant_values=ABSENT)[:, :num_paths]
        self._vectors = np.empty((len(bins), *self.truth.vectors.shape[1:]))
        # This sums the rays into `_vectors`, with the samples in the place of a batch's rows.
        superpose = options.array.superposer(rays.theta, rays.gain, self._vectors)
        superpose(np.arange(len(bins)))

    def _play(self, rows: Array, samples: Array) -> None:
        """Give each row the channel vector and the rays' bins at its index in `samples`."""
        self.truth.vectors[rows] = self._vectors[samples]
        self.truth.bins[rows] = self._bins[samples]
