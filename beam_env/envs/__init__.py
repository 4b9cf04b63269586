"""Gymnasium's face on the channel and the tracker."""

from beam_env.envs.notices import HeldOutDrivesWarning, IdleArgumentWarning
from beam_env.envs.single import (
    BeamSelectionEnv,
    BeamTrackingEnv,
    MultiPathBeamTrackingEnv,
    MultiUserBeamTrackingEnv,
    SceneBeamTrackingEnv,
)
from beam_env.envs.vector import (
    BeamSelectionVectorEnv,
    BeamTrackingVectorEnv,
    MultiPathBeamTrackingVectorEnv,
    MultiUserBeamTrackingVectorEnv,
    SceneBeamTrackingVectorEnv,
)

__all__ = [
    "BeamSelectionEnv",
    "BeamSelectionVectorEnv",
    "BeamTrackingEnv",
    "BeamTrackingVectorEnv",
    "HeldOutDrivesWarning",
    "IdleArgumentWarning",
    "MultiPathBeamTrackingEnv",
    "MultiPathBeamTrackingVectorEnv",
    "MultiUserBeamTrackingEnv",
    "MultiUserBeamTrackingVectorEnv",
    "SceneBeamTrackingEnv",
    "SceneBeamTrackingVectorEnv",
]
