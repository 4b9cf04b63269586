"""Searches for the best two pilots when the second may depend on what the first received.

The result is a plan: one first beam, and a second beam for each range of the first pilot's received
power. Those ranges are the plan's branches. With feedback after each pilot, the `neural` network
begins its training by imitating such plans. It would not find them by itself, because the best
first beam differs from any that suits a fixed second one.
"""

from typing import NamedTuple

import numpy as np

from agents.learning.gradients.anchors import blends
from agents.learning.gradients.error_gradient import error_gradient
from beam_env import sensing_matrix
from beam_env.common.types import Array
from beam_env.theory import draw_samples

# The branches' limits on the first pilot's power, relative to the noise. Powers above the last are
# left out, since they hardly ever lead to an error.
EDGES = np.array([0, 1, 2.5, 5, 10, 20, 40, 100, 1000])
_BRANCHES = len(EDGES) - 1
# The stages of the search. Each has the number of plans that it keeps, the candidates that it tries
# for each second beam, its steps of descent, their size in radians, and the simulated measurements
# in each step.
_STAGES = (
    (400, 0, 250, 0.3, 16),
    (80, 6, 300, 0.15, 32),
    (16, 12, 400, 0.1, 64),
    (5, 30, 800, 0.06, 128),
)


class Plans(NamedTuple):
    """Several plans, as phases in radians."""

    first: Array  # (plans, num_antennas)
    second: Array  # (plans, branches, num_antennas)


class PlanSearch:
    """Minimises the tracking error probability (TEP) over plans, by descent from many starts.

    `num_angles` is the number of codewords.

    Args:
        prior: Shape (num_angles,), the probability of each angle.
        snr: The linear SNR.
        num_antennas: The size of the array.
        rng: The generator of the starts and of the simulated measurements.
    """

    def __init__(
        self, prior: Array, snr: float, num_antennas: int, rng: np.random.Generator
    ) -> None:
        self._prior = prior
        self._snr = snr
        self._num_antennas = num_antennas
        self._rng = rng

    def errors(self, plans: Plans, count: int) -> tuple[Array, Plans]:
        """Estimate the plans' TEP and its gradient, from `count` second pilots in each branch.

        Returns:
            Each branch's contribution to the TEP, (plans, branches), and the gradient by each
            beam's phases. A second beam's is that of the error within its own branch.
        """
        first, second = plans
        prior = self._prior
        rng = self._rng
        # Draw one power of the first pilot in each branch, uniformly in log(1 + power).
        widths = np.diff(np.log1p(EDGES))
        powers = (1 + EDGES[:-1]) * np.exp(widths * rng.random(_BRANCHES)) - 1
        # Given the angle, that power is exponential with these means. A branch's probability is
        # estimated as the power's density over the density with which it was drawn.
        means = 1 + self._snr * np.abs(sensing_matrix(first[..., None], len(prior))) ** 2
        # The result is (plans, branches). That second density is 1 / ((1 + power) × width).
        chances = (prior / means * np.exp(-powers[:, None] / means)).sum(2) * (1 + powers) * widths
        phases = np.stack(np.broadcast_arrays(first[:, None], second), -1)
        errors, gradient = error_gradient(
            phases.reshape(chances.size, -1, 2),
            np.tile(prior, (chances.size, 1)),
            np.full(chances.size, self._snr),
            # One set of draws of 2 pilots for each branch, which all plans share. `True` spreads
            # the draws evenly.
            np.stack([draw_samples(rng, 2, count, True) for _ in powers]),
            earlier=np.tile(np.sqrt(powers) + 0j, len(first))[:, None],
        )
        gradient = gradient.reshape(phases.shape)
        slopes = Plans((gradient[..., 0] * chances[..., None]).sum(1), gradient[..., 1])
        return errors.reshape(chances.shape) * chances, slopes

    def _descend(self, plans: Plans, steps: int, rates: tuple[float, float], count: int) -> Array:
        """Improve the plans in place, and return their errors, summed over the last steps.

        It descends the normalised gradient with momentum. `rates` are the step sizes of the first
        and of the second beams, and `count` is as in `errors`.
        """
        momenta = [np.zeros_like(beams) for beams in plans]
        recent = np.zeros(plans.second.shape[:2])
        for step in range(steps):
            errors, slopes = self.errors(plans, count)
            for beams, momentum, slope, rate in zip(plans, momenta, slopes, rates, strict=True):
                momentum += 0.3 * (slope / (slope.std(-1, keepdims=True) + 1e-30) - momentum)
                beams -= rate * (1 - step / steps) * momentum
            if step >= 0.7 * steps:
                recent = recent + errors
        return recent

    def _starts(self, *shape: int) -> Array:
        """Random beams that cover the prior, (*shape, num_antennas)."""
        return blends(self._prior, self._num_antennas, shape, self._rng)

    def _restarted(self, plans: Plans, tries: int, steps: int) -> Plans:
        """Replace each second beam by the best of `tries` candidates, after a short descent.

        The candidates are the beam itself, those of the two neighbouring branches, and random ones.
        """
        candidates = self._starts(len(plans.first), tries, _BRANCHES)
        candidates[:, :3] = np.stack([np.roll(plans.second, shift, 1) for shift in (0, 1, -1)], 1)
        flat = Plans(plans.first.repeat(tries, 0), candidates.reshape(-1, *candidates.shape[2:]))
        # The first beams stay fixed. `flat.second` is a view, so `candidates` improves in place.
        # The 32 is the number of simulated second pilots in each branch and step.
        best = self._descend(flat, steps, (0.0, 0.25), 32).reshape(candidates.shape[:3]).argmin(1)
        return Plans(plans.first, np.take_along_axis(candidates, best[:, None, :, None], 1)[:, 0])

    def best(self, effort: float) -> Array:
        """Run the search.

        Args:
            effort: A factor on the number of plans in each stage. Below 0.1, the descents are
                shortened too.

        Returns:
            The best plan, as each branch's two beams: phases (branches, 2, num_antennas).
        """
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
        # A beam's common phase has no effect. Aligning it between neighbouring branches gives the
        # network a smoother function to imitate.
        for branch in range(1, _BRANCHES):
            second[branch] += np.angle(np.exp(1j * (second[branch - 1] - second[branch])).sum())
        return np.stack(np.broadcast_arrays(plans.first[0], second), 1)
