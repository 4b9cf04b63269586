"""The data of the prediction env: trajectories cut into windows of reports and targets.

In 3GPP's terms, a user reports the powers of a few beams, *Set B*, and a model predicts the best
beam of the whole codebook, *Set A*. A *drive* is one trajectory of a user, recorded as rays or as
measured powers at each of its *positions*. A *window* is one example from a drive. Its input is the
reports at `history` consecutive positions. Its targets are the true powers of Set A at the next
`horizon` positions, or at the latest reported position if `horizon` is 0. Those predicted positions
are called *instants*.

In a recording, drive i has the positions `bounds[i]:bounds[i + 1]`. Rays have a complex `gain` of
shape (positions, rays), and measured powers a linear `power` of shape (positions, Set A).

`num_angles` is the size of Set A, the whole codebook.
"""

from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from beam_env.arrays.wideband import BeamGrid, beam_powers, best_receive_beams, pair_powers
from beam_env.channels import blockers
from beam_env.channels.base import ChannelOptions
from beam_env.channels.link import MAX_GAIN_LOSS_DB
from beam_env.channels.power_link import MISSING_POWER_CEILING, round_reports
from beam_env.common.types import TWO_PI, Array
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock
from beam_env.recordings.records.pair_powers import PairPowers

# Powers in dB are clipped to this range, so that even a power of zero is finite.
FLOOR_DB = -400.0
CEILING_DB = 400.0
# This breaks a tie with the strongest report. It is tiny, yet survives single precision.
_JUST_BELOW_DB = 1e-3


class WindowArguments(Protocol):
    """The prediction env's arguments that this module reads from `ChannelOptions.own`.

    Attributes:
        history: The number of reports in a window.
        horizon: The number of later positions to predict. With 0, the present is predicted.
        report_error_db: The standard deviation of a report's error.
        rsrp_rounding: Whether reports are rounded, as 5G's L1-RSRP is.
        report_seed: The seed of the errors and the blockers.
        receive_beam: The handset's beam for the reports: "best", "random", its number, or None.
    """

    history: int
    horizon: int
    report_error_db: float
    rsrp_rounding: bool
    report_seed: int
    receive_beam: int | str | None

    def measured_beams(self, array: Any) -> Array:
        """Return Set B for the array that holds Set A, as the function `measured_beams` says."""


class WindowsOfDrive(NamedTuple):
    """All windows of one drive, in order of time.

    Attributes:
        drive: The drive's index in the recording.
        key: The random key from which the drive's errors and blockers are drawn.
        reports: Shape (windows, history, Set B). The reported powers in dB, the oldest first.
        targets: Shape (windows, instants, Set A). The true powers in dB.
        samples: Shape (windows,). The index in the recording of each window's latest report.
    """

    drive: int
    key: np.uint64
    reports: Array
    targets: Array
    samples: Array

    @property
    def clock(self) -> Clock:
        """The random key, and the time slot counted from 1, in which the env shows each window."""
        count = len(self.samples)
        return Clock(np.full(count, self.key), np.arange(1, count + 1))


def decibels(power: Array) -> Array:
    """Convert linear powers of shape (..., beams) to dB, in single precision.

    A missing reading (NaN) counts as the weakest of the beams beside it, and as at most half the
    strongest. The result lies between `FLOOR_DB` and `CEILING_DB`.
    """
    weakest = np.fmin.reduce(power, -1, keepdims=True, initial=np.nan)
    strongest = np.fmax.reduce(power, -1, keepdims=True, initial=np.nan)
    stand_in = np.minimum(weakest, MISSING_POWER_CEILING * strongest)
    filled = np.nan_to_num(np.where(np.isnan(power), stand_in, power))
    with np.errstate(divide="ignore"):
        return (10 * np.log10(filled)).clip(FLOOR_DB, CEILING_DB).astype(np.float32)


def instants(horizon: int) -> Array:
    """Return how many positions after the latest report each predicted instant lies."""
    return np.arange(1, horizon + 1) if horizon else np.zeros(1, np.int64)


def window_ends(recording: Any, drive: int, history: int, horizon: int) -> Array:
    """Find the windows of a drive. A window must have some signal at every one of its positions.

    Args:
        recording: Ray-traced `Drives`, or measured `Powers`.
        drive: The drive's index in the recording.
        history: The number of reports in a window.
        horizon: The number of later positions to predict.

    Returns:
        Shape (windows,). The position of each window's latest report, from the drive's start.
    """
    strengths = recording.gain if _has_rays(recording) else recording.power
    samples = slice(*recording.bounds[drive : drive + 2])
    has_signal = (np.abs(strengths[samples]) > 0).any(1)
    gaps_before = np.append(0, np.cumsum(~has_signal))
    span = history + horizon
    # A window may start wherever the count of positions without signal stays the same over it.
    starts = np.flatnonzero(gaps_before[span:] == gaps_before[:-span])
    return starts + history - 1


def _has_rays(recording: Any) -> bool:
    """Tell ray-traced drives from measured powers."""
    return hasattr(recording, "gain")


def measured_beams(options: ChannelOptions) -> Array:
    """Return Set B, the beams that the user reports.

    Args:
        options: The prediction env's options.

    Returns:
        Indices into Set A, of shape (beams,), if Set B is a subset of it. Otherwise the beams'
        phases in radians, of shape (num_antennas, beams).
    """
    arguments: WindowArguments = options.own
    return arguments.measured_beams(options.array)


def drive_key(arguments: WindowArguments, drive: int) -> np.uint64:
    """Return a drive's random key. It ignores the episode, so every model meets the same data."""
    seeds = np.random.SeedSequence([arguments.report_seed, drive])
    return seeds.generate_state(1, np.uint64)[0]


def ray_powers(
    options: ChannelOptions, rays: Array, zenith: Array, azimuth: Array
) -> tuple[Array, Array]:
    """Return the linear powers of the beams, where rays add in power as over a wide band.

    Args:
        options: The prediction env's options.
        rays: Shape (positions, rays). Each ray's linear power.
        zenith: Shape (positions, rays). Each ray's zenith of departure in radians.
        azimuth: Shape (positions, rays). Its azimuth, in radians from where the array faces.

    Returns:
        The powers of Set A and those of Set B, each of shape (positions, beams).
    """
    grid = cast(BeamGrid, options.array)
    set_b = measured_beams(options)
    if set_b.ndim == 1:  # Set B is a subset of Set A.
        power = beam_powers(grid.panel, grid.codebook, rays, zenith, azimuth)
        return power, power[:, set_b]
    power = beam_powers(grid.panel, np.hstack([grid.codebook, set_b]), rays, zenith, azimuth)
    return power[:, : options.num_angles], power[:, options.num_angles :]


def _on_receive_beams(options: ChannelOptions, pairs: Array, drive: int) -> tuple[Array, Array]:
    """Return Set A's powers on the best receive beam, and Set B's on the one that reports use.

    Args:
        options: The prediction env's options.
        pairs: Shape (positions, receive beams, beams). The beams are Set A, followed by Set B if
            that is no subset of it.
        drive: The drive's index in the recording.
    """
    choice, set_b = options.own.receive_beam, measured_beams(options)
    positions, set_a = np.arange(len(pairs)), pairs[..., : options.num_angles]
    used = best = best_receive_beams(set_a)
    if choice == "random":
        rng = draws.generator(drive_key(options.own, drive), draws.RECEIVE_BEAM)
        used = rng.integers(pairs.shape[1], size=len(pairs))
    elif isinstance(choice, int):
        used = np.full(len(pairs), choice)
    heard = pairs[positions, used]
    measured = heard[:, set_b] if set_b.ndim == 1 else heard[:, options.num_angles :]
    return set_a[positions, best], measured


def _pairs_of_rays(options: ChannelOptions, rays: Array, drive: int) -> Array:
    """Return the `pairs` that `_on_receive_beams` takes, for the powers of one drive's rays.

    The handset is upright, and keeps one random bearing along the drive.
    """
    recording, grid, set_b = (
        options.recording,
        cast(BeamGrid, options.array),
        measured_beams(options),
    )
    samples = slice(*recording.bounds[drive : drive + 2])
    bearing = TWO_PI * draws.generator(drive_key(options.own, drive), draws.TURN).random()
    arrivals = recording.zenith_r[samples], recording.azimuth_r[samples] - bearing
    phases = grid.codebook if set_b.ndim == 1 else np.hstack([grid.codebook, set_b])
    return pair_powers(grid.panel, phases, rays, recording.departures(samples), arrivals)


def true_powers(options: ChannelOptions, drive: int) -> tuple[Array, Array]:
    """Return the true linear powers along one drive, after any blockers.

    Args:
        options: The prediction env's options.
        drive: The drive's index in the recording.

    Returns:
        The powers of Set A and those of Set B, each of shape (positions, beams).
    """
    recording = options.recording
    samples = slice(*recording.bounds[drive : drive + 2])
    if isinstance(recording, PairPowers):
        return _on_receive_beams(options, recording.pairs[samples].astype(float), drive)
    if not _has_rays(recording):
        power = recording.power[samples]
        return power, power[:, measured_beams(options)]
    rays = np.abs(recording.gain[samples]).astype(float) ** 2
    if options.blockers.count:
        key = drive_key(options.own, drive)
        # Blockers are people and vehicles near the user, each modelled as a screen.
        screens = blockers.draw_screens(options.blockers, recording, drive, key)
        rays *= blockers.ray_amplitudes(screens, recording, drive) ** 2
    if options.own.receive_beam is not None:
        return _on_receive_beams(options, _pairs_of_rays(options, rays, drive), drive)
    return ray_powers(options, rays, *recording.departures(samples))


def reported(power: Array, error_db: float, rounds: bool, rng: np.random.Generator) -> Array:
    """Simulate what a user reports.

    Args:
        power: Shape (positions, Set B). The true linear powers.
        error_db: The standard deviation of each report's normal error.
        rounds: Whether to round the reports, as 5G's differential L1-RSRP does.
        rng: The source of the errors.

    Returns:
        The reports in dB, float32, shaped like `power`.
    """
    heard = power * 10 ** (rng.normal(0, error_db, power.shape) / 10)
    if not rounds:
        return decibels(heard)
    heard = np.ascontiguousarray(heard, float)
    round_reports(heard)
    # A real report names its strongest beam, even if others are rounded to the same level.
    # `round_reports` puts those just below it, by too little to survive single precision.
    is_weaker = heard < np.fmax.reduce(heard, -1, keepdims=True, initial=0)
    reports = decibels(heard)
    top = reports.max(-1, keepdims=True, initial=FLOOR_DB)
    return np.where(is_weaker & (reports == top), top - np.float32(_JUST_BELOW_DB), reports)


def drive_windows(options: ChannelOptions, drive: int) -> WindowsOfDrive:
    """Cut a drive into windows. Its reports have the same errors every time.

    Args:
        options: The prediction env's options.
        drive: The drive's index in the recording.

    Returns:
        The reports and the targets of all its windows.
    """
    arguments: WindowArguments = options.own
    history, horizon = arguments.history, arguments.horizon
    key = drive_key(arguments, drive)
    set_a, set_b = true_powers(options, drive)
    rng = draws.generator(key, draws.NOISE)
    reports = reported(set_b, arguments.report_error_db, arguments.rsrp_rounding, rng)
    ends = window_ends(options.recording, drive, history, horizon)
    return WindowsOfDrive(
        drive=drive,
        key=key,
        reports=reports[ends[:, None] + np.arange(1 - history, 1)],
        targets=decibels(set_a)[ends[:, None] + instants(horizon)],
        samples=options.recording.bounds[drive] + ends,
    )


def losses_db(targets: Array, beams: Array) -> Array:
    """Return how many dB each of some beams loses against the best one.

    Args:
        targets: Shape (..., Set A). The true powers in dB.
        beams: Shape (..., count). Indices into Set A.

    Returns:
        The losses, shaped like `beams`, and no larger than `MAX_GAIN_LOSS_DB`.
    """
    used = np.take_along_axis(targets, beams, -1).astype(float)
    return np.minimum(targets.max(-1, keepdims=True) - used, MAX_GAIN_LOSS_DB)
