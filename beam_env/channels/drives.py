"""Ray-traced drives, as an array at the base station sees them."""

import math
from collections.abc import Callable

import numpy as np

from beam_env.channels import blockers
from beam_env.channels.base import ChannelOptions, register_channel
from beam_env.channels.replay import Replay
from beam_env.common.types import Array
from beam_env.recordings.records.drives import Drives

_MAX_GIGABYTES = 16
_CHUNK_ENTRIES = 2**21


def drive_vectors(options: ChannelOptions, drive: int, passed: Array | None = None) -> Array:
    """h at each position of a drive: (positions, num_antennas), complex.

    passed: (positions, rays), the amplitude that blockers leave. The drive's scale ignores it.
    """
    drives = options.recording
    array = options.array
    first, end = drives.bounds[drive : drive + 2]
    size = max(1, _CHUNK_ENTRIES // (drives.gain.shape[1] * array.num_antennas))
    vectors = []
    strongest = []
    for start in range(first, end, size):
        samples = slice(start, min(start + size, end))
        rays = drives.gain[samples][..., None] * array.responses(*drives.departures(samples))
        strongest.append((rays.real**2 + rays.imag**2).mean(2).max(1))
        if passed is not None:
            rays *= passed[start - first :][:size, :, None]
        vectors.append(rays.sum(1))
    if options.amplitude is not None:
        return options.amplitude * np.concatenate(vectors)
    return np.concatenate(vectors) / (math.sqrt(np.concatenate(strongest).mean()) or 1.0)


def _passed(options: ChannelOptions, drive: int, key: np.uint64) -> Array | None:
    """What an episode's blockers leave of each ray, if it has any."""
    if not options.blockers.count:
        return None
    screens = blockers.draw_screens(options.blockers, options.recording, drive, key)
    return blockers.ray_amplitudes(screens, options.recording, drive)


@register_channel("drives")
class DriveChannel(Replay):
    """The sum of every ray. A drive is worked out when it is first played."""

    replays = Drives
    reads = frozenset({"amplitude", "blockers"})

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        shape = (len(options.recording.gain), 2, options.array.num_antennas)
        if 8 * math.prod(shape) > _MAX_GIGABYTES * 2**30:
            raise ValueError(
                f"These drives need over {_MAX_GIGABYTES} GB on this array. Select fewer drives"
            )
        self._vectors, self._ready = np.zeros(shape), np.zeros(len(options.recording), bool)
        self._blocked: dict[int, tuple[Array, Array]] = {}  # by row: its own vectors, and labels
        self.labels["sequence"] = self.sequences
        if options.blockers.count:
            self.labels["blocked"] = np.zeros(num_rows, bool)
        else:
            self.num_repeating = len(self._vectors)
        if options.recording.los is not None:
            self.labels["line_of_sight"] = np.zeros(num_rows, bool)

    @classmethod
    def recorded(
        cls, options: ChannelOptions, data_beams: Callable[[], Array], key: np.uint64
    ) -> dict[str, Array]:
        drives = range(len(options.recording))
        channel = np.concatenate(
            [drive_vectors(options, d, _passed(options, d, key)) for d in drives]
        )
        power = np.abs(channel @ np.exp(-1j * data_beams())) ** 2 / channel.shape[1]
        return {"channel": channel, "power": power}

    def begin(self, rows: Array, sequence: int | None) -> None:
        super().begin(rows, sequence)
        for row, drive in zip(rows.tolist(), self.sequences[rows].tolist(), strict=True):
            samples = slice(*self._bounds[drive : drive + 2])
            if (passed := _passed(self.options, drive, self.clock.keys[row])) is not None:
                is_blocked = blockers.is_blocked(abs(self.options.recording.gain[samples]), passed)
                self._blocked[row] = self._scaled_parts(drive, passed), is_blocked
            elif not self._ready[drive]:
                self._vectors[samples] = self._scaled_parts(drive, None)
                self._ready[drive] = True

    def _scaled_parts(self, drive: int, passed: Array | None) -> Array:
        vectors = drive_vectors(self.options, drive, passed) / math.sqrt(self._vectors.shape[2])
        return np.stack([vectors.real, vectors.imag], 1)

    def _play(self, rows: Array, samples: Array) -> None:
        if self._blocked:
            for row, tti in zip(rows.tolist(), self.clock.ttis[rows].tolist(), strict=True):
                vectors, is_blocked = self._blocked[row]
                self.truth.vectors[row] = vectors[tti - 1]
                self.labels["blocked"][row] = is_blocked[tti - 1]
        else:
            self.truth.vectors[rows] = self._vectors[samples]
        if "line_of_sight" in self.labels:
            self.labels["line_of_sight"][rows] = self.options.recording.los[samples]
