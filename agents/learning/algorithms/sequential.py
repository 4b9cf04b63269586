"""`neural` with feedback: each pilot's beam is chosen after hearing the ones before it."""

import functools

import numpy as np
import torch

from agents.learning.algorithms.neural import NeuralLearner
from agents.learning.gradients import anchors, branching
from beam_env import sensing_matrix
from beam_env._kernels.jit import kernel
from beam_env.common.types import Array
from beam_env.theory import fade_sample
from beam_env.wrappers import pilot_features

_DRAWS = 4  # of the earlier pilots, for each prior
_FULL_SEARCH_STEPS = 6_000_000  # a shorter training gets a shorter search for its anchors


@kernel
def _fades(quantiles: Array, typical: Array) -> Array:
    """Rows: |α|², and its weight."""
    result = np.empty((2, len(typical)))
    for row in range(len(typical)):
        result[0, row], result[1, row] = fade_sample(quantiles[row], typical[row])
    return result


class SequentialLearner(NeuralLearner):
    """The network reads the raw pilots, and no posterior. With its answer to each of them held
    fixed, the error's gradient by every beam passes through the likelihoods alone."""

    batch, rate, updates_per_advance = 256, 1.5e-3, 8

    @property
    def _is_imitating(self) -> bool:
        return self.settings.num_beams == 2 and self._points == 1 and super()._is_imitating

    @functools.cached_property
    def _anchors(self) -> tuple[Array, Array]:
        """The prior after a known angle and the typical ones, and a plan for each."""
        settings, rng = self.settings, np.random.default_rng(self._seed)
        own = settings.tracker_motion().transition_matrix()[settings.num_angles // 2]
        priors = np.vstack([own, anchors.typical_priors(settings)])
        priors = priors[np.unique(anchors.nearest(priors, priors))]
        efforts = np.where(np.arange(len(priors)), 0.04, 1.0) * min(
            self.total_steps / _FULL_SEARCH_STEPS, 2
        )
        plans = [
            branching.Search(prior, settings.snrs[0], settings.num_antennas, rng).best(effort)
            for prior, effort in zip(priors, efforts, strict=True)
        ]
        return priors, np.array(plans)

    def _imitate_plans(self, seen: Array, plans: Array) -> None:
        count, snr_db = len(seen), self._users.snr_db
        branches = self._rng.integers(plans.shape[1], size=count)
        edges = np.log1p(branching.EDGES)
        heard = np.sqrt(np.expm1(self._rng.uniform(edges[branches], edges[branches + 1])))[:, None]
        pairs = [
            self._outputs(seen, pilot_features(pilot * heard, np.full(count, pilot)), snr_db).view(
                count, 2, -1
            )[:, pilot]
            for pilot in range(2)
        ]
        self._imitate(torch.cat(pairs, 1), plans[np.arange(count), branches])

    def _beam(self, seen: Array, snr_db: Array, heard: Array, pilot: int) -> torch.Tensor:
        """The centred phases (batch, num_antennas) of one pilot."""
        features = pilot_features(heard, np.full(len(heard), pilot))
        return self._angles(self._outputs(seen, features, snr_db))[:, pilot]

    def _backward(self) -> int:
        settings, users, rng = self.settings, self._users, self._rng
        priors, last = users.priors(), settings.num_beams - 1
        seen, shifts = self._codec.observe(priors)
        ramps = 2 * np.pi / settings.num_angles * shifts[:, 0] * np.arange(settings.num_antennas)
        heard = np.zeros((len(priors), last), complex)
        first = self._beam(seen, users.snr_db, heard, 0)
        for pilot in range(last + 1):
            with torch.no_grad():
                beam = self._beam(seen, users.snr_db, heard, pilot) if pilot else first
            pilots = users.step(beam.detach().numpy() + ramps)
            heard = np.sqrt(self._snrs)[:, None] * pilots[:, :last]
        if self._is_imitating:
            self._imitate_plans(seen, self._targets(priors, shifts))
            return len(priors)

        seen, snr_db, ramps, snrs, masses = (
            a.repeat(_DRAWS, 0) for a in (seen, users.snr_db, ramps, self._snrs, priors)
        )
        count, beams = len(seen), [first.repeat_interleave(_DRAWS, 0)]
        cumulative = masses.repeat(self._points, 1).cumsum(1) / self._points
        truth = (cumulative[:, :-1] < rng.random((count, 1))).sum(1)
        quantiles = (np.arange(count) % _DRAWS + rng.random(count)) / _DRAWS
        (powers, weights), heard = _fades(quantiles, 4 * snrs), np.zeros((count, last), complex)
        for pilot in range(last):
            sensing = sensing_matrix(
                (beams[-1].detach().numpy() + ramps)[..., None], cumulative.shape[1]
            )
            noise = rng.normal(scale=0.5**0.5, size=2 * count).view(complex)
            heard[:, pilot] = np.sqrt(snrs * powers) * sensing[np.arange(count), 0, truth] + noise
            beams.append(self._beam(seen, snr_db, heard, pilot + 1))
        angles = torch.stack(beams, 1)
        phases = (angles.detach().numpy() + ramps[:, None]).swapaxes(1, 2)
        self._descend(angles, phases, priors, (heard, weights))
        return count
