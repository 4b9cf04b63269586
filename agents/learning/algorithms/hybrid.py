"""Trains `hybrid`, the Bayes filter with learned corrections, on whole drives.

A batch of users follows the drives, a stretch of a few time slots (TTIs) at a time. In each TTI the
filter designs pilots, their measurement is simulated from the true channel, and the filter is
updated. The gradient passes through all of that, for the length of a stretch.

The loss is the rate that the data beam gives up against the best codeword. To guide the filter, it
adds the cross-entropies of the prior and of the posterior against the truly strong directions.
Those are weighted by the best rate, so that they count little where there is little to gain.

A drive is a recorded trajectory with its rays. The filter's grid of directions, its *points*, is
finer than the codebook. The arrays of a `Stretch` have the axes (TTIs, users, ...).
"""

from typing import Any

import numpy as np
import torch

from agents.learning.algorithms.learner import TORCH, limited
from agents.learning.algorithms.scheme import UNROLLED, SchemeLearner, WeightGroup
from agents.learning.data.drive_feed import DriveStreams, Stretch
from agents.networks.hybrid.agent import HybridPolicy, grid_of, period_of, unmodelled
from agents.networks.hybrid.filter import FLOOR, Filter, FilterBelief
from agents.networks.hybrid.pilots import design
from agents.networks.hybrid.weights import initial_groups
from beam_env import Settings
from beam_env.envs import muted

_BATCH = 12  # users
_STRETCHES_PER_ADVANCE = 10
# The cross-entropies' target is a softmax of the directions' rates over this, in bit/s/Hz.
_SOFTNESS = 0.3
_FORECAST_WEIGHT = 0.3  # the weight of the prior's cross-entropy, relative to the posterior's
_USUAL_RATE = 8  # in bit/s/Hz. Where the best rate is this, the cross-entropies have the weight 1
_WARM_UP_UPDATES = 20  # the learning rate rises over so many updates
# Each group of weights has its own learning rate, and its own limit on the gradient's norm. The
# pilots' gradient is far noisier than the others, and would drown them under a common limit.
_RATES = {"model": 1.2e-2, "corrections": 4e-3, "pilots": 4e-3}
_MAX_NORMS = {"model": 0.7, "corrections": 0.7, "pilots": 3.0}


class HybridLearner(SchemeLearner):
    """The learner of `hybrid`."""

    kind = HybridPolicy

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        # `unmodelled` says why the filter's model cannot describe this env, if it cannot.
        if reason := unmodelled(settings):
            raise ValueError(reason)
        self._grid = grid_of(settings, period_of(settings))
        self._snr = float(settings.snrs[0])
        super().__init__(settings, total_steps, seed)

    def _initial_groups(self) -> dict[str, WeightGroup]:
        """The untrained weights as tensors, in groups with their own rate and gradient limit."""
        groups = {}
        # `num_beams` counts the pilots per time slot, and `num_angles` the codewords.
        for name, arrays in initial_groups(self._grid, self.settings.num_beams, self._seed).items():
            weights = {key: torch.from_numpy(values) for key, values in arrays.items()}
            groups[name] = WeightGroup(weights, _RATES[name], _MAX_NORMS[name])
        return groups

    def _trained_on(self) -> dict[str, Any]:
        """The env's description for the policy's file, with the length of a TTI added."""
        return super()._trained_on() | {"period_s": period_of(self.settings)}

    def _start_feed(self, rng: np.random.Generator) -> None:
        """Start new streams of drives from `rng`, and drop the filter's belief."""
        self._streams = DriveStreams(self.settings, _BATCH, rng)
        self._belief: FilterBelief | None = None
        # Its sign flips in each TTI, so that even a lone pilot can look left and right in turn.
        self._side = torch.ones(_BATCH)

    def _with_starters(self, model: Filter, stretch: Stretch) -> FilterBelief:
        """The users' beliefs, in which those who begin a drive know only its first best beam."""
        if self._belief is not None and not len(stretch.starters):
            return self._belief
        best = torch.zeros(_BATCH, self.settings.num_angles)
        best[stretch.starters, stretch.first_best] = 1
        fresh = model.begin(best)
        if self._belief is None:
            return fresh
        starts = best.any(1)
        merged = []
        for new, old in zip(fresh, self._belief, strict=True):
            # The users are on axis 1. In all fields but `memory`, an axis of points follows.
            is_new = starts[:, None] if old.ndim == 3 else starts
            merged.append(torch.where(is_new, new, old))
        return FilterBelief(*merged)

    def _loss(self, stretch: Stretch) -> torch.Tensor:
        """Run the filter through a stretch, keep its last belief, and return the mean loss."""
        # `TORCH` makes the filter compute with PyTorch in place of NumPy.
        model = Filter(self._grid, self._snr, self._weights, TORCH)
        belief = self._with_starters(model, stretch)
        channels = torch.from_numpy(stretch.channel)
        num_antennas = channels.shape[-1]
        rates = torch.log2(1 + self._snr * torch.from_numpy(stretch.power))
        # The power of a narrow beam at each point. `responses` holds the points' steering vectors.
        point_powers = (channels @ model.responses.T.conj()).abs() ** 2 / num_antennas
        strong = torch.softmax(torch.log2(1 + self._snr * point_powers) / _SOFTNESS, -1)
        best_rates = rates.amax(-1)

        priors, posteriors, data_logits = [], [], []
        for channel in channels:
            self._side = -self._side
            beams = design(model, belief, self._side)
            # `limited` clips each user's gradient to a few times the batch's mean norm.
            beams.register_hook(limited)
            signal = (beams.conj() * channel[:, None]).sum(-1) / num_antennas**0.5
            measurement = signal + torch.randn_like(signal) / self._snr**0.5
            # `by_level` is (power levels, users, points), so this is the prior over the points.
            priors.append(belief.by_level.sum(0))
            belief, posterior, logits = model.update(belief, beams, measurement)
            posteriors.append(posterior)
            data_logits.append(logits)
        self._belief = FilterBelief(*(part.detach() for part in belief))

        def cross_entropy(masses: list[torch.Tensor]) -> torch.Tensor:
            # `FLOOR` is the filter's least probability. Its multiple bounds the logarithm.
            return -(strong * torch.log(torch.stack(masses) + 100 * FLOOR)).sum(-1)

        lost = best_rates - (torch.softmax(torch.stack(data_logits), -1) * rates).sum(-1)
        guides = cross_entropy(posteriors) + _FORECAST_WEIGHT * cross_entropy(priors)
        losses = lost + guides * best_rates / _USUAL_RATE
        # The TTIs after the end of a user's drive count as 0.
        return (losses * torch.from_numpy(stretch.is_playing)).mean()

    def advance(self) -> None:
        """Make one update for each of several stretches of `UNROLLED` TTIs of all streams."""
        steps = _BATCH * UNROLLED
        for _ in range(_STRETCHES_PER_ADVANCE):
            with muted():  # `train` has warned of test drives
                stretch = self._streams.advance(UNROLLED)
            # The inherited `_descend` updates the weights once. It takes the loss, the env steps
            # that this counts as, and the env steps over which the learning rate rises.
            self._descend(self._loss(stretch), steps, _WARM_UP_UPDATES * steps)
