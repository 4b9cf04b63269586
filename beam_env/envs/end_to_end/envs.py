"""The end-to-end envs, for one user and for a batch."""

from typing import Any, NoReturn

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from beam_env.common.types import Array
from beam_env.envs.end_to_end.simulation import EndToEndSimulation, checked_actions
from beam_env.envs.families import family_named
from beam_env.envs.frame import Frame
from beam_env.envs.parts.sources import OTHER_TRUTHS
from beam_env.envs.single import BeamTrackingEnv
from beam_env.envs.vector import BeamTrackingVectorEnv


def _underneath(arguments: dict[str, Any]) -> dict[str, Any]:
    """The env's arguments: no filter, and the id's drives only if no other truth is given."""
    if arguments.get("estimator", "none") != "none":
        raise ValueError("An end-to-end env runs no filter. Leave out estimator")
    is_ids_own = isinstance(arguments.get("rays"), str) and arguments["rays"] == "train"
    if is_ids_own and any(arguments.get(name) is not None for name in OTHER_TRUTHS):
        arguments = {name: value for name, value in arguments.items() if name != "rays"}
    return {**arguments, "estimator": "none"}


def _refuse_to_serve() -> NoReturn:
    raise ValueError("In an end-to-end env, the action's first entry names the data beam")


class EndToEndEnv(BeamTrackingEnv, gymnasium.Env[Any, Array]):
    """Choose the data beam and the next pilots from the last measurement, with no filter.

    Everything counts from the last data beam. docs/tutorials/train-a-policy.md has each entry.

    ## Action
    `MultiDiscrete`: the move of the data beam, for the TTI that was just measured. Then, counted
    from the new beam, each pilot's aim and width, or each probe's move. With probes, the first
    entry may also name one of the last probes.

    ## Observation
    A float32 vector from -5 to 5: what the last pilots or probes showed at each move, how strong
    each was, the data beam's last move and its place in the codebook, a clock, and the position if
    it is given.

    ## Reward
    The data beam's rate less a genie's, over 8 bit/s/Hz. In the paper's env, 0 for the true bin
    and -1 for any other.

    ## Start
    The data beam is TTI 1's best. Fixed pilots round it have measured TTI 2.

    ## Episode end
    Truncated when the last TTI has its data beam, and the observation then stays as it was.

    ## Arguments
    `family`, the name or id of the env underneath, and that env's arguments.
    """

    view_name = "make_end_to_end"
    _simulation_class = EndToEndSimulation
    _simulation: EndToEndSimulation

    def __init__(self, *, family: str = "single", **arguments: Any) -> None:
        self._kind = family_named(family).name
        super().__init__(**_underneath(arguments))
        if self.settings.recording is not None:
            self.metadata = {**self.metadata, "render_fps": 8}
        view = self._simulation.view
        self.observation_space, self.action_space = view.observation_space, view.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        _, info = super().reset(seed=seed, options=options)
        self._simulation.sense(self._simulation.all_rows)
        return self._simulation.observation.of_first(), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._steps_left:
            state = "has not started" if self._steps_left is None else "has ended"
            raise ResetNeeded(f"The episode {state}. Call reset() before step()")
        simulation, rows = self._simulation, self._simulation.all_rows
        chosen = checked_actions(action, simulation.view.action_space.nvec, ())
        simulation.score(rows, chosen)
        info = simulation.lone_info(after_reset=False)
        if self.render_mode:
            self._record(simulation.tracker.priors, self._frame)
        self._steps_left -= 1
        if self._steps_left:
            simulation.sense(rows)
        reward = float(simulation.reward(info))
        return simulation.observation.of_first(), reward, False, self._steps_left == 0, info

    def _record(self, prior: Array, before: Frame | None) -> None:
        """No filter runs, so the belief that is drawn is the learner's own data beam."""
        tracker = self._simulation.tracker
        tracker.posterior[:] = np.arange(prior.shape[-1]) == tracker.estimate[..., None]
        super()._record(tracker.posterior.copy(), before)

    def serve(self, beam: Any) -> NoReturn:
        _refuse_to_serve()


class EndToEndVectorEnv(BeamTrackingVectorEnv, VectorEnv):
    """Many `EndToEndEnv`s in one batch. Seed for seed it equals `SyncVectorEnv`."""

    view_name = "make_end_to_end"
    _simulation_class = EndToEndSimulation
    _simulation: EndToEndSimulation

    def __init__(self, num_envs: int = 1, *, family: str = "single", **arguments: Any) -> None:
        self._kind = family_named(family).name
        super().__init__(num_envs, **_underneath(arguments))
        view = self._simulation.view
        self.single_observation_space = view.observation_space
        self.single_action_space = view.action_space
        self.observation_space = batch_space(view.observation_space, num_envs)
        self.action_space = batch_space(view.action_space, num_envs)

    def _restart(
        self, chosen: Array, infos: dict[str, Any], sequence: int | None
    ) -> dict[str, Any]:
        infos = super()._restart(chosen, infos, sequence)
        self._simulation.sense(chosen.nonzero()[0])
        return infos

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        simulation, ended = self._simulation, self._ended.copy()
        if not self._started or (self.autoreset_mode == AutoresetMode.DISABLED and ended.any()):
            raise ResetNeeded("An episode has ended or not started. Call reset() before step()")
        chosen = checked_actions(actions, simulation.view.action_space.nvec, (self.num_envs,))
        running, rewards = ~ended, np.zeros(self.num_envs)
        infos: dict[str, Any] = {}
        if len(rows := running.nonzero()[0]):
            simulation.score(rows, chosen[rows])
            info = simulation.info(after_reset=False)
            rewards = np.where(running, simulation.reward(info), 0.0)
            self._add(infos, info, running)
        truncations = running & simulation.at_end()
        if self._limit is not None:
            self._steps += running
            is_cut = running & ~truncations & (self._steps >= self._limit)
            simulation.sense(is_cut.nonzero()[0])  # their last observation is a new one
            truncations |= is_cut
        self._ended = truncations.copy()
        if self.autoreset_mode == AutoresetMode.SAME_STEP and truncations.any():
            infos, ended = self._set_aside(infos, truncations), truncations
        if ended.any():
            self._replays.count_unseeded(int(ended.sum()))
            super()._restart(ended, infos, None)
        simulation.sense((~self._ended).nonzero()[0])  # in one call, with those that start again
        terminations = np.zeros(self.num_envs, bool)
        return simulation.observation.of_all(), rewards, terminations, truncations, infos

    def serve(self, beams: Any) -> NoReturn:
        _refuse_to_serve()
