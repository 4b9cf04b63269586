"""What the channels that play back recorded sequences share."""

import numpy as np

from beam_env.channels.base import BatchChannel, ChannelOptions
from beam_env.common.types import Array
from beam_env.recordings.records.sequences import site_of_each


class Replay(BatchChannel):
    """An episode is one sequence of the recording, which has `bounds`."""

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._bounds: Array = options.recording.bounds
        self.sequences = np.zeros(num_rows, np.int64)
        if options.names_sites:
            self._sites = site_of_each(options.recording)
            self.labels["site"] = np.zeros(num_rows, np.int64)

    def begin(self, rows: Array, sequence: int | None) -> None:
        drawn = (self.clock.keys[rows] % np.uint64(len(self._bounds) - 1)).astype(np.int64)
        self.sequences[rows] = chosen = drawn if sequence is None else np.full_like(drawn, sequence)
        self.samples[rows] = self._bounds[chosen] - 1
        self.last_ttis[rows] = self._bounds[chosen + 1] - self._bounds[chosen]
        if "site" in self.labels:
            self.labels["site"][rows] = self._sites[chosen]

    def advance(self, rows: Array) -> None:
        self.clock.ttis[rows] += 1
        self.samples[rows] = samples = self.samples[rows] + 1
        self._play(rows, samples)

    def _play(self, rows: Array, samples: Array) -> None:
        raise NotImplementedError
