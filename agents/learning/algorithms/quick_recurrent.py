"""sb3-contrib's RecurrentPPO, without its slow Python loops over steps and sequences.

It replaces two private methods of that library, and makes the same updates up to rounding. Training
amplifies rounding, so with the library's own class a seed leads to another policy. The shipped
`end-to-end-recurrent-ppo` policies, their curves in `curves.json` and their rows in docs/results.md
were trained with this class. `scripts/train_end_to_end.py` needs it to repeat those runs from their
seeds.
"""

from typing import Any

import numpy as np
import torch

try:
    import sb3_contrib
    from sb3_contrib import RecurrentPPO
    from sb3_contrib.common.recurrent.buffers import RecurrentRolloutBuffer
    from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
    from sb3_contrib.common.recurrent.type_aliases import RecurrentRolloutBufferSamples, RNNStates
except ImportError:
    raise ImportError("RecurrentPPO needs sb3-contrib. Run: pip install sb3-contrib") from None

from beam_env.common.types import Array

_KNOWN_RELEASES = "2.9."  # the releases of sb3-contrib whose private methods are replaced here


class QuickLstmPolicy(RecurrentActorCriticPolicy):
    """A policy that passes whole sequences through its LSTM in one call."""

    @staticmethod
    def _process_sequence(
        features: torch.Tensor, lstm_states: Any, episode_starts: torch.Tensor, lstm: torch.nn.LSTM
    ) -> Any:
        """Run the LSTM, with its state cleared where a sequence begins an episode.

        The original loops over the steps, in case an episode starts at any of them. But the buffer
        cuts a sequence wherever one starts, so only the first step needs the check.
        """
        count = lstm_states[0].shape[1]
        goes_on = 1 - episode_starts.reshape(count, -1)[:, :1]
        sequences = features.reshape(count, -1, lstm.input_size).swapaxes(0, 1)
        outputs, states = lstm(sequences, tuple(goes_on * each for each in lstm_states))
        return outputs.transpose(0, 1).flatten(0, 1), states


class _QuickRolloutBuffer(RecurrentRolloutBuffer):
    """A rollout buffer that pads all sequences of a minibatch with one indexing operation."""

    def _get_samples(  # type: ignore[override]
        self, batch_inds: Array, env_change: Array, env: Any = None
    ) -> Any:
        """Cut the steps `batch_inds` into sequences of one env and episode, of equal length."""
        begins = np.logical_or(self.episode_starts[batch_inds], env_change[batch_inds]).ravel()
        begins[0] = True
        firsts = np.flatnonzero(begins)
        lengths = np.diff(firsts, append=len(begins))[:, None]
        offsets = np.arange(lengths.max())
        # A short sequence is padded with its last step, which the mask keeps out of the loss.
        steps = batch_inds[firsts[:, None] + np.minimum(offsets, lengths - 1)].ravel()

        def states(*stored: Array) -> Any:
            return tuple(self.to_torch(x[batch_inds[firsts]].swapaxes(0, 1)) for x in stored)

        def taken(stored: Array) -> torch.Tensor:
            return torch.from_numpy(stored[steps])

        return RecurrentRolloutBufferSamples(
            observations=taken(self.observations),
            actions=taken(self.actions),
            old_values=taken(self.values).flatten(),
            old_log_prob=taken(self.log_probs).flatten(),
            advantages=taken(self.advantages).flatten(),
            returns=taken(self.returns).flatten(),
            lstm_states=RNNStates(
                states(self.hidden_states_pi, self.cell_states_pi),
                states(self.hidden_states_vf, self.cell_states_vf),
            ),
            episode_starts=taken(self.episode_starts).flatten(),
            mask=torch.from_numpy(offsets < lengths).flatten().float(),
        )


class QuickRecurrentPPO(RecurrentPPO):
    """RecurrentPPO with the faster policy and buffer."""

    policy_aliases = {"MlpLstmPolicy": QuickLstmPolicy}

    def _setup_model(self) -> None:
        """Build the model as RecurrentPPO does, and then switch its buffer to the faster class."""
        super()._setup_model()
        self.rollout_buffer.__class__ = _QuickRolloutBuffer  # RecurrentPPO has no argument for it


def quickest() -> type[RecurrentPPO]:
    """`QuickRecurrentPPO` if it fits the installed sb3-contrib, or else the library's class."""
    is_known = sb3_contrib.__version__.startswith(_KNOWN_RELEASES)
    return QuickRecurrentPPO if is_known else RecurrentPPO
