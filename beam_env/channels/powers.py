"""The channel that replays measured beam powers.

Each sample of the recording is a *sweep*: the received power of every beam of the codebook at one
moment. There is no channel vector, and nothing is simulated.

`num_angles` is the number of codewords.
"""

from collections.abc import Callable

import numpy as np

from beam_env.channels.base import ChannelOptions, register_channel
from beam_env.channels.replay import Replay
from beam_env.common.types import Array
from beam_env.recordings.records.powers import Powers


@register_channel("powers")
class PowerChannel(Replay):
    """Copies one measured sweep into `powers` in each time slot. NaN is a missing reading."""

    replays = Powers
    powers: Array

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self.powers = np.zeros((num_rows, options.num_angles))
        # The labels go into the env's `info`. `sequences` holds the recorded run that each env
        # plays, and a row is one env of the batch.
        self.labels["sequence"] = self.sequences

    @classmethod
    def recorded(
        cls, options: ChannelOptions, data_beams: Callable[[], Array], key: np.uint64
    ) -> dict[str, Array]:
        """Return the measured powers, (samples, beams), for an export. Only `options` is used."""
        return {"power": options.recording.power.copy()}

    def _play(self, rows: Array, samples: Array) -> None:
        """Give each of these rows the recording's sweep at its index in `samples`."""
        self.powers[rows] = self.options.recording.power[samples]
