"""Drives cut into windows: the reports of a few beams so far, and the powers of all that follow."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beam_env.arrays.wideband import beam_powers
from beam_env.channels import blockers
from beam_env.channels.base import ABSENT, ChannelOptions, register_channel
from beam_env.channels.power_link import round_reports
from beam_env.channels.replay import Replay
from beam_env.common.types import Array
from beam_env.numerics import draws

FLOOR_DB, CEILING_DB = -400.0, 400.0


class Windows(NamedTuple):
    """Those of one drive, in order."""

    reports: Array  # (windows, history, Set B), dB, the oldest first
    targets: Array  # (windows, instants, Set A), dB
    samples: Array  # (windows,): where in the recording the latest report was made


def decibels(power: Array) -> Array:
    """A missing reading counts as the weakest of its row."""
    weakest = np.fmin.reduce(power, -1, keepdims=True, initial=np.nan)
    filled = np.nan_to_num(np.where(np.isnan(power), weakest, power))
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
    if rounds:
        round_reports(heard := np.ascontiguousarray(heard, float))
    return decibels(heard)


def drive_windows(options: ChannelOptions, drive: int) -> Windows:
    own, first = options.own, options.recording.bounds[drive]
    set_a, set_b = true_powers(options, drive)
    rng = draws.generator(drive_key(own, drive), draws.NOISE)
    reports = reported(set_b, own.report_error_db, own.rsrp_rounding, rng)
    ends = window_ends(options.recording, drive, own.history, own.horizon)[:, None]
    return Windows(
        reports[ends + np.arange(1 - own.history, 1)],
        decibels(set_a)[ends + instants(own.horizon)],
        first + ends[:, 0],
    )


@register_channel("windows")
class WindowChannel(Replay):
    """TTI n shows window n, and its truth is the targets of the window before.

    The last TTI shows the last window again.
    """

    reads = frozenset({"blockers"})

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        if not hasattr(options.own, "horizon"):
            raise ValueError("The channel 'windows' does not suit this env. Leave out `channel`")
        self._drives: dict[int, Windows] = {}
        first = self._windows(0)
        self.reports = np.zeros((num_rows, *first.reports.shape[1:]), np.float32)
        self.targets = np.zeros((num_rows, *first.targets.shape[1:]), np.float32)
        self.labels["sequence"] = self.sequences

    @classmethod
    def recorded(
        cls, options: ChannelOptions, data_beams: Callable[[], Array], key: np.uint64
    ) -> dict[str, Array]:
        drives = range(len(options.recording))
        return {"power": np.concatenate([true_powers(options, drive)[0] for drive in drives])}

    def _windows(self, drive: int) -> Windows:
        if drive not in self._drives:
            self._drives[drive] = drive_windows(self.options, drive)
        return self._drives[drive]

    def begin(self, rows: Array, sequence: int | None) -> None:
        super().begin(rows, sequence)
        for row, drive in zip(rows.tolist(), self.sequences[rows].tolist(), strict=True):
            self.clock.keys[row] = drive_key(self.options.own, drive)
            self.last_ttis[row] = len(self._windows(drive).samples) + 1

    def advance(self, rows: Array) -> None:
        self.clock.ttis[rows] += 1
        for row, tti in zip(rows.tolist(), self.clock.ttis[rows].tolist(), strict=True):
            windows = self._drives[self.sequences[row]]
            shown = min(tti, len(windows.samples)) - 1
            self.reports[row], self.samples[row] = windows.reports[shown], windows.samples[shown]
            self.targets[row] = windows.targets[tti - 2] if tti > 1 else FLOOR_DB
            self.truth.bins[row] = self.targets[row, 0].argmax() if tti > 1 else ABSENT

    def surroundings(self, row: int) -> dict[str, Any]:
        return {"targets": self.targets[row].copy(), "reports": self.reports[row].copy()}
