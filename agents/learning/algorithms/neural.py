"""Trains `neural`: a network from the prior and the SNR to the pilots, for a simulated user.

Each update steps a batch of users, with many mobilities β and SNRs, on the network's own pilots. At
first the network imitates the anchors, which are designs that a search has found for a few typical
priors. After that it descends the simulated tracking error.

The agent's docstring, in agents/networks/shipped.py, describes the batch and gives the reasons.

The network sees each prior centred, that is, rolled so that its peak is at the middle angle. It
gives a pair (real, imaginary) for each antenna of each pilot, of which only the phase counts. The
codec then steers those pilots back to the prior's peak.

`neural-loss` trains here too if its user is simulated. That user is off the grid, which means that
its angle may lie anywhere within a codeword's bin. A miss outside the main lobe then costs more
than a near one.
"""

import dataclasses
import functools

import numpy as np
import torch

from agents.classical.search.descent import score
from agents.classical.search.objective import Objective
from agents.learning.algorithms.feedforward import FeedforwardLearner
from agents.learning.algorithms.learner import training_seed
from agents.learning.data.users import BETA_RANGE, SNR_RANGE_DB, TrainingUsers
from agents.learning.gradients import anchors
from agents.learning.gradients.error_gradient import error_gradient
from agents.networks.policy import NEURAL_RECIPE
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.theory import draw_samples, misses
from beam_env.wrappers import make_codec

_SAMPLES = 48  # simulated measurements for each user's gradient
_SAMPLE_SETS = 61  # the users take turns with so many sets of random draws, which saves drawing
_IMITATION_STEPS = 200_000  # or a quarter of the run, if that is less
_POINTS_PER_BIN = 5  # the angles that stand for one bin, off the grid
_FAR_MISS = 1.6  # what a miss outside the main lobe adds to the cost of any miss


class NeuralLearner(FeedforwardLearner):
    """The learner of `neural`, for envs that send all of a time slot's pilots at once."""

    batch = 1024  # users
    _typical_error: Array  # (batch,), a running mean of each user's error

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        if settings.num_paths > 1 or settings.recording is not None or settings.channel:
            remedy = "Use --algo ppo"
            if settings.trace is not None:
                remedy += (
                    ", or run `beam-env fit` on the trace, and pass the model as --true-motion "
                    "and --motion-model in place of --trace"
                )
            elif settings.rays is not None and settings.family.measures == "pilots":
                remedy += " or --algo neural-loss"
            raise ValueError(f"This network trains on one simulated path. {remedy}")
        # The network serves one user, so of a multi-user env it takes the first user's arguments.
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
        # The anchors are all designed for one SNR.
        self._anchor_settings = settings.replace(snr_db=anchors.SNR_DB)
        # `num_beams` counts the pilots per time slot, and `num_angles` the codewords.
        # To start with, every wrong bin costs 1.
        self._costs = misses(settings.num_angles)  # of an estimate that is so many bins off
        # The angles in each bin. Here the tracker "fine" means a user off the grid.
        self._points = _POINTS_PER_BIN if settings.estimator == "fine" else 1
        if self._points > 1:  # a far miss loses gain now, and may lose the user for good
            bins = np.arange(settings.num_angles)
            apart = np.minimum(bins, settings.num_angles - bins)
            is_outside_main_lobe = apart * settings.num_antennas >= settings.num_angles
            self._costs[is_outside_main_lobe] += _FAR_MISS
        self._start_users()

    def _start_users(self) -> None:
        """Start new simulated users, seeded by the run's seed and the steps done so far."""
        self._rng = np.random.default_rng(training_seed(self._seed, self._steps))
        self._users = TrainingUsers(self.settings, self.batch, self._rng)
        self._snrs = 10 ** (self._users.snr_db / 10)
        self._typical_error = 1 / (1 + self._snrs)

    @functools.cached_property
    def _anchors(self) -> tuple[Array, Array]:
        """The typical priors, (anchors, num_angles), and the phases of each one's design, flat."""
        priors, rng = anchors.typical_priors(self.settings), np.random.default_rng(self._seed)
        if self._points == 1:
            designs = [anchors.on_the_grid(self.settings, prior, rng) for prior in priors]
        else:
            designs = [
                anchors.off_the_grid(self.settings, prior, self._points, self._costs, rng)
                for prior in priors
            ]
        return priors, np.reshape(designs, (len(priors), -1))

    @property
    def _is_imitating(self) -> bool:
        """Whether training is still in its first stage."""
        return self._steps < min(_IMITATION_STEPS, self.total_steps / 4)

    def _targets(self, priors: Array, shifts: Array) -> Array:
        """The anchor to imitate for each user, given its prior and the shift that centres it.

        That is the one with the lowest estimated error. The estimate holds only on the grid and
        without feedback, so otherwise it is the anchor of the most similar prior.
        """
        typical, designs = self._anchors
        centred = np.take_along_axis(
            priors, (np.arange(priors.shape[1]) + shifts[:, 0]) % priors.shape[1], 1
        )
        # `_by_pilot` means that the env gives feedback after each pilot.
        if self._points > 1 or self._by_pilot:
            return designs[anchors.nearest(centred, typical)]
        # `score` estimates the log error of each design, for the prior that a problem describes.
        problems = (Objective(self._anchor_settings, prior[None]).problem() for prior in centred)
        return designs[[score(designs, problem).argmin() for problem in problems]]

    @staticmethod
    def _imitate(pairs: torch.Tensor, phases: Array) -> None:
        """Set the gradients that move the network's `pairs` towards the phasors of `phases`."""
        targets = torch.from_numpy(np.exp(1j * phases).view(float)).float().flatten(1)
        torch.nn.functional.smooth_l1_loss(pairs, targets, beta=0.1).backward()

    def _descend(
        self,
        angles: torch.Tensor,
        phases: Array,
        priors: Array,
        earlier: tuple[Array, Array] | None = None,
    ) -> None:
        """Set the gradients of the tracking error.

        Args:
            angles: The network's centred phases, (users × draws, num_beams, num_antennas). Without
                feedback there is one draw for each user.
            phases: The same pilots as they are sent, (users × draws, num_antennas, num_beams).
            priors: Shape (users, num_angles).
            earlier: With feedback, the samples that were drawn for all pilots but the last, and
                each draw's importance weight.
        """
        draws = len(phases) // len(priors)
        count = _SAMPLES if earlier is None else _SAMPLES // 3  # each user has several draws then
        num_beams = self.settings.num_beams
        # `True` spreads each set's angles and fades evenly, which lowers the variance.
        samples = np.stack(
            [draw_samples(self._rng, num_beams, count, True) for _ in range(_SAMPLE_SETS)]
        )
        # Each draw's prior, with a bin's probability divided among its `_points` angles.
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
        """The phases, (batch, num_beams, num_antennas), of the network's flat output of pairs."""
        real, imag = pairs.reshape(len(pairs), self.settings.num_beams, -1, 2).unbind(-1)
        return torch.atan2(imag, real)

    def _backward(self) -> int:
        """Backpropagate one time slot's cost, move the users on, and return their number.

        The cost is that of imitating the target designs at first, and the tracking error later.
        """
        priors = self._users.priors()
        # `seen` (users, inputs) holds the centred priors, encoded for the network. `shifts` (users,
        # 1, 1) says by how many bins each prior's peak lies past the middle.
        seen, shifts = self._codec.observe(priors)
        pairs = self._outputs(seen, self._users.snr_db)
        phases = self._codec.actions(pairs.detach().numpy(), shifts)
        if self._is_imitating:
            self._imitate(pairs, self._targets(priors, shifts))
        else:
            self._descend(self._angles(pairs), phases, priors)
        self._users.step(phases)
        return len(phases)
