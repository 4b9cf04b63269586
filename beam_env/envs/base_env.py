"""Gymnasium's `reset`, `step` and `render` for one env, of any family.

The physics lies in a *simulation*, which runs a batch of envs. A single env is a batch of one. The
classes that users meet, with their documentation, are in `single.py`.

A *family* is one kind of env, and a TTI is a time slot. The simulation has one *row* for each user.
A *drive* is one recorded passage of a user past a base station, or *site*.
"""

from typing import TYPE_CHECKING, Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import counted, exporting
from beam_env.envs.base_simulation import BaseSimulation
from beam_env.envs.frame import Frame
from beam_env.envs.held_out import ReplayWatch
from beam_env.envs.settings import Settings
from beam_env.envs.simulation import Simulation
from beam_env.envs.spec import KeepsPortableSpec
from beam_env.motion.models import MotionModel
from beam_env.trackers.online import OnlineTracker

if TYPE_CHECKING:
    from beam_env.envs.viewers import Viewer


class BaseEnv(KeepsPortableSpec, gymnasium.Env[Any, Any]):
    """What all single envs share. A subclass names its family in `_kind`."""

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 2}
    _kind: str
    _simulation_class: ClassVar[type[BaseSimulation]] = Simulation

    def __init__(self, *, render_mode: str | None = None, **arguments: Any) -> None:
        if render_mode is not None:
            checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self.settings = Settings.parse(self._kind, arguments)
        self._simulation = self._make_simulation()
        self.observation_space, self.action_space = self._simulation.make_spaces()
        self._action_shape = counted.beams_shape(self.action_space)
        self._has_count = isinstance(self.action_space, gymnasium.spaces.Dict)
        # This warns if so many test drives are played that a policy seems to be training on them.
        self._replays = ReplayWatch(self.settings.recording)
        self._steps_left: int | None = None  # None until the first reset
        self._can_serve = False  # whether the last step has ended a time slot (TTI)
        self._reward = self._simulation.reward
        self._steps_per_tti = self._simulation.steps_per_tti
        self._frame: Frame | None = None  # what `render` draws
        self._viewer: Viewer | None = None

    def _make_simulation(self) -> BaseSimulation:
        """Build the simulation of a batch of one, with this env's settings."""
        return self._simulation_class(self.settings, num_envs=1)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Fixes the user's motion, the fading and the noise. No random draw depends on the
                actions, so all agents meet the same episode on the same seed.
            options: On a recording, `{"sequence": i}` plays its drive i. Otherwise the drive is
                drawn at random.

        Returns:
            The first observation, and `info`.
        """
        simulation = self._simulation
        sequence = simulation.sequence_option(options)
        super().reset(seed=seed)
        if seed is not None:
            # A seeded episode must not depend on what the tracker learned in earlier ones.
            simulation.forget(simulation.all_rows)
        elif sequence is None:
            self._replays.count_unseeded(1)
        # Every random draw of the episode is a hash of this one number.
        key = np.array([self.np_random.bit_generator.random_raw()], np.uint64)
        simulation.reset(simulation.all_rows, key, sequence)
        # The reset has already run TTI 1.
        self._steps_left = (simulation.last_ttis.item(0) - 1) * self._steps_per_tti
        self._can_serve = False
        if self.render_mode is not None:
            self._record(simulation.priors(), None)
        # `lone_info` and `of_first` give the values of our one env, without an axis of envs.
        info = simulation.lone_info(after_reset=True)
        return simulation.observation.of_first(), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Run one time slot, or one pilot with `feedback="pilot"`.

        Args:
            action: An element of `action_space`. The env's class explains it. With
                `variable_pilots`, it may also be a bare array of the beams to send, or None.

        Returns:
            The observation, the reward, `terminated` (always False), `truncated` and `info`.

        Raises:
            ValueError: If the action has another shape or a bad value. The env stays as it was.
            ResetNeeded: If the episode has not started, or has ended.
        """
        if not self._steps_left:
            state = "has not started" if self._steps_left is None else "has ended"
            raise ResetNeeded(f"The episode {state}. Call reset() before step()")
        simulation = self._simulation
        checked: Array | counted.CountedBeams
        if self._has_count:
            checked = counted.checked_action(action, self._action_shape, batch=())
        else:
            try:
                checked = checks.shaped("The action", action, self._action_shape)
            except ValueError as error:
                if self.action_space != self.settings.family.action_space(self.settings):
                    raise  # the action is not a set of beams, as in an end-to-end env
                raise counted.explained(error, action, self._action_shape, self.settings) from None
        prior = simulation.priors() if self.render_mode else None
        simulation.step(simulation.all_rows, checked)
        self._steps_left -= 1
        self._can_serve = self._steps_left % self._steps_per_tti == 0
        if not self._can_serve:
            # The TTI has more pilots to come, so there is nothing to score yet.
            return simulation.observation.of_first(), 0.0, False, False, {}
        if self.render_mode:
            self._record(prior, self._frame)
        info = simulation.lone_info(after_reset=False)
        reward = float(self._reward(info, self.settings))
        return simulation.observation.of_first(), reward, False, self._steps_left == 0, info

    def serve(self, beam: Any) -> tuple[float, dict[str, Any]]:
        """Score the last time slot again, with your own data beam in place of the tracker's.

        The tracker learns nothing from this, and later steps are not affected.

        Args:
            beam: The index of a codeword, shaped like `info["estimated_index"]`.

        Returns:
            The reward, and the entries of `info` that this beam changes.

        Raises:
            ResetNeeded: If the last call was not a step that ended a time slot.
        """
        if not self._can_serve:
            raise ResetNeeded("No TTI has just ended. Call serve() after step()")
        simulation = self._simulation
        served = simulation.serve(simulation.all_rows, beam, simulation.slot, batch=())
        # Drop the axis of envs, which has the length 1.
        info = {key: each.item() if each.ndim == 1 else each[0] for key, each in served.items()}
        reward = float(self._reward(info, self.settings))
        del info["true_index"]  # the best beam, which the reward needed and which is unchanged
        if self._frame is not None:
            # Have the picture show the agent's own beam and its loss.
            self._frame = self._frame.served(served["estimated_index"], served["gain_loss_db"])
        return reward, info

    def survey(self, site: int) -> dict[str, Array]:
        """The drives that `survey_drives` has set aside at a base station, to learn the site from.

        Args:
            site: The base station's number, as in `info["site"]`.

        Returns:
            The arrays that `beam_env.export` gives for those drives, without `channel` and `fix`.
        """
        return exporting.survey(self.settings, site)

    def learned_motion(self, user: int = 0) -> MotionModel:
        """The motion that the tracker has learned so far, with `motion_model="online"`.

        Args:
            user: Whose motion, in an env with several users.

        Returns:
            A model that you can save, or pass to another env as `motion_model`.
        """
        tracker = getattr(self._simulation, "tracker", None)
        if not isinstance(tracker, OnlineTracker):
            raise ValueError("This env learns no motion. Make it with motion_model='online'")
        return tracker.model(checks.whole("user", user, 0, self.settings.num_users - 1))

    def _record(self, prior: Any, before: Frame | None) -> None:
        """Keep what the viewer needs of this TTI. `before` is the frame of the last one."""
        self._frame = self._simulation.frame(prior, before)
        if self.render_mode == "human":
            self.render()

    def render(self) -> Any:
        """Draw the last time slot: an RGB array, or a window with `render_mode="human"`."""
        if self.render_mode is None:
            gymnasium.logger.warn("Nothing to render: make the env with render_mode='rgb_array'")
            return None
        if self._frame is None:
            raise ResetNeeded("The episode has not started. Call reset() before render()")
        if self._viewer is None:
            from beam_env.envs.viewers import make_viewer  # only here, as it loads matplotlib

            seconds = 1 / self.metadata["render_fps"] if self.render_mode == "human" else None
            self._viewer = make_viewer(self._simulation.viewer, self.settings, seconds)
        return self._viewer.draw(self._frame)

    def close(self) -> None:
        """Close the window, if the env has rendered to one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None}  # a copy makes its own figure when it renders
