"""Draws the batches on which a beam predictor trains.

A window is one example: the user's last `history` reports of the measured beams, Set B, with the
true powers of the whole codebook, Set A, at the instants to predict. Those powers are its targets.
Windows are cut from drives, which are recorded trajectories. There are few drives, so the feed
holds several random variations of them, and plays each both forwards and backwards.

A stride is the number of positions from one report to the next. The positions of all drives lie end
to end, and `bounds` holds the index of each drive's first one, and then the total.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from agents.prediction.base import set_b_of
from beam_env import Drives, PairPowers, Settings
from beam_env.arrays import beam_powers
from beam_env.common.types import Array
from beam_env.envs import (
    FLOOR_DB,
    decibels,
    instants,
    muted,
    noiseless,
    reported,
    shown_spaces,
    windows_of,
)

_TURN = np.radians(20)  # the most that the base station is turned
_BEND = 0.25  # the most that azimuths are stretched, which changes speeds and the gaps between rays
_LEAN = np.radians(1.5)  # the most that the ground slopes
_HEIGHT = 0.15  # the standard deviation of the logarithm of the base station's height
_RIPPLE_DB = 2.5  # the amplitude of a sinusoidal gain over the azimuth
_LEVEL_DB = 1.0  # the standard deviation of an offset on all reports of a window
# The most that all beams are steered together, in radians of phase per row and per column.
_STEER = 0.04, 0.2
# The budget of rays at a position, summed over the variations. Further copies are only steered.
_RAYS_PER_POSITION = 200
# Where a stride skips positions, this fraction of the windows skips one more, and as many one less.
_OTHER_SPEEDS = 0.1


def varied_rays(drives: Drives, flip: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Change the rays at random, as if each drive ran through a slightly different street.

    Each change is a smooth function of the direction, so that a ray still moves smoothly.

    Args:
        drives: The original drives.
        flip: Every other drive is mirrored: the even ones if this is even, or else the odd ones.
        rng: The generator of the changes.

    Returns:
        The rays' linear powers, and their zeniths and azimuths of departure in radians. Each has
        the shape (positions, rays).
    """
    lengths = np.diff(drives.bounds)

    def drawn(low: float, high: float) -> Array:
        """One uniform draw for each drive, repeated for its positions, as (positions, 1)."""
        return rng.uniform(low, high, len(drives)).repeat(lengths)[:, None]

    zenith, azimuth = drives.departures()
    mirror = (-1) ** (np.arange(len(drives)) + flip + 1)
    azimuth = azimuth * mirror.repeat(lengths)[:, None]
    ripple_db = _RIPPLE_DB * np.sin(np.rint(drawn(2, 10)) * azimuth + drawn(-np.pi, np.pi))
    turn = drawn(-_TURN, _TURN)
    # The division by 3 keeps the slope of this sinusoid within `_BEND`.
    bend = drawn(0, _BEND) / 3 * np.sin(3 * azimuth + drawn(0, 2 * np.pi))
    azimuth += turn + bend
    height = np.exp(_HEIGHT * 3**0.5 * drawn(-1, 1))  # √3 gives the uniform draw a variance of 1
    zenith = np.arctan2(np.sin(zenith), height * np.cos(zenith)) + drawn(-_LEAN, _LEAN)
    return np.abs(drives.gain) ** 2 * 10 ** (ripple_db / 10), zenith.clip(0, np.pi), azimuth


def _variations(settings: Settings, copies: int, rng: Any) -> Iterator[tuple[Array, Array]]:
    """Yield at least `copies` variations of the true dB of Set A and Set B, (positions, beams).

    Varying the rays takes most of the time, while steering all beams a little costs next to
    nothing. So each round varies the rays once, and steers the beams in several ways.
    """
    array: Any = settings.antenna_array()
    set_b, size_of_set_a = set_b_of(settings), settings.num_angles
    # Set B is either indices into Set A, or phases (num_antennas, beams) of its own.
    is_subset = set_b.ndim == 1
    phases = array.codebook if is_subset else np.hstack([array.codebook, set_b])
    rows_and_columns = np.stack(np.divmod(np.arange(len(phases)), array.panel.columns), 1)
    rounds = min(max(_RAYS_PER_POSITION // settings.rays.gain.shape[1], 2), copies)
    for flip in range(rounds):
        steerings = rng.uniform(-1, 1, (math.ceil(copies / rounds), 2)) * _STEER
        steered = np.hstack([phases + (rows_and_columns @ step)[:, None] for step in steerings])
        power = beam_powers(array.panel, steered, *varied_rays(settings.rays, flip, rng))
        for each in np.hsplit(power, len(steerings)):
            power_db = decibels(each)
            measured = power_db[:, set_b] if is_subset else power_db[:, size_of_set_a:]
            yield power_db[:, :size_of_set_a], measured


def _mirror_images(settings: Settings, powers: PairPowers) -> list[tuple[Array, Array]]:
    """The true dB of Set A and Set B, of the powers of TR 38.843 and of their mirror image."""
    with muted():
        mirrored = settings.replace(powers=powers.mirrored())
    return [noiseless(settings), noiseless(mirrored)]


def _usable_copies(settings: Settings, copies: int) -> int:
    """How many variations of an env's drives a feed holds, if it is asked for `copies`."""
    # If `position_error_m` is None, the env shows no position at all.
    if not copies or settings.position_error_m is not None or settings.blockers:
        return 0
    if isinstance(settings.powers, PairPowers):
        return 2
    return copies if settings.powers is None and settings.receive_beam is None else 0


class WindowFeed:
    """Holds the true powers along drives, and draws windows with new measurement errors.

    Args:
        envs: The settings of prediction envs that differ only in their drives.
        copies: How many variations of the drives to hold, in place of the drives as they are. It
            counts as 0 for measured powers, which have no rays to vary, and with positions,
            blockers or a receive beam, which would no longer match the rays. The powers of
            TR 38.843 have two, themselves and their mirror image.
        seed: The seed of the variations.

    Attributes:
        windows: Shape (windows, 2). Each window's latest report, as an index into all held
            positions, and its stride in positions, which is negative if it runs backwards.
    """

    def __init__(self, envs: Sequence[Settings], copies: int, seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        first = envs[0]
        self.settings = first
        self._has_reports = "reports" in shown_spaces(first)
        shows_position = first.position_error_m is not None
        self.copies = _usable_copies(first, copies)
        # The strides from a window's latest report to each of its reports, and then its instants.
        self._offsets = np.append(np.arange(1 - first.history, 1), instants(first.horizon))
        set_a, set_b, places, windows = [], [], [], []
        start = 0
        for settings in envs:
            # `muted` silences the warning about using test data, which the user has already had.
            with muted():
                whole = settings.replace(ray_stride=1)  # so that windows start at every position
            for targets, measured in self._true_powers(whole, rng):
                set_a.append(targets)
                set_b.append(measured)
                if shows_position:
                    places.append(whole.recording.places())
                ends, steps = self._windows(targets, whole.recording.bounds, settings, rng)
                windows.append(np.stack([start + ends, steps], 1))
                start += len(targets)
        self._set_a, self._set_b = np.concatenate(set_a), np.concatenate(set_b)
        self._places = np.concatenate(places) if shows_position else None
        self.windows = np.concatenate(windows)

    def _true_powers(self, settings: Settings, rng: Any) -> Iterable[tuple[Array, Array]]:
        """The true dB of Set A and of Set B, (positions, beams), in each copy of the drives."""
        if not self.copies:
            return [noiseless(settings)]
        if isinstance(settings.powers, PairPowers):
            return _mirror_images(settings, settings.powers)
        return _variations(settings, self.copies, rng)

    def _windows(self, targets: Array, bounds: Array, settings: Settings, rng: Any) -> Any:
        """The latest position and the stride of each possible window in one copy of the drives.

        A window must stay within one drive, and may include no position that is without signal.
        """
        # The number of each position's drive, or -1 where there is no signal.
        drive = np.arange(len(bounds) - 1).repeat(np.diff(bounds))
        drive = np.where(targets.max(1) > FLOOR_DB, drive, -1)
        ends, stride = np.flatnonzero(drive >= 0), settings.ray_stride
        steps = np.full(len(ends), stride)
        if self.copies:
            others = _OTHER_SPEEDS if stride > 1 else 0.0
            steps += rng.choice([-1, 0, 1], len(ends), p=[others, 1 - 2 * others, others])
            ends, steps = np.tile(ends, 2), np.append(steps, -steps)  # also backwards
        samples = ends[:, None] + steps[:, None] * self._offsets
        met = np.append(drive, -1)[samples.clip(-1, len(drive))]  # -1 beyond either end
        is_whole = (met == drive[ends, None]).all(1)
        return ends[is_whole], steps[is_whole]

    def batch(self, size: int, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
        """Draw `size` windows.

        Returns:
            Their observations by name, as the env would show them, and their targets in dB, of the
            shape (size, instants, Set A).
        """
        return self._cut(self.windows[rng.integers(len(self.windows), size=size)], rng)

    def distinct(self, limit: int, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
        """Draw each window once, or `limit` of them if there are more, in the form of `batch`."""
        windows = self.windows
        if not self._offsets.any():  # a window of one position is the same backwards
            windows = windows[windows[:, 1] > 0]
        return self._cut(rng.choice(windows, min(limit, len(windows)), replace=False), rng)

    def _cut(self, windows: Array, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
        """The observations and the targets of some rows of `windows`."""
        settings, size = self.settings, len(windows)
        ends, steps = windows.T
        samples = ends[:, None] + steps[:, None] * self._offsets
        reports = self._set_b[samples[:, : settings.history]]
        reports += settings.report_error_db * rng.standard_normal(reports.shape, np.float32)
        if self.copies:
            reports += _LEVEL_DB * rng.standard_normal((size, 1, 1), np.float32)
        if settings.rsrp_rounding:
            linear = 10 ** (reports.reshape(size * settings.history, -1).astype(float) / 10)
            # Round as 5G's reports do. The 0 adds no further error, and True turns the rounding on.
            reports = reported(linear, 0, True, rng).reshape(reports.shape)
        observed = {"reports": reports} if self._has_reports else {}
        if self._places is not None:
            errors = rng.normal(0, self.settings.position_error_m or 0, (size, 2))
            observed["position"] = (self._places[ends] + errors).astype(np.float32)
        return observed, self._set_a[samples[:, settings.history :]]


class FixedWindows:
    """Draws from an env's own windows, for observations that `WindowFeed` cannot make anew."""

    copies = 0

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._windows = windows_of(settings, range(len(settings.recording)))

    def batch(self, size: int, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
        """Draw `size` windows, as `WindowFeed.batch` does."""
        rows = rng.integers(len(self._windows["targets"]), size=size)
        observed = {name: self._windows[name][rows] for name in shown_spaces(self.settings)}
        return observed, self._windows["targets"][rows]


Feed = WindowFeed | FixedWindows


def can_feed(settings: Settings) -> bool:
    """Whether a `WindowFeed` can make all that an env shows, which is reports and positions."""
    return shown_spaces(settings).keys() <= {"reports", "position"}


def feed_for(settings: Settings, copies: int, seed: int) -> Feed:
    """The feed for an env: a `WindowFeed` if it shows only reports and positions, or else fixed."""
    if can_feed(settings):
        return WindowFeed([settings], copies, seed)
    return FixedWindows(settings)
