"""Trains `hybrid` on whole drives, through the pilots and through time."""

from typing import Any

import numpy as np
import torch

from agents.learning.learner import TORCH, Learner, limited
from agents.learning.soap import Soap
from agents.learning.streams import DriveStreams, Stretch
from agents.networks.container import HybridPolicy
from agents.networks.hybrid.agent import HybridAgent, grid_of, period_of, unmodelled
from agents.networks.hybrid.filter import FLOOR, Belief, Filter
from agents.networks.hybrid.pilots import design
from agents.networks.hybrid.weights import initial_parts
from beam_env import Settings
from beam_env.envs import muted

_BATCH, _UNROLLED = 12, 8  # users; TTIs in one gradient
_STRETCHES_PER_ADVANCE = 10
_SOFTNESS = 0.3  # bit/s/Hz: a direction that loses this much is a target with weight 1/e
_FORECAST_WEIGHT = 0.3  # of the prior's cross-entropy, beside the posterior's
_WARM_UP_UPDATES = 20
# Each part has its learning rate and the largest norm of its gradient. The pilots' gradient is
# far noisier than the rest, and would drown it under one limit.
_RATES = {"model": 1.2e-2, "corrections": 4e-3, "pilots": 4e-3}
_MAX_NORMS = {"model": 0.7, "corrections": 0.7, "pilots": 3.0}


class HybridLearner(Learner):
    """The loss is the rate that the data beam gives up, plus cross-entropies towards the strong
    directions, before and after each measurement. Those count by the rate that is at stake."""

    keeps_best = True

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        if reason := unmodelled(settings):
            raise ValueError(reason)
        super().__init__(settings, total_steps)
        self._grid = grid_of(settings, period_of(settings))
        self._snr = float(settings.snrs[0])
        self._seed = seed
        self._steps = 0
        self._seed_draws()
        parts = initial_parts(self._grid, settings.num_beams, seed)
        self._parts = {
            part: {name: torch.from_numpy(values).requires_grad_() for name, values in own.items()}
            for part, own in parts.items()
        }
        self._weights = {name: own[name] for own in self._parts.values() for name in own}
        self._optimizer = Soap([{"params": list(own.values())} for own in self._parts.values()])

    def _seed_draws(self) -> None:
        rng = np.random.default_rng([self._seed, self._steps])
        torch.manual_seed(int(rng.integers(2**62)))
        self._streams = DriveStreams(self.settings, _BATCH, rng)
        self._belief: Belief | None = None
        self._side = torch.ones(_BATCH)

    @property
    def steps(self) -> int:
        return self._steps

    def _with_starters(self, model: Filter, stretch: Stretch) -> Belief:
        """The users who begin a drive know its first best beam, and nothing else."""
        if self._belief is not None and not len(stretch.starters):
            return self._belief
        best = torch.zeros(_BATCH, self.settings.num_angles)
        best[stretch.starters, stretch.first_best] = 1
        fresh = model.begin(best)
        if self._belief is None:
            return fresh
        starts = best.any(1)
        return Belief(
            *(
                torch.where(starts[:, None] if old.ndim == 3 else starts, new, old)
                for new, old in zip(fresh, self._belief, strict=True)
            )
        )

    def _loss(self, stretch: Stretch) -> torch.Tensor:
        model = Filter(self._grid, self._snr, self._weights, TORCH)
        belief = self._with_starters(model, stretch)
        channels = torch.from_numpy(stretch.channel)
        num_antennas = channels.shape[-1]
        rates = torch.log2(1 + self._snr * torch.from_numpy(stretch.power))
        point_powers = (channels @ model.responses.T.conj()).abs() ** 2 / num_antennas
        strong = torch.softmax(torch.log2(1 + self._snr * point_powers) / _SOFTNESS, -1)
        at_stake = rates.amax(-1)

        priors, posteriors, data_logits = [], [], []
        for channel in channels:
            self._side = -self._side
            beams = design(model, belief, self._side)
            beams.register_hook(limited)
            signal = (beams.conj() * channel[:, None]).sum(-1) / num_antennas**0.5
            measurement = signal + torch.randn_like(signal) / self._snr**0.5
            priors.append(belief.by_level.sum(0))
            belief, posterior, logits = model.update(belief, beams, measurement)
            posteriors.append(posterior)
            data_logits.append(logits)
        self._belief = Belief(*(part.detach() for part in belief))

        def cross_entropy(masses: list[torch.Tensor]) -> torch.Tensor:
            return -(strong * torch.log(torch.stack(masses) + 100 * FLOOR)).sum(-1)

        lost = at_stake - (torch.softmax(torch.stack(data_logits), -1) * rates).sum(-1)
        guides = cross_entropy(posteriors) + _FORECAST_WEIGHT * cross_entropy(priors)
        losses = lost + guides * at_stake / 8
        return (losses * torch.from_numpy(stretch.is_playing)).mean()

    def advance(self) -> None:
        for _ in range(_STRETCHES_PER_ADVANCE):
            with muted():  # `train` has warned of test drives
                stretch = self._streams.advance(_UNROLLED)
            for weight in self._weights.values():
                weight.grad = torch.zeros_like(weight)  # a line never climbs
            self._loss(stretch).backward()
            self._steps += _BATCH * _UNROLLED
            warm_up = self._steps / (_WARM_UP_UPDATES * _BATCH * _UNROLLED)
            share = min(warm_up, 1.01 - min(self._steps / self.total_steps, 1))
            for part, group in zip(self._parts, self._optimizer.param_groups, strict=True):
                torch.nn.utils.clip_grad_norm_(group["params"], _MAX_NORMS[part])
                group["lr"] = _RATES[part] * share
            self._optimizer.step()

    def policy(self, training: dict[str, Any]) -> HybridPolicy:
        weights = {name: values.detach().numpy().copy() for name, values in self._weights.items()}
        trained_on = self.settings.describe() | {"period_s": period_of(self.settings)}
        return HybridPolicy(weights=weights, settings=trained_on, training=training)

    def agent(self) -> HybridAgent:
        return HybridAgent(self.validation_settings, 0, policy=self.policy({}))

    def state(self) -> dict[str, Any]:
        weights = {name: values.detach() for name, values in self._weights.items()}
        return {"weights": weights, "optimizer": self._optimizer.state_dict(), "steps": self._steps}

    def restore(self, state: dict[str, Any]) -> None:
        for name, values in self._weights.items():
            values.data.copy_(state["weights"][name])
        self._optimizer.load_state_dict(state["optimizer"])
        self._steps = state["steps"]
        self._seed_draws()
