"""The agent that plays a feedforward `Policy`, and the checks of whether a policy fits an env.

In each time slot (TTI), a `Codec` from `beam_env.wrappers` turns the tracker's belief into the
network's input, and the network's output into pilots. The belief is a prior over the angles, which
are also called bins. A tracker for ray-traced drives has a larger belief, over directions and path
powers.

With `feedback="pilot"` the env asks for one pilot at a time, and shows the earlier ones. A policy
then works in one of four ways:

- One that was trained without feedback designs all pilots from the prior, and sends them in turn.
- One that reinforcement learning trained with feedback reads the whole observation.
- One with the output "by-pilot" reads the prior and the earlier pilots' received samples.
- One with the output "branches" gives a plan: the first pilot, and `NUM_BRANCHES` alternatives for
  each later one. The power that the first pilot receives picks the alternative, or branch.

A drive is a recorded trajectory of a user. A policy's `settings` is a dictionary of the env
arguments of its training, and its `recipe` names the forms of its input and output. The extras are
the env's observations other than the belief, such as the user's position.

With `feedback="tti"`, the default, the env takes all pilots of a time slot in one step. The
argument `estimator` names the tracker, and `DRIVE_TRACKERS` lists those for drives.
"""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from agents.base import Agent
from agents.networks.container import runs, training_advice
from agents.networks.feedforward import SIZES, Policy
from agents.networks.fused import PackedNetwork, decide_on_belief, decide_on_prior
from beam_env import Settings, split_feedback
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import FAMILIES, belief_in
from beam_env.theory import NUM_BRANCHES, branch_of
from beam_env.trackers import DRIVE_TRACKERS
from beam_env.wrappers import BeliefCodec, Extras, Recipe, first_action, make_codec, pilot_features

# The forms of input and output of the networks that are trained through the simulator's gradient.
# With "cos-sin" the network gives each phase as a cosine and a sine. With "spectrum" it gives
# complex weights for a few steering vectors, whose sum has the pilot's phases.
NEURAL_RECIPE = Recipe(action="cos-sin")  # for a simulated user
DRIVE_RECIPE = Recipe(action="spectrum")  # for drives
# If one of these env arguments changes, the policy meets priors or beams that are new to it.
# `sigma` is the user's largest move in bins.
_CONDITIONS = ("sigma", "phase_bits", "motion_model", "jump_probability")
# The env arguments that add extras to the observation, such as the position, beside the belief.
_EXTRAS_ARGUMENTS = ("position_error_m", "observations")


class OutsideTrainingWarning(UserWarning):
    """A trained agent is used in conditions that it was not trained in, so it may score poorly."""


def _sizes(described: dict[str, Any]) -> dict[str, Any]:
    """An env's arguments that must match a policy's, in a form in which they can be compared."""
    sizes = {name: described.get(name) for name in SIZES}
    # An env that names no array has a line of antennas.
    sizes["array"] = sizes["array"] or f"{sizes['num_antennas']}x1"
    family = FAMILIES.get(sizes["env"] or "")
    if family and family.shares_policies_with:
        sizes["env"] = family.shares_policies_with
    return sizes


def plan_settings(settings: Settings) -> Settings:
    """The settings of an env that takes all beams of a plan at once, from which a codec is made.

    Beam 0 is the first pilot. Each later pilot then has `NUM_BRANCHES` beams in a row.
    """
    # `num_beams` is the number of pilots per time slot.
    num_beams = 1 + (settings.num_beams - 1) * NUM_BRANCHES
    return dataclasses.replace(settings, feedback="tti", num_beams=num_beams)


def plan_columns(pilots: Array, branches: Array) -> Array:
    """The index, among a plan's beams, of the beam that each pilot sends in each branch.

    Args:
        pilots: The pilots' numbers within the TTI, from 0.
        branches: The branches' numbers, from 0. The two arrays broadcast.
    """
    return np.where(pilots > 0, 1 + (pilots - 1) * NUM_BRANCHES + branches, 0)


def branches_after(heard: Array) -> Array:
    """Choose a plan's branch from the power that the first pilot received.

    Args:
        heard: Shape (batch, pilots), the received samples, scaled so that the noise has power 1.

    Returns:
        The number of each branch, (batch,).
    """
    first_powers = (np.abs(heard[:, :1]) ** 2).sum(1)  # 0 if there is no pilot yet
    return np.array([branch_of(power, NUM_BRANCHES) for power in first_powers])


def _codec_settings(policy: Policy, settings: Settings) -> Settings:
    """The settings from which to make the policy's codec, so that it is like the training's."""
    if policy.output == "branches":
        return plan_settings(settings)
    reads_pilots = policy.settings.get("feedback") == "pilot" and policy.output != "by-pilot"
    changed = dataclasses.replace(settings, feedback="pilot" if reads_pilots else "tti")
    if changed.prior_is_over_bins or policy.settings.get("estimator") in DRIVE_TRACKERS:
        return changed
    # The policy knows only priors over the bins, so it gets that part of a larger belief.
    # "map" is the tracker whose belief is just that prior.
    return dataclasses.replace(changed, estimator="map")


def reads_extras(policy: Policy) -> bool:
    """Whether a policy's input holds the env's other observations, beside the belief.

    Only reinforcement learning passes them on. The networks that are trained through the
    simulator's gradient ignore them, and are recognised by having the SNR as an input.
    """
    return not policy.sees_snr and any(name in policy.settings for name in _EXTRAS_ARGUMENTS)


def misfit(policy: Policy, settings: Settings) -> str | None:
    """An error message if the policy cannot run on an env with these settings, or else None."""
    described, trained = settings.describe(), policy.settings
    wanted, given = _sizes(trained), _sizes(described)
    reads_drive_belief = trained.get("estimator") in DRIVE_TRACKERS
    if reads_drive_belief and settings.estimator not in DRIVE_TRACKERS:
        wanted["estimator"], given["estimator"] = trained["estimator"], settings.estimator
    if trained.get("feedback") == "pilot":
        wanted["feedback"], given["feedback"] = "pilot", settings.feedback
    if trained.get("variable_pilots"):
        wanted["variable_pilots"], given["variable_pilots"] = True, settings.variable_pilots
    if reads_extras(policy):
        for name in _EXTRAS_ARGUMENTS:
            if name == "position_error_m" and name in trained and name in described:
                continue  # the position is shown in both, and the size of its error may differ
            wanted[name], given[name] = trained.get(name), described.get(name)
    differing = [name for name, value in wanted.items() if value != given[name]]
    if differing:
        name = differing[0]
        # Envs that share policies count as one, but the user knows each by its own name.
        in_training, in_env = (trained, described) if name == "env" else (wanted, given)
        cause = f"with {name}={in_training[name]}, but the env has {in_env[name]}"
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
    """A phrase for each env argument that lies outside the policy's training, for a warning."""
    described = settings.describe()
    notes = []
    for name, (low, high) in policy.trained_range.items():
        if not all(low <= value <= high for value in np.atleast_1d(described.get(name, low))):
            span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            notes.append(f"{name}={described[name]} (trained on {span})")
    others = [name for name in _CONDITIONS if name not in policy.trained_range]
    price = policy.settings.get("channel_uses")  # it matters to a policy that chooses the count
    if settings.variable_pilots and described.get("channel_uses") != price:
        notes.append(f"channel_uses={settings.channel_uses} (trained on {price})")
    return notes + [
        f"another {name}" for name in others if described.get(name) != policy.settings.get(name)
    ]


@runs(Policy)
class PolicyAgent(Agent):
    """An agent that chooses the pilots with a trained feedforward network.

    A policy that was trained on priors over the bins runs with any tracker.

    Args:
        env: The env to play, its id or its settings.
        seed: It has no effect, since the decisions are deterministic.
        policy: The trained network.
        warn: Whether to warn if the env's arguments lie outside those of the training.

    Raises:
        ValueError: If the policy does not fit the env.
    """

    def __init__(
        self, env: Any, seed: int | None = None, *, policy: Policy, warn: bool = True
    ) -> None:
        super().__init__(env, seed)
        if reason := misfit(policy, self.settings):
            raise ValueError(reason)
        self.policy = policy
        self._codec_settings = _codec_settings(policy, self.settings)
        self._codec = make_codec(self._codec_settings, policy.recipe)
        self._extras = Extras(self.settings)
        self._reads_extras = reads_extras(policy)
        self._check_layer_sizes()
        if warn and (notes := unfamiliar(policy, self.settings)):
            name = policy.training.get("algorithm", "trained")
            message = f"The {name} policy is outside its training: {', '.join(notes)}"
            warnings.warn(message, OutsideTrainingWarning, stacklevel=2)
        self._sees_whole_belief = self._codec_settings.belief_shape == self._belief_shape
        self._kernel_arguments = self._pack_for_kernel()

    def _check_layer_sizes(self) -> None:
        """Refuse a policy whose first or last layer has another size than its codec needs."""
        policy = self.policy
        inputs = self._codec.observation_space.shape[0]
        if policy.output == "by-pilot":
            # Count the inputs that describe the earlier pilots, by making them for a blank env.
            inputs += pilot_features(np.zeros((1, self.settings.num_beams - 1)), np.zeros(1)).size
        if self._reads_extras:
            inputs += self._extras.size
        if policy.sees_snr:
            inputs += 1
        actions = self._codec.action_space
        # A `Discrete` space has an empty shape, and takes one output for each of its `n` actions.
        outputs = actions.shape[0] if actions.shape else getattr(actions, "n", None)
        _, last_bias = policy.layers[-1]
        # `offset` has one entry for each of the network's inputs.
        if (len(policy.offset), len(last_bias)) != (inputs, outputs):
            raise ValueError("The policy's layers do not fit its recipe. Copy or train it again")

    def _snr_input(self) -> float:
        """The env's SNR in dB, clipped to the trained range, which beats extrapolating."""
        low, high = self.policy.trained_range.get("snr_db", (-math.inf, math.inf))
        return min(max(self.settings.snr_db, low), high)

    def _pack_for_kernel(self) -> tuple[Any, ...]:
        """The arguments for a kernel of `fused.py`, or an empty tuple if none suits the policy."""
        policy, settings, codec = self.policy, self.settings, self._codec
        is_plain = (
            self._sees_whole_belief and not settings.phase_bits and settings.feedback == "tti"
        )
        if not (is_plain and policy.output == "linear" and policy.sees_snr):
            return ()
        network = PackedNetwork.of(policy, self._snr_input(), settings.num_beams)
        if isinstance(codec, BeliefCodec) and policy.recipe == DRIVE_RECIPE:
            # `table` holds the complex steering vectors from which the pilots are formed.
            return network, codec.layout, np.stack([codec.table.real, codec.table.imag], 1)
        if policy.recipe == NEURAL_RECIPE and len(self._belief_shape) == 1:
            return network  # `decide_on_prior` takes its fields one by one
        return ()

    def act(self, prior: Array) -> Any:
        """The env's action for one observation."""
        observation = prior
        prior = belief_in(observation)
        # The compiled path takes a belief exactly as an env gives it. Anything else goes through
        # NumPy below, where a bad input also gets its error message.
        as_observed = type(prior) is np.ndarray and prior.dtype == np.float32
        if self._kernel_arguments and as_observed and prior.shape == self._belief_shape:
            if prior.ndim == 1:
                phases, valid = decide_on_prior(prior[None].copy(), *self._kernel_arguments)
            else:
                phases, valid = decide_on_belief(prior.copy(), *self._kernel_arguments)
            if valid:
                return phases
        batch = checks.shaped("prior", prior, self._observation_shape)[None]
        return first_action(self._act_on(batch, *self._extras_of(observation, 1)))

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Stable-Baselines3's interface: the actions for one observation or for a batch."""
        beliefs = belief_in(observation)
        if np.ndim(beliefs) == len(self._observation_shape):
            return self.act(observation), state
        return self._act_on(beliefs, *self._extras_of(observation, len(beliefs))), state

    def _extras_of(self, observation: Any, count: int) -> list[Array]:
        """A list with the extras of `count` envs, (count, entries), or empty if none are read."""
        if not self._reads_extras:
            return []
        if not isinstance(observation, dict):
            raise ValueError("This policy reads more than the belief. Pass the whole observation")
        # Appending the extras to an empty vector gives them alone.
        return [self._extras.appended(np.zeros((count, 0)), observation)]

    def _act_on(self, batch: Any, *extras: Array) -> Any:
        """The actions for a batch of observations, in the way that suits the env's feedback."""
        observations = checks.shaped("prior", batch, (len(batch), *self._observation_shape))
        if self._codec_settings.feedback == "pilot":
            return self._run(checks.finite("prior", observations), *extras)
        if self.settings.feedback == "tti":
            return self._run(self._checked(observations), *extras)
        # The env wants one pilot now. It shows the TTI's `prior`, the number of `pilots_sent`, and
        # their `measurement`, (envs, pilots − 1), in which later pilots are 0.
        parts = split_feedback(self.settings, observations)
        heard = math.sqrt(self.settings.snrs[0]) * parts.measurement  # the noise has power 1
        columns = parts.pilots_sent  # which of the network's beams each env sends next
        earlier = [pilot_features(heard, columns)] if self.policy.output == "by-pilot" else []
        if self.policy.output == "branches":
            columns = plan_columns(columns, branches_after(heard))
        phases = self._run(self._checked(parts.prior), *earlier, *extras)
        return np.take_along_axis(phases, columns[:, None, None], 2)

    def _checked(self, beliefs: Array) -> Array:
        """Check the beliefs, and reduce them to priors over the bins if the policy needs that."""
        priors = self.settings.angle_prior(beliefs)
        checks.distribution("prior", priors)
        return beliefs if self._sees_whole_belief else priors

    def _run(self, observations: Array, *extra: Array) -> Any:
        """Encode a batch, append the `extra` inputs and the SNR, run the network, and decode."""
        # `context` is what the codec needs to decode the output, such as the prior's peak.
        seen, context = self._codec.observe(observations)
        # This has no column if the policy does not read the SNR.
        snr = np.full((len(seen), int(self.policy.sees_snr)), self._snr_input(), np.float32)
        chosen = self.policy.actions(np.hstack([seen, *extra, snr]))
        actions = self._codec.actions(chosen, context)
        if not self.settings.variable_pilots:
            return self._as_action(actions)
        return actions | {"beams": self._action_format.action_of(self.settings, actions["beams"])}
