"""Finds the form of an env in which a wrapped policy was trained, and makes its agent.

An evaluation always runs the ordinary form, in which an action holds the pilots. The policy may
instead know an end-to-end form, whose action also names the data beam. A function does not say
which, so each form is tried: the policy gets one observation, and its action has to fit.
"""

import contextlib
import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from agents.common.fixed_pilots import FixedPilotsAgent, fixed_form
from agents.common.playing import known_part, without_gradients
from agents.networks.end_to_end.agent import EndToEndAgent
from agents.networks.wrapped.episode import Report
from agents.networks.wrapped.player import Player, Training
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import make_env, make_spaces, private_copy
from beam_env.wrappers import (
    ACTION_FORMS,
    NOT_FOR_PREDICTION,
    make_action_form,
    make_view,
    unsuited,
)


class WrappedEndToEndAgent(EndToEndAgent):
    """The agent of a `Player` of the end-to-end env with this view and form of action."""

    def __init__(self, settings: Settings, view: Any, action: str, player: Player) -> None:
        super().__init__(settings, player, action=action)
        self._view = view
        self.receive_report = player.receive_report

    def _receive(self, sent: Array, measurement: Array) -> int:
        """Report the last data beam, as the end-to-end env does, and let the policy act."""
        self.receive_report({"estimated_index": self._view.beams[0].copy()})
        return super()._receive(sent, measurement)


class _OrdinaryForm:
    """The env as it is."""

    name = "ordinary form"

    def __init__(self, training: Training, settings: Settings) -> None:
        self.settings = settings
        self.player = Player(training, make_spaces(settings), settings)

    def starts(self) -> list[Report]:
        """The starts of two episodes, on which to try the policy and its wrappers."""
        self._env = make_env(self.settings)
        resets = [self._env.reset(seed=seed) for seed in range(2)]
        return [(observation, known_part(info)) for observation, info in resets]

    def check(self, action: Any) -> None:
        """Raise an error unless the env takes this action, after the last of the `starts`."""
        self._env.step(action)

    def agent(self) -> Any:
        """The agent that plays the ordinary env."""
        return self.player


class _EndToEndForm:
    """The end-to-end env with one view and one `action`. It has the methods of `_OrdinaryForm`."""

    def __init__(self, training: Training, settings: Settings, view: Any, action: str) -> None:
        self.name = f"end-to-end form with action={action!r}"
        self._actions = make_action_form(action, view)
        self.player = Player(training, (view.observation_space, self._actions.space), settings)
        self._settings, self._view = settings, view

    def starts(self) -> list[Report]:
        space = copy.deepcopy(self._view.observation_space)
        space.seed(0)
        return [(space.sample(), {"estimated_index": np.int64(beam)}) for beam in range(2)]

    def check(self, action: Any) -> None:
        self._actions.checked(action)

    def agent(self) -> Any:
        return WrappedEndToEndAgent(self._settings, self._view, self._actions.name, self.player)


_Form = _OrdinaryForm | _EndToEndForm


def _forms(training: Training, settings: Settings) -> list[_Form]:
    """The forms in which a policy can play an env with these settings."""
    if unsuited(settings):
        return [_OrdinaryForm(training, settings)]
    views = [make_view(settings)]
    if settings.position_error_m is not None:  # the policy may have been trained without it
        views.append(make_view(settings.replace(position_error_m=None)))
    forms: list[_Form] = [
        _EndToEndForm(training, settings, view, action) for view in views for action in ACTION_FORMS
    ]
    # Without a tracker, the policy has to name the data beam.
    return forms if settings.estimator == "none" else [_OrdinaryForm(training, settings), *forms]


def _layout(space: Any) -> Any:
    """A space's shape, or those of its parts. Bounds are left out, as wrappers often guess them."""
    if isinstance(space, spaces.Dict):
        return {name: _layout(part) for name, part in space.items()}
    return space.shape


class _Fit(NamedTuple):
    """A form that the policy can play, its `starts`, and the action that it got for the last."""

    form: _Form
    starts: list[Report]
    action: Any

    @property
    def space(self) -> Any:
        """The form's action space."""
        return self.form.player.spaces[1]

    def has_type_of_space(self) -> bool:
        """Whether the action holds integers if the space does, and otherwise not."""
        is_integer = np.asarray(self.action).dtype.kind in "iu"
        return is_integer == isinstance(self.space, spaces.Discrete | spaces.MultiDiscrete)


def _try(form: _Form) -> _Fit:
    """Let the policy act once in this form, and raise an error unless it can."""
    player = form.player
    wrapped = player.wrapped()
    observations, actions = player.training.spaces
    if observations is not None and _layout(observations) != _layout(wrapped.observation_space):
        raise ValueError(
            f"The policy takes observations of shape {_layout(observations)}, but the wrappers "
            f"give {_layout(wrapped.observation_space)}"
        )
    if actions is not None and actions != wrapped.action_space:
        raise ValueError(
            f"The policy has the actions {actions}, but the wrappers take {wrapped.action_space}"
        )
    starts = form.starts()
    observation, info = starts[-1]
    player.reset()
    player.receive_report(info)
    with without_gradients():
        action = player.act(observation)
    # NumPy's broadcasting can let an action of the wrong shape through a wrapper.
    shape, output = wrapped.action_space.shape, player.last_output
    if output is not None and shape != _shape_of(output):
        raise ValueError(
            f"The policy's action has the shape {_shape_of(output)}, but the wrappers take "
            f"{wrapped.action_space}"
        )
    form.check(action)
    return _Fit(form, starts, action)


def _shape_of(action: Any) -> tuple[int, ...] | None:
    """An action's shape. Like its space, an action with several parts has none."""
    if isinstance(action, Mapping):
        return None
    with contextlib.suppress(ValueError):  # its parts differ in shape
        return np.shape(action)
    return None


def _chosen(fits: list[_Fit], trained_actions: Any) -> _Fit:
    """The one form that the policy was trained in, among those that it can play."""
    fits = [fit for fit in fits if fit.space == trained_actions] or fits
    first, *others = [fit for fit in fits if fit.has_type_of_space()] or fits
    # Forms with the same actions differ only in whether the user's position is shown.
    if different := [fit.space for fit in others if fit.space != first.space]:
        raise ValueError(
            f"The policy could have been trained on an env with the actions {first.space}, or on "
            f"one with {different[0]}. Name that env: agents.with_wrappers(policy, wrap, env)"
        )
    return first


class _MisfitError(ValueError):
    """A policy can play no form of an env."""


def _reasons(errors: dict[str, Exception]) -> str:
    """A line for each different error, with the first form that has raised it."""
    lines: dict[str, str] = {}
    for name, error in errors.items():
        lines.setdefault(str(error), f"\n  In its {name}, {type(error).__name__}: {error}")
    return "".join(lines.values())


def _agent_in_fitting_form(training: Training, settings: Settings, trained_actions: Any) -> Any:
    """The agent for the form of this very env that the policy was trained in."""
    fits = []
    errors: dict[str, Exception] = {}  # the first for each name of a form
    for form in _forms(training, settings):
        try:
            fits.append(_try(form))
        except Exception as error:  # a user's code can fail in any way on a form that it never saw
            errors.setdefault(form.name, error)
    if not fits:
        raise _MisfitError(
            "The policy cannot play this env behind these wrappers. The env must have the sizes of "
            "the training, and `wrap` must apply all that changed its observations and actions. "
            "The env that `wrap` gets has a time limit only if you pass one that has, as in "
            f"with_wrappers(policy, wrap, env).{_reasons(errors)}"
        ) from next(iter(errors.values()))
    form, starts, _ = _chosen(fits, trained_actions)
    form.player.check_wrappers(starts)
    form.player.reset()
    return form.agent()


def agent_for(
    training: Training, settings: Settings, trained_on: Settings | None, trained_actions: Any
) -> Any:
    """Make the agent with which a wrapped policy plays an env.

    In an env with `variable_pilots`, a policy that was trained with a fixed number of pilots sends
    that number, if its spaces or `trained_on` tell it.

    Args:
        training: The policy and its wrappers.
        settings: The settings of the env to play.
        trained_on: The settings of the bare env of the training, or None if they are unknown.
        trained_actions: That env's action space, or None.

    Raises:
        ValueError: If the policy fits no form of the env or several, or has fresh statistics.
    """
    if settings.family.measures == "windows":
        raise ValueError(f"with_wrappers {NOT_FOR_PREDICTION}")
    settings = private_copy(settings)  # a user's code must not write to arrays that envs share
    try:
        return _agent_in_fitting_form(training, settings, trained_actions)
    except _MisfitError:
        for count in _fixed_counts(training, settings, trained_on):
            form = fixed_form(settings, count)
            with contextlib.suppress(_MisfitError):
                agent = _agent_in_fitting_form(training, form, trained_actions)
                return FixedPilotsAgent(settings, form, agent)
        raise


def _fixed_counts(training: Training, settings: Settings, trained_on: Settings | None) -> list[int]:
    """The fixed numbers of pilots to try, if the policy cannot choose the number in this env."""
    if not settings.variable_pilots:
        return []
    if trained_on is not None and not trained_on.variable_pilots:
        return [trained_on.num_beams]
    # A function may well accept several numbers, and the first that fits would be a guess.
    return [] if None in training.spaces else list(range(1, settings.num_beams + 1))
