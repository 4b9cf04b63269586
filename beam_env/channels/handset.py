"""Drives between a base station and a handset that turns: the power of every pair of beams."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beam_env._kernels.jit import in_place
from beam_env.arrays.handset import unit_vectors
from beam_env.channels import blockers, turning
from beam_env.channels.base import ChannelOptions, register_channel
from beam_env.channels.replay import Replay
from beam_env.common.types import Array
from beam_env.numerics import draws

_MAX_GIGABYTES = 16
_CHUNK = 512  # positions


class Episode(NamedTuple):
    gains: Array  # (positions, rays, the handset's beams), after the blockers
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

    ray_powers: Array  # (positions, rays): through each one's best beam
    arrivals: Array  # (positions, rays, 3)

    @classmethod
    def of(cls, drives: Any, drive: int, site_powers: Array) -> "_Drive":
        samples = slice(*drives.bounds[drive : drive + 2])
        arrivals = unit_vectors(drives.zenith_r[samples], drives.azimuth_r[samples])
        return cls(site_powers.max(2), arrivals)


def play_drive(options: ChannelOptions, drive: int, key: np.uint64, known: _Drive) -> Episode:
    """A whole episode, since no action changes it."""
    drives = options.recording
    pairs: Any = options.array
    screens = blockers.draw_screens(options.blockers, drives, drive, key)
    amplitudes = blockers.ray_amplitudes(screens, drives, drive)
    orientation = _orientation(options, drive, key)
    gains = pairs.handset.gains(turning.into_handset_frame(known.arrivals, orientation))
    is_blocked = blockers.is_blocked(known.ray_powers, amplitudes)
    return Episode(gains * amplitudes[..., None] ** 2, is_blocked, orientation[:, 0], screens)


@in_place
def _add_rays(
    rows: Array, samples: Array, gains: Array, site_powers: Array, sums: Array, powers: Array
) -> None:
    """The SNR of every pair, into those rows of `powers`. Rays add in power, as over a wide band.

    gains: (len(rows), rays, the handset's beams). sums: room for the base station's beams.
    """
    whole = gains.shape[1] // 4 * 4
    for place in range(len(rows)):
        handset, site = gains[place], site_powers[samples[place]]
        for beam in range(handset.shape[1]):
            for at in range(len(sums)):
                sums[at] = 0
            for ray in range(0, whole, 4):  # four to a pass, which takes half the time
                a, b = handset[ray, beam], handset[ray + 1, beam]
                c, d = handset[ray + 2, beam], handset[ray + 3, beam]
                for at in range(len(sums)):
                    sums[at] += (
                        a * site[ray, at]
                        + b * site[ray + 1, at]
                        + c * site[ray + 2, at]
                        + d * site[ray + 3, at]
                    )
            for ray in range(whole, len(site)):
                for at in range(len(sums)):
                    sums[at] += handset[ray, beam] * site[ray, at]
            own = powers[rows[place], beam * len(sums) :]
            for at in range(len(sums)):
                own[at] = sums[at]


@register_channel("handset")
class HandsetChannel(Replay):
    """The powers of all pairs, in place of a vector over the antennas."""

    reads = frozenset({"amplitude", "blockers"})
    powers: Array

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        if not hasattr(options.array, "handset"):
            raise ValueError("The channel 'handset' does not suit this env. Leave out `channel`")
        length, (beams, site_beams) = int(np.diff(self._bounds).max()), options.array.layout
        positions, rays = options.recording.gain.shape
        cached = positions * rays * (site_beams + 7)  # with each `_Drive`
        held = 2 * num_rows * length * rays * beams
        if 4 * (cached + held) > _MAX_GIGABYTES * 2**30:
            raise ValueError(
                f"These drives need over {_MAX_GIGABYTES} GB. Use fewer envs, or shorter drives"
            )
        self.powers = np.zeros((num_rows, options.num_angles))
        self._site_powers = np.zeros((positions, rays, site_beams), np.float32)  # filled as needed
        self._gains = np.zeros((num_rows, length, rays, beams), np.float32)
        self._blocked = np.zeros((num_rows, length), bool)
        self._sums = np.zeros(site_beams, np.float32)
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
        parts = []
        for drive in range(len(options.recording)):
            site_powers = _site_powers(options, drive)
            known = _Drive.of(options.recording, drive, site_powers)
            gains = np.ascontiguousarray(play_drive(options, drive, key, known).gains)
            places, powers = np.arange(len(gains)), np.zeros((len(gains), options.num_angles))
            _add_rays(places, places, gains, site_powers, site_powers[0, 0].copy(), powers)
            parts.append(powers.astype(np.float32))
        return {"power": np.concatenate(parts)}

    def begin(self, rows: Array, sequence: int | None) -> None:
        super().begin(rows, sequence)
        for row, drive in zip(rows.tolist(), self.sequences[rows].tolist(), strict=True):
            first, end = self._bounds[drive : drive + 2]
            if drive not in self._known:
                self._site_powers[first:end] = site_powers = _site_powers(self.options, drive)
                self._known[drive] = _Drive.of(self.options.recording, drive, site_powers)
            episode = play_drive(self.options, drive, self.clock.keys[row], self._known[drive])
            self.episodes[row] = episode
            self._gains[row, : end - first] = episode.gains
            self._blocked[row, : end - first] = episode.is_blocked

    def surroundings(self, row: int) -> dict[str, Any]:
        episode = self.episodes[row]
        at = self.clock.ttis[row] - 1
        return {
            "yaw": episode.yaw[at],
            "screen_centres": episode.screens.centres[at],
            "screen_widths": episode.screens.widths,
        }

    def _play(self, rows: Array, samples: Array) -> None:
        now = rows, self.clock.ttis[rows] - 1
        _add_rays(rows, samples, self._gains[now], self._site_powers, self._sums, self.powers)
        self.labels["blocked"][rows] = self._blocked[now]
        if "line_of_sight" in self.labels:
            self.labels["line_of_sight"][rows] = self.options.recording.los[samples]
