"""The base class of the channels that play back a recording.

A recording's samples are stored end to end, and its `bounds` say where each *sequence* of them
starts. An episode plays one sequence, with one sample in each time slot (TTI). A *row* of the batch
is one user of one env.
"""

import numpy as np

from beam_env.channels.base import BatchChannel, ChannelOptions
from beam_env.common.types import Array
from beam_env.recordings.records.sequences import site_of_each


class Replay(BatchChannel):
    """Keeps each row's place in the recording. A subclass writes `_play`.

    Attributes:
        sequences: Shape (rows,). The index of the sequence that each row is playing.
    """

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._bounds: Array = options.recording.bounds
        self.sequences = np.zeros(num_rows, np.int64)
        # A site is a base station. The env names it if an agent may learn each site in advance.
        if options.names_sites:
            self._sites = site_of_each(options.recording)  # Each sequence's base station.
            # The labels go into the env's `info`.
            self.labels["site"] = np.zeros(num_rows, np.int64)

    def begin(self, rows: Array, sequence: int | None) -> None:
        """Put these rows just before the start of this `sequence`, or of random ones for None."""
        if sequence is None:
            # An episode's key is a random 64-bit number, so its remainder is a uniform draw.
            num_sequences = np.uint64(len(self._bounds) - 1)
            chosen = (self.clock.keys[rows] % num_sequences).astype(np.int64)
        else:
            chosen = np.full(len(rows), sequence, np.int64)
        self.sequences[rows] = chosen
        self.samples[rows] = self._bounds[chosen] - 1  # `advance` then moves to the first sample.
        # TTIs count from 1, so an episode's last one is its sequence's length.
        self.last_ttis[rows] = self._bounds[chosen + 1] - self._bounds[chosen]
        if "site" in self.labels:
            self.labels["site"][rows] = self._sites[chosen]

    def advance(self, rows: Array) -> None:
        """Move these rows to their next sample, and have the subclass play it."""
        self.clock.ttis[rows] += 1
        samples = self.samples[rows] + 1
        self.samples[rows] = samples
        self._play(rows, samples)

    def _play(self, rows: Array, samples: Array) -> None:
        """Fill in the truth and the labels of these rows, from one sample's index for each."""
        raise NotImplementedError
