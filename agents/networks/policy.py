"""Runs a trained policy without torch."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from agents.base import Agent
from agents.networks.container import runs, training_advice
from agents.networks.feedforward import SIZES, Policy
from agents.networks.fused import Network, decide_on_belief, decide_on_prior
from beam_env import Settings, split_feedback
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import FAMILIES, belief_in
from beam_env.theory import NUM_BRANCHES, branch_of
from beam_env.trackers import DRIVE_TRACKERS
from beam_env.wrappers import BeliefCodec, Extras, Recipe, make_codec, pilot_features

NEURAL_RECIPE, DRIVE_RECIPE = Recipe(action="cos-sin"), Recipe(action="spectrum")
# Arguments whose change gives priors or beams that training never met.
_CONDITIONS = ("sigma", "phase_bits", "motion_model", "jump_probability")
_SHOWING = ("position_error_m", "observations")  # the arguments that add to the observation


class OutsideTrainingWarning(UserWarning):
    """A policy is used with settings that it was not trained on."""


def _sizes(described: dict[str, Any]) -> dict[str, Any]:
    sizes = {name: described.get(name) for name in SIZES}
    sizes["array"] = sizes["array"] or f"{sizes['num_antennas']}x1"
    family = FAMILIES.get(sizes["env"] or "")
    return sizes | {"env": (family and family.shares_policies_with) or sizes["env"]}


def plan_view(settings: Settings) -> Settings:
    """An env whose beams are a whole plan: the first, then each later pilot's for every branch."""
    num_beams = 1 + (settings.num_beams - 1) * NUM_BRANCHES
    return dataclasses.replace(settings, feedback="tti", num_beams=num_beams)


def plan_columns(pilots: Array, branches: Array) -> Array:
    """Which beam of `plan_view` a pilot sends in a branch."""
    return np.where(pilots > 0, 1 + (pilots - 1) * NUM_BRANCHES + branches, 0)


def branches_after(heard: Array) -> Array:
    """heard: (batch, pilots), in units of the noise."""
    return np.array(
        [branch_of(power, NUM_BRANCHES) for power in (np.abs(heard[:, :1]) ** 2).sum(1)]
    )


def view_of(policy: Policy, settings: Settings) -> Settings:
    """The env as the policy's codec sees it."""
    reads_pilots = policy.settings.get("feedback") == "pilot" and policy.output != "by-pilot"
    view = dataclasses.replace(settings, feedback="pilot" if reads_pilots else "tti")
    if policy.output == "branches":
        return plan_view(settings)
    is_over_bins = view.prior_is_over_bins
    if is_over_bins or policy.settings.get("estimator") in DRIVE_TRACKERS:
        return view
    return dataclasses.replace(view, estimator="map")


def reads_extras(policy: Policy) -> bool:
    """Whether it was trained through `make_learnable` on more than the belief.

    The networks that follow the simulator's gradient see the SNR instead.
    """
    return not policy.sees_snr and any(name in policy.settings for name in _SHOWING)


def misfit(policy: Policy, settings: Settings) -> str | None:
    """Why the policy cannot run on this env, if it cannot."""
    described, trained = settings.describe(), policy.settings
    wanted, given = _sizes(trained), _sizes(described)
    reads_drive_belief = trained.get("estimator") in DRIVE_TRACKERS
    if reads_drive_belief and settings.estimator not in DRIVE_TRACKERS:
        wanted["estimator"], given["estimator"] = trained["estimator"], settings.estimator
    if trained.get("feedback") == "pilot":
        wanted["feedback"], given["feedback"] = "pilot", settings.feedback
    for name in _SHOWING if reads_extras(policy) else ():
        is_same = (name in trained) == (name in described) and name == "position_error_m"
        wanted[name], given[name] = trained.get(name), (trained if is_same else described).get(name)
    differing = [name for name, value in wanted.items() if value != given[name]]
    if differing:
        name = differing[0]
        # Envs that share policies count as one, but the user knows each by its own name.
        ours, theirs = (trained, described) if name == "env" else (wanted, given)
        cause = f"with {name}={ours[name]}, but the env has {theirs[name]}"
    elif reads_drive_belief and ("tx_power_dbm" in trained) != ("tx_power_dbm" in described):
        has_budget = "tx_power_dbm" in trained
        cause = f"{'with' if has_budget else 'without'} tx_power_dbm, unlike this env"
    else:
        return None
    is_elsewhere = "env" not in differing and trained.get("env") != settings.kind
    place = f"in the {trained.get('env')} env " if is_elsewhere else ""
    advice = training_advice("ppo", settings.kind)
    return f"The policy was trained {place}{cause}. Match it, or {advice}"


def unfamiliar(policy: Policy, settings: Settings) -> list[str]:
    """The env's arguments that lie outside the policy's training."""
    described, notes = settings.describe(), []
    for name, (low, high) in policy.trained_range.items():
        if not all(low <= value <= high for value in np.atleast_1d(described.get(name, low))):
            span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            notes.append(f"{name}={described[name]} (trained on {span})")
    others = [name for name in _CONDITIONS if name not in policy.trained_range]
    return notes + [
        f"another {name}" for name in others if described.get(name) != policy.settings.get(name)
    ]


@runs(Policy)
class PolicyAgent(Agent):
    """An agent from a `Policy`. One that was trained on priors over bins runs with any tracker."""

    def __init__(
        self, env: Any, seed: int | None = None, *, policy: Policy, warn: bool = True
    ) -> None:
        super().__init__(env, seed)
        if reason := misfit(policy, self.settings):
            raise ValueError(reason)
        self.policy, self._view = policy, view_of(policy, self.settings)
        self._codec = make_codec(self._view, policy.recipe)
        actions = self._codec.action_space
        inputs = self._codec.observation_space.shape[0] + policy.sees_snr
        if policy.output == "by-pilot":
            inputs += pilot_features(np.zeros((1, self.settings.num_beams - 1)), np.zeros(1)).size
        self._extras = Extras(self.settings)
        self._reads_extras = reads_extras(policy)
        inputs += self._extras.size * self._reads_extras
        outputs = actions.shape[0] if actions.shape else getattr(actions, "n", None)
        if (len(policy.offset), len(policy.layers[-1][1])) != (inputs, outputs):
            raise ValueError("The policy's layers do not fit its recipe. Copy or train it again")
        if warn and (notes := unfamiliar(policy, self.settings)):
            name = policy.training.get("algorithm", "trained")
            message = f"The {name} policy is outside its training: {', '.join(notes)}"
            warnings.warn(message, OutsideTrainingWarning, stacklevel=2)
        self._sees_all = self._view.belief_shape == self._belief_shape
        self._fused = self._fuse()

    def _snr_input(self) -> float:
        """Beyond the trained range, the nearest trained SNR beats extrapolation."""
        low, high = self.policy.trained_range.get("snr_db", (-math.inf, math.inf))
        return min(max(self.settings.snr_db, low), high)

    def _fuse(self) -> tuple[Any, ...]:
        """The arguments of a compiled decision, if there is one for this policy."""
        policy, settings, codec = self.policy, self.settings, self._codec
        is_plain = self._sees_all and not settings.phase_bits and settings.feedback == "tti"
        if not (is_plain and policy.output == "linear" and policy.sees_snr):
            return ()
        network = Network.of(policy, self._snr_input(), settings.num_beams)
        if isinstance(codec, BeliefCodec) and policy.recipe == DRIVE_RECIPE:
            return network, codec.layout, np.stack([codec.table.real, codec.table.imag], 1)
        return network if policy.recipe == NEURAL_RECIPE and len(self._belief_shape) == 1 else ()

    def act(self, prior: Array) -> Array:
        whole, prior = prior, belief_in(prior)
        as_observed = type(prior) is np.ndarray and prior.dtype == np.float32
        if self._fused and as_observed and prior.shape == self._belief_shape:
            if prior.ndim == 1:
                phases, valid = decide_on_prior(prior[None].copy(), *self._fused)
            else:
                phases, valid = decide_on_belief(prior.copy(), *self._fused)
            if valid:
                return phases
        batch = checks.shaped("prior", prior, self._observation_shape)[None]
        return self._act_on(batch, *self._beside(whole, 1))[0]

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Array, Any]:
        beliefs = belief_in(observation)
        if np.ndim(beliefs) == len(self._observation_shape):
            return self.act(observation), state
        return self._act_on(beliefs, *self._beside(observation, len(beliefs))), state

    def _beside(self, observation: Any, count: int) -> list[Array]:
        """What it reads beside the beliefs of so many envs."""
        if not self._reads_extras:
            return []
        if not isinstance(observation, dict):
            raise ValueError("This policy reads more than the belief. Pass the whole observation")
        return [self._extras.appended(np.zeros((count, 0)), observation)]

    def _act_on(self, batch: Any, *beside: Array) -> Array:
        observations = checks.shaped("prior", batch, (len(batch), *self._observation_shape))
        if self._view.feedback == "pilot":
            return self._run(checks.finite("prior", observations), *beside)
        if self.settings.feedback == "tti":
            return self._run(self._checked(observations), *beside)
        parts = split_feedback(self.settings, observations)
        heard, columns = math.sqrt(self.settings.snrs[0]) * parts.measurement, parts.pilots_sent
        extra = [pilot_features(heard, columns)] if self.policy.output == "by-pilot" else []
        if self.policy.output == "branches":
            columns = plan_columns(columns, branches_after(heard))
        phases = self._run(self._checked(parts.prior), *extra, *beside)
        return np.take_along_axis(phases, columns[:, None, None], 2)

    def _checked(self, beliefs: Array) -> Array:
        priors = self.settings.angle_prior(beliefs)
        checks.distribution("prior", priors)
        return beliefs if self._sees_all else priors

    def _run(self, observations: Array, *extra: Array) -> Array:
        seen, context = self._codec.observe(observations)
        snr = np.full((len(seen), int(self.policy.sees_snr)), self._snr_input(), np.float32)
        chosen = self.policy.actions(np.hstack([seen, *extra, snr]))
        return self._as_action(self._codec.actions(chosen, context))
