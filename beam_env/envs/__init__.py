"""Gymnasium's face on the channel and the tracker."""

from beam_env.envs.single import (
    BeamTrackingEnv,
    MultiPathBeamTrackingEnv,
    MultiUserBeamTrackingEnv,
    SceneBeamTrackingEnv,
)
from beam_env.envs.vector import (
    BeamTrackingVectorEnv,
    MultiPathBeamTrackingVectorEnv,
    MultiUserBeamTrackingVectorEnv,
    SceneBeamTrackingVectorEnv,
)

__all__ = [
    "BeamTrackingEnv",
    "BeamTrackingVectorEnv",
    "MultiPathBeamTrackingEnv",
    "MultiPathBeamTrackingVectorEnv",
    "MultiUserBeamTrackingEnv",
    "MultiUserBeamTrackingVectorEnv",
    "SceneBeamTrackingEnv",
    "SceneBeamTrackingVectorEnv",
]
