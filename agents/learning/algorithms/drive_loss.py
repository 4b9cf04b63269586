"""Trains `neural-loss` on drives: a network that chooses pilots to minimise the data beam's loss.

The loss is the gain, in dB, by which the data beam falls short of the best codeword. Training adds
two costs:

- The model cost is the objective of the agent `min-loss`, which is the loss that the tracker's own
  model expects. Its gradient has little noise, but it trusts that model, and looks only one time
  slot (TTI) ahead.
- The true cost is the loss on the drives' real channels over four TTIs. It is added in the second
  half of the run.

The drives are varied at random, and their SNRs lie within 10 dB of the env's.

With feedback after each pilot, the network gives a whole plan: the first pilot, and several
alternatives, or branches, for each later one. The first pilot's power picks the branch.

A drive is a recorded trajectory with its rays. The users on them are a `Fleet`, in groups of one
SNR each. A belief has the shape (power levels + 1, directions). Its last row, `recent`, shows the
directions that were lately strong, and the others are the prior of the strongest ray.
"""

import numpy as np
import torch

from agents.learning.algorithms.feedforward import FeedforwardLearner
from agents.learning.algorithms.learner import limited, training_seed
from agents.learning.data.fleet import GROUP_SIZE, SNR_OFFSETS_DB, Fleet, model_of
from agents.learning.gradients.soft_tracker import SoftTracker
from agents.networks.policy import DRIVE_RECIPE, branches_after, plan_columns, plan_settings
from beam_env import Settings
from beam_env.arrays import quantize
from beam_env.common.types import Array
from beam_env.theory import DRIVE_COSTS, NUM_BRANCHES, batch_losses
from beam_env.wrappers import BeliefCodec

_HORIZON = 4  # the TTIs that the true cost spans
_REPLAYS = 4  # the earlier beliefs per user in the model cost
_MODEL_ONLY_SHARE = 0.5  # the fraction of the run that has only the model cost
_TRUTH_WEIGHT = 0.5  # the weight of the true cost, beside the model cost
_MAX_LOSS_DB = 35.0  # larger losses all count as this


def _decibels(values: Array) -> Array:
    """How many dB each value lies below the largest of its row, up to `_MAX_LOSS_DB`."""
    return np.minimum(-10 * np.log10(values / values.max(1)[:, None]), _MAX_LOSS_DB)


class DriveLearner(FeedforwardLearner):
    """The learner of `neural-loss` for envs that use a tracker for drives."""

    rate = 1.5e-3
    updates_per_advance = 6
    _codec: BeliefCodec

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        has_feedback = settings.feedback == "pilot"
        # The codec encodes a belief as the network's input, and decodes its output as beams. With
        # feedback, it is made for all the beams of a plan at once.
        codec = BeliefCodec(plan_settings(settings) if has_feedback else settings, DRIVE_RECIPE)
        self._snr_db = np.repeat(settings.snr_db + np.array(SNR_OFFSETS_DB), GROUP_SIZE)
        trained = {"snr_db": [float(self._snr_db.min()), float(self._snr_db.max())]}
        super().__init__(
            settings, total_steps, seed, codec, trained, "branches" if has_feedback else "linear"
        )
        # `num_beams` is the number of pilots per time slot.
        array, pilots = settings.antenna_array(), np.arange(settings.num_beams)
        # Which of the network's beams each pilot sends, (branches, pilots), and which pilots go out
        # together in one step of the env.
        if has_feedback:
            self._columns = plan_columns(pilots, np.arange(NUM_BRANCHES)[:, None])
            self._pilots_by_step = pilots[:, None]
        else:
            self._columns = pilots[None]
            self._pilots_by_step = pilots[None]
        self._snrs = 10 ** (self._snr_db / 10)
        self._soft = SoftTracker(array, model_of(settings), settings.snrs[0])
        self._codeword_conjugates = np.exp(-1j * quantize(array.codebook, settings.phase_bits))
        self._table = torch.from_numpy(codec.table)
        self._start_users()

    def _start_users(self) -> None:
        """Start a new fleet of users, seeded by the run's seed and the steps done so far."""
        self._rng = np.random.default_rng(training_seed(self._seed, self._steps))
        self._fleet = Fleet(self.settings, self._rng)

    def _beams(self, beliefs: Array) -> torch.Tensor:
        """The network's phases, (batch, beams, num_antennas), for beliefs in the fleet's order.

        This is the codec's decoding, in PyTorch. Each beam is the phase of a weighted sum of
        steering vectors. The codec picks those as rows of `_table`, whose indices are its `words`
        (batch, words). It scales each by a gate, which is low for a region with little mass.
        """
        seen, (words, gates) = self._codec.observe(beliefs)
        outputs = self._outputs(seen, self._snr_db.repeat(len(seen) // len(self._snr_db)))
        weights = torch.view_as_complex(outputs.view(len(seen), -1, words.shape[1], 2))
        atoms = torch.view_as_real(self._table)[words] * torch.from_numpy(gates)[..., None, None]
        return torch.angle(weights @ torch.view_as_complex(atoms))

    def _model_cost(self) -> torch.Tensor:
        """A scalar whose gradient is that of the model cost, on beliefs from the fleet's buffer.

        A kernel computes the gradient by the phases, so the scalar's own value means nothing.
        """
        beliefs = self._fleet.remembered(_REPLAYS)
        plans = self._beams(beliefs)[:, self._columns]
        # The kernel takes several plans for each belief, and the new axis 1 holds our only one.
        designs = plans.detach().double().contiguous().numpy()[:, None]
        gradients = np.empty_like(designs)  # (beliefs, 1, branches, pilots, num_antennas)
        # Each key seeds the Monte Carlo draws for one belief.
        keys = self._rng.integers(2**64, size=len(plans), dtype=np.uint64)
        per_group = _REPLAYS * GROUP_SIZE
        for group, model in enumerate(self._fleet.models):  # each group has its own SNR
            own = slice(group * per_group, (group + 1) * per_group)
            batch_losses(designs[own], beliefs[own], model, DRIVE_COSTS, keys[own], gradients[own])
        # All branches share the first pilot, and each holds its whole gradient. Count it once.
        gradients[:, :, 1:, 0] = 0
        return (plans * torch.from_numpy(gradients[:, 0]).float()).sum() / len(plans)

    def _run_tti(self, beliefs: Array) -> tuple[torch.Tensor, Array, Array]:
        """Send the network's pilots to every user.

        Returns:
            The phases that were sent, (users, pilots, num_antennas); the received samples, scaled
            to noise of power 1; and the true channels h / √num_antennas.
        """
        beams, users = self._beams(beliefs), np.arange(len(beliefs))[:, None]
        actions, amplitudes = beams.detach().numpy(), np.sqrt(self._snrs)[:, None]
        columns = self._columns[np.zeros(len(beliefs), int)]  # every user starts in branch 0
        for pilots in self._pilots_by_step:
            heard, vectors = self._fleet.send(actions[users, columns[:, pilots]].swapaxes(1, 2))
            if pilots[-1] < columns.shape[1] - 1:  # more pilots follow
                columns = self._columns[branches_after(amplitudes * heard)]
        return beams[users, columns], amplitudes * heard, vectors

    def _true_cost(self) -> torch.Tensor:
        """Play the next `_HORIZON` TTIs, and return their mean cost, which has a gradient."""
        total = torch.zeros(())
        posterior = None
        going_on = torch.ones(())  # whether each user's episode continues from the last TTI
        snrs = torch.from_numpy(self._snrs).float()
        for _ in range(_HORIZON):
            beliefs = self._fleet.beliefs()
            phases, heard, vectors = self._run_tti(beliefs)
            # `limited` clips each user's gradient to a few times the batch's mean norm.
            phases.register_hook(limited)
            # `pilots` has the values that the env received, and the gradient of their signal part.
            signal = torch.exp(-1j * phases) @ torch.from_numpy(vectors).to(torch.cfloat)[..., None]
            signal = snrs.sqrt()[:, None] * signal[..., 0]
            pilots = torch.from_numpy(heard).to(torch.cfloat) + signal - signal.detach()
            prior, recent = torch.from_numpy(beliefs[:, :-1]), torch.from_numpy(beliefs[:, -1])
            log_prior = torch.log(prior + 1e-20)
            if posterior is not None:
                # This adds 0, but lets the gradient flow back to the last TTI's posterior.
                log_prior = log_prior + going_on * self._soft.influence(posterior, prior)
            posterior = self._soft.posterior(
                log_prior, recent, torch.exp(1j * phases), pilots, snrs
            )
            # A codeword's loss is the mean of its loss in gain and its loss in 1 + SNR, or rate.
            powers = np.abs(vectors @ self._codeword_conjugates) ** 2 + 1e-300
            losses = (_decibels(powers) + _decibels(1 + self._snrs[:, None] * powers)) / 2
            costs = self._soft.cost(posterior, recent, torch.from_numpy(losses).float())
            total = total + costs.mean()
            going_on = torch.from_numpy(self._fleet.end_tti())[:, None, None]
        return total / _HORIZON

    def _backward(self) -> int:
        """Backpropagate the costs of one update, and return the number of steps that it counts as.

        The true cost joins the model cost only in the later part of the run.
        """
        if self._steps >= _MODEL_ONLY_SHARE * self.total_steps:
            (self._model_cost() + _TRUTH_WEIGHT * self._true_cost()).backward()
            return _HORIZON * len(self._snrs)
        with torch.no_grad():  # the users still move on, to fill the buffer of beliefs
            self._run_tti(self._fleet.beliefs())
        self._fleet.end_tti()
        self._model_cost().backward()
        return len(self._snrs)
