"""The environments, one at a time."""

from typing import TYPE_CHECKING, Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import exporting
from beam_env.envs.base_simulation import BaseSimulation
from beam_env.envs.frame import Frame
from beam_env.envs.held_out import ReplayWatch
from beam_env.envs.settings import Settings
from beam_env.envs.simulation import Simulation, make_spaces
from beam_env.envs.spec import KeepsPortableSpec
from beam_env.envs.window_simulation import WindowSimulation
from beam_env.motion.models import MotionModel
from beam_env.trackers.online import OnlineTracker

if TYPE_CHECKING:
    from beam_env.envs.viewers import Viewer


class BeamTrackingEnv(KeepsPortableSpec, gymnasium.Env[Any, Array]):
    """Follow one user's angle with a few pilot beams per TTI.

    ## Action
    (num_antennas, num_beams) phases in radians. Any finite phase is taken modulo 2π.

    ## Observation
    (num_angles,) float32: the prior over the user's angle in the coming TTI.

    ## Reward
    1 if the estimate is the true bin, else 0.

    ## Start
    TTI 1: the angle is uniform and known, unless `initial_pilots` asks for a real sweep.

    ## Episode end
    Truncated after TTI `num_ttis`, or at the end of the replayed sequence. Never terminated.

    ## Arguments
    The fields of `beam_env.Settings`; docs/environment.md lists them.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 2}
    _kind = "single"
    _simulation_class: ClassVar[type[BaseSimulation]] = Simulation

    def __init__(self, *, render_mode: str | None = None, **arguments: Any) -> None:
        if render_mode is not None:
            checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self.settings = Settings.parse(self._kind, arguments)
        self.observation_space, self.action_space = make_spaces(self.settings)
        self._simulation = self._simulation_class(self.settings, num_envs=1)
        self._action_shape = self.settings.action_shape
        self._replays = ReplayWatch(self.settings.recording)
        self._steps_left: int | None = None
        self._can_serve = False
        self._reward = self.settings.family.reward
        self._steps_per_tti = self._simulation.steps_per_tti
        self._frame: Frame | None = None
        self._viewer: Viewer | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """`options={"sequence": i}` picks a recorded sequence, instead of the seed."""
        simulation = self._simulation
        sequence = simulation.sequence_option(options)
        super().reset(seed=seed)
        if seed is not None:
            simulation.forget(simulation.all_rows)
        elif sequence is None:
            self._replays.count_unseeded(1)
        key = np.array([self.np_random.bit_generator.random_raw()], np.uint64)
        simulation.reset(simulation.all_rows, key, sequence)
        self._steps_left = (simulation.last_ttis.item(0) - 1) * self._steps_per_tti
        self._can_serve = False
        if self.render_mode is not None:
            self._record(simulation.priors(), None)
        return simulation.observation.of_first(), simulation.lone_info(after_reset=True)

    def step(self, action: Array) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._steps_left:
            state = "has not started" if self._steps_left is None else "has ended"
            raise ResetNeeded(f"The episode {state}. Call reset() before step()")
        simulation = self._simulation
        phases = checks.shaped("The action", action, self._action_shape)
        prior = simulation.priors() if self.render_mode else None
        simulation.step(simulation.all_rows, phases)
        self._steps_left -= 1
        self._can_serve = self._steps_left % self._steps_per_tti == 0
        if not self._can_serve:
            return simulation.observation.of_first(), 0.0, False, False, {}
        if self.render_mode:
            self._record(prior, self._frame)
        info = simulation.lone_info(after_reset=False)
        reward = float(self._reward(info, self.settings))
        return simulation.observation.of_first(), reward, False, self._steps_left == 0, info

    def serve(self, beam: Any) -> tuple[float, dict[str, Any]]:
        """Score the TTI that has just run with this data beam, in place of the tracker's.

        beam: a codeword's index, shaped like `info["estimated_index"]`.
        Returns the reward, and the entries of `info` that change.
        """
        if not self._can_serve:
            raise ResetNeeded("No TTI has just ended. Call serve() after step()")
        simulation = self._simulation
        served = simulation.serve(simulation.all_rows, beam, simulation.slot, batch=())
        info = {key: v.item() if v.ndim == 1 else v[0] for key, v in served.items()}
        reward = float(self._reward(info, self.settings))
        del info["true_index"]
        if self._frame is not None:
            self._frame = self._frame.served(
                served["estimated_index"], served["gain_loss_db"].item(0)
            )
        return reward, info

    def survey(self, site: int) -> dict[str, Array]:
        """The drives that `survey_drives` set aside at a site, as `beam_env.export` gives them."""
        return exporting.survey(self.settings, site)

    def learned_motion(self, user: int = 0) -> MotionModel:
        """What `motion_model="online"` has learned so far, as a model to save or reuse."""
        tracker = getattr(self._simulation, "tracker", None)
        if not isinstance(tracker, OnlineTracker):
            raise ValueError("This env learns no motion. Make it with motion_model='online'")
        return tracker.model(checks.whole("user", user, 0, self.settings.num_users - 1))

    def _record(self, prior: Any, before: Frame | None) -> None:
        self._frame = self._simulation.frame(prior, before)
        if self.render_mode == "human":
            self.render()

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("Nothing to render: make the env with render_mode='rgb_array'")
            return None
        if self._frame is None:
            raise ResetNeeded("The episode has not started. Call reset() before render()")
        if self._viewer is None:
            from beam_env.envs.viewers import make_viewer

            seconds = 1 / self.metadata["render_fps"] if self.render_mode == "human" else None
            self._viewer = make_viewer(self.settings, seconds)
        return self._viewer.draw(self._frame)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None}


# Each class names Gymnasium's again, because skrl looks only at an env's direct bases.
class MultiPathBeamTrackingEnv(BeamTrackingEnv, gymnasium.Env[Any, Array]):
    """Follow `num_paths` paths to one user with one phase matrix (4 beams by default).

    The observation is one prior per path, (num_paths, num_angles). The reward is the share of
    paths found, whatever their order. The rest is as in `BeamTrackingEnv`.
    """

    _kind = "multi-path"


class MultiUserBeamTrackingEnv(BeamTrackingEnv, gymnasium.Env[Any, Array]):
    """Follow `num_users` users on separate tones; `beta` and `snr_db` may list one value each.

    Observation, action and `info` gain a leading user axis. The reward is the share of users
    found. The rest is as in `BeamTrackingEnv`.
    """

    _kind = "multi-user"


class SceneBeamTrackingEnv(BeamTrackingEnv, gymnasium.Env[Any, Array]):
    """Keep a data beam on a user who drives through a ray-traced scene.

    ## Action
    As in `BeamTrackingEnv`.

    ## Observation
    The tracker's belief, in a shape of its own. `settings.angle_prior(observation)` gives the
    prior over the codewords.

    ## Reward
    1 if the data beam is within 1 dB of the best codeword. 0 otherwise, and where no ray arrives.

    ## Start
    A drive's first position, where the best codeword is known if there is a ray.

    ## Episode end
    Truncated at the drive's last position. Never terminated.
    """

    metadata = {**BeamTrackingEnv.metadata, "render_fps": 8}
    _kind = "scene"


class BeamSelectionEnv(SceneBeamTrackingEnv, gymnasium.Env[Any, Array]):
    """Find the best beam of a codebook from the reported powers of a few.

    ## Action
    (num_beams,) indices of the codewords to probe.

    ## Observation
    (num_angles,) float32: the prior over the best beam.

    ## Start
    A drive's first sample, at which the powers of all beams are known.

    The reward and the episode's end are as in `SceneBeamTrackingEnv`.
    """

    _kind = "selection"


class HandsetBeamTrackingEnv(BeamSelectionEnv, gymnasium.Env[Any, Array]):
    """Keep the beams of both ends on a handset that turns, among moving blockers.

    ## Action
    (num_beams,) indices of the pairs to probe: the handset's beam times the base station's number
    of beams, plus the base station's beam.

    ## Observation
    (num_angles,) float32: the prior over the best pair.

    The rest is as in `BeamSelectionEnv`; docs/handset.md describes the model.
    """

    _kind = "handset"


class BeamPredictionEnv(BeamTrackingEnv, gymnasium.Env[Any, Array]):
    """Predict the best beams of Set A, now or later, from the reports of Set B.

    ## Action
    (instants, beams of Set A) scores. The instants are the next `horizon` positions, or the
    present one if that is 0. The highest score of each names its beam.

    ## Observation
    (history, beams of Set B) float32: the latest reports in dB, the oldest first.

    ## Reward
    The share of the instants whose beam is within 1 dB of the best.

    ## Start, and episode end
    An episode is one drive's windows, in order, and is then truncated. docs/prediction.md has more.
    """

    metadata = {**BeamTrackingEnv.metadata, "render_fps": 6}
    _kind = "prediction"
    _simulation_class = WindowSimulation

    def step(self, action: Array) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        is_flat = (1, *np.shape(action)) == self._action_shape  # one instant needs no axis
        return super().step(np.reshape(action, self._action_shape) if is_flat else action)
