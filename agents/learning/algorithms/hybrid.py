"""Trains `hybrid` on whole drives, through the pilots and through time."""

from typing import Any

import numpy as np
import torch

from agents.learning.algorithms.learner import TORCH, limited
from agents.learning.algorithms.scheme import UNROLLED, Part, SchemeLearner
from agents.learning.data.drive_feed import DriveStreams, Stretch
from agents.networks.hybrid.agent import HybridPolicy, grid_of, period_of, unmodelled
from agents.networks.hybrid.filter import FLOOR, Belief, Filter
from agents.networks.hybrid.pilots import design
from agents.networks.hybrid.weights import initial_parts
from beam_env import Settings
from beam_env.envs import muted

_BATCH = 12  # users
_STRETCHES_PER_ADVANCE = 10
_SOFTNESS = 0.3  # bit/s/Hz: a direction that loses this much is a target with weight 1/e
_FORECAST_WEIGHT = 0.3  # of the prior's cross-entropy, beside the posterior's
_WARM_UP_UPDATES = 20
# Each part has its learning rate and the largest norm of its gradient. The pilots' gradient is
# far noisier than the rest, and would drown it under one limit.
_RATES = {"model": 1.2e-2, "corrections": 4e-3, "pilots": 4e-3}
_MAX_NORMS = {"model": 0.7, "corrections": 0.7, "pilots": 3.0}


class HybridLearner(SchemeLearner):
    """The loss is the rate that the data beam gives up, plus cross-entropies towards the strong
    directions, before and after each measurement. Those count by the rate that is at stake."""

    kind = HybridPolicy

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        if reason := unmodelled(settings):
            raise ValueError(reason)
        self._grid = grid_of(settings, period_of(settings))
        self._snr = float(settings.snrs[0])
        super().__init__(settings, total_steps, seed)

    def _initial_parts(self) -> dict[str, Part]:
        parts = {}
        for part, own in initial_parts(self._grid, self.settings.num_beams, self._seed).items():
            weights = {name: torch.from_numpy(values) for name, values in own.items()}
            parts[part] = Part(weights, _RATES[part], _MAX_NORMS[part])
        return parts

    def _trained_on(self) -> dict[str, Any]:
        return super()._trained_on() | {"period_s": period_of(self.settings)}

    def _start_feed(self, rng: np.random.Generator) -> None:
        self._streams = DriveStreams(self.settings, _BATCH, rng)
        self._belief: Belief | None = None
        self._side = torch.ones(_BATCH)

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
        steps = _BATCH * UNROLLED
        for _ in range(_STRETCHES_PER_ADVANCE):
            with muted():  # `train` has warned of test drives
                stretch = self._streams.advance(UNROLLED)
            self._descend(self._loss(stretch), steps, _WARM_UP_UPDATES * steps)
