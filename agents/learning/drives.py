"""`neural-loss` on drives: a network trained on the data beam's loss over several TTIs."""

import dataclasses
import math
from typing import Any

import numpy as np
import torch

from agents.design import loss_search
from agents.learning.augmentation import varied
from agents.learning.learner import training_seed
from agents.learning.network import NetworkLearner
from agents.learning.soft_tracker import SoftTracker
from agents.policy import DRIVE_RECIPE
from beam_env import Settings
from beam_env.common.jit import Array
from beam_env.toolkit import (
    BeliefCodec,
    draw,
    expected_loss,
    make_simulation,
    pilot_features,
    pose,
    quantize,
)

_SNR_OFFSETS_DB = (-10, -5, 0, 0, 0, 5, 10)  # of the groups of users
_USERS_PER_GROUP, _HORIZON = 16, 4
_UPDATES_PER_VARIATION = 25
_MODEL_ONLY_SHARE, _MODEL_WEIGHT = 0.25, 0.3
_MAX_LOSS_DB = 35.0


def _limited(gradient: torch.Tensor) -> torch.Tensor:
    """A decision that hangs by a thread has a huge slope, which says little."""
    sizes = gradient.flatten(1).norm(dim=1) + 1e-12
    return gradient * (6 * sizes.mean() / sizes).clamp(max=1).view(-1, *[1] * (gradient.ndim - 1))


def _decibels(values: Array) -> Array:
    """Below each row's best. Of the power it is the gain loss; of 1 + SNR, the lost rate."""
    return np.minimum(-10 * np.log10(values / values.max(1)[:, None]), _MAX_LOSS_DB)


class DriveLearner(NetworkLearner):
    """The first quarter follows `min-loss`'s gradient, which has little noise but trusts the
    tracker's model and looks one TTI ahead. Then the true loss on the drives takes the lead."""

    rate, updates_per_advance = 1.2e-3, 6
    _codec: BeliefCodec

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        codec = BeliefCodec(settings, DRIVE_RECIPE)
        self._snr_db = np.repeat(settings.snr_db + np.array(_SNR_OFFSETS_DB), _USERS_PER_GROUP)
        trained = {"snr_db": [float(self._snr_db.min()), float(self._snr_db.max())]}
        super().__init__(settings, total_steps, seed, codec, trained)
        array, self._snrs = (
            settings.antenna_array(),
            torch.from_numpy(10 ** (self._snr_db / 10)).float(),
        )
        self._soft = SoftTracker(array, self._hypotheses(settings), settings.snrs[0])
        self._words = np.exp(-1j * quantize(array.codebook, settings.phase_bits))
        self._table = torch.from_numpy(codec.table)
        self._start_users()

    @staticmethod
    def _hypotheses(settings: Settings) -> Any:
        tracker, options = settings.tracker()
        return tracker.hypotheses(options)

    def _start_users(self) -> None:
        self._rng, self._updates = np.random.default_rng(training_seed(self._seed, self._steps)), 0
        self._groups = [self._group(number) for number in range(len(_SNR_OFFSETS_DB))]
        self._models = [self._hypotheses(group.settings) for group in self._groups]

    def _group(self, number: int) -> Any:
        settings = self.settings
        changes = {
            "snr_db": settings.snr_db + _SNR_OFFSETS_DB[number],
            "rays": settings.rays and varied(settings.rays, self._rng),
        }
        group = make_simulation(dataclasses.replace(settings, **changes), _USERS_PER_GROUP)
        self._restart(group, group.all_rows)
        return group

    def _restart(self, group: Any, rows: Array) -> None:
        if len(rows):
            group.reset(rows, self._rng.integers(2**64, size=len(rows), dtype=np.uint64), None)

    def _send(self, phases: torch.Tensor) -> tuple[torch.Tensor, Array]:
        """Send beams (batch, count, num_antennas). Returns √γ y so far, and h / √num_antennas."""
        actions = phases.detach().mT.double().contiguous().numpy()
        for group, own in zip(self._groups, np.split(actions, len(self._groups)), strict=True):
            group.step(group.all_rows, own)
        heard = np.concatenate([group.sounding.measurement for group in self._groups])
        planes = np.concatenate([group.channel.truth.vectors for group in self._groups])
        return self._snrs.sqrt()[:, None] * torch.from_numpy(heard).to(torch.cfloat), planes[
            :, 0
        ] + 1j * planes[:, 1]

    def _pilots(self, beliefs: Array) -> tuple[torch.Tensor, torch.Tensor, Array]:
        """Run a TTI. Returns its phases, √γ y as a function of them, and h / √num_antennas."""
        seen, (words, gates) = self._codec.observe(beliefs)
        atoms = self._table[words] * torch.from_numpy(gates)[..., None]
        num_beams, beams, pilots = self.settings.num_beams, [], list[torch.Tensor]()
        for pilot in range(num_beams if self._by_pilot else 1):
            extra = [self._features(pilots, len(seen))] if self._by_pilot else []
            weights = self._outputs(seen, *extra, self._snr_db).view(len(seen), num_beams, -1, 2)
            sent = slice(pilot, pilot + 1) if self._by_pilot else slice(None)
            beams.append(torch.angle(torch.view_as_complex(weights)[:, sent] @ atoms))
            beams[-1].register_hook(_limited)
            heard, vectors = self._send(beams[-1])
            signal = (
                torch.exp(-1j * beams[-1]) @ torch.from_numpy(vectors).to(torch.cfloat)[..., None]
            )
            signal = self._snrs.sqrt()[:, None] * signal[..., 0]
            pilots.append(heard[:, sent] + signal - signal.detach())
        return torch.cat(beams, 1), torch.cat(pilots, 1), vectors

    def _features(self, pilots: list[torch.Tensor], batch: int) -> torch.Tensor:
        """`pilot_features`, with the gradient of each log power."""
        count = self.settings.num_beams
        heard = torch.cat(
            [*pilots, torch.zeros(batch, count - 1 - len(pilots), dtype=torch.cfloat)], 1
        )
        values = torch.from_numpy(
            pilot_features(heard.detach().numpy(), np.full(batch, len(pilots)))
        )
        powers = torch.log1p(heard.real**2 + heard.imag**2) / math.log(1e5)
        return values + torch.nn.functional.pad(
            powers - powers.detach(), (count, values.shape[1] - 2 * count + 1)
        )

    def _model_cost(self, beliefs: Array, phases: torch.Tensor) -> torch.Tensor:
        """A number with the gradient of `min-loss`'s objective."""
        designs = phases.detach().double().numpy()
        gradient = np.empty_like(designs)
        for row, belief in enumerate(beliefs):
            model = self._models[row // _USERS_PER_GROUP]
            problem = pose(model, loss_search.DRIVE_COSTS, belief, 32, self._rng)
            sample = draw(problem, designs.shape[1], 0)
            expected_loss(designs[row, None], sample, model, problem.costs, gradient[row, None])
        return (phases * torch.from_numpy(gradient).float()).sum()

    def _backward(self) -> int:
        self._updates += 1
        if self._updates % _UPDATES_PER_VARIATION == 0:
            number = self._updates // _UPDATES_PER_VARIATION % len(self._groups)
            self._groups[number] = self._group(number)
        # With feedback, the model's gradient would not know that later beams follow the pilots.
        model_only = not self._by_pilot and self._steps < _MODEL_ONLY_SHARE * self.total_steps
        total, posterior, going_on = torch.zeros(()), None, torch.ones(len(self._snr_db), 1, 1)
        for _ in range(1 if model_only else _HORIZON):
            beliefs = np.concatenate([group.tracker.priors for group in self._groups])
            phases, heard, vectors = self._pilots(beliefs)
            if not self._by_pilot:
                total = total + (1 if model_only else _MODEL_WEIGHT) * self._model_cost(
                    beliefs, phases
                )
            if not model_only:
                prior, recent = (
                    torch.from_numpy(part).float() for part in (beliefs[:, :-1], beliefs[:, -1])
                )
                log_prior = torch.log(prior + 1e-20)
                if posterior is not None:
                    log_prior = log_prior + going_on * self._soft.influence(posterior, prior)
                posterior = self._soft.posterior(
                    log_prior, recent, torch.exp(1j * phases), heard, self._snrs
                )
                powers = np.abs(vectors @ self._words) ** 2 + 1e-300
                losses = (
                    _decibels(powers) + _decibels(1 + self._snrs.numpy()[:, None] * powers)
                ) / 2
                total = (
                    total
                    + self._soft.cost(posterior, recent, torch.from_numpy(losses).float()).sum()
                )
            running = [g.channel.clock.ttis < g.channel.last_ttis for g in self._groups]
            going_on = torch.from_numpy(np.concatenate(running))[:, None, None]
            for group, own in zip(self._groups, running, strict=True):
                self._restart(group, group.all_rows[~own])
        steps = len(self._snr_db) * (1 if model_only else _HORIZON)
        (total / steps).backward()
        return steps
