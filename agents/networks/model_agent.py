"""Anything with Stable-Baselines3's `predict` as an agent. It needs no torch of its own."""

import io
import math
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.base import Agent
from agents.networks.end_to_end.agent import EndToEndModelAgent, is_end_to_end
from agents.networks.model_caller import Predictions
from agents.networks.preprocessing import (
    STACKING_ADVICE,
    Preprocessing,
    attach,
    is_trainer,
    preprocessing_of,
    spaces_of,
)
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import Belief, belief_in, make_spaces
from beam_env.wrappers import Codec, Extras, PilotLog, Recipe, make_codec


class ModelAgent(Agent):
    """Carries a recurrent model's state through an episode.

    A model with spaces was trained on the bare env, on `PilotHistory`, or through
    `make_learnable(env, **options)`. It does not record its wrappers, so its spaces must match one
    of those three.
    """

    def __init__(self, env: Any, model: Any, **options: Any) -> None:
        super().__init__(env)
        checks.only_known("wrapper option", options, list(vars(Recipe())))
        self._predict = Predictions(model)
        self._codec: Codec | None = None
        self._log: PilotLog | None = None
        self._report: Mapping[str, Any] | None = None
        self._last_action: Array | None = None
        self._extras = Extras(self.settings)
        spaces = spaces_of(model)
        has_spaces = hasattr(model, "policy") and None not in spaces
        whole, actions = make_spaces(self.settings)
        self._reads_extras = False
        self._reads_all = not has_spaces or spaces == (whole, actions)
        if not self._reads_all and spaces != (Belief.space(self.settings), actions):
            self._log = self._matching_log(spaces)
            if self._log is None:
                self._codec = self._matching_codec(spaces, options)

    def _matching_log(self, spaces: Any) -> PilotLog | None:
        """The observation of the `PilotHistory` that has these spaces, if one has."""
        observations, actions = spaces
        if self.settings.num_users > 1 or actions != make_spaces(self.settings)[1]:
            return None
        size = math.prod(observations.shape or ())
        entry = PilotLog(self.settings).space.shape[0]
        log = PilotLog(self.settings, max(size // entry, 1))
        return log if self._sees(observations, log.space) else None

    def _sees(self, observations: Any, plain: Any) -> bool:
        """Whether the model's observations are these, with the env's extras or without."""
        self._reads_extras = observations != plain
        return observations in (plain, self._extras.widened(plain))

    def _matching_codec(self, spaces: Any, options: dict[str, Any]) -> Codec:
        default = {} if spaces[1].shape else {"action": "discrete"}
        codec = make_codec(self.settings, Recipe(**{**default, **options}))
        if spaces[1] != codec.action_space or not self._sees(spaces[0], codec.observation_space):
            raise ValueError(
                f"The model has the spaces {spaces}, which fit neither this env nor its wrappers. "
                "Match the env's sizes, or name the wrappers: model.zip[action=cos-sin]. "
                f"{STACKING_ADVICE}"
            )
        return codec

    def reset(self) -> None:
        self._predict.reset()

    def receive_report(self, info: Mapping[str, Any]) -> None:
        """Take the `info` of the last reset or step. Only a model of `PilotHistory` needs it."""
        self._report = info

    def _history(self, log: PilotLog, observation: Array) -> Array:
        report = self._report
        if report is None:
            raise ValueError(
                "This model was trained on PilotHistory, so it needs the measurements. Call "
                "agent.receive_report(info) after each reset and step of the env"
            )
        self._report = None
        if self._predict.starts:
            return log.begin(report)
        return log.add(self._last_action, observation, report)

    def act(self, prior: Array) -> Array:
        seen: Any = prior
        if not (self._reads_all and isinstance(prior, Mapping)):
            seen = checks.shaped("prior", belief_in(prior), self._observation_shape).astype("f4")
        if self._codec is not None:
            (seen,), context = self._codec.observe(seen[None])
        if self._log is not None:
            seen = self._history(self._log, seen)
        if self._reads_extras:
            seen = self._extras.appended(seen, prior)
        action = self._predict(seen)
        self._last_action = action
        return (
            action
            if self._codec is None
            else self._codec.actions(np.asarray(action)[None], context)[0]
        )


def agent_from_model(env: Any, model: Any, **options: Any) -> Agent:
    """The model's spaces tell whether it was trained end to end."""
    if not is_end_to_end(model):
        return ModelAgent(env, model, **options)
    checks.only_known("option of an end-to-end model", options, [])
    return EndToEndModelAgent(env, model)


def changes_for_model(model: Any) -> dict[str, Any]:
    """An end-to-end model needs no filter."""
    return {"estimator": "none"} if is_end_to_end(model) else {}


def _load_trainer(kind: Any, saved: bytes, preprocessing: Preprocessing) -> Any:
    model = kind.load(io.BytesIO(saved), device="cpu", seed=None)
    model._vec_normalize_env = preprocessing.normalizer  # a user's own agent may ask for it
    attach(model, preprocessing)
    return model


def holds_trainer(agent: Any) -> bool:
    return any(map(is_trainer, [agent, *getattr(agent, "__dict__", {}).values()]))


class Snapshot:
    """An agent that holds a live Stable-Baselines3 model, which can be neither copied nor sent."""

    def __init__(self, agent: Any) -> None:
        from cloudpickle import Pickler

        class ModelPickler(Pickler):
            def reducer_override(self, thing: Any) -> Any:
                if not is_trainer(thing):
                    return super().reducer_override(thing)
                thing.save(saved := io.BytesIO())
                # An agent that holds a model may normalise for it, so that draws no warning.
                preprocessing = preprocessing_of(thing, warns=thing is agent)
                return _load_trainer, (type(thing), saved.getvalue(), preprocessing)

        ModelPickler(content := io.BytesIO()).dump(agent)
        self._content, self.kind = content.getvalue(), type(agent).__name__
        if hasattr(agent, "env_changes"):
            self.env_changes = lambda settings: self.restore().env_changes(settings)
        elif changes := changes_for_model(agent):
            self.env_changes = lambda settings: changes

    def restore(self) -> Any:
        return pickle.loads(self._content)  # written above, from the user's own object
