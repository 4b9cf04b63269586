"""The channel between a base station and a handset that turns, among moving blockers.

It replays a *drive*: one trajectory of a user, stored as the rays at each position, with one
position in each time slot (TTI). Both ends have beams, so the channel gives no vector over the
antennas. It gives the SNR of every *pair* of a handset's beam and a base station's beam:

    SNR = Σ_rays (the ray's SNR through the base station's beam) × (the handset beam's gain)
                 × (the fraction of the ray's power that passes the blockers).

Rays add in power, as they do over a wide band. The first factor is the same in every episode, and
is computed once. Names with *site* refer to the base station, and a *row* of the batch is one env.

In the recording, drive i has the positions `bounds[i]:bounds[i + 1]`, which are also called
samples. The rays' complex `gain` and their angles of arrival, `zenith_r` and `azimuth_r`, have the
shape (positions, rays). `options.num_angles` is the number of pairs, and TTIs count from 1.

An episode's *key* is a random 64-bit number that the env draws at each reset. It decides the
turning and the blockers. Each blocker is modelled as a rectangular *screen*.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from beam_env._kernels.jit import in_place
from beam_env.arrays.handset import BeamPairs, unit_vectors
from beam_env.channels import blockers, turning
from beam_env.channels.base import ChannelOptions, register_channel
from beam_env.channels.replay import Replay
from beam_env.common.types import Array
from beam_env.numerics import draws
from beam_env.recordings.records.orientations import Orientations

_MAX_GIGABYTES = 16  # The limit for the channel's tables together.
_CHUNK = 512  # Working on this many positions at a time keeps the temporary arrays small.


class TurningArguments(Protocol):
    """The handset env's arguments that this channel reads from `ChannelOptions.own`.

    Attributes:
        turn_deg_per_s: The standard deviation of the handset's random rate of turning.
        turn_memory_s: The correlation time of that rate.
        orientations: Recorded orientations, which replace the random turning, or None.
    """

    turn_deg_per_s: float
    turn_memory_s: float
    orientations: Orientations | None


class HandsetEpisode(NamedTuple):
    """All that is random in one episode on a drive.

    Attributes:
        gains: Shape (positions, rays, handset beams). The power gain of each beam for each ray,
            including the loss at the blockers.
        is_blocked: Shape (positions,). Whether blockers take 10 dB or more from the strongest ray.
        yaw: Shape (positions,). The handset's heading in radians.
        screens: The blockers' places and sizes.
    """

    gains: Array
    is_blocked: Array
    yaw: Array
    screens: blockers.Screens


def _site_powers(options: ChannelOptions, drive: int) -> Array:
    """Return each ray's SNR through each base station's beam, at an isotropic receiver.

    The shape is (positions, rays, site beams).
    """
    drives = options.recording
    pairs = cast(BeamPairs, options.array)
    first, end = drives.bounds[drive : drive + 2]
    parts = []
    for start in range(first, end, _CHUNK):
        samples = slice(start, min(start + _CHUNK, end))
        # `amplitude` is the link budget's factor on the gains.
        snrs = np.abs((options.amplitude or 1.0) * drives.gain[samples]) ** 2
        parts.append(snrs[..., None] * pairs.site_gains(*drives.departures(samples)))
    return np.concatenate(parts, dtype=np.float32)


def _orientation(options: ChannelOptions, drive: int, key: np.uint64) -> Array:
    """Return the handset's yaw, pitch and roll in radians, of shape (positions, 3)."""
    drives = options.recording
    arguments: TurningArguments = options.own
    first, end = drives.bounds[drive : drive + 2]
    period = drives.period or blockers.USUAL_PERIOD_S
    recorded = arguments.orientations
    if recorded is None:  # The handset stays level, and turns at random.
        yaw = turning.draw_yaw(
            end - first,
            period,
            arguments.turn_deg_per_s,
            arguments.turn_memory_s,
            (int(key), drive),
        )
        # The yaw counts from the strongest ray's first arrival. The pitch and the roll are 0.
        return np.outer(yaw + blockers.first_arrival(drives, drive), [1, 0, 0])
    if len(recorded.times) == 0:  # There is one orientation for each position of the drives.
        return recorded.angles[first:end]
    # The orientations have times of their own. Play a stretch of them from a random start.
    times = period * np.arange(end - first)
    latest_start = max(np.ptp(recorded.times) - times[-1], 0)
    rng = np.random.default_rng([int(key), draws.TURN, drive])
    return recorded.at(times + latest_start * rng.random())


class _DriveGeometry(NamedTuple):
    """What is the same in all episodes on a drive.

    Attributes:
        ray_powers: Shape (positions, rays). Each ray's SNR through its best base station's beam.
        arrivals: Shape (positions, rays, 3). Each ray's direction of arrival, as a unit vector.
    """

    ray_powers: Array
    arrivals: Array

    @classmethod
    def of(cls, drives: Any, drive: int, site_powers: Array) -> "_DriveGeometry":
        """Compute it for one drive, given that drive's `_site_powers`."""
        samples = slice(*drives.bounds[drive : drive + 2])
        arrivals = unit_vectors(drives.zenith_r[samples], drives.azimuth_r[samples])
        return cls(site_powers.max(2), arrivals)


def play_drive(
    options: ChannelOptions, drive: int, key: np.uint64, geometry: _DriveGeometry
) -> HandsetEpisode:
    """Draw the blockers and the turning of a whole episode at once, since no action affects them.

    Args:
        options: What the env tells its channel.
        drive: The drive's index in the recording.
        key: The episode's random key.
        geometry: The drive's rays.

    Returns:
        The episode, with the handset's gain for every ray at every position.
    """
    drives = options.recording
    pairs = cast(BeamPairs, options.array)
    screens = blockers.draw_screens(options.blockers, drives, drive, key)
    amplitudes = blockers.ray_amplitudes(screens, drives, drive)
    orientation = _orientation(options, drive, key)
    gains = pairs.handset.gains(turning.into_handset_frame(geometry.arrivals, orientation))
    is_blocked = blockers.is_blocked(geometry.ray_powers, amplitudes)
    return HandsetEpisode(
        gains * amplitudes[..., None] ** 2, is_blocked, orientation[:, 0], screens
    )


@in_place
def _add_rays(
    rows: Array, samples: Array, gains: Array, site_powers: Array, sums: Array, powers: Array
) -> None:
    """Sum the rays' powers into the SNR of every pair of beams.

    Args:
        rows: The rows of `powers` to fill in.
        samples: Shape (len(rows),). The position in `site_powers` at which each of those rows is.
        gains: Shape (len(rows), rays, handset beams). The handset's gains at those positions.
        site_powers: Shape (positions, rays, site beams), from `_site_powers`.
        sums: Shape (site beams,). Working memory.
        powers: Shape (batch, pairs). It receives the linear SNRs. A pair's index is handset beam ×
            the number of site beams + site beam.
    """
    in_fours = gains.shape[1] // 4 * 4
    for index in range(len(rows)):
        handset, site = gains[index], site_powers[samples[index]]
        for handset_beam in range(handset.shape[1]):
            for site_beam in range(len(sums)):
                sums[site_beam] = 0
            # Adding four rays in each pass takes half the time.
            for ray in range(0, in_fours, 4):
                a, b = handset[ray, handset_beam], handset[ray + 1, handset_beam]
                c, d = handset[ray + 2, handset_beam], handset[ray + 3, handset_beam]
                for site_beam in range(len(sums)):
                    sums[site_beam] += (
                        a * site[ray, site_beam]
                        + b * site[ray + 1, site_beam]
                        + c * site[ray + 2, site_beam]
                        + d * site[ray + 3, site_beam]
                    )
            # Add the remaining rays, of which there are at most three.
            for ray in range(in_fours, len(site)):
                for site_beam in range(len(sums)):
                    sums[site_beam] += handset[ray, handset_beam] * site[ray, site_beam]
            pairs_of_beam = powers[rows[index], handset_beam * len(sums) :]
            for site_beam in range(len(sums)):
                pairs_of_beam[site_beam] = sums[site_beam]


@register_channel("handset")
class HandsetChannel(Replay):
    """Gives the SNR of every pair of beams in `powers`, in place of a channel vector.

    Attributes:
        episodes: Each row's present `HandsetEpisode`, from which the viewer draws.
    """

    # The optional fields of `ChannelOptions` that this channel uses.
    reads = frozenset({"amplitude", "blockers"})
    powers: Array

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        if not isinstance(options.array, BeamPairs):
            raise ValueError("The channel 'handset' does not suit this env. Leave out `channel`")
        longest_drive = int(np.diff(self._bounds).max())
        handset_beams, site_beams = options.array.layout
        positions, rays = options.recording.gain.shape
        # Count the memory in numbers of 4 bytes. A ray's `_DriveGeometry` takes up to 7 of them,
        # and each row's gains are held twice, in `episodes` and in `_gains`.
        for_drives = positions * rays * (site_beams + 7)
        for_episodes = 2 * num_rows * longest_drive * rays * handset_beams
        if 4 * (for_drives + for_episodes) > _MAX_GIGABYTES * 2**30:
            raise ValueError(
                f"These drives need over {_MAX_GIGABYTES} GB. Use fewer envs, or shorter drives"
            )
        self.powers = np.zeros((num_rows, options.num_angles))
        # A drive's part of this table is filled in when the drive is first played.
        self._site_powers = np.zeros((positions, rays, site_beams), np.float32)
        self._gains = np.zeros((num_rows, longest_drive, rays, handset_beams), np.float32)
        self._blocked = np.zeros((num_rows, longest_drive), bool)
        self._sums = np.zeros(site_beams, np.float32)
        self._geometries: dict[int, _DriveGeometry] = {}
        self.episodes: list[Any] = [None] * num_rows
        # The labels go into the env's `info`. `sequences` holds the drive that each row plays.
        self.labels["sequence"] = self.sequences
        self.labels["blocked"] = np.zeros(num_rows, bool)
        if options.recording.los is not None:
            self.labels["line_of_sight"] = np.zeros(num_rows, bool)

    @classmethod
    def recorded(
        cls, options: ChannelOptions, data_beams: Callable[[], Array], key: np.uint64
    ) -> dict[str, Array]:
        """Compute every pair's linear SNR at every position, for an export.

        The episode key `key` seeds the turning and the blockers. `data_beams` is unused.
        """
        parts = []
        for drive in range(len(options.recording)):
            site_powers = _site_powers(options, drive)
            geometry = _DriveGeometry.of(options.recording, drive, site_powers)
            gains = np.ascontiguousarray(play_drive(options, drive, key, geometry).gains)
            # The drive's positions take the place of a batch's rows.
            positions = np.arange(len(gains))
            sums = np.zeros(site_powers.shape[2], np.float32)
            powers = np.zeros((len(gains), options.num_angles))
            _add_rays(positions, positions, gains, site_powers, sums, powers)
            parts.append(powers.astype(np.float32))
        return {"power": np.concatenate(parts)}

    def begin(self, rows: Array, sequence: int | None) -> None:
        """Start these rows on drive `sequence`, or on random ones for None.

        The rays' gains at the handset, with turning and blockers, are drawn for the whole episode.
        """
        super().begin(rows, sequence)
        for row, drive in zip(rows.tolist(), self.sequences[rows].tolist(), strict=True):
            first, end = self._bounds[drive : drive + 2]
            if drive not in self._geometries:
                site_powers = _site_powers(self.options, drive)
                self._site_powers[first:end] = site_powers
                self._geometries[drive] = _DriveGeometry.of(
                    self.options.recording, drive, site_powers
                )
            episode = play_drive(self.options, drive, self.clock.keys[row], self._geometries[drive])
            self.episodes[row] = episode
            self._gains[row, : end - first] = episode.gains
            self._blocked[row, : end - first] = episode.is_blocked

    def surroundings(self, row: int) -> dict[str, Any]:
        """Return the handset's present yaw and the screens that block rays, for the viewer."""
        episode = self.episodes[row]
        position = self.clock.ttis[row] - 1
        return {
            "yaw": episode.yaw[position],
            "screen_centres": episode.screens.centres[position],
            "screen_widths": episode.screens.widths,
        }

    def _play(self, rows: Array, samples: Array) -> None:
        """Set these rows' SNRs of all pairs, and labels. `samples` indexes the recording."""
        now = rows, self.clock.ttis[rows] - 1  # Each row, with its position along its drive.
        _add_rays(rows, samples, self._gains[now], self._site_powers, self._sums, self.powers)
        self.labels["blocked"][rows] = self._blocked[now]
        if "line_of_sight" in self.labels:
            self.labels["line_of_sight"][rows] = self.options.recording.los[samples]
