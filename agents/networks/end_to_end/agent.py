"""Plays an end-to-end policy in the ordinary envs, through `act` and `serve`."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from agents.networks.container import runs, training_advice
from agents.networks.end_to_end.policy import EndToEndPolicy
from agents.networks.policy import OutsideTrainingWarning
from agents.networks.predictions import Predictions
from agents.networks.preprocessing import STACKING_ADVICE, spaces_of
from agents.networks.scheme import WholeScheme
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import settings_of
from beam_env.wrappers import checked_actions, has_view_spaces, make_view, unsuited

_ROW = np.zeros(1, np.int64)


class EndToEndAgent(WholeScheme):
    """An agent from `decide(observation)`, which returns an action of `make_end_to_end(env)`.

    It meets the same observations here as there, and so earns the same. If `decide` has a method
    `reset`, that is called before each episode.
    """

    def __init__(self, env: Any, decide: Callable[[Array], Any]) -> None:
        self._decide = decide
        super().__init__(env)
        self._view = make_view(self.settings)

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        return unsuited(settings)

    def reset(self) -> None:
        super().reset()
        if hasattr(self._decide, "reset"):
            self._decide.reset()

    def act(self, prior: Any) -> Array:
        parts = prior.items() if isinstance(prior, dict) else ()
        self._known = {name: np.array(values)[None] for name, values in parts}
        return super().act(prior)

    def _as_action(self, phases: Array) -> Array:
        return phases  # as the end-to-end env sends them, to the last bit

    def _begin(self, first_shares: Array) -> None:
        self._view.begin(_ROW, first_shares.argmax(1))

    def _send(self, prior: Array) -> Array:
        return self._view.sent(_ROW)[0]

    def _receive(self, sent: Array, measurement: Array) -> int:
        view = self._view
        action = self._decide(view.seen(_ROW, measurement[None], self._known)[0])
        action = action.detach().cpu().numpy() if hasattr(action, "detach") else action
        view.take(_ROW, checked_actions(action, view.action_space.nvec, ()))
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
