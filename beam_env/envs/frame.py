"""The record of one time slot (TTI) that an env hands to its viewer, which draws it.

`num_angles` is the number of codewords, with one bin of angles for each.
"""

from typing import Any, NamedTuple

from beam_env.common.types import Array

MAX_HISTORY = 1000  # how many of the most recent losses or rewards a viewer plots over time


class LearnerRecord(NamedTuple):
    """What an end-to-end learner saw and earned. A move is a step from its previous data beam."""

    observation: Array  # the one from which it chose this TTI's data beam
    steps: Array  # (moves, axes), how far each move goes along each axis of the codebook
    reached: Array  # (moves,), the codeword to which each move led
    rewards: tuple[float, ...]  # in each TTI of the episode so far


class Frame(NamedTuple):
    """One TTI of one env. The data beam is the one that serves the user."""

    tti: int
    # The tracker's belief before this TTI's measurement, or in TTI 1 before that of TTI 2. It is
    # None in the prediction env, and unused in the end-to-end envs. They have no tracker.
    prior: Any
    true_index: Array  # (users, paths), the true bin or the best codeword, or -1 if there is none
    estimated_index: Array  # (users, paths), the tracker's estimate of it, or the agent's own beam
    sample: int | None  # the index of the user's position in the recording, if there is one
    losses: tuple[float, ...]  # the data beam's loss in dB, in each TTI of the episode so far
    surroundings: dict[str, Any]  # what else the channel has to draw, such as the blockers
    posterior: Array | None = None  # (users, paths, num_angles). None in TTI 1
    sounding: Any = None  # the training beams and what they measured. None in TTI 1
    learner: LearnerRecord | None = None  # only in an end-to-end env, after its first step
    row_losses: Array | None = None  # (users,), in dB, in this TTI. None in TTI 1

    def losses_with(self, loss: float) -> tuple[float, ...]:
        """The `losses` of the next frame, given that its own loss is this many dB."""
        return (*self.losses, loss)[-MAX_HISTORY:]

    def served(self, beams: Array, losses: Array) -> "Frame":
        """The same TTI, with an agent's own data beams and each user's loss with them."""
        estimate = beams.reshape(self.estimated_index.shape)
        history = (*self.losses[:-1], losses.item(0))
        return self._replace(estimated_index=estimate, losses=history, row_losses=losses.flatten())
