"""Plays a policy that was trained end to end, either in its own env or in the ordinary one.

An env comes in two forms. In the ordinary form, an agent chooses the pilots with `act`, and may
name the data beam with `serve`. In the end-to-end form, from `make_end_to_end`, the observation
shows the latest measurements, and one action moves the data beam and picks the next
pilots. A view, from `make_view`, translates between the two forms. The agents here keep a view of
their own, so that they can be compared with all other agents in the ordinary form.

The base class `WholeScheme` is for agents that do their own tracking. It calls `_begin` at the
start of an episode, and then in each time slot `_send` for the pilots and `_receive` with their
measurement.
"""

import contextlib
import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from agents.networks.container import runs, training_advice
from agents.networks.end_to_end.policy import EndToEndPolicy
from agents.networks.model_caller import ModelCaller
from agents.networks.policy import OutsideTrainingWarning
from agents.networks.preprocessing import STACKING_ADVICE, spaces_of
from agents.scheme import WholeScheme
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import counted_action, settings_of
from beam_env.wrappers import (
    DEFAULT_ACTION,
    action_of_space,
    end_to_end_action,
    has_view_spaces,
    make_action_form,
    make_view,
    shows_clock,
    unsuited,
)

END_TO_END_FAMILIES = ("single", "scene", "selection", "handset")  # the envs with such a form
_ONLY_USER = np.zeros(1, np.int64)  # a view serves a batch of users, and an agent's has just one


class EndToEndAgent(WholeScheme):
    """An agent made from a function that plays the env `make_end_to_end(env)`.

    It plays both forms of the env. In the end-to-end form, `act` returns what `decide` does. In the
    ordinary form, it builds the same observations from the measurements that `serve` receives, and
    so earns the same.

    Args:
        env: The env in either form, its id or its settings.
        decide: A function from one observation of the end-to-end env to its action. If it has a
            method `reset`, that is called before each episode.
        action: The form of that action: "multi-discrete", "box" or "discrete". By default it is
            that of `env`, or the first if `env` is not an end-to-end env.

    Example:
        >>> import gymnasium
        >>> import agents
        >>> env = gymnasium.make("beam_env:EndToEnd/Fast-v0")
        >>> agent = agents.EndToEndAgent(env, lambda observation: env.action_space.sample())
        >>> observation, info = env.reset(seed=0)
        >>> env.action_space.contains(agent.act(observation))
        True
    """

    def __init__(
        self, env: Any, decide: Callable[[Array], Any], *, action: str | None = None
    ) -> None:
        self._decide = decide
        super().__init__(env)
        self._view = make_view(self.settings)
        self._form = make_action_form(
            action or end_to_end_action(env) or DEFAULT_ACTION, self._view
        )
        self._end_to_end_shape = self._view.observation_space.shape

    @property
    def action(self) -> str:
        """The form of its actions in the end-to-end env, as that env's argument names it."""
        return self._form.name

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Say whether an env has an end-to-end form.

        Args:
            settings: The env's settings.

        Returns:
            None if it has one. Otherwise the reason, as a phrase to follow the agent's name.
        """
        return unsuited(settings)

    def reset(self) -> None:
        """Forget the last episode. Call it before each new one."""
        super().reset()
        if hasattr(self._decide, "reset"):
            self._decide.reset()

    def act(self, prior: Any) -> Any:
        """Choose the action for one observation.

        Args:
            prior: An observation of the env, in either of its forms.

        Returns:
            An action of the same form of the env. In the ordinary form, pass the measurement to
            `serve` after the step.
        """
        if self._is_end_to_end(prior):
            return self._action(self._decide, prior)
        # `_receive` needs the observation's other parts, such as the position.
        parts = prior.items() if isinstance(prior, dict) else ()
        self._observed = {name: np.array(values)[None] for name, values in parts}
        return super().act(prior)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Choose actions through Stable-Baselines3's interface.

        Args:
            observation: One observation, or a batch of them from a vector env.
            state: For a batch of the end-to-end form, what the last call returned, or None at
                first. It holds each env's own memory.
            episode_start: Whether each env has just begun an episode, which clears its memory.
            deterministic: It is accepted for compatibility, and has no effect.

        Returns:
            The action or the batch of actions, and the state to pass to the next call.
        """
        if not self._is_end_to_end(observation):
            return super().predict(observation, state, episode_start, deterministic)
        if np.ndim(observation) == 1:
            if np.any(episode_start):
                self.reset()
            return self.act(observation), state
        deciders = list(state or [None] * len(observation))
        for index, starts in enumerate(np.broadcast_to(episode_start, len(observation))):
            if starts or deciders[index] is None:
                deciders[index] = _with_new_memory(self._decide)
        actions = [self._action(*each) for each in zip(deciders, observation, strict=True)]
        return np.stack(actions), deciders

    def _is_end_to_end(self, observation: Any) -> bool:
        """Whether an observation comes from the end-to-end form of the env.

        The two forms may happen to have observations of one size. The end-to-end one is then
        recognised by its one-hot step counter, or clock, whose value no prior holds.
        """
        if isinstance(observation, dict) or np.shape(observation)[-1:] != self._end_to_end_shape:
            return False
        # `_observation_shape` is that of the ordinary form.
        is_ambiguous = self._end_to_end_shape == self._observation_shape[-1:]
        return not is_ambiguous or shows_clock(np.asarray(observation))

    def _action(self, decide: Callable[[Array], Any], seen: Array) -> Any:
        """Call `decide`, and check its action.

        The user's position ends the observation, and is cut off if the policy was trained without
        it.
        """
        size = self._view.observation_space.shape[0]
        action = decide(np.asarray(seen, np.float32)[:size])
        if hasattr(action, "detach"):  # a PyTorch tensor
            action = action.detach().cpu().numpy()
        return self._form.checked(action)

    def _as_action(self, phases: Array) -> Any:
        """Leave the phases unrounded, so that both forms of the env send exactly the same."""
        settings = self.settings
        return counted_action(phases, settings.num_beams) if settings.variable_pilots else phases

    def _begin(self, first_shares: Array) -> None:
        """Start the view with the strongest codeword of the first observation as its data beam.

        `first_shares` is that observation, as a distribution of the shape (1, codewords).
        """
        self._view.begin(_ONLY_USER, first_shares.argmax(1))

    def _send(self, prior: Array) -> Array:
        """The pilots or probes that the policy's last action chose."""
        return self._view.sent(_ONLY_USER)[0]

    def _receive(self, sent: Array, measurement: Array) -> int:
        """Show the measurement to the policy, apply its action, and return the new data beam."""
        view = self._view
        padded = np.zeros((1, self.settings.num_beams), measurement.dtype)  # as the env gives it
        padded[0, : len(measurement)] = measurement
        seen = view.seen(_ONLY_USER, padded, self._observed)[0]
        view.take(_ONLY_USER, self._form.full(np.asarray(self._action(self._decide, seen))))
        return int(view.beams[0])


class _PolicyCaller:
    """An `EndToEndPolicy` as a function from observation to action. It keeps the LSTM's state."""

    def __init__(self, policy: EndToEndPolicy, options: Array) -> None:
        self._policy = policy
        self._options = options  # how many choices each entry of the action has
        self.reset()

    def reset(self) -> None:
        """Clear the LSTM's state, for a new episode."""
        self._state: Any = None

    def __call__(self, seen: Array) -> Array:
        actions, self._state = self._policy.decide(seen[None], self._options, self._state)
        return actions[0]


def _with_new_memory(decide: Any) -> Any:
    """A copy of `decide` with an empty memory of its own, for one more env of a batch."""
    if not hasattr(decide, "reset"):  # it has no memory
        return decide
    if isinstance(decide, _PolicyCaller | ModelCaller):
        copied = copy.copy(decide)  # these can share their network with the original
    else:
        copied = copy.deepcopy(decide)
    copied.reset()
    return copied


def _view_with_spaces(settings: Settings, spaces: tuple[Any, Any]) -> Any:
    """The env's view, with the position or without it, that has a model's spaces, or None."""
    with contextlib.suppress(ValueError):  # the env has no end-to-end form
        for each in (settings, without_position(settings)):
            view = make_view(each)
            form = make_action_form(action_of_space(spaces[1]), view)
            if spaces == (view.observation_space, form.space):
                return view
    return None


def without_position(settings: Settings) -> Settings:
    """The settings of the same env, but without the user's position in its observation."""
    # If `position_error_m` is None, the env shows no position at all.
    if settings.position_error_m is None:
        return settings
    return settings.replace(position_error_m=None)


def is_end_to_end(model: Any) -> bool:
    """Whether a model with `predict` has the spaces of some end-to-end env."""
    return hasattr(model, "predict") and has_view_spaces(*spaces_of(model))


class EndToEndModelAgent(EndToEndAgent):
    """An agent made from a Stable-Baselines3 model that was trained on an end-to-end env."""

    def __init__(self, env: Any, model: Any) -> None:
        spaces = spaces_of(model)
        super().__init__(env, ModelCaller(model), action=action_of_space(spaces[1]))
        self._view = _view_with_spaces(self.settings, spaces)
        if self._view is None:
            own = make_view(self.settings)
            raise ValueError(
                f"The model has {spaces[0].shape[0]} observations and the actions {spaces[1]}, but "
                f"this env's end-to-end form has {own.observation_space.shape[0]} and "
                f"{self._form.space}. Score it on the env or task that it was trained on, with its "
                f"position_error_m (--position-error-m) if it had one. {STACKING_ADVICE}"
            )


def misfit(policy: EndToEndPolicy, settings: Settings) -> str | None:
    """An error message if the policy cannot run on an env with these settings, or else None."""
    if reason := unsuited(settings):
        return f"An end-to-end policy {reason}"
    # `num_beams` counts the pilots or probes per time slot, and `num_angles` the codewords.
    sizes = ("num_beams", "num_angles", "num_antennas", "array")
    cause = policy.differs(settings.describe(), ("env", *sizes))
    error = policy.settings.get("position_error_m")
    if error is not None and settings.position_error_m is None:
        cause = f"The network was trained with position_error_m={error}"
    if not cause and _has_count(policy) != settings.variable_pilots:
        cause = f"The network was trained with variable_pilots={_has_count(policy)}"
    if not cause:
        view = _view_of(policy, settings)
        num_outputs = make_action_form(policy.action, view).num_outputs
        if not policy.fits(view.observation_space.shape[0], num_outputs):
            cause = "The network's weights do not fit this env's codebook"
    if not cause:
        return None
    advice = training_advice(str(policy.training.get("algorithm")), settings.kind)
    return f"{cause}. Match it, or {advice}"


def _has_count(policy: EndToEndPolicy) -> bool:
    """Whether a policy was trained to choose how many pilots it sends."""
    return bool(policy.settings.get("variable_pilots"))


def _view_of(policy: EndToEndPolicy, settings: Settings) -> Any:
    """The env's view, which shows the position only if the policy was trained with it."""
    has_position = policy.settings.get("position_error_m") is not None
    return make_view(settings if has_position else without_position(settings))


@runs(EndToEndPolicy)
class EndToEndPolicyAgent(EndToEndAgent):
    """An agent that plays a stored `EndToEndPolicy`.

    It warns if the env's mobility or SNR differs from the training's, or the price of the pilots
    whose number it chooses. A policy that was trained without the user's position ignores it.
    """

    def __init__(self, env: Any, seed: int | None = None, *, policy: EndToEndPolicy) -> None:
        settings = settings_of(env)
        if reason := misfit(policy, settings):
            raise ValueError(reason)
        price = ("channel_uses",) if _has_count(policy) else ()
        if change := policy.differs(settings.describe(), ("beta", "snr_db", *price)):
            warnings.warn(change, OutsideTrainingWarning, stacklevel=2)
        view = _view_of(policy, settings)
        super().__init__(
            settings, _PolicyCaller(policy, view.action_space.nvec), action=policy.action
        )
        self.policy = policy
        self._view = view
