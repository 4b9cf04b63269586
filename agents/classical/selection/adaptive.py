"""The agent `adaptive`, which measures the beams that are likeliest to include a good one.

In each time slot the agent names a few beams of the codebook (probes), whose powers the user
reports. A *sweep* is the power of every beam at one moment, and a beam's *loss* is the number of dB
by which it falls short of the sweep's best beam.

The agent draws example sweeps once, from the model of the env's tracker, and sorts them by their
best beam. Given the tracker's prior p of which beam is the best, it picks the probes to minimise

    Σ_beam p[beam] Σ_(examples that this beam wins) (the least loss among the probes) ** emphasis.
"""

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

EMPHASIS = 2.25  # the default of the option `emphasis`
_DRAWS_PER_STATE = 100  # sweeps that are drawn for each state of the tracker's model
_EXAMPLES = 24  # sweeps that are kept for each winning beam
_NEGLIGIBLE = 2e-3  # a winner is ignored if its prior is below this fraction of the highest


@functools.lru_cache(maxsize=8)
def _examples(model: PowerModel, emphasis: float) -> Array:
    """Draw example sweeps, and return loss ** emphasis of shape (winners, examples, beams).

    The model has one place for each beam: the stretch of road where that beam is usually the best.
    A state is a place with one of two directions of travel. A sweep in dB is Gaussian. Its mean is
    its state's row of `templates` (2 × places, beams), and its covariance is its place's matrix in
    `covariances` (places, beams, beams).
    """
    rng = np.random.default_rng(0)
    count = model.num_beams  # the size of the codebook, and not the number of probes
    variances, axes = np.linalg.eigh(model.covariances)
    noise = rng.standard_normal((count, 2 * _DRAWS_PER_STATE, count))  # (places, draws, beams)
    noise *= np.sqrt(variances.clip(0))[:, None]
    means = model.templates.reshape(2, count, count).swapaxes(0, 1).repeat(_DRAWS_PER_STATE, 1)
    sweeps = (means + noise @ axes.swapaxes(1, 2)).reshape(-1, count)
    losses = sweeps.max(1, keepdims=True) - sweeps
    # How likely each sweep's place is. `start` has a probability for each state, which is the same
    # in both directions of travel.
    weights = model.start[:count].repeat(2 * _DRAWS_PER_STATE)
    chosen = []
    for beam in range(count):
        # The odds fall steeply with the beam's loss, so it gets the sweeps that it wins, or if
        # there are none, those in which it comes nearest. The cap prevents underflow.
        excess_db = losses[:, beam] - losses[:, beam].min()
        odds = weights * np.exp(-np.minimum(50 * excess_db, 600))
        chosen.append(rng.choice(len(odds), _EXAMPLES, p=odds / odds.sum()))
    return (losses[np.array(chosen)] ** emphasis).astype(np.float32)


@kernel
def _probes(prior: Array, examples: Array, count: int) -> Array:
    """Choose `count` beams one at a time, each to lower the module's objective the most.

    `prior` is (beams,), and `examples` is (winners, examples, beams) from `_examples`. Here
    `num_beams` is the size of the codebook.
    """
    num_beams, num_examples, _ = examples.shape
    chosen = np.full(count, -1)
    negligible = _NEGLIGIBLE * prior.max()
    least = np.full((num_beams, num_examples), np.inf, np.float32)  # among the probes so far
    for probe in range(min(count, num_beams)):
        costs = np.zeros(num_beams, np.float32)  # the objective if each beam were the next probe
        for winner in range(num_beams):
            weight = np.float32(prior[winner])
            if weight <= negligible:
                continue
            for example in range(num_examples):
                known = least[winner, example]
                if probe > 0:
                    known = min(known, examples[winner, example, chosen[probe - 1]])
                    least[winner, example] = known
                for beam in range(num_beams):
                    loss = examples[winner, example, beam]
                    costs[beam] += weight * (loss if loss < known else known)
        for earlier in range(probe):
            costs[chosen[earlier]] = np.inf
        chosen[probe] = costs.argmin()
    return np.maximum(chosen, 0)  # probes beyond the size of the codebook repeat beam 0


@built_in(
    "adaptive", families=("powers",), shown_by_default={"selection": Role.LEADER}, plot_style=1
)
class Adaptive(Agent):
    """Measures the beams whose strongest is expected to fall least short of the best beam.

    It draws examples of all beams' powers from the tracker's model, and weighs them by the prior.
    It then adds one beam after another, each to lower the expected loss in dB the most.

    Args:
        emphasis: The loss is raised to this power before it is averaged. Above 1, large losses
            count more, which pays because they also make the tracker lose the user.
    """

    def __init__(self, env: Any, seed: int | None = None, *, emphasis: float = EMPHASIS) -> None:
        super().__init__(env, seed)
        emphasis = checks.number("emphasis", emphasis, 0.1, 8)
        self._examples = _examples(power_model(self.settings.tracker_options()), emphasis)

    def design(self, priors: Array) -> Array:
        """Give the indices of the codewords to probe, chosen greedily by the expected loss.

        `priors` (1, codewords) is each codeword's probability to be the best.
        """
        return _probes(priors[0], self._examples, self.settings.num_beams)
