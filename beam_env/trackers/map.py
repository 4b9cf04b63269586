"""The tracker that an env's settings ask for."""

from beam_env.envs.settings import Settings
from beam_env.trackers.cancellation import CancellationTracker
from beam_env.trackers.joint import JointTracker
from beam_env.trackers.kalman import KalmanTracker
from beam_env.trackers.online import OnlineTracker
from beam_env.trackers.particle import ParticleTracker
from beam_env.trackers.pursuit import PursuitTracker
from beam_env.trackers.tracker import Tracker

_NAMED: dict[str, type[Tracker]] = {
    "particle": ParticleTracker,
    "omp": PursuitTracker,
    "ekf": KalmanTracker,
    "joint": JointTracker,
}


def make_tracker(settings: Settings, num_rows: int) -> Tracker:
    if settings.estimator in _NAMED:
        return _NAMED[settings.estimator](settings, num_rows)
    if settings.num_paths > 1 or settings.path_powers[0] != 1:
        return CancellationTracker(settings, num_rows)
    return (OnlineTracker if settings.motion_model == "online" else Tracker)(settings, num_rows)
