"""A network from prior and SNR to phases, trained on the gradient of the true tracking error."""

import functools
import itertools
from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode

from agents.design.descent import score
from agents.design.objective import Objective
from agents.design.starts import best_design
from agents.learning.learner import Learner, linear_layers, training_seed
from agents.learning.soap import Soap
from agents.policy import NEURAL_RECIPE
from agents.policy_file import Policy
from beam_env import Settings, codebook, sensing_matrix
from beam_env.common.jit import Array, kernel
from beam_env.toolkit import (
    MULTI_USER,
    SINGLE,
    draw_samples,
    make_codec,
    make_vector_env,
    sampled_error,
)

BETA_RANGE, SNR_RANGE_DB = (0.1, 1.0), (0.0, 25.0)
_HIDDEN = (256, 256, 256)
_BATCH, _SAMPLES = 1024, 48
_RATE, _WARM_UP_STEPS = 2e-3, 30_000
_UPDATES_PER_ADVANCE = 16
_GEOMETRY = ("num_antennas", "num_angles", "num_beams", "sigma")
_IMITATION_STEPS = 200_000


@kernel
def _errors(sensing: Array, priors: Array, samples: Array) -> tuple[Array, Array]:
    """Each row's simulated TEP, and its gradient by √γ S."""
    errors, gradient = np.empty(len(priors)), np.zeros(sensing.shape, np.complex128)
    for row in range(len(priors)):
        draws = samples[row % len(samples)]
        errors[row] = sampled_error(sensing[row], priors[row], draws, gradient[row], 1).mean()
    return errors, gradient


def error_gradient(
    phases: Array, priors: Array, snrs: Array, samples: Array
) -> tuple[Array, Array]:
    """Simulated TEP (batch,) of phases (batch, num_antennas, num_beams), and its gradient."""
    num_antennas, num_angles = phases.shape[1], priors.shape[1]
    amplitude = np.sqrt(snrs)[:, None, None]
    errors, slope = _errors(amplitude * sensing_matrix(phases, num_angles), priors, samples)
    columns = np.exp(1j * codebook(num_antennas, num_angles)) / np.sqrt(num_antennas)
    back = (amplitude * slope).conj().reshape(-1, num_angles) @ columns.T
    back = back.reshape(len(phases), -1, num_antennas).swapaxes(1, 2)
    return errors, (back * np.exp(-1j * phases)).imag


def _conditions(settings: Settings) -> list[tuple[int, dict[str, Any]]]:
    """Sixteenths of a batch, and their env arguments. The smaller groups give broad priors."""
    if (settings.motion_model, settings.true_motion) != ("paper", "paper"):
        return [(16, {})]
    jumping = {"kind": "paper", "beta": 0.4, "sigma": settings.sigma, "jump_probability": 0.05}
    return [
        (10, {}),
        (1, {"jump_probability": 0.002}),
        (1, {"jump_probability": 0.03, "true_motion": jumping}),
        (1, {"motion_model": "momentum", "true_motion": "momentum", "num_ttis": 30}),
        (1, {"sigma": (settings.num_angles - 1) // 2}),
        (1, {"initial_pilots": 1, "num_ttis": 4}),
        (1, {"sigma": min(2 * settings.sigma, (settings.num_angles - 1) // 2)}),
    ]


class NeuralLearner(Learner):
    """Each update steps many users, each with an own β and SNR, on the network's own beams."""

    _typical_error: Array  # of each user, a running mean

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        if settings.num_paths > 1 or settings.trace is not None or settings.rays is not None:
            raise ValueError(
                "neural trains on one simulated path. Use --algo ppo, or fit a model to the "
                "trace and pass it as --true-motion and --motion-model"
            )
        shared = {name: getattr(settings.users()[0], name) for name in Settings().arguments()}
        super().__init__(Settings.parse(SINGLE, shared), total_steps)
        self._seed, self._steps = seed, 0
        self._codec = make_codec(self.settings, NEURAL_RECIPE)
        self._offset = np.append(np.zeros(settings.num_angles), np.mean(SNR_RANGE_DB)).astype("f4")
        self._scale = np.append(np.full(settings.num_angles, 2), 0.1).astype("f4")
        torch.manual_seed(seed)
        widths = [len(self._offset), *_HIDDEN, 2 * settings.num_antennas * settings.num_beams]
        modules = [(torch.nn.Linear(a, b), torch.nn.ReLU()) for a, b in itertools.pairwise(widths)]
        self.network = torch.nn.Sequential(*[module for pair in modules for module in pair][:-1])
        self._typical = self.settings.replace(snr_db=12.0)
        self._optimizer = Soap(self.network.parameters())
        self._start_users()

    @functools.cached_property
    def _anchors(self) -> Array:
        """Well-searched designs for a narrow, two middling and a flat prior, centred."""
        sizes = {name: getattr(self.settings, name) for name in _GEOMETRY}
        designs = []
        for beta, sigma in (
            (0.2, sizes["sigma"]),
            (0.6, sizes["sigma"]),
            (1.0, sizes["sigma"]),
            (0.9, (sizes["num_angles"] - 1) // 2),
        ):
            typical = Settings(**{**sizes, "sigma": sigma}, beta=beta, snr_db=12.0)
            prior = typical.tracker_motion().transition_matrix()[typical.num_angles // 2]
            designs.append(
                best_design(typical, prior, 300, np.random.default_rng(self._seed)).ravel()
            )
        return np.array(designs)

    def _imitate(self, pairs: torch.Tensor, shifts: Array) -> None:
        """Gradients stay in the family of patterns that they start in, so teach good ones."""
        best = []
        for prior, shift in zip(self._priors.astype(float), shifts.ravel(), strict=True):
            problem = Objective(self._typical, np.roll(prior, -shift)[None]).problem()
            best.append(score(self._anchors, problem).argmin())
        targets = torch.from_numpy(np.exp(1j * self._anchors[best]).view(float)).float()
        torch.nn.functional.smooth_l1_loss(pairs, targets, beta=0.1).backward()

    def _descend(self, pairs: torch.Tensor, phases: Array) -> None:
        num_beams, snrs = self.settings.num_beams, 10 ** (self._snr_db / 10)
        samples = np.stack([draw_samples(self._rng, num_beams, _SAMPLES, True) for _ in range(32)])
        errors, gradient = error_gradient(phases, self._priors.astype(float), snrs, samples)
        # Dividing by each user's usual error makes a percent worth the same at every β and SNR.
        typical = self._typical_error
        self._typical_error = 0.98 * typical + 0.02 * errors
        gradient /= (typical[:, None, None] + 1e-5) * len(errors)
        real, imag = pairs.reshape(len(pairs), num_beams, -1, 2).unbind(-1)
        torch.atan2(imag, real).backward(torch.from_numpy(gradient.swapaxes(1, 2)).float())

    def _start_users(self) -> None:
        seed = training_seed(self._seed, self._steps)
        self._rng = rng = np.random.default_rng(seed)
        self._envs: list[Any] = []
        for share, changes in _conditions(self.settings):
            for count in np.diff([*range(0, share * _BATCH // 16, 256), share * _BATCH // 16]):
                arguments = {**self.settings.arguments(), **changes, "num_users": count}
                del arguments["trace"]
                # Clipping puts some users on the edges of the range.
                arguments["beta"] = np.clip(rng.uniform(0.07, 1.03, count), *BETA_RANGE)
                arguments["snr_db"] = np.clip(rng.uniform(-1, 26, count), *SNR_RANGE_DB)
                # Episodes of unequal length keep first TTIs from filling whole batches.
                arguments["num_ttis"] += len(self._envs) % 3
                users = Settings.parse(MULTI_USER, arguments)
                self._envs.append(make_vector_env(users, 1, autoreset_mode=AutoresetMode.SAME_STEP))
        starts = [env.reset(seed=seed + group)[0][0] for group, env in enumerate(self._envs)]
        self._priors, self._splits = (
            np.concatenate(starts),
            np.cumsum([len(s) for s in starts])[:-1],
        )
        self._snr_db = np.concatenate([env.settings.snr_db for env in self._envs])
        self._typical_error = 1 / (1 + 10 ** (self._snr_db / 10))

    @property
    def steps(self) -> int:
        return self._steps

    def advance(self) -> None:
        for _ in range(_UPDATES_PER_ADVANCE):
            if self._steps < self.total_steps:
                self._update()

    def _update(self) -> None:
        seen, shifts = self._codec.observe(self._priors)
        inputs = (np.column_stack([seen, self._snr_db]) - self._offset) * self._scale
        pairs = self.network(torch.from_numpy(inputs).float())
        phases = self._codec.actions(pairs.detach().numpy(), shifts)
        self._optimizer.zero_grad()
        if self._steps < min(_IMITATION_STEPS, self.total_steps / 4):
            self._imitate(pairs, shifts)
        else:
            self._descend(pairs, phases)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self._steps += len(phases)
        progress = min(self._steps / self.total_steps, 1)
        self._optimizer.param_groups[0]["lr"] = _RATE * min(
            self._steps / _WARM_UP_STEPS, 1.01 - progress
        )
        self._optimizer.step()

        groups = zip(self._envs, np.split(phases, self._splits), strict=True)
        self._priors = np.concatenate([env.step(own[None])[0][0] for env, own in groups])

    def policy(self, training: dict[str, Any]) -> Policy:
        return Policy(
            layers=linear_layers(self.network),
            offset=self._offset,
            scale=self._scale,
            recipe=NEURAL_RECIPE,
            output="linear",
            sees_snr=True,
            settings=self.settings.describe(),
            trained_range={"beta": list(BETA_RANGE), "snr_db": list(SNR_RANGE_DB)},
            training=training,
        )

    def state(self) -> dict[str, Any]:
        parts = {"network": self.network.state_dict(), "optimizer": self._optimizer.state_dict()}
        return {**parts, "steps": self._steps}

    def restore(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state["network"])
        self._optimizer.load_state_dict(state["optimizer"])
        self._steps = state["steps"]
        self._start_users()
