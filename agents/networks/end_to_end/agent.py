"""Plays an end-to-end policy in its own env, or in an ordinary one through `act` and `serve`."""

import contextlib
import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from agents.networks.container import runs, training_advice
from agents.networks.end_to_end.policy import EndToEndPolicy
from agents.networks.model_caller import Predictions
from agents.networks.policy import OutsideTrainingWarning
from agents.networks.preprocessing import STACKING_ADVICE, spaces_of
from agents.scheme import WholeScheme
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import settings_of
from beam_env.wrappers import checked_actions, has_view_spaces, make_view, shows_clock, unsuited

END_TO_END_FAMILIES = ("single", "scene", "selection", "handset")
_ROW = np.zeros(1, np.int64)


class EndToEndAgent(WholeScheme):
    """An agent from `decide(observation)`, which returns an action of `make_end_to_end(env)`.

    It plays both forms of the env. In the end-to-end form, `act` returns what `decide` does. In
    the ordinary form, it builds the same observations from the measurements that `serve` receives,
    and so earns the same. If `decide` has a method `reset`, that is called before each episode.
    """

    def __init__(self, env: Any, decide: Callable[[Array], Any]) -> None:
        self._decide = decide
        super().__init__(env)
        self._view = make_view(self.settings)
        self._seen_shape = self._view.observation_space.shape  # of the end-to-end env

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        return unsuited(settings)

    def reset(self) -> None:
        super().reset()
        if hasattr(self._decide, "reset"):
            self._decide.reset()

    def act(self, prior: Any) -> Array:
        if self._is_end_to_end(prior):
            return self._action(self._decide, prior)
        parts = prior.items() if isinstance(prior, dict) else ()
        self._known = {name: np.array(values)[None] for name, values in parts}
        return super().act(prior)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Array, Any]:
        """Stable-Baselines3's interface. For a batch, `state` holds each env's own memory."""
        if not self._is_end_to_end(observation):
            return super().predict(observation, state, episode_start, deterministic)
        if np.ndim(observation) == 1:
            if np.any(episode_start):
                self.reset()
            return self.act(observation), state
        deciders = list(state or [None] * len(observation))
        for row, starts in enumerate(np.broadcast_to(episode_start, len(observation))):
            if starts or deciders[row] is None:
                deciders[row] = _with_new_memory(self._decide)
        actions = [self._action(*each) for each in zip(deciders, observation, strict=True)]
        return np.stack(actions), deciders

    def _is_end_to_end(self, observation: Any) -> bool:
        """Whether the end-to-end env gave it. The size alone could be that of a prior."""
        if isinstance(observation, dict) or np.shape(observation)[-1:] != self._seen_shape:
            return False
        is_ambiguous = self._seen_shape == self._observation_shape[-1:]
        return not is_ambiguous or shows_clock(np.asarray(observation))

    def _action(self, decide: Callable[[Array], Any], seen: Array) -> Array:
        """The position comes last, and is cut off for a policy that was trained without it."""
        size = self._view.observation_space.shape[0]
        action = decide(np.asarray(seen, np.float32)[:size])
        action = action.detach().cpu().numpy() if hasattr(action, "detach") else action
        return checked_actions(action, self._view.action_space.nvec, ())[0]

    def _as_action(self, phases: Array) -> Array:
        return phases  # as the end-to-end env sends them, to the last bit

    def _begin(self, first_shares: Array) -> None:
        self._view.begin(_ROW, first_shares.argmax(1))

    def _send(self, prior: Array) -> Array:
        return self._view.sent(_ROW)[0]

    def _receive(self, sent: Array, measurement: Array) -> int:
        view = self._view
        seen = view.seen(_ROW, measurement[None], self._known)[0]
        view.take(_ROW, self._action(self._decide, seen)[None])
        return int(view.beams[0])


class _Decisions:
    def __init__(self, policy: EndToEndPolicy, options: Array) -> None:
        self._policy, self._options = policy, options
        self.reset()

    def reset(self) -> None:
        self._state: Any = None

    def __call__(self, seen: Array) -> Array:
        actions, self._state = self._policy.decide(seen[None], self._options, self._state)
        return actions[0]


def _with_new_memory(decide: Any) -> Any:
    """The same decisions for one more env. Ours share their network with the original."""
    if not hasattr(decide, "reset"):
        return decide
    own = (
        copy.copy(decide) if isinstance(decide, _Decisions | Predictions) else copy.deepcopy(decide)
    )
    own.reset()
    return own


def _view_with_spaces(settings: Settings, spaces: tuple[Any, Any]) -> Any:
    """The view of this env, with its position or without, that has these spaces, if one has."""
    with contextlib.suppress(ValueError):  # the env has no end-to-end form
        for each in (settings, _without_position(settings)):
            view = make_view(each)
            if spaces == (view.observation_space, view.action_space):
                return view
    return None


def _without_position(settings: Settings) -> Settings:
    if settings.position_error_m is None:
        return settings
    return settings.replace(position_error_m=None)


def is_end_to_end(model: Any) -> bool:
    """Whether a model with `predict` has the spaces of some end-to-end env."""
    return hasattr(model, "predict") and has_view_spaces(*spaces_of(model))


class EndToEndModelAgent(EndToEndAgent):
    """An agent from a Stable-Baselines3 model."""

    def __init__(self, env: Any, model: Any) -> None:
        super().__init__(env, Predictions(model))
        self._view = _view_with_spaces(self.settings, spaces := spaces_of(model))
        if self._view is None:
            own = make_view(self.settings)
            raise ValueError(
                f"The model has {spaces[0].shape[0]} observations and the actions {spaces[1]}, but "
                f"this env's end-to-end form has {own.observation_space.shape[0]} and "
                f"{own.action_space}. Score it on the env or task that it was trained on, with its "
                f"position_error_m (--position-error-m) if it had one. {STACKING_ADVICE}"
            )


def misfit(policy: EndToEndPolicy, settings: Settings) -> str | None:
    """Why the policy cannot run on this env, if it cannot."""
    if reason := unsuited(settings):
        return f"An end-to-end policy {reason}"
    sizes = ("num_beams", "num_angles", "num_antennas", "array")
    cause = policy.differs(settings.describe(), ("env", *sizes))
    error = policy.settings.get("position_error_m")
    if error is not None and settings.position_error_m is None:
        cause = f"The network was trained with position_error_m={error}"
    if not cause:
        view = _view_of(policy, settings)
        if not policy.fits(view.observation_space.shape[0], sum(view.action_space.nvec)):
            cause = "The network's weights do not fit this env's codebook"
    advice = training_advice(str(policy.training.get("algorithm")), settings.kind)
    return cause and f"{cause}. Match it, or {advice}"


def _view_of(policy: EndToEndPolicy, settings: Settings) -> Any:
    has_position = policy.settings.get("position_error_m") is not None
    return make_view(settings if has_position else _without_position(settings))


@runs(EndToEndPolicy)
class EndToEndPolicyAgent(EndToEndAgent):
    """An agent from an `EndToEndPolicy`. One that was trained without the position ignores it."""

    def __init__(self, env: Any, seed: int | None = None, *, policy: EndToEndPolicy) -> None:
        settings = settings_of(env)
        if reason := misfit(policy, settings):
            raise ValueError(reason)
        if change := policy.differs(settings.describe(), ("beta", "snr_db")):
            warnings.warn(change, OutsideTrainingWarning, stacklevel=2)
        view = _view_of(policy, settings)
        super().__init__(settings, _Decisions(policy, view.action_space.nvec))
        self.policy, self._view = policy, view
