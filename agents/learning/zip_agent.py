"""A user's Stable-Baselines3 zip as an agent. Loading one unpickles it."""

import json
import zipfile
from typing import Any

import stable_baselines3

from agents.base import Agent
from beam_env.common import checks, files
from beam_env.common.jit import Array
from beam_env.toolkit import Codec, make_codec, make_spaces
from beam_env.wrappers import Recipe

# A2C shares PPO's policy, and DDPG shares TD3's.
_CLASSES = {"common": "PPO", "sac": "SAC", "td3": "TD3", "dqn": "DQN"}


class ZipAgent(Agent):
    """Runs a model that was trained on the bare env, or through `make_learnable(env, **options)`.

    A zip does not record its wrappers, so its spaces must match one of those two.
    """

    def __init__(self, env: Any, path: str, **options: Any) -> None:
        super().__init__(env)
        checks.only_known("wrapper option", options, list(vars(Recipe())))
        file = files.existing(path, "model", max_megabytes=1024)
        try:
            with zipfile.ZipFile(file) as archive:
                package = json.loads(archive.read("data"))["policy_class"]["__module__"].split(".")[
                    1
                ]
            self._model = getattr(stable_baselines3, _CLASSES[package]).load(file, device="cpu")
        except Exception as error:  # unpickling can raise anything
            raise ValueError(
                f"{file} is damaged, or is no PPO, A2C, SAC, TD3 or DQN model ({error!r}). "
                "Save it again, or load it yourself in a module:factory"
            ) from None
        spaces = self._model.observation_space, self._model.action_space
        self._codec: Codec | None = None
        if spaces != make_spaces(self.settings):
            default = {} if spaces[1].shape else {"action": "discrete"}
            self._codec = make_codec(self.settings, Recipe(**{**default, **options}))
            if spaces != (self._codec.observation_space, self._codec.action_space):
                raise ValueError(
                    f"{file} has the spaces {spaces}, which fit neither this env nor its wrappers. "
                    f"Match the env's sizes, or name the wrappers: {path}[action=cos-sin]"
                )

    def act(self, prior: Array) -> Array:
        prior = checks.shaped("prior", prior, self._belief_shape)
        if self._codec is None:
            return self._model.predict(prior, deterministic=True)[0]
        seen, shifts = self._codec.observe(prior[None])
        return self._codec.actions(self._model.predict(seen, deterministic=True)[0], shifts)[0]
