"""Runs a trained policy without torch."""

import math
import warnings
from typing import Any

import numpy as np

from agents.base import Agent
from agents.policy_file import SIZES, Policy
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.jit import TWO_PI, Array, kernel, wrap
from beam_env.toolkit import make_codec, view
from beam_env.wrappers import Recipe

NEURAL_RECIPE = Recipe(action="cos-sin")
# Arguments whose change gives priors or beams that training never met.
_CONDITIONS = ("sigma", "phase_bits", "motion_model", "jump_probability")


class OutsideTrainingWarning(UserWarning):
    """A policy is used with settings that it was not trained on."""


def misfit(policy: Policy, settings: Settings) -> str | None:
    """Why the policy cannot run on this env, if it cannot."""
    described = settings.describe()
    for name in SIZES:
        if policy.settings.get(name) != described.get(name):
            return (
                f"The policy was trained with {name}={policy.settings.get(name)}, but the env has "
                f"{described.get(name)}. Match it, or train a policy with `beam-env train`"
            )
    return None


def unfamiliar(policy: Policy, settings: Settings) -> list[str]:
    """The env's arguments that lie outside the policy's training."""
    described, notes = settings.describe(), []
    for name, (low, high) in policy.trained_range.items():
        if not all(low <= value <= high for value in np.atleast_1d(described.get(name, low))):
            span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            notes.append(f"{name}={described[name]} (trained on {span})")
    others = [name for name in _CONDITIONS if name not in policy.trained_range]
    return notes + [
        f"another {name}" for name in others if described[name] != policy.settings.get(name)
    ]


@kernel
def _decide(prior: Array, weights: Array, widths: Array, num_beams: int) -> tuple[Array, bool]:
    """`NEURAL_RECIPE` and its network for one prior in one call, and whether the prior is valid.

    weights: each layer's bias, then its matrix by input.
    """
    total, negative = 0.0, False
    for mass in prior[0]:
        total, negative = total + mass, negative or mass < 0
    seen, shifts = view(prior, True, True)
    values, at = seen[0], 0
    for depth in range(1, len(widths)):
        width = widths[depth]
        sums = weights[at : at + width].copy()
        for unit in range(len(values)):
            value, row = values[unit], at + (unit + 1) * width
            if value > 0:  # the ReLU, which also saves about half the work
                for output in range(width):
                    sums[output] += value * weights[np.uint64(row + output)]
        values, at = sums, at + (len(values) + 1) * width
    num_antennas = len(values) // (2 * num_beams)
    phases = np.empty((num_antennas, num_beams), np.float32)
    for pair in range(num_antennas * num_beams):
        beam, antenna = divmod(pair, num_antennas)
        ramp = TWO_PI * shifts[0] * antenna / prior.shape[1]
        phases[antenna, beam] = wrap(math.atan2(values[2 * pair + 1], values[2 * pair]) + ramp)
    return phases, abs(total - 1) <= 1e-3 and not negative


class PolicyAgent(Agent):
    """An agent from a `Policy`."""

    def __init__(
        self, env: Any, seed: int | None = None, *, policy: Policy, warn: bool = True
    ) -> None:
        super().__init__(env, seed)
        if reason := misfit(policy, self.settings):
            raise ValueError(reason)
        self.policy, self._codec = policy, make_codec(self.settings, policy.recipe)
        actions = self._codec.action_space
        inputs = self._codec.observation_space.shape[0] + policy.sees_snr
        outputs = actions.shape[0] if actions.shape else getattr(actions, "n", None)
        if (len(policy.offset), len(policy.layers[-1][1])) != (inputs, outputs):
            raise ValueError("The policy's layers do not fit its recipe. Copy or train it again")
        if warn and (notes := unfamiliar(policy, self.settings)):
            name = policy.training.get("algorithm", "trained")
            message = f"The {name} policy is outside its training: {', '.join(notes)}"
            warnings.warn(message, OutsideTrainingWarning, stacklevel=2)
        is_neural = (policy.recipe, policy.output, policy.sees_snr) == (
            NEURAL_RECIPE,
            "linear",
            True,
        )
        fusable = is_neural and len(self._belief_shape) == 1 and not self.settings.phase_bits
        self._fused = self._fuse() if fusable else None

    def _snr_input(self) -> float:
        """Beyond the trained range, the nearest trained SNR beats extrapolation."""
        low, high = self.policy.trained_range.get("snr_db", (-math.inf, math.inf))
        return min(max(self.settings.snr_db, low), high)

    def _fuse(self) -> tuple[Array, Array, int]:
        """Fold the normalisation and the SNR, which is fixed, into the first layer."""
        policy = self.policy
        (weight, bias), *rest = policy.layers
        weight = policy.scale[:, None] * weight
        layers = [
            (weight[:-1], bias - policy.offset @ weight + self._snr_input() * weight[-1]),
            *rest,
        ]
        flat = np.concatenate(
            [part.ravel() for w, b in layers for part in (b, w)], dtype=np.float32
        )
        widths = np.array([len(weight) - 1, *(len(b) for _, b in layers)])
        return flat, widths, self.settings.num_beams

    def act(self, prior: Array) -> Array:
        as_observed = type(prior) is np.ndarray and prior.dtype == np.float32
        if self._fused and as_observed and prior.shape == self._belief_shape:
            phases, valid = _decide(prior[None].copy(), *self._fused)
            if valid:
                return phases
        return self._act_on(checks.shaped("prior", prior, self._belief_shape)[None])[0]

    def _act_on(self, batch: Any) -> Array:
        priors = checks.shaped("prior", batch, (len(batch), *self._belief_shape))
        checks.distribution("prior", priors)
        inputs, shifts = self._codec.observe(priors)
        if self.policy.sees_snr:
            inputs = np.pad(inputs, [(0, 0), (0, 1)], constant_values=self._snr_input())
        phases = self._codec.actions(self.policy.actions(inputs), shifts)
        return self._as_action(phases)
