"""Drives between a base station and a handset that turns: the power of every pair of beams."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beam_env.arrays.handset import unit_vectors
from beam_env.channels import blockers, turning
from beam_env.channels.base import ChannelOptions, register_channel
from beam_env.channels.replay import Replay
from beam_env.common.types import Array
from beam_env.numerics import draws

_MAX_GIGABYTES = 16
_CHUNK = 512  # positions


class Episode(NamedTuple):
    powers: Array  # (positions, pairs): the SNR, linear
    is_blocked: Array  # (positions,)
    yaw: Array  # (positions,), radians
    screens: blockers.Screens


def _site_powers(options: ChannelOptions, drive: int) -> Array:
    """(positions, rays, the base station's beams): each ray's SNR at an isotropic antenna."""
    drives = options.recording
    pairs: Any = options.array
    first, end = drives.bounds[drive : drive + 2]
    parts = []
    for start in range(first, end, _CHUNK):
        samples = slice(start, min(start + _CHUNK, end))
        snrs = np.abs((options.amplitude or 1.0) * drives.gain[samples]) ** 2
        parts.append(snrs[..., None] * pairs.site_gains(*drives.departures(samples)))
    return np.concatenate(parts, dtype=np.float32)


def _orientation(options: ChannelOptions, drive: int, key: np.uint64) -> Array:
    """(positions, 3): yaw, pitch and roll."""
    drives = options.recording
    own = options.own
    first, end = drives.bounds[drive : drive + 2]
    period = drives.period or blockers.USUAL_PERIOD_S
    recorded = own.orientations
    if recorded is None:
        seed = int(key), drive
        yaw = turning.draw_yaw(end - first, period, own.turn_deg_per_s, own.turn_memory_s, seed)
        return np.outer(yaw + blockers.first_arrival(drives, drive), [1, 0, 0])
    if not len(recorded.times):
        return recorded.angles[first:end]
    times = period * np.arange(end - first)
    spare = max(np.ptp(recorded.times) - times[-1], 0)
    return recorded.at(
        times + spare * np.random.default_rng([int(key), draws.TURN, drive]).random()
    )


class _Drive(NamedTuple):
    """What all episodes on a drive share."""

    site_powers: Array  # (positions, rays, the base station's beams)
    ray_powers: Array  # (positions, rays): through each one's best beam
    arrivals: Array  # (positions, rays, 3)

    @classmethod
    def of(cls, options: ChannelOptions, drive: int) -> "_Drive":
        drives, powers = options.recording, _site_powers(options, drive)
        samples = slice(*drives.bounds[drive : drive + 2])
        arrivals = unit_vectors(drives.zenith_r[samples], drives.azimuth_r[samples])
        return cls(powers, powers.max(2), arrivals)


def play_drive(options: ChannelOptions, drive: int, key: np.uint64, known: _Drive) -> Episode:
    """A whole episode, since no action changes it. Rays add in power, as over a wide band."""
    drives = options.recording
    pairs: Any = options.array
    screens = blockers.draw_screens(options.blockers, drives, drive, key)
    amplitudes = blockers.ray_amplitudes(screens, drives, drive)
    orientation = _orientation(options, drive, key)
    gains = pairs.handset.gains(turning.into_handset_frame(known.arrivals, orientation))
    gains = np.multiply(gains.swapaxes(1, 2), amplitudes[:, None] ** 2, order="C")
    powers = gains @ known.site_powers
    is_blocked = blockers.is_blocked(known.ray_powers, amplitudes)
    return Episode(powers.reshape(len(powers), -1), is_blocked, orientation[:, 0], screens)


@register_channel("handset")
class HandsetChannel(Replay):
    """The powers of all pairs, in place of a vector over the antennas."""

    reads = frozenset({"amplitude", "blockers"})
    powers: Array

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        if not hasattr(options.array, "handset"):
            raise ValueError("The channel 'handset' does not suit this env. Leave out `channel`")
        cached = options.recording.gain.size * options.array.layout[1]
        held = num_rows * int(np.diff(self._bounds).max()) * options.num_angles
        if 4 * (cached + held) > _MAX_GIGABYTES * 2**30:
            raise ValueError(
                f"These drives need over {_MAX_GIGABYTES} GB. Use fewer envs, or shorter drives"
            )
        self.powers = np.zeros((num_rows, options.num_angles))
        self._known: dict[int, _Drive] = {}
        self.episodes: list[Any] = [None] * num_rows
        self.labels["sequence"] = self.sequences
        self.labels["blocked"] = np.zeros(num_rows, bool)
        if options.recording.los is not None:
            self.labels["line_of_sight"] = np.zeros(num_rows, bool)

    @classmethod
    def recorded(
        cls, options: ChannelOptions, data_beams: Callable[[], Array], key: np.uint64
    ) -> dict[str, Array]:
        drives = range(len(options.recording))
        episodes = (play_drive(options, d, key, _Drive.of(options, d)) for d in drives)
        return {"power": np.concatenate([episode.powers for episode in episodes])}

    def begin(self, rows: Array, sequence: int | None) -> None:
        super().begin(rows, sequence)
        for row, drive in zip(rows.tolist(), self.sequences[rows].tolist(), strict=True):
            if drive not in self._known:
                self._known[drive] = _Drive.of(self.options, drive)
            key = self.clock.keys[row]
            self.episodes[row] = play_drive(self.options, drive, key, self._known[drive])

    def surroundings(self, row: int) -> dict[str, Any]:
        episode = self.episodes[row]
        at = self.clock.ttis[row] - 1
        return {
            "yaw": episode.yaw[at],
            "screen_centres": episode.screens.centres[at],
            "screen_widths": episode.screens.widths,
        }

    def _play(self, rows: Array, samples: Array) -> None:
        for row, tti in zip(rows.tolist(), self.clock.ttis[rows].tolist(), strict=True):
            episode = self.episodes[row]
            self.powers[row] = episode.powers[tti - 1]
            self.labels["blocked"][row] = episode.is_blocked[tti - 1]
        if "line_of_sight" in self.labels:
            self.labels["line_of_sight"][rows] = self.options.recording.los[samples]
