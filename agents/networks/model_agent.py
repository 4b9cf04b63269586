"""Turns a user's model into an agent. The model is any object with Stable-Baselines3's `predict`.

Such a model was usually trained behind wrappers that change the env's observations and actions.
Evaluations run the bare env, so the agent here applies the same changes itself. This module imports
neither Stable-Baselines3 nor PyTorch.

The *belief* is the prior of the env's own filter, the tracker. An *end-to-end* env has no tracker,
and its model also chooses the data beam, which serves the user.
"""

import contextlib
import io
import math
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from agents.base import Agent
from agents.common.fixed_pilots import FixedPilotsAgent, fixed_form
from agents.networks.end_to_end.agent import EndToEndModelAgent, is_end_to_end
from agents.networks.model_caller import ModelCaller
from agents.networks.preprocessing import (
    STACKING_ADVICE,
    Preprocessing,
    attach,
    is_trainer,
    preprocessing_of,
    spaces_of,
    warn_of_hidden_wrappers,
)
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import Belief, belief_in, make_spaces, settings_of
from beam_env.wrappers import Codec, Extras, FlatCount, PilotLog, Recipe, first_action, make_codec


class ModelAgent(Agent):
    """An agent whose pilots or probes a model chooses, while the env's tracker picks the data beam.

    A model does not record the wrappers that it was trained behind, so they are inferred from its
    observation and action spaces. There are three possibilities:

    - It was trained on the bare env, and gets the observation as it is. So does a model that has no
      spaces.
    - It was trained on `PilotHistory`, and sees the latest actions and measurements. A `PilotLog`
      rebuilds that observation.
    - It was trained on `make_learnable(env, **options)`. A `Codec` translates the tracker's belief
      into the model's input, and the model's output into the env's action.

    In the last two cases it may also read the extras, which are the env's observations other than
    the belief, such as the user's position. With `variable_pilots`, both wrappers' actions also
    say how many pilots to send.

    Args:
        env: The bare env, its id or its settings.
        model: An object with `predict`.
        **options: The options that were given to `make_learnable` in training.

    Raises:
        ValueError: If the model's spaces fit none of those possibilities.
    """

    def __init__(self, env: Any, model: Any, **options: Any) -> None:
        super().__init__(env)
        # The fields of a `Recipe` are the options of `make_learnable`.
        checks.only_known("wrapper option", options, list(vars(Recipe())))
        self._predict = ModelCaller(model)
        self._codec: Codec | None = None
        self._log: PilotLog | None = None
        self._count: FlatCount | None = None  # reads the count from an action of `PilotHistory`
        self._report: Mapping[str, Any] | None = None  # the `info` that has not been logged yet
        self._last_action: Any = None
        self._extras = Extras(self.settings)
        spaces = spaces_of(model)
        # Each of these pairs is an observation space and an action space.
        has_spaces = hasattr(model, "policy") and None not in spaces
        env_spaces = make_spaces(self.settings)
        belief_only_spaces = Belief.space(self.settings), env_spaces[1]
        self._reads_extras = False
        self._reads_whole_observation = not has_spaces or spaces == env_spaces
        if not self._reads_whole_observation and spaces != belief_only_spaces:
            self._log = self._matching_log(spaces)
            if self._log is None:
                self._codec = self._matching_codec(spaces, options)

    def _matching_log(self, spaces: Any) -> PilotLog | None:
        """The log of the `PilotHistory` wrapper that has these spaces, or None if none has."""
        observations, actions = spaces
        settings = self.settings
        beams = settings.family.action_space(settings)
        if settings.variable_pilots:
            self._count = FlatCount(beams, settings.num_beams)
        if settings.num_users > 1 or actions != (self._count.space if self._count else beams):
            return None
        size = math.prod(observations.shape or ())
        size_of_one_step = PilotLog(self.settings).space.shape[0]
        # The input's size tells how many steps of history the model reads.
        log = PilotLog(self.settings, max(size // size_of_one_step, 1))
        return log if self._match_observations(observations, log.space) else None

    def _match_observations(self, observations: Any, plain: Any) -> bool:
        """Whether the model's space is `plain`, with the extras or without. It notes which."""
        self._reads_extras = observations != plain
        return observations in (plain, self._extras.widened(plain))

    def _matching_codec(self, spaces: Any, options: dict[str, Any]) -> Codec:
        """The codec of `make_learnable` with these options, which must have the model's spaces."""
        observations, actions = spaces
        default = {} if actions.shape else {"action": "discrete"}  # `Discrete` has an empty shape
        codec = make_codec(self.settings, Recipe(**{**default, **options}))
        if actions != codec.action_space or not self._match_observations(
            observations, codec.observation_space
        ):
            raise ValueError(
                f"The model has the spaces {spaces}, which fit neither this env nor its wrappers. "
                "Match the env's sizes, or name the wrappers: model.zip[action=cos-sin]. "
                f"{STACKING_ADVICE}"
            )
        return codec

    def reset(self) -> None:
        """Clear the model's memory. Call it before each episode."""
        self._predict.reset()

    def receive_report(self, info: Mapping[str, Any]) -> None:
        """Take the `info` of the last reset or step. Only a model of `PilotHistory` needs it."""
        self._report = info

    def _history(self, log: PilotLog, observation: Array) -> Array:
        """Add the latest action and measurement to the log, and return what the model sees."""
        report = self._report
        if report is None:
            raise ValueError(
                "This model was trained on PilotHistory, so it needs the measurements. Call "
                "agent.receive_report(info) after each reset and step of the env"
            )
        self._report = None
        if self._predict.is_episode_start:
            return log.begin(report)
        return log.add(self._last_action, observation, report)

    def act(self, prior: Array) -> Any:
        """The env's action for one observation of the bare env."""
        seen: Any = prior
        if not (self._reads_whole_observation and isinstance(prior, Mapping)):
            seen = checks.shaped("prior", belief_in(prior), self._observation_shape).astype("f4")
        if self._codec is not None:
            # A codec works on batches. It needs `context`, such as the prior's peak, to decode.
            (seen,), context = self._codec.observe(seen[None])
        if self._log is not None:
            seen = self._history(self._log, seen)
        if self._reads_extras:
            seen = self._extras.appended(seen, prior)
        action = self._predict(seen)
        if self._codec is not None:
            return first_action(self._codec.actions(np.asarray(action)[None], context))
        if self._count is not None:
            action = self._count.env_action(action)
        self._last_action = action
        return action


def agent_from_model(env: Any, model: Any, **options: Any) -> Any:
    """Make the right kind of agent for a model.

    In an env with `variable_pilots`, a model that was trained with a fixed number of pilots sends
    that number. It is the one with which the env has the model's spaces.

    Args:
        env: The env to play, its id or its settings.
        model: An object with `predict`. If it has the spaces of an end-to-end env, its agent also
            chooses the data beam.
        **options: The options that were given to `make_learnable` in training.
    """
    settings = settings_of(env)
    try:
        return _agent_with_spaces(settings, model, options)
    except ValueError:
        if settings.variable_pilots:
            for count in range(settings.num_beams, 0, -1):
                form = fixed_form(settings, count)
                with contextlib.suppress(ValueError):
                    agent = _agent_with_spaces(form, model, options)
                    return FixedPilotsAgent(settings, form, agent)
        if reason := _sign_of_wrappers(settings, model):
            raise ValueError(f"{reason}. {STACKING_ADVICE}") from None
        raise


def _sign_of_wrappers(settings: Settings, model: Any) -> str | None:
    """Say what in a model's observation space shows that a wrapper has made it, or return None."""
    observations, _ = spaces_of(model)
    if not isinstance(observations, Box):
        return None
    shape, own_shape = observations.shape, make_spaces(settings)[0].shape or ()
    signs = []
    # A frame is the env's own observation, or a flat one, as an end-to-end env always shows.
    is_flat_stack = len(shape) == 2 and (len(own_shape) == 1 or is_end_to_end(model))
    if is_flat_stack or (own_shape and shape[1:] == own_shape):
        signs.append(f"look like {shape[0]} stacked frames")
    if not observations.is_bounded("both"):
        signs.append("have no bounds, as if they were normalised")
    if not signs:
        return None
    return f"The model's observations, of shape {shape}, {' and '.join(signs)}, unlike the env's"


def _agent_with_spaces(env: Any, model: Any, options: dict[str, Any]) -> Agent:
    """The agent for a model whose spaces are those of this very env, or of one of its wrappers."""
    if not is_end_to_end(model):
        return ModelAgent(env, model, **options)
    # The empty list of known options refuses any that was given.
    checks.only_known("option of an end-to-end model", options, [])
    return EndToEndModelAgent(env, model)


def changes_for_model(model: Any) -> dict[str, Any]:
    """The env arguments to evaluate a model with. An end-to-end model needs no tracker."""
    return {"estimator": "none"} if is_end_to_end(model) else {}


def _load_trainer(kind: Any, saved: bytes, preprocessing: Preprocessing) -> Any:
    """Rebuild a Stable-Baselines3 model from the bytes of its zip, to restore a `Snapshot`."""
    model = kind.load(io.BytesIO(saved), device="cpu", seed=None)
    model._vec_normalize_env = preprocessing.normalizer  # a user's own agent may ask for it
    attach(model, preprocessing)
    return model


def holds_trainer(agent: Any) -> bool:
    """Whether an agent is a Stable-Baselines3 model, or has one as an attribute."""
    return any(map(is_trainer, [agent, *getattr(agent, "__dict__", {}).values()]))


class Snapshot:
    """A serialised copy of an agent that is, or holds, a Stable-Baselines3 model.

    An evaluation copies its agents, and sends them to worker processes. A live model allows
    neither, so each model within the agent is stored with the library's own `save`.

    Attributes:
        kind: The name of the agent's class.
        env_changes: A function from an env's settings to the arguments that the agent changes. The
            attribute exists only if the agent may change some.
    """

    def __init__(self, agent: Any) -> None:
        from cloudpickle import Pickler

        class ModelPickler(Pickler):
            def reducer_override(self, thing: Any) -> Any:
                """Pickle a trainer through its own `save`, and anything else in the usual way."""
                if not is_trainer(thing):
                    return super().reducer_override(thing)
                saved = io.BytesIO()
                thing.save(saved)
                # An agent that holds a model may normalise the observations itself. So only a bare
                # model brings the warning about lost statistics.
                preprocessing = preprocessing_of(thing, warns=thing is agent)
                return _load_trainer, (type(thing), saved.getvalue(), preprocessing)

        if is_trainer(agent):
            warn_of_hidden_wrappers(agent)
        content = io.BytesIO()
        ModelPickler(content).dump(agent)
        self._content = content.getvalue()
        self.kind = type(agent).__name__
        if hasattr(agent, "env_changes"):
            self.env_changes = lambda settings: self.restore().env_changes(settings)
        elif changes := changes_for_model(agent):
            self.env_changes = lambda settings: changes

    def restore(self) -> Any:
        """A new copy of the agent."""
        return pickle.loads(self._content)  # safe, since `__init__` wrote these bytes
