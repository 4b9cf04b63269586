"""`neural-loss` on drives: a network trained on the data beam's loss over several TTIs."""

import numpy as np
import torch

from agents.learning.algorithms.feedforward import FeedforwardLearner
from agents.learning.algorithms.learner import limited, training_seed
from agents.learning.data.fleet import GROUP_SIZE, SNR_OFFSETS_DB, Fleet, model_of
from agents.learning.gradients.soft_tracker import SoftTracker
from agents.networks.policy import DRIVE_RECIPE, branches_after, plan_columns, plan_view
from beam_env import Settings
from beam_env.arrays import quantize
from beam_env.common.types import Array
from beam_env.theory import DRIVE_COSTS, NUM_BRANCHES, batch_losses
from beam_env.wrappers import BeliefCodec

_HORIZON, _REPLAYS = 4, 4
_MODEL_ONLY_SHARE, _TRUTH_WEIGHT = 0.5, 0.5
_MAX_LOSS_DB = 35.0


def _decibels(values: Array) -> Array:
    """Below each row's best. Of the power it is the gain loss; of 1 + SNR, the lost rate."""
    return np.minimum(-10 * np.log10(values / values.max(1)[:, None]), _MAX_LOSS_DB)


class DriveLearner(FeedforwardLearner):
    """It follows `min-loss`'s gradient, which has little noise but trusts the tracker's model and
    looks one TTI ahead. Later the true loss over several TTIs joins in.

    With feedback the network gives a whole plan, and the first pilot's power picks its branch.
    """

    rate, updates_per_advance = 1.5e-3, 6
    _codec: BeliefCodec

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        hears = settings.feedback == "pilot"
        codec = BeliefCodec(plan_view(settings) if hears else settings, DRIVE_RECIPE)
        self._snr_db = np.repeat(settings.snr_db + np.array(SNR_OFFSETS_DB), GROUP_SIZE)
        trained = {"snr_db": [float(self._snr_db.min()), float(self._snr_db.max())]}
        super().__init__(
            settings, total_steps, seed, codec, trained, "branches" if hears else "linear"
        )
        array, pilots = settings.antenna_array(), np.arange(settings.num_beams)
        self._columns = (
            plan_columns(pilots, np.arange(NUM_BRANCHES)[:, None]) if hears else pilots[None]
        )
        self._snrs = 10 ** (self._snr_db / 10)
        self._soft = SoftTracker(array, model_of(settings), settings.snrs[0])
        self._words = np.exp(-1j * quantize(array.codebook, settings.phase_bits))
        self._table = torch.from_numpy(codec.table)
        self._start_users()

    def _start_users(self) -> None:
        self._rng = np.random.default_rng(training_seed(self._seed, self._steps))
        self._fleet = Fleet(self.settings, self._rng)

    def _beams(self, beliefs: Array) -> torch.Tensor:
        """Phases (batch, beams, num_antennas) for one or more beliefs of each user."""
        seen, (words, gates) = self._codec.observe(beliefs)
        outputs = self._outputs(seen, self._snr_db.repeat(len(seen) // len(self._snr_db)))
        weights = torch.view_as_complex(outputs.view(len(seen), -1, words.shape[1], 2))
        atoms = torch.view_as_real(self._table)[words] * torch.from_numpy(gates)[..., None, None]
        return torch.angle(weights @ torch.view_as_complex(atoms))

    def _model_cost(self) -> torch.Tensor:
        """A number with the gradient of `min-loss`'s objective, on remembered beliefs."""
        beliefs = self._fleet.remembered(_REPLAYS)
        plans = self._beams(beliefs)[:, self._columns]
        designs = plans.detach().double().contiguous().numpy()[:, None]
        gradients, keys = (
            np.empty_like(designs),
            self._rng.integers(2**64, size=len(plans), dtype=np.uint64),
        )
        for model, rows in zip(
            self._fleet.models, np.split(np.arange(len(plans)), len(SNR_OFFSETS_DB)), strict=True
        ):
            own = slice(rows[0], rows[-1] + 1)
            batch_losses(designs[own], beliefs[own], model, DRIVE_COSTS, keys[own], gradients[own])
        gradients[:, :, 1:, 0] = 0  # each branch holds the whole slope of the beam that they share
        return (plans * torch.from_numpy(gradients[:, 0]).float()).sum() / len(plans)

    def _run_tti(self, beliefs: Array) -> tuple[torch.Tensor, Array, Array]:
        """Returns the phases that were sent, √γ y, and h / √num_antennas."""
        beams, users = self._beams(beliefs), np.arange(len(beliefs))[:, None]
        actions, amplitudes = beams.detach().numpy(), np.sqrt(self._snrs)[:, None]
        columns = self._columns[np.zeros(len(beliefs), int)]
        sent = np.split(
            np.arange(columns.shape[1]), columns.shape[1] if len(self._columns) > 1 else 1
        )
        for pilots in sent:
            heard, vectors = self._fleet.send(actions[users, columns[:, pilots]].swapaxes(1, 2))
            if pilots[-1] < columns.shape[1] - 1:
                columns = self._columns[branches_after(amplitudes * heard)]
        return beams[users, columns], amplitudes * heard, vectors

    def _true_cost(self) -> torch.Tensor:
        """The loss on the drives over the next TTIs, as a function of the beams."""
        total, posterior, going_on = torch.zeros(()), None, torch.ones(())
        snrs = torch.from_numpy(self._snrs).float()
        for _ in range(_HORIZON):
            beliefs = self._fleet.beliefs()
            phases, heard, vectors = self._run_tti(beliefs)
            phases.register_hook(limited)
            signal = torch.exp(-1j * phases) @ torch.from_numpy(vectors).to(torch.cfloat)[..., None]
            signal = snrs.sqrt()[:, None] * signal[..., 0]
            pilots = torch.from_numpy(heard).to(torch.cfloat) + signal - signal.detach()
            prior, recent = torch.from_numpy(beliefs[:, :-1]), torch.from_numpy(beliefs[:, -1])
            log_prior = torch.log(prior + 1e-20)
            if posterior is not None:
                log_prior = log_prior + going_on * self._soft.influence(posterior, prior)
            posterior = self._soft.posterior(
                log_prior, recent, torch.exp(1j * phases), pilots, snrs
            )
            powers = np.abs(vectors @ self._words) ** 2 + 1e-300
            losses = (_decibels(powers) + _decibels(1 + self._snrs[:, None] * powers)) / 2
            total = (
                total + self._soft.cost(posterior, recent, torch.from_numpy(losses).float()).mean()
            )
            going_on = torch.from_numpy(self._fleet.end_tti())[:, None, None]
        return total / _HORIZON

    def _backward(self) -> int:
        if self._steps >= _MODEL_ONLY_SHARE * self.total_steps:
            (self._model_cost() + _TRUTH_WEIGHT * self._true_cost()).backward()
            return _HORIZON * len(self._snrs)
        with torch.no_grad():
            self._run_tti(self._fleet.beliefs())
        self._fleet.end_tti()
        self._model_cost().backward()
        return len(self._snrs)
