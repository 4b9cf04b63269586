"""Batches of windows to train a predictor on, from drives that are varied and run both ways."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from beam_env import Drives, Settings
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

_TURN = np.radians(20)  # the most that a site is turned
_BEND = 0.25  # the most that azimuths are stretched, which changes speeds and the gaps between rays
_LEAN = np.radians(1.5)  # the most that the ground slopes
_HEIGHT = 0.15  # the spread of the logarithm of a site's height
_RIPPLE_DB, _LEVEL_DB = 2.5, 1.0
_STEER = 0.04, 0.2  # the most that all beams are steered: radians per row, and per column
_RAYS_PER_POSITION = 200  # over all variations of the rays. Further copies are only steered
_OTHER_SPEEDS = 0.1  # the share of windows that take one position more, or less, at a step


def varied_rays(drives: Drives, flip: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Power, zenith and azimuth, as if each drive ran through a street that is a little different.

    Every other drive is mirrored, from the drive `flip`. Each change is a smooth function of the
    direction, so that a ray still moves smoothly.
    """
    lengths = np.diff(drives.bounds)

    def drawn(low: float, high: float) -> Array:
        return rng.uniform(low, high, len(drives)).repeat(lengths)[:, None]

    zenith, azimuth = drives.departures()
    azimuth = azimuth * (-1) ** (np.arange(len(drives)) + flip + 1).repeat(lengths)[:, None]
    ripple_db = _RIPPLE_DB * np.sin(np.rint(drawn(2, 10)) * azimuth + drawn(-np.pi, np.pi))
    azimuth += drawn(-_TURN, _TURN) + drawn(0, _BEND) / 3 * np.sin(
        3 * azimuth + drawn(0, 2 * np.pi)
    )
    height = np.exp(_HEIGHT * 3**0.5 * drawn(-1, 1))
    zenith = np.arctan2(np.sin(zenith), height * np.cos(zenith)) + drawn(-_LEAN, _LEAN)
    return np.abs(drives.gain) ** 2 * 10 ** (ripple_db / 10), zenith.clip(0, np.pi), azimuth


def _variations(settings: Settings, copies: int, rng: Any) -> Iterator[tuple[Array, Array]]:
    """The true dB of Set A and of Set B, (positions, beams), at least `copies` times.

    Most of the time goes into the rays, and steering the beams a little costs next to nothing.
    """
    array: Any = settings.antenna_array()
    set_b, count = settings.own.measured_beams(array), settings.num_angles
    phases = array.codebook if set_b.ndim == 1 else np.hstack([array.codebook, set_b])
    places = np.stack(np.divmod(np.arange(len(phases)), array.panel.columns), 1)
    rounds = min(max(_RAYS_PER_POSITION // settings.rays.gain.shape[1], 2), copies)
    for flip in range(rounds):
        steps = rng.uniform(-1, 1, (-(-copies // rounds), 2)) * _STEER
        steered = np.hstack([phases + (places @ step)[:, None] for step in steps])
        power = beam_powers(array.panel, steered, *varied_rays(settings.rays, flip, rng))
        for each in np.hsplit(power, len(steps)):
            each = decibels(each)
            yield each[:, :count], each[:, set_b] if set_b.ndim == 1 else each[:, count:]


class WindowFeed:
    """Holds the true powers of each env's drives, and draws the errors anew for each batch.

    envs: they differ only in their drives.
    copies: how many variations of the drives to hold, in place of the drives as they are. Measured
    powers have no rays to vary, and positions and blockers would no longer match the rays.
    """

    def __init__(self, envs: Sequence[Settings], copies: int, seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        self.settings = first = envs[0]
        self._has_reports = "reports" in shown_spaces(first)
        has_fixes = first.position_error_m is not None
        self.copies = 0 if first.powers is not None or has_fixes or first.blockers else copies
        self._offsets = np.append(np.arange(1 - first.own.history, 1), instants(first.own.horizon))
        set_a, set_b, places, windows = [], [], [], []
        start = 0
        for settings in envs:
            with muted():
                whole = settings.replace(ray_stride=1)  # so that windows start at every position
            sets = _variations(whole, self.copies, rng) if self.copies else [noiseless(whole)]
            for targets, measured in sets:
                set_a.append(targets)
                set_b.append(measured)
                places += [whole.recording.places()] if has_fixes else []
                ends, steps = self._windows(targets, whole.recording.bounds, settings, rng)
                windows.append(np.stack([start + ends, steps], 1))
                start += len(targets)
        self._set_a, self._set_b = np.concatenate(set_a), np.concatenate(set_b)
        self._places = np.concatenate(places) if has_fixes else None
        self.windows = np.concatenate(windows)  # each one's latest report, and its step

    def _windows(self, targets: Array, bounds: Array, settings: Settings, rng: Any) -> Any:
        """Those that stay within a drive and meet no dark position."""
        drive = np.arange(len(bounds) - 1).repeat(np.diff(bounds))
        drive = np.where(targets.max(1) > FLOOR_DB, drive, -1)
        ends, stride = np.flatnonzero(drive >= 0), settings.ray_stride
        steps = np.full(len(ends), stride)
        if self.copies:
            others = _OTHER_SPEEDS * (stride > 1)
            steps += rng.choice([-1, 0, 1], len(ends), p=[others, 1 - 2 * others, others])
            ends, steps = np.tile(ends, 2), np.append(steps, -steps)
        samples = ends[:, None] + steps[:, None] * self._offsets
        met = np.append(drive, -1)[samples.clip(-1, len(drive))]
        is_whole = (met == drive[ends, None]).all(1)
        return ends[is_whole], steps[is_whole]

    def batch(self, size: int, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
        """What the env would show of so many windows, and their targets."""
        own = self.settings.own
        ends, steps = self.windows[rng.integers(len(self.windows), size=size)].T
        samples = ends[:, None] + steps[:, None] * self._offsets
        reports = self._set_b[samples[:, : own.history]]
        reports += own.report_error_db * rng.standard_normal(reports.shape, np.float32)
        if self.copies:
            reports += _LEVEL_DB * rng.standard_normal((size, 1, 1), np.float32)
        if own.rsrp_rounding:
            rows = 10 ** (reports.reshape(size * own.history, -1).astype(float) / 10)
            reports = reported(rows, 0, True, rng).reshape(reports.shape)
        observed = {"reports": reports} if self._has_reports else {}
        if self._places is not None:
            errors = rng.normal(0, self.settings.position_error_m or 0, (size, 2))
            observed["position"] = (self._places[ends] + errors).astype(np.float32)
        return observed, self._set_a[samples[:, own.history :]]


class FixedWindows:
    """An env's own windows, for inputs that `WindowFeed` does not know how to draw anew."""

    copies = 0

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._windows = windows_of(settings, range(len(settings.recording)))

    def batch(self, size: int, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
        """What the env shows of so many windows, and their targets."""
        rows = rng.integers(len(self._windows["targets"]), size=size)
        observed = {name: self._windows[name][rows] for name in shown_spaces(self.settings)}
        return observed, self._windows["targets"][rows]


Feed = WindowFeed | FixedWindows


def feed_for(settings: Settings, copies: int, seed: int) -> Feed:
    """Varied windows where all of the env's inputs can be drawn anew, and else its own."""
    if shown_spaces(settings).keys() <= {"reports", "position"}:
        return WindowFeed([settings], copies, seed)
    return FixedWindows(settings)
