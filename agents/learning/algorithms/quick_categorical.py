"""A faster replacement for Stable-Baselines3's distribution over a `MultiDiscrete` action.

The library's own class builds and checks a PyTorch distribution for each entry of the action, and
samples each with `multinomial`. For a small network that takes longer than the network does.

The distribution is the same, but its samples use the random generator differently, so a seed leads
to another trained policy. The shipped `end-to-end-ppo` and `end-to-end-recurrent-ppo` policies,
their curves in `curves.json` and their rows in docs/results.md were all trained with this class.
`scripts/train_end_to_end.py` needs it to repeat those runs from their seeds.
"""

from typing import Any, Self

import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution


class QuickCategorical(MultiCategoricalDistribution):
    """Independent categorical distributions, one for each entry of the action.

    Args:
        action_dims: The number of options of each entry. The logits list them entry by entry.
    """

    def __init__(self, action_dims: list[int]) -> None:
        super().__init__(action_dims)
        self._sizes = torch.tensor(action_dims)
        self._starts = self._sizes.cumsum(0) - self._sizes  # each entry's first logit

    def _by_entry(self, values: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """Split (batch, all options) into one tensor for each entry of the action."""
        return values.split_with_sizes(self.action_dims, 1)

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        """Set the distributions from logits (batch, options of all entries), and return self."""
        self._log_probabilities = torch.cat(
            [each.log_softmax(1) for each in self._by_entry(action_logits)], 1
        )
        return self

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        """The log probability (batch,) of `actions` (batch, entries), summed over the entries."""
        return self._log_probabilities.gather(1, actions.long() + self._starts).sum(1)

    def entropy(self) -> torch.Tensor:
        """The sum of the entries' entropies, of shape (batch,)."""
        return _Entropy.apply(self._log_probabilities)

    def sample(self) -> torch.Tensor:
        """Draw all entries with one search of the cumulative probabilities.

        Each entry's probabilities add up to 1, so those of entry k span the sums from k to k + 1.
        """
        sums = self._log_probabilities.detach().exp().cumsum(1, dtype=torch.float64)
        draws = torch.rand(len(sums), len(self._sizes)).double() + torch.arange(len(self._sizes))
        chosen = torch.searchsorted(sums, draws, right=True) - self._starts
        # Rounding in the sums can put a draw just outside its entry's options.
        return chosen.clamp(min=0).minimum(self._sizes - 1)

    def mode(self) -> torch.Tensor:
        """The likeliest option of each entry, of shape (batch, entries)."""
        return torch.stack([each.argmax(1) for each in self._by_entry(self._log_probabilities)], 1)


class _Entropy(torch.autograd.Function):
    """The entropy −Σ p log p, from the log probabilities, with a shorter backward pass.

    Its gradient by log p is −p log p − p. The log softmax before it cancels the term −p, so that is
    left out.
    """

    @staticmethod
    def forward(context: Any, logs: torch.Tensor) -> torch.Tensor:
        """Give the entropies (batch,) of `logs` (batch, options), and keep the terms p log p."""
        context.terms = logs.exp().mul_(logs)
        return -context.terms.sum(1)

    @staticmethod
    def backward(context: Any, slopes: torch.Tensor) -> torch.Tensor:
        """Turn `slopes` (batch,), the gradient by the entropy, into the gradient by `logs`."""
        return context.terms * -slopes[:, None]
