"""`with_wrappers`, which makes an agent from a policy that was trained behind wrappers."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.common.playing import known_part, report_to
from agents.networks.model_caller import ModelCaller
from agents.networks.preprocessing import is_trainer, spaces_of
from agents.networks.wrapped import forms, statistics
from agents.networks.wrapped.player import Player, Training
from beam_env import Settings
from beam_env.envs import make_spaces, settings_of
from beam_env.wrappers import PEAK, is_end_to_end_env, make_view, shows_clock


def _bare_action_space(env: Any) -> Any:
    """The action space, without any wrappers, of an env, a batch's env, an id or settings."""
    bare: Any = getattr(env, "unwrapped", None)
    if hasattr(bare, "settings"):
        return getattr(bare, "single_action_space", bare.action_space)
    settings = settings_of(env)
    return make_view(settings).action_space if is_end_to_end_env(env) else make_spaces(settings)[1]


def _space_around(observation: Any) -> spaces.Box:
    """The space of an observation that is an end-to-end env's, or a tracker's belief."""
    if isinstance(observation, np.ndarray):
        if shows_clock(observation):
            return spaces.Box(-PEAK, PEAK, observation.shape, np.float32)
        if observation.any() and observation.min() >= 0 and observation.max() <= 1:
            return spaces.Box(0, 1, observation.shape, np.float32)
    raise ValueError(
        "This observation does not tell the env's spaces. In a loop of your own, name the env: "
        "agents.with_wrappers(policy, wrap, env)"
    )


class WrappedPolicy:
    """The agent that `with_wrappers` returns, whose arguments it takes.

    An evaluation asks it for `agent_for` each of its envs. Its other methods serve a user's loop.
    """

    def __init__(self, policy: Any, wrap: Callable[[Any], Any], env: Any = None) -> None:
        if inspect.ismethod(policy) and policy.__name__ == "predict":
            policy = policy.__self__
        has_predict = hasattr(policy, "predict")
        if not (has_predict or callable(policy)):
            raise TypeError(
                f"The policy must be a function from observation to action, or have `predict`. "
                f"Got {policy!r}"
            )
        if not callable(wrap):
            raise TypeError(
                f"`wrap` must be a function that puts the wrappers around an env, such as "
                f"lambda env: FrameStackObservation(env, 4). Got {wrap!r}"
            )
        # A live model of Stable-Baselines3 cannot be copied in the usual way. An evaluation takes
        # care of that if it finds the model among an agent's attributes.
        self._trainer = next(filter(is_trainer, statistics.reachable(policy)), None)
        self._training = Training(
            decide=ModelCaller(policy) if has_predict else policy,
            wrap=wrap,
            spaces=spaces_of(policy),
            statistics=statistics.statistics_of_training(self._trainer) if self._trainer else [],
            time_limit=getattr(getattr(env, "spec", None), "max_episode_steps", None),
        )
        self._settings = None if env is None else settings_of(env)
        self._bare_actions = None if env is None else _bare_action_space(env)
        self._agent: Any = None  # the one that plays in the user's loop
        self._info: Mapping[str, Any] = {}

    def agent_for(self, settings: Settings) -> Any:
        """A new agent that plays an env with these settings."""
        return forms.agent_for(self._training, settings, self._settings, self._bare_actions)

    def reset(self) -> None:
        """Clear the memory of the wrappers and of the policy. Call it before each episode."""
        if self._agent is not None:
            self._agent.reset()

    def receive_report(self, info: Mapping[str, Any]) -> None:
        """Take the `info` of the last reset or step, for wrappers that read the measurement."""
        self._info = info

    def act(self, observation: Any) -> Any:
        """The bare env's action for its next observation."""
        if self._agent is None:
            self._agent = self._agent_for_loop(observation)
        report_to(self._agent, self._info)
        self._info = {}
        return self._agent.act(observation)

    def _agent_for_loop(self, first_observation: Any) -> Any:
        """The agent for the env that was named, or else for one that shows this observation."""
        if self._settings is not None:
            return self.agent_for(self._settings)
        player = Player(self._training, (_space_around(first_observation), None), None)
        observations = first_observation, np.roll(first_observation, 1)
        player.check_wrappers([(each, known_part(self._info)) for each in observations])
        player.reset()
        return player

    @property
    def serve(self) -> Callable[[Any], int]:
        """The method that names the data beam, if an end-to-end policy plays an ordinary env."""
        return self._agent.serve  # otherwise this raises AttributeError, so `hasattr` is False


def with_wrappers(policy: Any, wrap: Callable[[Any], Any], env: Any = None) -> WrappedPolicy:
    """Make an agent from a policy that was trained on `wrap(env)`.

    The env may be an ordinary one or an `EndToEnd/` id. The agent runs the wrappers itself, so it
    plays the bare env, and earns what the policy earns in a loop over the wrapped one. In a loop
    of your own, call its `reset()` before each episode. If a wrapper reads the measurements, as
    `PilotHistory` does, also call `receive_report(info)` after each reset and step.

    `wrap` is called for each episode, with a stand-in that has the env's spaces and settings. Its
    reward is NaN, and its `info` holds only what a base station knows.

    The running statistics of a `NormalizeObservation` are frozen. They have to be those of the
    training. A live Stable-Baselines3 model brings them from its `DummyVecEnv`. Otherwise `wrap`
    must copy them, as in the example, and fresh ones are refused.

    Args:
        policy: A function from observation to action, or a model with Stable-Baselines3's
            `predict`, whose recurrent state is kept. If it has a method `reset`, that is called
            before each episode.
        wrap: A function that puts the wrappers of the training around an env, and returns the
            result. Wrappers that change neither observations nor actions can be left out.
        env: An env like that of the training, or its id. A loop of your own must play this env. It
            needs the argument if a wrapper reads the action space or the settings, or if the
            observation is neither the tracker's belief nor an end-to-end env's. An evaluation asks
            for it where it needs it. If it has `max_episode_steps`, so does the stand-in.

    Returns:
        An agent for `agents.evaluate`, for the benchmark, or for a factory to return.

    Raises:
        TypeError: If `policy` or `wrap` cannot be called.

    Example:
        >>> import gymnasium
        >>> from gymnasium.wrappers import FrameStackObservation, NormalizeObservation
        >>> import agents
        >>> env = gymnasium.make("beam_env:EndToEnd/Fast-v0")
        >>> trained = NormalizeObservation(env)  # training would fill its statistics
        >>> _ = trained.reset(seed=0)
        >>> def wrap(env):
        ...     env = NormalizeObservation(env)
        ...     env.obs_rms = trained.obs_rms
        ...     return FrameStackObservation(env, 4)
        >>> def policy(frames):
        ...     return [frames[-1, :64].argmax(), 6, 1, 10, 1]
        >>> agent = agents.with_wrappers(policy, wrap, env)
        >>> observation, info = env.reset(seed=1)
        >>> agent.reset()
        >>> agent.act(observation) in env.action_space
        True
    """
    return WrappedPolicy(policy, wrap, env)
