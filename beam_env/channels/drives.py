"""Ray-traced drives, as an array at the base station sees them."""

import math
from collections.abc import Callable

import numpy as np

from beam_env.channels.base import ChannelOptions, register_channel
from beam_env.channels.replay import Replay
from beam_env.common.jit import Array
from beam_env.recordings.drives import Drives

_MAX_GIGABYTES = 16
_CHUNK_ENTRIES = 2**21


def drive_vectors(options: ChannelOptions, drive: int) -> Array:
    """h at each position of a drive: (positions, num_antennas), complex."""
    drives, array = options.recording, options.array
    first, end = drives.bounds[drive : drive + 2]
    size = max(1, _CHUNK_ENTRIES // (drives.gain.shape[1] * array.num_antennas))
    vectors, strongest = [], []
    for start in range(first, end, size):
        samples = slice(start, min(start + size, end))
        rays = drives.gain[samples][..., None] * array.responses(*drives.departures(samples))
        vectors.append(rays.sum(1))
        strongest.append((rays.real**2 + rays.imag**2).mean(2).max(1))
    if options.amplitude is not None:
        return options.amplitude * np.concatenate(vectors)
    return np.concatenate(vectors) / (math.sqrt(np.concatenate(strongest).mean()) or 1.0)


@register_channel("drives")
class DriveChannel(Replay):
    """The sum of every ray. A drive is worked out when it is first played."""

    replays = Drives
    reads = frozenset({"amplitude"})

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        shape = (len(options.recording.gain), 2, options.array.num_antennas)
        if 8 * math.prod(shape) > _MAX_GIGABYTES * 2**30:
            raise ValueError(
                f"These drives need over {_MAX_GIGABYTES} GB on this array. Select fewer drives"
            )
        self._vectors, self._ready = np.zeros(shape), np.zeros(len(options.recording), bool)
        self.labels["sequence"] = self.sequences
        if options.recording.los is not None:
            self.labels["line_of_sight"] = np.zeros(num_rows, bool)

    @classmethod
    def recorded(
        cls, options: ChannelOptions, data_beams: Callable[[], Array], seed: int
    ) -> dict[str, Array]:
        drives = range(len(options.recording))
        channel = np.concatenate([drive_vectors(options, drive) for drive in drives])
        power = np.abs(channel @ np.exp(-1j * data_beams())) ** 2 / channel.shape[1]
        return {"channel": channel, "power": power}

    def begin(self, rows: Array, sequence: int | None) -> None:
        super().begin(rows, sequence)
        for drive in self.sequences[rows].tolist():
            if not self._ready[drive]:
                vectors = drive_vectors(self.options, drive) / math.sqrt(self._vectors.shape[2])
                samples = slice(*self._bounds[drive : drive + 2])
                self._vectors[samples] = np.stack([vectors.real, vectors.imag], 1)
                self._ready[drive] = True

    def _play(self, rows: Array, samples: Array) -> None:
        self.truth.vectors[rows] = self._vectors[samples]
        if "line_of_sight" in self.labels:
            self.labels["line_of_sight"][rows] = self.options.recording.los[samples]
