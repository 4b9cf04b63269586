"""The wrappers with which a standard RL algorithm can learn to choose the pilots.

These wrappers put a codec (see `codecs/`) between the env and the learner, which translates the
observations and the actions. They also replace the reward by a denser one from `envs/rewards.py`.
The env's tracker still turns the measurements into a prior over the user's direction, and chooses
the beam that carries the data.
"""

from collections.abc import Iterable, Mapping, Sequence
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
from beam_env.envs.rewards import REWARDS, shortfall_name
from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs import make_codec
from beam_env.wrappers.codecs.counting import first_action
from beam_env.wrappers.inner import check_spaces
from beam_env.wrappers.recipe import Recipe

_UNCHANGED = "correct"  # the choice of `reward` that passes the env's own reward on
# What dense rewards read.
_REWARD_KEYS = (
    "posterior",
    "gain_loss_db",
    "spectral_efficiency",
    "ideal_spectral_efficiency",
    "num_pilots",
)


def _default_reward(settings: Settings) -> str:
    if settings.variable_pilots:  # without a price, the learner would always send every pilot
        return shortfall_name(settings)
    # A family is a kind of env. Some name a default, and otherwise it depends on the tracker.
    if settings.family.dense_reward:
        return settings.family.dense_reward
    if REWARDS["bound"].suits(settings):
        return "bound"
    return "confidence" if settings.num_paths > 1 else "entropy"


def _checked_reward(name: str | None, settings: Settings) -> str:
    """Return the name of the reward to use, if this env can compute it."""
    default = _default_reward(settings)
    dense = [each for each, reward in REWARDS.items() if reward.is_dense]
    name = checks.choice("reward", name or default, [_UNCHANGED, *dense])
    if name != _UNCHANGED and not REWARDS[name].suits(settings):
        raise ValueError(f"{REWARDS[name].needs}. Use reward={default!r}")
    return name


class _Translator:
    """The work that both wrappers share. It remembers the priors that the next actions answer."""

    def __init__(self, env: Any, reward: str | None, options: dict[str, Any]) -> None:
        checks.only_known("wrapper option", options, [*vars(Recipe()), "reward"])
        self.settings = settings_of(env)
        check_spaces(env, self.settings)
        self.reward = _checked_reward(reward, self.settings)
        self.codec = make_codec(self.settings, Recipe(**options))
        # The env's observations other than the belief, such as a position, follow the codec's.
        self._extras = Extras(self.settings)
        self.observation_space = self._extras.widened(self.codec.observation_space)
        self._priors: Array | None = None
        # A wrapper suggests training, which must not use the benchmark's test data.
        warn_if_held_out(self.settings.recording)

    def observe(self, observations: Any) -> Array:
        """Translate the observations of a batch of envs."""
        self._priors = belief_in(observations).copy()
        seen, self._context = self.codec.observe(self._priors)
        return self._extras.appended(seen, observations)

    def observe_one(self, observation: Any) -> Array:
        """Translate the observation of one env, and remember it as a batch of one."""
        self._priors = belief_in(observation)[None].copy()
        seen, self._context = self.codec.observe(self._priors)
        return self._extras.appended(seen[0], observation)

    def env_actions(self, actions: Any, batch: tuple[int, ...]) -> Any:
        """Translate actions with the leading axes `batch`. The result has one axis of envs."""
        if self._priors is None:
            raise ResetNeeded("The episode has not started. Call reset() before step()")
        shape = self.codec.action_space.shape or ()
        actions = checks.finite("The action", checks.shaped("The action", actions, batch + shape))
        return self.codec.actions(actions.reshape(-1, *shape), self._context)

    def rewards(self, env_actions: Any, infos: Mapping[str, Array]) -> Array:
        """Return each env's dense reward. Call it before the next observations are translated."""
        step = {**infos, "prior": self._priors, "action": env_actions}
        return REWARDS[self.reward].compute(step, self.settings)


class Learnable(gymnasium.Wrapper, RecordConstructorArgs):
    """Gives one env flat spaces and a dense reward, so that a learner can choose its pilots.

    Args:
        env: One of our envs, other than `BeamPrediction-v0`, where an agent sends no pilots. No
            wrapper may have changed its spaces.
        reward: The name of the reward. `make_learnable` lists the names and the defaults.
        **options: `center`, `compress`, `action` and `reach`, which `make_learnable` explains.

    Attributes:
        recipe: The options that are in use, as a `Recipe`.
    """

    # If a user puts another of our wrappers for learners around this one, the error names it so.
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
        """Start an episode.

        Args:
            seed: The seed of the env inside.
            options: The reset options of the env inside.

        Returns:
            The first observation as a flat float32 vector, and the env's `info`.
        """
        prior, info = self.env.reset(seed=seed, options=options)
        return self._translator.observe_one(prior), info

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        """Send the pilots that an action states.

        Args:
            action: A member of `action_space`, in the form that the recipe's `action` names.

        Returns:
            The next flat observation, the dense reward, and the env's `terminated`, `truncated`
            and `info`.
        """
        translator = self._translator
        env_actions = translator.env_actions(action, batch=())  # one env has no leading axes
        prior, reward, terminated, truncated, info = self.env.step(first_action(env_actions))
        # With `feedback="pilot"`, only the last pilot of a time slot brings an `info`.
        # An agent that runs this wrapper itself has no scores in its `info` at all.
        has_price = translator.settings.variable_pilots and "gain_loss_db" in info
        is_scored = "posterior" in info or has_price
        if translator.reward != _UNCHANGED and is_scored:
            batched = {key: np.asarray(info[key])[None] for key in _REWARD_KEYS if key in info}
            reward = translator.rewards(env_actions, batched).item()
        return translator.observe_one(prior), reward, terminated, truncated, info


def _as_masked(infos: Sequence[Mapping[str, Any]], keys: Iterable[str]) -> dict[str, Any]:
    """Put a list of infos in Gymnasium's vector form, where `_key` marks the envs with `key`."""
    masked: dict[str, Any] = {}
    for key in keys:
        mask = np.array([key in info for info in infos])
        if mask.any():
            values = np.array([info[key] for info in infos if key in info])
            masked[key] = np.zeros((len(infos), *values.shape[1:]), values.dtype)
            masked[key][mask] = values
            masked[f"_{key}"] = mask
    return masked


def _step_infos(infos: Any) -> list[dict[str, Any]]:
    """Return a step's infos in vector form, and then those that a reset moved to `final_info`."""
    if not isinstance(infos, list):
        return [infos, infos.get("final_info", {})]
    finals = [info.get("final_info", {}) for info in infos]
    return [_as_masked(part, ("measurement", *_REWARD_KEYS)) for part in (infos, finals)]


def _stacked(observations: Array) -> Any:
    """Make a batch of an object array of observations, which may be dictionaries."""
    if isinstance(observations[0], dict):
        return {name: np.stack([each[name] for each in observations]) for name in observations[0]}
    return np.stack(list(observations))


class VectorLearnable(VectorWrapper):
    """`Learnable` for a vector env in any autoreset mode.

    A step that only resets an env keeps its reward of 0. The infos keep their form, which is a
    dictionary of masked arrays, or a list as under `DictInfoToList`.

    Args:
        env: A vector env of ours, native or made of single envs.
        reward: The name of the reward. `make_learnable` lists the names and the defaults.
        **options: `center`, `compress`, `action` and `reach`, which `make_learnable` explains.

    Attributes:
        recipe: The options that are in use, as a `Recipe`.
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
        """Start the envs' episodes.

        Args:
            seed: The seed, or the list of seeds, of the vector env inside.
            options: The reset options of the vector env inside.

        Returns:
            The first observations, of shape (num_envs, entries), and the env's infos.
        """
        priors, infos = self.env.reset(seed=seed, options=options)
        return self._translator.observe(priors), infos

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Send the pilots that each env's action states.

        Args:
            actions: A member of `action_space`, with a leading axis of envs.

        Returns:
            The next flat observations, the dense rewards, and the env's terminations, truncations
            and infos. Any `final_obs` in the infos is translated too.
        """
        translator = self._translator
        env_actions = translator.env_actions(actions, (self.num_envs,))
        priors, rewards, terminations, truncations, infos = self.env.step(env_actions)
        if translator.reward != _UNCHANGED:
            for part in _step_infos(infos):
                # An env without a measurement has only been reset, or has not finished its time
                # slot.
                if "measurement" in part:
                    dense = translator.rewards(env_actions, part)
                    rewards = np.where(part["_measurement"], dense, rewards)
        # The translator remembers what it saw last, so the new priors must come after these.
        self._translate_final_observations(infos)
        return translator.observe(priors), rewards, terminations, truncations, infos

    def _translate_final_observations(self, infos: Any) -> None:
        """Replace each "final_obs" in `infos`, in place, by what the learner would see of it."""
        if isinstance(infos, list):
            for info in infos:
                if "final_obs" in info:
                    info["final_obs"] = self._translator.observe_one(info["final_obs"])
        elif "final_obs" in infos:
            ended = np.flatnonzero(infos["_final_obs"])
            seen = self._translator.observe(_stacked(infos["final_obs"][ended]))
            for env, observation in zip(ended, seen, strict=True):
                infos["final_obs"][env] = observation


def make_learnable(env: Any, **options: Any) -> Any:
    """Wrap an env so that a standard RL algorithm can learn to choose its pilots.

    The bare env is hard to learn. The same situation at another angle has a different observation
    and needs a different action, the action's phases wrap around at ±π, and the reward is mostly
    luck.

    Here the learner sees the tracker's prior as a flat vector that is centred on its peak, and
    states its beams relative to that peak. The env's tracker still chooses the data beam. To leave
    that to the learner too, use `make_end_to_end`.

    The option `reward` is one of these:

    - "bound": −log10 of the paper's bound on the probability of a tracking error. It is the
      default for simulated users with one path each.
    - "confidence": the posterior's largest probability. It is the default with several paths.
    - "loss": minus a tenth of the data beam's loss in dB. It is the default in
      `BeamSelection-v0` and `HandsetBeamTracking-v0`, where the pilots are codewords whose powers
      are reported.
    - "entropy": minus the posterior's entropy in nats. It is the default everywhere else.
    - "lead": how much better the learner's pilots are than pilots on the prior's likeliest
      codewords. It is asinh(d / 2), where they lower the data beam's expected loss, with a penalty
      for an uncertain posterior, by d dB. It needs the tracker "drive" or "agile", which follow
      ray-traced channels. It judges only the present action, so use a discount of 0. The loss is
      the objective of `min-loss` under the tracker's model, so the channel's luck cancels. It
      refuses an env with `feedback`, and is the default of `beam-env train` on drives.
    - "rate": the net spectral efficiency in bit/s/Hz.
    - "rate-shortfall": that rate minus the rate of an oracle that knows the best beam and sends no
      pilots, divided by 8 bit/s/Hz.
    - "gain-shortfall": its stand-in for measured `powers`, which give no rate. It is minus the data
      beam's loss in dB, divided by 24. With `variable_pilots`, each probe costs 1 / `channel_uses`.
    - "correct": the env's own reward, unchanged.

    With `variable_pilots`, the flat action also says how many pilots to send, and the default
    reward is the shortfall that suits the env. Only the shortfalls and "rate" include the pilots'
    price, so with any other reward a learner does best to send them all. "bound" and "lead" judge a
    fixed number of pilots, and are refused.

    The other options are the fields of `beam_env.wrappers.Recipe`, which says more about each:

    - `center`: whether to roll the prior's peak to the middle of the observation.
    - `compress`: whether to enlarge the prior's small probabilities, as a log scale does.
    - `action`: how an action states each pilot. By default, it weights the codewords near the peak.
    - `reach`: how many codewords on each side of the peak an action can use.

    Args:
        env: One of our envs or vector envs, other than `BeamPrediction-v0`, where an agent sends no
            pilots. Wrappers that change a space must go outside this one.
        **options: `reward`, `center`, `compress`, `action` and `reach`, as described above.

    Returns:
        A `Learnable`, or a `VectorLearnable` for a vector env.

    Raises:
        TypeError: If `env` is no Gymnasium env of ours, or an option is unknown.
        ValueError: If the env cannot take these options, or a wrapper has changed its spaces.

    Example:
        >>> import gymnasium
        >>> import beam_env
        >>> env = beam_env.make_learnable(gymnasium.make("BeamTracking-v0"))
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape, int(observation.argmax())
        ((64,), 32)
        >>> env.action_space.shape  # 2 pilots × 11 codewords × a real and an imaginary weight
        (44,)
    """
    if isinstance(env, VectorEnv):
        return VectorLearnable(env, **options)
    if not isinstance(env, gymnasium.Env):
        raise TypeError(
            f"make_learnable takes a Gymnasium env or vector env, got {type(env).__name__}. "
            "Wrap the env before another library does, as in "
            "make_vec_env(env_id, wrapper_class=make_learnable)"
        )
    return Learnable(env, **options)
