"""Gymnasium's vector interface for a batch of envs, of any family.

All envs of the batch run in one simulation, which is far quicker than stepping them in turn. The
results equal those of Gymnasium's `SyncVectorEnv`, including its masked form of `infos`: each key
holds an array over the envs, and the same key after an underscore says which entries are valid.
The classes that users meet are in `vector.py`.

A *family* is one kind of env, and a TTI is a time slot. The simulation has one *row* for each user
of each env, so the slice `[::num_users]` takes one row from each env. A *drive* is one recorded
passage of a user past a base station, or *site*.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import counted, exporting
from beam_env.envs.base_simulation import BaseSimulation
from beam_env.envs.held_out import ReplayWatch
from beam_env.envs.settings import Settings
from beam_env.envs.simulation import Simulation
from beam_env.envs.spec import KeepsPortableSpec

MAX_ENVS = 1_000_000


class _Unmeasured(dict):
    """The `infos` of a step in which no env measured anything, because all were only reset.

    Like those of `SyncVectorEnv`, they lack the mask "_measurement". Looking it up still works,
    so that a user's loop needs no special case.
    """

    def __init__(self, infos: Any = (), num_envs: int = 0) -> None:
        super().__init__(infos)
        self._num_envs = num_envs

    def __missing__(self, key: str) -> Array:
        if key != "_measurement":
            raise KeyError(key)
        return np.zeros(self._num_envs, bool)


def _entry(observations: Any, env: int) -> Any:
    """One env's observation out of the batch's."""
    if isinstance(observations, dict):
        return {name: values[env] for name, values in observations.items()}
    return observations[env]


class BaseVectorEnv(KeepsPortableSpec, VectorEnv):
    """What all vector envs share. A subclass names its family in `_kind`."""

    _kind: str
    _simulation_class: ClassVar[type[BaseSimulation]] = Simulation

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        **arguments: Any,
    ) -> None:
        if render_mode is not None:
            raise ValueError("The native vector env cannot render. Pass vectorization_mode='sync'")
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.num_envs = checks.whole("num_envs", num_envs, 1, MAX_ENVS)
        self.settings = Settings.parse(self._kind, arguments)
        self._simulation = self._make_simulation()
        self.single_observation_space, self.single_action_space = self._simulation.make_spaces()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._action_shape = counted.beams_shape(self.single_action_space)
        self._generators: list[Any] = [None] * num_envs
        # Their bit generators. Each episode takes one 64-bit key, from which its draws all follow.
        self._streams: list[Any] = [None] * num_envs
        self._seeds: list[int | None] = [None] * num_envs
        self._limit: int | None = None  # of an episode's steps. To Gymnasium, -1 means none too
        if max_episode_steps not in (None, -1):
            self._limit = checks.whole("max_episode_steps", max_episode_steps, 1, np.inf)
        self._steps = np.zeros(num_envs, np.int64)
        self._ended = np.zeros(num_envs, bool)  # the envs that wait for their reset
        # This warns if so many test drives are played that a policy seems to be training on them.
        self._replays = ReplayWatch(self.settings.recording)
        self._started = False
        self._measured: Array | None = None  # the envs whose time slot ended in the last step
        self._last_slot = self._simulation.slot  # the truth of that time slot, for `serve`

    def _make_simulation(self) -> BaseSimulation:
        """Build the simulation of the whole batch, with its settings."""
        return self._simulation_class(self.settings, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode in every env, or in some of them.

        Args:
            seed: A list with a seed for each env, or one number. With a number, env i gets that
                number plus i.
            options: `"reset_mask"` is a boolean array that picks the envs to reset. On a
                recording, `"sequence"` picks the drive that they play.

        Returns:
            The observations of all envs, and `infos`.
        """
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool or not chosen.any():
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, at least one True")
        if not self._started and not chosen.all():
            raise ResetNeeded("Reset every env once before using reset_mask")
        sequence, seeds = self._simulation.sequence_option(options), self._seed_list(seed)
        for env in np.flatnonzero(chosen).tolist():
            if seeds[env] is not None or self._generators[env] is None:
                self._seed(env, seeds[env])
        seeded = chosen & np.array([each is not None for each in seeds])
        # A seeded episode must not depend on what the tracker learned in earlier ones.
        self._simulation.forget(self._simulation.rows_of(seeded))
        if self._started and sequence is None:
            self._replays.count_unseeded(int((chosen & ~seeded).sum()))
        self._started = True
        self._measured = None
        infos = self._restart(chosen, {}, sequence)
        return self._simulation.observation.of_all(), infos

    def _seed(self, env: int, seed: int | None) -> None:
        """Give one env a new generator. With None, the seed comes from the operating system."""
        self._generators[env], self._seeds[env] = seeding.np_random(seed)
        self._streams[env] = self._generators[env].bit_generator

    def _seed_the_rest(self) -> None:
        """Give a random seed to each env that has no generator yet."""
        for env in range(self.num_envs):
            if self._generators[env] is None:
                self._seed(env, None)

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        """Each env's random generator, as in `SyncVectorEnv`."""
        self._seed_the_rest()
        return tuple(self._generators)

    @property
    def np_random_seed(self) -> tuple[int | None, ...]:  # type: ignore[override]
        """The seed of each env's random generator."""
        self._seed_the_rest()
        return tuple(self._seeds)

    def _seed_list(self, seed: Any) -> list[int | None]:
        """Turn the `seed` of `reset` into one for each env. A single number counts upwards."""
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = checks.whole("seed", seed, 0, np.inf)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise ValueError(f"Got {len(seed)} seeds for {self.num_envs} envs. Give one for each")
        return [None if each is None else checks.whole("seed", each, 0, np.inf) for each in seed]

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        """Run one step in every env, and reset those that have ended as `autoreset_mode` says.

        Args:
            actions: The action of each env, along a leading axis. With `variable_pilots`, it is a
                dictionary of such arrays, or a bare array of the beams that all envs send.

        Returns:
            The observations, the rewards, `terminated` (always False), `truncated` and `infos`,
            each with a leading axis of envs.
        """
        # `ended` marks the envs that this call resets. They ended in the last step, and their
        # actions are ignored. In the mode SAME_STEP, it is set below to those that end now.
        simulation, ended = self._simulation, self._ended.copy()
        if not self._started or (self.autoreset_mode == AutoresetMode.DISABLED and ended.any()):
            raise ResetNeeded("An episode has ended or not started. Call reset() before step()")
        actions = self._checked(actions)
        running, rewards = ~ended, np.zeros(self.num_envs)
        infos: dict[str, Any] = {}
        if running.any():
            simulation.step(simulation.rows_of(running), actions)
            # With feedback after each pilot, only the envs whose time slot has ended are scored.
            running &= simulation.pilots_sent[:: self.settings.num_users] == 0
        if running.any():
            info = simulation.info(after_reset=False)
            rewards = np.where(running, simulation.reward(info, self.settings), 0.0)
            self._add(infos, info, running)
        at_last = simulation.clock.ttis == simulation.last_ttis
        truncations = running & at_last[:: self.settings.num_users]
        if self._limit is not None:
            self._steps += ~ended
            truncations |= ~ended & (self._steps >= self._limit)
            # An end-to-end simulation must know of this, to finish those envs' last observations.
            simulation.cut_short(truncations)
        self._ended = truncations.copy()
        self._measured = running
        self._last_slot = simulation.slot
        if self.autoreset_mode == AutoresetMode.SAME_STEP and truncations.any():
            self._last_slot = self._last_slot.copy()  # the reset overwrites it
            infos, ended = self._set_aside(infos, truncations), truncations
        if ended.any():
            self._replays.count_unseeded(int(ended.sum()))
            self._restart(ended, infos, None)
        if "_measurement" not in infos and "measurement" in simulation.info(after_reset=False):
            infos = _Unmeasured(infos, self.num_envs)
        return (
            self._simulation.observation.of_all(),
            rewards,
            np.zeros(self.num_envs, bool),
            truncations,
            infos,
        )

    def _checked(self, actions: Any) -> Array | counted.CountedBeams:
        """The actions in the form that the simulation takes, if they have the right shape."""
        if isinstance(self.single_action_space, spaces.Dict):
            return counted.checked_action(actions, self._action_shape, batch=(self.num_envs,))
        shape = (self.num_envs, *self._action_shape)
        needs_no_copy = (
            type(actions) is np.ndarray
            and actions.dtype == np.float32
            and actions.shape == shape
            and actions.flags.carray
        )
        return actions if needs_no_copy else checks.shaped("The actions", actions, shape)

    def serve(self, beams: Any) -> tuple[Array, dict[str, Any]]:
        """Score the last step again, with your own data beams in place of the tracker's.

        An env that was only reset has no reward. One that has ended is scored on its last step.

        Args:
            beams: The index of a codeword for each env, shaped like `infos["estimated_index"]`.

        Returns:
            The rewards, and the entries of `infos` that these beams change, with their masks.
        """
        if self._measured is None:
            raise ResetNeeded("No TTI has just ended. Call serve() after step()")
        rows = self._simulation.rows_of(self._measured)
        info = self._simulation.serve(rows, beams, self._last_slot, batch=(self.num_envs,))
        rewards = self._measured * self._simulation.reward(info, self.settings)
        del info["true_index"]  # the reward needed it, but the beams do not change it
        return rewards, self._add({}, info, self._measured)

    def survey(self, site: int) -> dict[str, Array]:
        """The drives that `survey_drives` has set aside at a base station, to learn the site from.

        Args:
            site: The base station's number, as in `info["site"]`.

        Returns:
            The arrays that `beam_env.export` gives for those drives, without `channel`.
        """
        return exporting.survey(self.settings, site)

    def _restart(
        self, chosen: Array, infos: dict[str, Any], sequence: int | None
    ) -> dict[str, Any]:
        """Reset the envs in a boolean mask, and add their first `info` to `infos`."""
        simulation, envs = self._simulation, np.flatnonzero(chosen).tolist()
        keys = np.array([self._streams[env].random_raw() for env in envs], np.uint64)
        simulation.reset(simulation.rows_of(chosen), keys, sequence)
        self._ended[chosen], self._steps[chosen] = False, 0
        return self._add(infos, simulation.info(after_reset=True), chosen)

    def _add(self, infos: dict[str, Any], new: dict[str, Array], chosen: Array) -> dict[str, Any]:
        """Enter the chosen envs' values in Gymnasium's masked form."""
        everyone = chosen.all()
        for key, values in new.items():
            if everyone:
                infos[key] = values.copy()
            else:
                if key not in infos:
                    infos[key] = np.zeros((self.num_envs, *values.shape[1:]), values.dtype)
                infos[key][chosen] = values[chosen]
            infos[f"_{key}"] = chosen | infos.get(f"_{key}", False)
        return infos

    def _set_aside(self, infos: dict[str, Any], ended: Array) -> dict[str, Any]:
        """Move the last observation and info of ended episodes to their `final_` keys."""
        values = {key: value for key, value in infos.items() if not key.startswith("_")}
        # A time limit can end an episode between two pilots, and that env then has no info.
        # Every info has "true_index", so its mask tells which envs have one.
        served = infos.get("_true_index", np.zeros_like(ended))
        final_obs = np.full(self.num_envs, None, object)
        observations = self._simulation.final_observations()
        for env in np.flatnonzero(ended).tolist():
            final_obs[env] = _entry(observations, env)
        result = {
            "final_obs": final_obs,
            "_final_obs": ended.copy(),
            "final_info": self._add({}, values, ended & served),
            "_final_info": ended.copy(),
        }
        others = served & ~ended
        if others.any():
            self._add(result, values, others)
        return result
