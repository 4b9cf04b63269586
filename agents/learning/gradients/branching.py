"""A well-searched first beam, with a second one for each strength of the first pilot.

The best first beam differs from any that suits a fixed second one, so a network that starts from
the designs without feedback does not reach these.
"""

from typing import NamedTuple

import numpy as np

from agents.learning.gradients.anchors import blends
from agents.learning.gradients.error_gradient import error_gradient
from beam_env import sensing_matrix
from beam_env.common.types import Array
from beam_env.theory import draw_samples

# Of the first pilot's power, in units of the noise. Few errors follow a stronger one.
EDGES = np.array([0, 1, 2.5, 5, 10, 20, 40, 100, 1000])
_BRANCHES = len(EDGES) - 1
# Designs that go on, new starts for each second beam, then steps, rate and samples of a descent.
_STAGES = (
    (400, 0, 250, 0.3, 16),
    (80, 6, 300, 0.15, 32),
    (16, 12, 400, 0.1, 64),
    (5, 30, 800, 0.06, 128),
)


class Plans(NamedTuple):
    first: Array  # (count, num_antennas)
    second: Array  # (count, branches, num_antennas)


class Search:
    def __init__(
        self, prior: Array, snr: float, num_antennas: int, rng: np.random.Generator
    ) -> None:
        self._prior = prior
        self._snr = snr
        self._num_antennas = num_antennas
        self._rng = rng

    def errors(self, plans: Plans, count: int) -> tuple[Array, Plans]:
        """Each branch's share (plans, branches) of the TEP, and a direction for each beam."""
        first, second = plans
        prior = self._prior
        rng = self._rng
        widths = np.diff(np.log1p(EDGES))
        powers = (1 + EDGES[:-1]) * np.exp(widths * rng.random(_BRANCHES)) - 1
        means = 1 + self._snr * np.abs(sensing_matrix(first[..., None], len(prior))) ** 2
        chances = (prior / means * np.exp(-powers[:, None] / means)).sum(2) * (1 + powers) * widths
        phases = np.stack(np.broadcast_arrays(first[:, None], second), -1)
        errors, gradient = error_gradient(
            phases.reshape(chances.size, -1, 2),
            np.tile(prior, (chances.size, 1)),
            np.full(chances.size, self._snr),
            np.stack([draw_samples(rng, 2, count, True) for _ in powers]),
            earlier=np.tile(np.sqrt(powers) + 0j, len(first))[:, None],
        )
        gradient = gradient.reshape(phases.shape)
        slopes = Plans((gradient[..., 0] * chances[..., None]).sum(1), gradient[..., 1])
        return errors.reshape(chances.shape) * chances, slopes

    def _descend(self, plans: Plans, steps: int, rates: tuple[float, float], count: int) -> Array:
        """Move the plans in place. Returns their errors near the end."""
        momenta = [np.zeros_like(beams) for beams in plans]
        recent = np.zeros(())
        for step in range(steps):
            errors, slopes = self.errors(plans, count)
            for beams, momentum, slope, rate in zip(plans, momenta, slopes, rates, strict=True):
                momentum += 0.3 * (slope / (slope.std(-1, keepdims=True) + 1e-30) - momentum)
                beams -= rate * (1 - step / steps) * momentum
            recent = recent + errors * (step >= 0.7 * steps)
        return recent

    def _starts(self, *shape: int) -> Array:
        return blends(self._prior, self._num_antennas, shape, self._rng)

    def _restarted(self, plans: Plans, tries: int, steps: int) -> Plans:
        """Each second beam races new starts, and its two neighbours."""
        rivals = self._starts(len(plans.first), tries, _BRANCHES)
        rivals[:, :3] = np.stack([np.roll(plans.second, shift, 1) for shift in (0, 1, -1)], 1)
        flat = Plans(plans.first.repeat(tries, 0), rivals.reshape(-1, *rivals.shape[2:]))
        best = self._descend(flat, steps, (0.0, 0.25), 32).reshape(rivals.shape[:3]).argmin(1)
        return Plans(plans.first, np.take_along_axis(rivals, best[:, None, :, None], 1)[:, 0])

    def best(self, effort: float) -> Array:
        """Phases (branches, 2, num_antennas). effort: the share of the starts that are tried."""
        count = max(round(effort * _STAGES[0][0]), 1)
        plans = Plans(self._starts(count), self._starts(count, 1).repeat(_BRANCHES, 1))
        length = min(1, 10 * effort)
        for kept, tries, steps, rate, samples in _STAGES:
            plans = Plans(*(beams[: max(round(effort * kept), 1)] for beams in plans))
            if tries:
                plans = self._restarted(plans, tries, 1 + int(150 * length))
            errors = self._descend(plans, 4 + int(steps * length), (rate, rate), samples)
            plans = Plans(*(beams[np.argsort(errors.sum(1))] for beams in plans))
        second = plans.second[0]
        for branch in range(1, _BRANCHES):  # a network passes smoothly from one to the next
            second[branch] += np.angle(np.exp(1j * (second[branch - 1] - second[branch])).sum())
        return np.stack(np.broadcast_arrays(plans.first[0], second), 1)
