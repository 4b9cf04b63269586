"""What a viewer needs of one TTI."""

import copy
from typing import Any, NamedTuple

from beam_env.common.types import Array
from beam_env.envs.simulation import Simulation


class Frame(NamedTuple):
    """Arrays have a leading user axis; beliefs and indices then a path axis."""

    tti: int
    prior: Array
    true_index: Array
    estimated_index: Array
    sample: int | None  # where in the recording
    losses: tuple[float, ...]  # dB, of the episode so far
    surroundings: dict[str, Any]  # from the channel
    posterior: Array | None = None  # these two are None in TTI 1
    sounding: Any = None

    @classmethod
    def of(cls, run: Simulation, prior: Array, before: "Frame | None") -> "Frame":
        channel, samples = run.channel, getattr(run.channel, "samples", None)
        indices = channel.truth.bins.copy(), run.tracker.estimate.copy()
        start = (
            channel.clock.ttis.item(0),
            prior,
            *indices,
            None if samples is None else samples.item(0),
        )
        if before is None:
            return cls(*start, (), channel.surroundings(0))
        losses = (*before.losses[-999:], run.quality.item(0))
        return cls(
            *start,
            losses,
            channel.surroundings(0),
            run.tracker.posterior.copy(),
            copy.deepcopy(run.sounding),
        )

    def served(self, beams: Array, loss: float) -> "Frame":
        """The same TTI, with an agent's own data beams."""
        estimate = beams.reshape(self.estimated_index.shape)
        return self._replace(estimated_index=estimate, losses=(*self.losses[:-1], loss))
