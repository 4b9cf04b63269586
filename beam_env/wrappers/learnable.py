"""The wrappers that make beam tracking learnable, for one env and for many."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.for_learners import Extras
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.making import settings_of
from beam_env.envs.observations.base import belief_in
from beam_env.wrappers.codecs import make_codec
from beam_env.wrappers.infos import as_masked
from beam_env.wrappers.inner import check_spaces
from beam_env.wrappers.recipe import Recipe
from beam_env.wrappers.rewards import checked_reward, dense_reward


class _Translator:
    """The state that both wrappers keep: the last priors, and their shifts."""

    def __init__(self, env: Any, reward: str | None, options: dict[str, Any]) -> None:
        checks.only_known("wrapper option", options, [*vars(Recipe()), "reward"])
        self.settings = settings_of(env)
        check_spaces(env, self.settings)
        self.reward = checked_reward(reward, self.settings)
        self.codec = make_codec(self.settings, Recipe(**options))
        self._extras = Extras(self.settings)
        self.observation_space = self._extras.widened(self.codec.observation_space)
        self.priors: Array | None = None
        warn_if_held_out(self.settings.recording)

    def observe(self, observations: Any) -> Array:
        self.priors = belief_in(observations).copy()
        seen, self._shifts = self.codec.observe(self.priors)
        return self._extras.appended(seen, observations)

    def observe_one(self, observation: Any) -> Array:
        self.priors = belief_in(observation)[None].copy()
        seen, self._shifts = self.codec.observe(self.priors)
        return self._extras.appended(seen[0], observation)

    def phases(self, actions: Any, batch: tuple[int, ...]) -> Array:
        if self.priors is None:
            raise ResetNeeded("The episode has not started. Call reset() before step()")
        shape = self.codec.action_space.shape or ()
        actions = checks.finite("The action", checks.shaped("The action", actions, batch + shape))
        return self.codec.actions(actions.reshape(-1, *shape), self._shifts)

    def rewards(self, phases: Array, info: dict[str, Array]) -> Array:
        assert self.priors is not None
        return dense_reward(self.reward, self.settings, self.priors, phases, info)


class Learnable(gymnasium.Wrapper, RecordConstructorArgs):
    """Gives one env flat spaces and a dense reward. Each option can be set on its own.

    center, compress, action, reach: see `Recipe`.
    reward: 'correct' (the env's), 'confidence', 'bound', 'rate', 'loss', 'entropy' or 'lead'. The
    default is 'bound' in the paper's envs, 'confidence' with several paths, 'entropy' on drives
    and 'loss' in beam selection.
    """

    view_name = "make_learnable"

    def __init__(self, env: gymnasium.Env, *, reward: str | None = None, **options: Any) -> None:
        RecordConstructorArgs.__init__(self, reward=reward, **options)
        gymnasium.Wrapper.__init__(self, env)
        self._translator = _Translator(env, reward, options)
        self.recipe = self._translator.codec.recipe
        self.observation_space = self._translator.observation_space
        self.action_space = self._translator.codec.action_space

    def reset(
        self, *, seed: int | None = None, options: Any = None
    ) -> tuple[Array, dict[str, Any]]:
        prior, info = self.env.reset(seed=seed, options=options)
        return self._translator.observe_one(prior), info

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        translator = self._translator
        phases = translator.phases(action, ())
        prior, reward, terminated, truncated, info = self.env.step(phases[0])
        if translator.reward != "correct" and "posterior" in info:
            batched = {key: np.asarray(info[key])[None] for key in _REWARD_KEYS if key in info}
            reward = translator.rewards(phases, batched).item()
        return translator.observe_one(prior), reward, terminated, truncated, info


_REWARD_KEYS = ("posterior", "gain_loss_db", "spectral_efficiency")


def _step_infos(infos: Any) -> list[dict[str, Any]]:
    """As masked arrays: the infos of the envs that go on, and of those that have just ended."""
    if not isinstance(infos, list):
        return [infos, infos.get("final_info", {})]
    finals = [info.get("final_info", {}) for info in infos]
    return [as_masked(part, ("measurement", *_REWARD_KEYS)) for part in (infos, finals)]


def _stacked(observations: Array) -> Any:
    if isinstance(observations[0], dict):
        return {name: np.stack([each[name] for each in observations]) for name in observations[0]}
    return np.stack(list(observations))


class VectorLearnable(VectorWrapper):
    """`Learnable` for a vector env in any autoreset mode. Reset steps keep their zero reward.

    Infos keep their form: masked arrays, or a list as under `DictInfoToList`.
    """

    view_name = "make_learnable"

    def __init__(self, env: VectorEnv, *, reward: str | None = None, **options: Any) -> None:
        super().__init__(env)
        self._translator = _Translator(env, reward, options)
        codec = self._translator.codec
        self.recipe = codec.recipe
        self.single_observation_space = self._translator.observation_space
        self.single_action_space = codec.action_space
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self.action_space = batch_space(codec.action_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        priors, infos = self.env.reset(seed=seed, options=options)
        return self._translator.observe(priors), infos

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        translator = self._translator
        phases = translator.phases(actions, (self.num_envs,))
        priors, rewards, terminations, truncations, infos = self.env.step(phases)
        if translator.reward != "correct":
            for part in _step_infos(infos):
                if "measurement" in part:
                    rewards = np.where(
                        part["_measurement"], translator.rewards(phases, part), rewards
                    )
        if isinstance(infos, list):
            for info in infos:
                if "final_obs" in info:
                    info["final_obs"] = translator.observe_one(info["final_obs"])
        elif "final_obs" in infos:
            ended = np.flatnonzero(infos["_final_obs"])
            seen = translator.observe(_stacked(infos["final_obs"][ended]))
            for env, observation in zip(ended, seen, strict=True):
                infos["final_obs"][env] = observation
        return translator.observe(priors), rewards, terminations, truncations, infos


def make_learnable(env: Any, **options: Any) -> Any:
    """The recommended stack round one env or a vector env. Options are `Learnable`'s."""
    if isinstance(env, VectorEnv):
        return VectorLearnable(env, **options)
    if not isinstance(env, gymnasium.Env):
        raise TypeError(
            f"make_learnable takes a Gymnasium env or vector env, got {type(env).__name__}. "
            "Wrap the env before another library does, as in "
            "make_vec_env(env_id, wrapper_class=make_learnable)"
        )
    return Learnable(env, **options)
