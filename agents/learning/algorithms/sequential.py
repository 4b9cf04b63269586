"""Trains `neural` with feedback, where each pilot is chosen after the earlier ones are received.

The network is that of `neural.py`, with features of the earlier pilots as further inputs. It runs
once for each pilot, and only that pilot's beam is taken from its output.

With two pilots, and a user whose angle is always a codeword's (on the grid), training begins by
imitating the plans that `gradients/branching.py` searches for. A *plan* is one first beam, with a
second beam for each range of the first pilot's received power. Those ranges are its *branches*.

`NeuralLearner` supplies `_users`, the batch of simulated users; `_snrs`, their linear SNRs; and
`_points`, the number of angles that stand for one codeword's bin, which is 1 on the grid. The
network works on *centred* priors and beams, which are rolled so that the prior peaks in the middle.
"""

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

_DRAWS = 4  # how often the earlier pilots' samples are simulated for each user's prior
_FULL_SEARCH_STEPS = 6_000_000  # a shorter training gets a shorter search for its anchors


@kernel
def _fades(quantiles: Array, typical: Array) -> Array:
    """Draw the fading power |α|² at each quantile, and its importance weight, as (2, count).

    Deep fades cause most errors, so they are drawn more often. `typical` is the mean received SNR.
    """
    result = np.empty((2, len(typical)))
    for row in range(len(typical)):
        result[0, row], result[1, row] = fade_sample(quantiles[row], typical[row])
    return result


class SequentialLearner(NeuralLearner):
    """The learner of `neural` for envs with `feedback="pilot"`.

    The network reads the received samples themselves, and not a posterior, which would depend on
    the earlier beams. So for given samples the later beams are fixed, and the error depends on each
    beam only through the likelihood. No gradient has to pass through the network's inputs.
    """

    batch = 256
    rate = 1.5e-3
    updates_per_advance = 8

    @property
    def _is_imitating(self) -> bool:
        """Whether training still imitates, which it does only for two pilots and on-grid angles."""
        # `num_beams` counts the pilots per time slot, and `num_angles` the codewords.
        return self.settings.num_beams == 2 and self._points == 1 and super()._is_imitating

    @functools.cached_property
    def _anchors(self) -> tuple[Array, Array]:
        """Some centred priors, and a plan for each, (priors, branches, 2, num_antennas).

        The first prior is the env's own after a known angle. It is the most common, and gets by far
        the longest search. The others are the typical priors that differ from it.
        """
        settings, rng = self.settings, np.random.default_rng(self._seed)
        own = settings.tracker_motion().transition_matrix()[settings.num_angles // 2]
        priors = np.vstack([own, anchors.typical_priors(settings)])
        # This drops duplicates. Each prior is its own nearest, unless an earlier one equals it.
        priors = priors[np.unique(anchors.nearest(priors, priors))]
        is_first = np.arange(len(priors)) == 0
        efforts = np.where(is_first, 1.0, 0.04) * min(self.total_steps / _FULL_SEARCH_STEPS, 2)
        plans = [
            branching.PlanSearch(prior, settings.snrs[0], settings.num_antennas, rng).best(effort)
            for prior, effort in zip(priors, efforts, strict=True)
        ]
        return priors, np.array(plans)

    def _imitate_plans(self, seen: Array, plans: Array) -> None:
        """Set the gradients towards each user's plan, in one branch that is drawn at random.

        Args:
            seen: Shape (users, inputs), the encoded priors.
            plans: Shape (users, branches, 2, num_antennas), the phases of both pilots.
        """
        count, snr_db = len(seen), self._users.snr_db
        branches = self._rng.integers(plans.shape[1], size=count)
        # `EDGES` are the branches' limits on the first pilot's power, relative to the noise. Draw a
        # power within each user's branch, uniformly in log(1 + power), and take its root.
        edges = np.log1p(branching.EDGES)
        heard = np.sqrt(np.expm1(self._rng.uniform(edges[branches], edges[branches + 1])))[:, None]
        pairs = []
        for pilot, earlier in enumerate([np.zeros_like(heard), heard]):
            outputs = self._outputs(seen, pilot_features(earlier, np.full(count, pilot)), snr_db)
            pairs.append(outputs.view(count, 2, -1)[:, pilot])
        self._imitate(torch.cat(pairs, 1), plans[np.arange(count), branches])

    def _beam(self, seen: Array, snr_db: Array, heard: Array, pilot: int) -> torch.Tensor:
        """One pilot's centred phases, (batch, num_antennas), given the samples before it."""
        features = pilot_features(heard, np.full(len(heard), pilot))
        return self._angles(self._outputs(seen, features, snr_db))[:, pilot]

    def _backward(self) -> int:
        """Play one time slot pilot by pilot, and backpropagate the cost of its beams.

        It returns the number of time slots that the gradient rests on.
        """
        settings, users, rng = self.settings, self._users, self._rng
        priors, last = users.priors(), settings.num_beams - 1
        # `seen` (users, inputs) holds the centred priors, encoded for the network. `shifts` (users,
        # 1, 1) says by how many bins each prior's peak lies past the middle.
        seen, shifts = self._codec.observe(priors)
        # Adding this linear phase steers a centred beam back to the prior's peak.
        ramps = 2 * np.pi / settings.num_angles * shifts[:, 0] * np.arange(settings.num_antennas)

        # Play one time slot, so that the users move on. Samples are scaled to noise of power 1.
        heard = np.zeros((len(priors), last), complex)
        first = self._beam(seen, users.snr_db, heard, 0)
        for pilot in range(last + 1):
            with torch.no_grad():
                beam = self._beam(seen, users.snr_db, heard, pilot) if pilot else first
            pilots = users.step(beam.detach().numpy() + ramps)
            # The samples so far, without that of the last pilot, on which no beam depends.
            heard = np.sqrt(self._snrs)[:, None] * pilots[:, :last]
        if self._is_imitating:
            # The inherited `_targets` picks for each user the plan of the most similar prior.
            self._imitate_plans(seen, self._targets(priors, shifts))
            return len(priors)

        # For the gradient, simulate the same time slot `_DRAWS` times for each user. Each draw
        # takes a true angle from the prior, and a fade from its own stratum of the quantiles.
        seen = seen.repeat(_DRAWS, 0)
        snr_db = users.snr_db.repeat(_DRAWS)
        snrs = self._snrs.repeat(_DRAWS)
        ramps = ramps.repeat(_DRAWS, 0)
        count = len(seen)
        # `truth` is the index of the drawn angle, among `_points` for each bin.
        cumulative = priors.repeat(_DRAWS, 0).repeat(self._points, 1).cumsum(1) / self._points
        truth = (cumulative[:, :-1] < rng.random((count, 1))).sum(1)
        quantiles = (np.arange(count) % _DRAWS + rng.random(count)) / _DRAWS
        powers, weights = _fades(quantiles, 4 * snrs)  # 4 is a rough beamforming gain

        # Each simulated sample leads the network to the next beam.
        beams = [first.repeat_interleave(_DRAWS, 0)]
        heard = np.zeros((count, last), complex)
        for pilot in range(last):
            # The latest beam's response to each angle, (count, 1, angles).
            sensing = sensing_matrix(
                (beams[-1].detach().numpy() + ramps)[..., None], cumulative.shape[1]
            )
            noise = rng.normal(scale=0.5**0.5, size=2 * count).view(complex)
            heard[:, pilot] = np.sqrt(snrs * powers) * sensing[np.arange(count), 0, truth] + noise
            beams.append(self._beam(seen, snr_db, heard, pilot + 1))
        angles = torch.stack(beams, 1)
        phases = (angles.detach().numpy() + ramps[:, None]).swapaxes(1, 2)
        # The inherited `_descend` sets the gradients of the tracking error of these pilots.
        self._descend(angles, phases, priors, (heard, weights))
        return count
