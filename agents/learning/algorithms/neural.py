"""A network from prior and SNR to phases, trained on the gradient of the true tracking error."""

import dataclasses
import functools

import numpy as np
import torch

from agents.classical.search.descent import score
from agents.classical.search.objective import Objective
from agents.learning.algorithms.feedforward import FeedforwardLearner
from agents.learning.algorithms.learner import training_seed
from agents.learning.data.users import BETA_RANGE, SNR_RANGE_DB, Users
from agents.learning.gradients import anchors
from agents.learning.gradients.error_gradient import error_gradient
from agents.networks.policy import NEURAL_RECIPE
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.theory import draw_samples, misses
from beam_env.wrappers import make_codec

_SAMPLES = 48
_IMITATION_STEPS = 200_000
_POINTS_PER_BIN = 5  # off the grid
_FAR_MISS = 1.6  # what a miss outside the main lobe adds to the cost of any miss


class NeuralLearner(FeedforwardLearner):
    """Each update steps many users, each with an own β and SNR, on the network's own beams."""

    batch = 1024
    _typical_error: Array  # of each user, a running mean

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        if settings.num_paths > 1 or settings.recording is not None or settings.channel:
            remedy = "Use --algo ppo"
            if settings.trace is not None:
                remedy += (
                    ", or run `beam-env fit` on the trace, and pass the model as --true-motion "
                    "and --motion-model in place of --trace"
                )
            elif settings.rays is not None and not settings.family.measures_powers:
                remedy += " or --algo neural-loss"
            raise ValueError(f"This network trains on one simulated path. {remedy}")
        shared = {name: getattr(settings.users()[0], name) for name in Settings().arguments()}
        settings = Settings.parse("single", shared)
        codec = make_codec(dataclasses.replace(settings, feedback="tti"), NEURAL_RECIPE)
        trained = {"beta": list(BETA_RANGE), "snr_db": list(SNR_RANGE_DB)}
        super().__init__(
            settings,
            total_steps,
            seed,
            codec,
            trained,
            "by-pilot" if settings.feedback == "pilot" else "linear",
        )
        self._typical, self._costs = settings.replace(snr_db=12.0), misses(settings.num_angles)
        self._points = _POINTS_PER_BIN if settings.estimator == "fine" else 1
        if self._points > 1:  # a far miss costs gain now, and the lock in later TTIs
            apart = np.minimum(bins := np.arange(settings.num_angles), settings.num_angles - bins)
            self._costs += _FAR_MISS * (apart * settings.num_antennas >= settings.num_angles)
        self._start_users()

    def _start_users(self) -> None:
        self._rng = np.random.default_rng(training_seed(self._seed, self._steps))
        self._users = Users(self.settings, self.batch, self._rng)
        self._snrs = 10 ** (self._users.snr_db / 10)
        self._typical_error = 1 / (1 + self._snrs)

    @functools.cached_property
    def _anchors(self) -> tuple[Array, Array]:
        """Typical priors, and their designs."""
        priors, rng = anchors.typical_priors(self.settings), np.random.default_rng(self._seed)
        if self._points == 1:
            designs = [anchors.on_the_grid(self.settings, prior, rng) for prior in priors]
        else:
            designs = [
                anchors.off_the_grid(self.settings, p, self._points, self._costs, rng)
                for p in priors
            ]
        return priors, np.reshape(designs, (len(priors), -1))

    @property
    def _is_imitating(self) -> bool:
        return self._steps < min(_IMITATION_STEPS, self.total_steps / 4)

    def _targets(self, priors: Array, shifts: Array) -> Array:
        """The best of the anchors' designs for each prior."""
        typical, designs = self._anchors
        centred = np.take_along_axis(
            priors, (np.arange(priors.shape[1]) + shifts[:, 0]) % priors.shape[1], 1
        )
        if self._points > 1 or self._by_pilot:
            return designs[anchors.nearest(centred, typical)]
        problems = (Objective(self._typical, prior[None]).problem() for prior in centred)
        return designs[[score(designs, problem).argmin() for problem in problems]]

    @staticmethod
    def _imitate(pairs: torch.Tensor, phases: Array) -> None:
        targets = torch.from_numpy(np.exp(1j * phases).view(float)).float().flatten(1)
        torch.nn.functional.smooth_l1_loss(pairs, targets, beta=0.1).backward()

    def _descend(
        self,
        angles: torch.Tensor,
        phases: Array,
        priors: Array,
        earlier: tuple[Array, Array] | None = None,
    ) -> None:
        """angles: the network's phases (users × draws, num_beams, num_antennas), still centred.
        earlier: the pilots that were heard before the last one, and each draw's weight."""
        draws, count = len(phases) // len(priors), _SAMPLES // (1 if earlier is None else 3)
        samples = np.stack(
            [draw_samples(self._rng, self.settings.num_beams, count, True) for _ in range(61)]
        )
        fine = priors.repeat(draws, 0).repeat(self._points, 1) / self._points
        heard, weights = earlier or (None, np.ones(len(phases)))
        errors, gradient = error_gradient(
            phases, fine, self._snrs.repeat(draws), samples, self._costs, heard
        )
        # Dividing by each user's usual error makes a percent worth the same at every β and SNR.
        typical = self._typical_error
        self._typical_error = 0.98 * typical + 0.02 * (errors * weights).reshape(-1, draws).mean(1)
        gradient *= (weights / (typical.repeat(draws) + 1e-5) / len(errors))[:, None, None]
        angles.backward(torch.from_numpy(gradient.swapaxes(1, 2)).float())

    def _angles(self, pairs: torch.Tensor) -> torch.Tensor:
        real, imag = pairs.reshape(len(pairs), self.settings.num_beams, -1, 2).unbind(-1)
        return torch.atan2(imag, real)

    def _backward(self) -> int:
        priors = self._users.priors()
        seen, shifts = self._codec.observe(priors)
        pairs = self._outputs(seen, self._users.snr_db)
        phases = self._codec.actions(pairs.detach().numpy(), shifts)
        if self._is_imitating:
            self._imitate(pairs, self._targets(priors, shifts))
        else:
            self._descend(self._angles(pairs), phases, priors)
        self._users.step(phases)
        return len(phases)
