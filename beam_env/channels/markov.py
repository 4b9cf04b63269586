"""The simulated channel of Zhang, Xiao and Skoglund (arXiv 2209.07886), "the paper".

Each path has a spatial angle θ, the phase step from one antenna of a linear array to the next. It
lies in one of `num_angles` equal *bins* of [0, 2π). In each time slot (TTI), the bin moves by a
Markov chain, the path's gain fades, and the paths are summed into the channel vector (the paper's
equation 1). A *row* of the batch is one user of one env.
"""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import Bound, rolled
from beam_env.channels.base import BatchChannel, ChannelOptions, register_channel
from beam_env.channels.fading import Fading
from beam_env.common.types import TWO_PI, Array
from beam_env.motion.chain import Chain, pick, sample_step
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, stream, uniform


class _PathAngles(NamedTuple):
    """Where the paths are, in the form that the kernel takes.

    Attributes:
        theta: Shape (rows, num_paths). Each path's θ in radians.
        bins: Shape (rows, num_paths). The bin that holds it.
        modes: Shape (rows, num_paths). The hidden state of its chain, such as a velocity.
        num_angles: The number of bins.
        off_grid: Whether θ is drawn uniformly within its bin, and not put at the centre.
    """

    theta: Array
    bins: Array
    modes: Array
    num_angles: int
    off_grid: bool


@rolled
def _walk(rows: Array, clock: Clock, angles: _PathAngles, chain: Chain) -> None:
    """Move the clock on by one TTI, and draw each path's new mode, bin and θ.

    In the first TTI, the bin is uniform, and the mode comes from the chain's `start`.
    """
    keys, ttis = clock
    theta, bins, modes, num_angles, off_grid = angles
    for position in range(len(rows)):
        row = rows[position]
        ttis[row] += 1
        # The moves follow from the episode's random key and the TTI alone. Path p takes the numbers
        # 2p and 2p + 1 of this source, for its mode and for its bin.
        source = stream(keys[row], draws.MOVE, ttis[row])
        moves = chain.moves[row % len(chain.moves)]  # An env's users are consecutive rows.
        for path in range(bins.shape[1]):
            if ttis[row] == 1:
                mode = pick(chain.start, uniform(source, 2 * path))
                angle = int(uniform(source, 2 * path + 1) * num_angles)
            else:
                mode = modes[row, path]
                angle = bins[row, path]
                mode, angle = sample_step(moves, chain.switch, mode, angle, source, path)
            modes[row, path] = mode
            bins[row, path] = angle % num_angles
            offset = uniform(stream(keys[row], draws.OFFSET, ttis[row]), path) if off_grid else 0.5
            theta[row, path] = (bins[row, path] + offset) * TWO_PI / num_angles


@register_channel("markov")
class MarkovChannel(BatchChannel):
    """Paths that move by a Markov chain and fade. It is the default where nothing is replayed."""

    replays = type(None)  # The env's recording is None.
    # It gives each path's true bin, and `reads` these optional fields of `ChannelOptions`.
    has_paths = True
    reads = frozenset({"num_ttis", "motions", "off_grid", "fading"})

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        bins = self.truth.bins
        self.is_one_path = bins.shape[1] == 1
        # The chain gives the probabilities of the first mode (`start`), of the next mode
        # (`switch`), and of each user's move in bins in each mode (`moves`).
        chain = Chain.for_users([motion.chain() for motion in options.motions])
        theta = np.zeros(bins.shape)
        angles = _PathAngles(theta, bins, np.zeros_like(bins), options.num_angles, options.off_grid)
        fading = Fading(options.fading, self.clock)
        # Each of these three is a compiled function whose only open argument is the rows.
        self._walk = Bound(_walk, self.clock, angles, chain)
        self._fade = fading.fade
        self._superpose = options.array.superposer(theta, fading.gains, self.truth.vectors)

    def advance(self, rows: Array) -> None:
        """Play the next time slot: move the paths, fade them, and sum them into channel vectors."""
        self._walk(rows)
        self._fade(rows)
        self._superpose(rows)
