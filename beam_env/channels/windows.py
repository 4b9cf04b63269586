"""Drives cut into windows: the reports of a few beams so far, and the powers of all that follow."""

from typing import Any, NamedTuple

import numpy as np

from beam_env.arrays.wideband import beam_powers
from beam_env.channels import blockers
from beam_env.channels.base import ChannelOptions
from beam_env.channels.link import MAX_GAIN_LOSS_DB
from beam_env.channels.power_link import MOST_OF_AN_UNHEARD_BEAM, round_reports
from beam_env.common.types import Array
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock

FLOOR_DB, CEILING_DB = -400.0, 400.0
_JUST_BELOW_DB = 1e-3  # small beside a report's step, and still seen in single precision


class WindowsOfDrive(NamedTuple):
    """The windows of one drive, in order."""

    drive: int
    key: np.uint64  # from which the drive's errors and blockers are drawn
    reports: Array  # (windows, history, Set B), dB, the oldest first
    targets: Array  # (windows, instants, Set A), the true powers in dB
    samples: Array  # (windows,): where in the recording the latest report was made

    @property
    def clock(self) -> Clock:
        """The episode's key and the TTI at which the env shows each window."""
        count = len(self.samples)
        return Clock(np.full(count, self.key), np.arange(1, count + 1))


def decibels(power: Array) -> Array:
    """Linear powers (..., beams) in dB, in single precision.

    A missing reading counts as the weakest of its sweep, and as at most half the strongest.
    """
    weakest = np.fmin.reduce(power, -1, keepdims=True, initial=np.nan)
    strongest = np.fmax.reduce(power, -1, keepdims=True, initial=np.nan)
    unheard = np.minimum(weakest, MOST_OF_AN_UNHEARD_BEAM * strongest)
    filled = np.nan_to_num(np.where(np.isnan(power), unheard, power))
    with np.errstate(divide="ignore"):
        return (10 * np.log10(filled)).clip(FLOOR_DB, CEILING_DB).astype(np.float32)


def instants(horizon: int) -> Array:
    """How many positions after the latest report each prediction is for."""
    return np.arange(1, horizon + 1) if horizon else np.zeros(1, np.int64)


def window_ends(recording: Any, drive: int, history: int, horizon: int) -> Array:
    """Where in a drive each window's latest report lies. No window has a wholly dark position."""
    strengths = recording.gain if hasattr(recording, "gain") else recording.power
    is_lit = (np.abs(strengths[slice(*recording.bounds[drive : drive + 2])]) > 0).any(1)
    dark, span = np.append(0, np.cumsum(~is_lit)), history + horizon
    return np.flatnonzero(dark[span:] == dark[:-span]) + history - 1


def drive_key(own: Any, drive: int) -> np.uint64:
    """It stands in for the episode's, so that a drive is the same whenever it is played."""
    return np.random.SeedSequence([own.report_seed, drive]).generate_state(1, np.uint64)[0]


def ray_powers(options: ChannelOptions, rays: Array, zenith: Array, azimuth: Array) -> Any:
    """The linear powers of Set A and of Set B, for rays (positions, rays) of these powers."""
    grid: Any = options.array
    set_b, count = options.own.measured_beams(grid), options.num_angles
    is_subset = set_b.ndim == 1
    phases = grid.codebook if is_subset else np.hstack([grid.codebook, set_b])
    power = beam_powers(grid.panel, phases, rays, zenith, azimuth)
    return power[:, :count], power[:, set_b] if is_subset else power[:, count:]


def true_powers(options: ChannelOptions, drive: int) -> tuple[Array, Array]:
    """(positions, beams), linear: those of Set A and of Set B along a drive."""
    recording = options.recording
    samples = slice(*recording.bounds[drive : drive + 2])
    if not hasattr(recording, "gain"):
        power = recording.power[samples]
        return power, power[:, options.own.measured_beams(options.array)]
    rays = np.abs(recording.gain[samples]).astype(float) ** 2
    if options.blockers.count:
        key = drive_key(options.own, drive)
        screens = blockers.draw_screens(options.blockers, recording, drive, key)
        rays *= blockers.ray_amplitudes(screens, recording, drive) ** 2
    return ray_powers(options, rays, *recording.departures(samples))


def reported(power: Array, error_db: float, rounds: bool, rng: np.random.Generator) -> Array:
    """What a user reports of the linear powers (positions, Set B), in dB."""
    heard = power * 10 ** (rng.normal(0, error_db, power.shape) / 10)
    if not rounds:
        return decibels(heard)
    heard = np.ascontiguousarray(heard, float)
    round_reports(heard)
    # A report names its strongest beam, even if others are rounded to the same level.
    is_weaker = heard < np.fmax.reduce(heard, -1, keepdims=True, initial=0)
    reports = decibels(heard)
    top = reports.max(-1, keepdims=True, initial=FLOOR_DB)
    return np.where(is_weaker & (reports == top), top - np.float32(_JUST_BELOW_DB), reports)


def drive_windows(options: ChannelOptions, drive: int) -> WindowsOfDrive:
    """Cut a drive into windows, with the same errors whenever it is cut."""
    own, first = options.own, options.recording.bounds[drive]
    key = drive_key(own, drive)
    set_a, set_b = true_powers(options, drive)
    rng = draws.generator(key, draws.NOISE)
    reports = reported(set_b, own.report_error_db, own.rsrp_rounding, rng)
    ends = window_ends(options.recording, drive, own.history, own.horizon)[:, None]
    return WindowsOfDrive(
        drive=drive,
        key=key,
        reports=reports[ends + np.arange(1 - own.history, 1)],
        targets=decibels(set_a)[ends + instants(own.horizon)],
        samples=first + ends[:, 0],
    )


def losses_db(targets: Array, beams: Array) -> Array:
    """The dB that each of some beams loses against the best one.

    Args:
        targets: Shape (..., Set A). The true powers in dB.
        beams: Shape (..., count). Indices into Set A.

    Returns:
        The losses, shaped like `beams`, and no larger than `MAX_GAIN_LOSS_DB`.
    """
    used = np.take_along_axis(targets, beams, -1).astype(float)
    return np.minimum(targets.max(-1, keepdims=True) - used, MAX_GAIN_LOSS_DB)
