"""The channel that replays ray-traced trajectories, as the base station's array sees them.

A *drive* is one trajectory of a user, stored as the rays at each position. An episode plays one
drive, with one position in each time slot (TTI). The channel vector is the coherent sum

    h = scale × Σ_rays gain × (the array's response in the ray's direction of departure).

A link budget sets the scale, if the env has one. Otherwise each drive has its own scale, which
gives its strongest ray a mean power of 1 at each antenna. A *row* of the batch is one env.

In the recording, drive i has the positions `bounds[i]:bounds[i + 1]`, which are also called
samples. `gain` is (positions, rays), and `los` says whether each position has line of sight.

An episode's *key* is a random 64-bit number that the env draws at each reset. It decides where the
blockers are, which are people and vehicles that pass close to the user.
"""

import math
from collections.abc import Callable

import numpy as np

from beam_env.channels import blockers
from beam_env.channels.base import ChannelOptions, register_channel
from beam_env.channels.replay import Replay
from beam_env.common.types import Array
from beam_env.recordings.records.drives import Drives

_MAX_GIGABYTES = 16  # The limit for the channel vectors of all positions together.
_CHUNK_ENTRIES = 2**21  # The limit for positions × rays × antennas in a temporary array.


def drive_vectors(options: ChannelOptions, drive: int, unblocked: Array | None = None) -> Array:
    """Compute the channel vector h at each position of one drive.

    Args:
        options: The env's array, recording and link budget.
        drive: The drive's index in the recording.
        unblocked: Shape (positions, rays). The fraction of each ray's amplitude that passes the
            blockers, or None if there are none. It does not affect the drive's scale.

    Returns:
        Shape (positions, num_antennas), complex.
    """
    drives = options.recording
    array = options.array
    first, end = drives.bounds[drive : drive + 2]
    chunk_size = max(1, _CHUNK_ENTRIES // (drives.gain.shape[1] * array.num_antennas))
    vectors = []
    strongest_powers = []
    for start in range(first, end, chunk_size):
        samples = slice(start, min(start + chunk_size, end))
        # This is each ray's part of h, of shape (positions, rays, num_antennas).
        # `departures` gives the rays' zenith and azimuth, relative to the array.
        rays = drives.gain[samples][..., None] * array.responses(*drives.departures(samples))
        strongest_powers.append((rays.real**2 + rays.imag**2).mean(2).max(1))
        if unblocked is not None:
            rays *= unblocked[start - first : start - first + chunk_size, :, None]
        vectors.append(rays.sum(1))
    if options.amplitude is not None:
        return options.amplitude * np.concatenate(vectors)
    rms_amplitude = math.sqrt(np.concatenate(strongest_powers).mean())
    return np.concatenate(vectors) / (rms_amplitude or 1.0)  # A drive may have no rays at all.


def _blocker_amplitudes(options: ChannelOptions, drive: int, key: np.uint64) -> Array | None:
    """Return the fraction of each ray's amplitude that passes an episode's blockers, if any."""
    if not options.blockers.count:
        return None
    screens = blockers.draw_screens(options.blockers, options.recording, drive, key)
    return blockers.ray_amplitudes(screens, options.recording, drive)


@register_channel("drives")
class DriveChannel(Replay):
    """Replays drives, and sums their rays into a channel vector.

    Without blockers, a drive's vectors are computed when it is first played, and kept for all later
    episodes. Blockers differ from one episode to the next, so each episode then computes its own.
    """

    # The kind of recording that it plays, and the optional `ChannelOptions` that it uses.
    replays = Drives
    reads = frozenset({"amplitude", "blockers"})

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        shape = (len(options.recording.gain), 2, options.array.num_antennas)
        if np.dtype(float).itemsize * math.prod(shape) > _MAX_GIGABYTES * 2**30:
            raise ValueError(
                f"These drives need over {_MAX_GIGABYTES} GB on this array. Select fewer drives"
            )
        self._vectors = np.zeros(shape)
        self._is_computed = np.zeros(len(options.recording), bool)  # One entry for each drive.
        # With blockers, this holds each row's vectors for its episode, and when it is blocked.
        self._blocked: dict[int, tuple[Array, Array]] = {}
        # The labels go into the env's `info`. `sequences` holds the drive that each row plays.
        self.labels["sequence"] = self.sequences
        if options.blockers.count:
            self.labels["blocked"] = np.zeros(num_rows, bool)
        else:
            # A sample has the same vector in every episode, so its best codeword can be remembered.
            self.num_repeating = len(self._vectors)
        if options.recording.los is not None:
            self.labels["line_of_sight"] = np.zeros(num_rows, bool)

    @classmethod
    def recorded(
        cls, options: ChannelOptions, data_beams: Callable[[], Array], key: np.uint64
    ) -> dict[str, Array]:
        """Compute the channel vector and each codeword's power at every position, for an export.

        `data_beams()` gives the codewords' phases, and the episode key `key` seeds the blockers.
        """
        by_drive = [
            drive_vectors(options, drive, _blocker_amplitudes(options, drive, key))
            for drive in range(len(options.recording))
        ]
        channel = np.concatenate(by_drive)
        # This is |wᴴh|² for each codeword w. The division gives w unit norm.
        power = np.abs(channel @ np.exp(-1j * data_beams())) ** 2 / channel.shape[1]
        return {"channel": channel, "power": power}

    def begin(self, rows: Array, sequence: int | None) -> None:
        """Start these rows on drive `sequence`, or random ones for None, and prepare vectors."""
        super().begin(rows, sequence)
        for row, drive in zip(rows.tolist(), self.sequences[rows].tolist(), strict=True):
            samples = slice(*self._bounds[drive : drive + 2])
            unblocked = _blocker_amplitudes(self.options, drive, self.clock.keys[row])
            if unblocked is not None:
                strengths = abs(self.options.recording.gain[samples])
                is_blocked = blockers.is_blocked(strengths, unblocked)
                self._blocked[row] = self._true_vectors(drive, unblocked), is_blocked
            elif not self._is_computed[drive]:
                self._vectors[samples] = self._true_vectors(drive, None)
                self._is_computed[drive] = True

    def _true_vectors(self, drive: int, unblocked: Array | None) -> Array:
        """Return the real and imaginary parts of h / √num_antennas, (positions, 2, antennas)."""
        vectors = drive_vectors(self.options, drive, unblocked) / math.sqrt(self._vectors.shape[2])
        return np.stack([vectors.real, vectors.imag], 1)

    def _play(self, rows: Array, samples: Array) -> None:
        """Set these rows' channel vectors and labels. `samples` indexes the recorded positions."""
        if self._blocked:
            for row, tti in zip(rows.tolist(), self.clock.ttis[rows].tolist(), strict=True):
                vectors, is_blocked = self._blocked[row]
                self.truth.vectors[row] = vectors[tti - 1]  # TTIs count from 1.
                self.labels["blocked"][row] = is_blocked[tti - 1]
        else:
            self.truth.vectors[rows] = self._vectors[samples]
        if "line_of_sight" in self.labels:
            self.labels["line_of_sight"][rows] = self.options.recording.los[samples]
