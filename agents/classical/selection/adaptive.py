"""Our agent for beam selection: the probes that are likeliest to find a better beam."""

import functools
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env import PowerModel
from beam_env._kernels.jit import kernel
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.trackers import power_model

_DRAWS_PER_STATE, _EXAMPLES = 100, 24


@functools.lru_cache(maxsize=8)
def _examples(model: PowerModel, emphasis: float) -> Array:
    """(beams, examples, beams): every beam's cost in sweeps from the model that a beam wins."""
    rng, count = np.random.default_rng(0), model.num_beams
    variances, axes = np.linalg.eigh(model.covariances)
    noise = (
        rng.standard_normal((count, 2 * _DRAWS_PER_STATE, count))
        * np.sqrt(variances.clip(0))[:, None]
    )
    means = model.templates.reshape(2, count, count).swapaxes(0, 1).repeat(_DRAWS_PER_STATE, 1)
    sweeps = (means + noise @ axes.swapaxes(1, 2)).reshape(-1, count)
    losses, weights = (
        sweeps.max(1, keepdims=True) - sweeps,
        model.start[:count].repeat(2 * _DRAWS_PER_STATE),
    )
    chosen = []
    for beam in range(count):
        # A beam that wins no draw takes those in which it comes nearest.
        odds = weights * np.exp(-np.minimum(50 * (losses[:, beam] - losses[:, beam].min()), 600))
        chosen.append(rng.choice(len(odds), _EXAMPLES, p=odds / odds.sum()))
    return (losses[np.array(chosen)] ** emphasis).astype(np.float32)


@kernel
def _probes(prior: Array, examples: Array, count: int) -> Array:
    """Greedily lower the expected loss of the best beam that is probed."""
    (num_beams, depth, _), chosen = examples.shape, np.full(count, -1)
    faint = 2e-3 * prior.max()
    least = np.full((num_beams, depth), np.inf, np.float32)
    for probe in range(min(count, num_beams)):
        costs = np.zeros(num_beams, np.float32)
        for winner in range(num_beams):
            weight = np.float32(prior[winner])
            for example in range(depth if weight > faint else 0):
                known = least[winner, example]
                if probe:
                    least[winner, example] = known = min(
                        known, examples[winner, example, chosen[probe - 1]]
                    )
                for beam in range(num_beams):
                    loss = examples[winner, example, beam]
                    costs[beam] += weight * (loss if loss < known else known)
        for earlier in range(probe):
            costs[chosen[earlier]] = np.inf
        chosen[probe] = costs.argmin()
    return np.maximum(chosen, 0)


@built_in("adaptive", families=("powers",), roles={"selection": Role.LEADER}, look=1)
class Adaptive(Agent):
    """Weighs example sweeps by the prior, and picks the probes that leave the least loss.

    emphasis: a power of the loss. Large losses count more, since they also lose the track.
    """

    def __init__(self, env: Any, seed: int | None = None, *, emphasis: float = 2.25) -> None:
        super().__init__(env, seed)
        emphasis = checks.number("emphasis", emphasis, 0.1, 8)
        self._examples = _examples(power_model(self.settings.tracker_options()), emphasis)

    def design(self, priors: Array) -> Array:
        return _probes(priors[0], self._examples, self.settings.num_beams)
