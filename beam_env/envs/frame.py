"""What a viewer needs of one TTI."""

from typing import Any, NamedTuple

from beam_env.common.types import Array

_MAX_LOSSES = 1000  # that a viewer draws


class Frame(NamedTuple):
    """Arrays have a leading user axis; beliefs and indices then a path axis."""

    tti: int
    prior: Any  # None in the prediction env, which has no tracker
    true_index: Array
    estimated_index: Array
    sample: int | None  # where in the recording
    losses: tuple[float, ...]  # dB, of the episode so far
    surroundings: dict[str, Any]  # from the channel
    posterior: Array | None = None  # these two are None in TTI 1
    sounding: Any = None

    def losses_with(self, loss: float) -> tuple[float, ...]:
        """The losses of the next frame, which has lost so many dB."""
        return (*self.losses, loss)[-_MAX_LOSSES:]

    def served(self, beams: Array, loss: float) -> "Frame":
        """The same TTI, with an agent's own data beams."""
        estimate = beams.reshape(self.estimated_index.shape)
        return self._replace(estimated_index=estimate, losses=(*self.losses[:-1], loss))
