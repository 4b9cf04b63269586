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

# Shared with `agents`, but no promise to users.
# isort: split
from beam_env.envs.arguments import (
    KINDS as KINDS,
    MULTI_PATH as MULTI_PATH,
    MULTI_USER as MULTI_USER,
    PAPER_KINDS as PAPER_KINDS,
    SCENE as SCENE,
    SELECTION as SELECTION,
    SINGLE as SINGLE,
    argument_names as argument_names,
)
from beam_env.envs.feedback import Feedback as Feedback
from beam_env.envs.held_out import warn_if_held_out as warn_if_held_out
from beam_env.envs.notices import muted as muted
from beam_env.envs.registry import (
    IDS as IDS,
    kind_of as kind_of,
    make_env as make_env,
    make_vector_env as make_vector_env,
    settings_of as settings_of,
)
from beam_env.envs.schedules import make_simulation as make_simulation
from beam_env.envs.simulation import (
    NEAR_BEST_DB as NEAR_BEST_DB,
    found_paths as found_paths,
    make_spaces as make_spaces,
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
