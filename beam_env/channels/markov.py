"""What moves the user: a Markov chain, a trace, or ray-traced channels."""

import numpy as np

from beam_env.arrays.line import angle_grid, nearest_bin
from beam_env.common import draws
from beam_env.common.draws import stream, uniform
from beam_env.common.jit import TWO_PI, Array, in_place
from beam_env.envs.settings import Settings
from beam_env.motion.chain import Chain, pick, sample_step
from beam_env.recordings.rays import Rays

ABSENT = -1  # the bin of a path that does not exist in this TTI


@in_place
def _walk(
    rows: Array,
    keys: Array,
    ttis: Array,
    theta: Array,
    bins: Array,
    modes: Array,
    moves: Array,
    switch: Array,
    start: Array,
    num_angles: int,
    off_grid: bool,
) -> None:
    for position in range(len(rows)):
        row = rows[position]
        source, own = stream(keys[row], draws.MOVE, ttis[row]), moves[row % len(moves)]
        for path in range(bins.shape[1]):
            if ttis[row] == 1:
                mode = pick(start, uniform(source, 2 * path))
                angle = int(uniform(source, 2 * path + 1) * num_angles)
            else:
                mode, angle = modes[row, path], bins[row, path]
                mode, angle = sample_step(own, switch, mode, angle, source, path)
            modes[row, path], bins[row, path] = mode, angle % num_angles
            offset = uniform(stream(keys[row], draws.OFFSET, ttis[row]), path) if off_grid else 0.5
            theta[row, path] = (bins[row, path] + offset) * TWO_PI / num_angles


class Mover:
    def __init__(self, settings: Settings, num_rows: int) -> None:
        num_rays = settings.num_paths if settings.rays is None else settings.rays.theta.shape[1]
        self.theta = np.zeros((num_rows, num_rays))
        self.bins = np.zeros((num_rows, settings.num_paths), np.int64)
        self.last_ttis = np.full(num_rows, settings.num_ttis)

    def begin(self, rows: Array, keys: Array, sequence: int | None) -> None:
        """Start episodes, and set `last_ttis` if they differ in length."""

    def move(self, rows: Array, keys: Array, ttis: Array) -> None:
        """Set `theta` and `bins` for the TTI that each row has reached."""
        raise NotImplementedError


class MarkovMover(Mover):
    def __init__(self, settings: Settings, num_rows: int) -> None:
        super().__init__(settings, num_rows)
        chain = Chain.for_users([user.channel_motion()._chain() for user in settings.users()])
        self._model = (np.zeros_like(self.bins), *chain, settings.num_angles, settings.off_grid)

    def move(self, rows: Array, keys: Array, ttis: Array) -> None:
        _walk(rows, keys, ttis, self.theta, self.bins, *self._model)


class _Replay(Mover):
    """Plays back rows of recorded angles."""

    def __init__(self, settings: Settings, num_rows: int, theta: Array, bins: Array) -> None:
        super().__init__(settings, num_rows)
        self._recorded_theta, self._recorded_bins = theta, bins
        self._first = np.zeros(num_rows, np.int64)

    def move(self, rows: Array, keys: Array, ttis: Array) -> None:
        sample = self._first[rows] + ttis[rows] - 1
        self.theta[rows] = self._recorded_theta[sample]
        self.bins[rows] = self._recorded_bins[sample]


class TraceMover(_Replay):
    def __init__(self, settings: Settings, num_rows: int) -> None:
        theta = settings.trace.theta()[:, None]
        bins = nearest_bin(theta, settings.num_angles)
        theta = theta if settings.off_grid else angle_grid(settings.num_angles)[bins]
        super().__init__(settings, num_rows, theta, bins)
        self._bounds = settings.trace.bounds

    def begin(self, rows: Array, keys: Array, sequence: int | None) -> None:
        drawn = (keys[rows] % np.uint64(len(self._bounds) - 1)).astype(np.int64)
        chosen = drawn if sequence is None else np.full_like(drawn, sequence)
        self._first[rows] = self._bounds[chosen]
        self.last_ttis[rows] = self._bounds[chosen + 1] - self._bounds[chosen]


class RayMover(_Replay):
    def __init__(self, settings: Settings, num_rows: int) -> None:
        rays: Rays = settings.rays
        bins = np.where(rays.gain != 0, nearest_bin(rays.theta, settings.num_angles), ABSENT)
        bins = np.pad(bins, [(0, 0), (0, settings.num_paths)], constant_values=ABSENT)
        super().__init__(settings, num_rows, rays.theta, bins[:, : settings.num_paths])
        self.last_ttis[:] = len(bins)


def make_mover(settings: Settings, num_rows: int) -> Mover:
    if settings.rays is not None:
        return RayMover(settings, num_rows)
    return (MarkovMover if settings.trace is None else TraceMover)(settings, num_rows)
