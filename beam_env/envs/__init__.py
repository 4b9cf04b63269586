"""The env classes that `gymnasium.make` and `gymnasium.make_vec` build, and their warnings."""

import gymnasium

from beam_env.envs.documenting import of_family
from beam_env.envs.notices import HeldOutDrivesWarning, IdleArgumentWarning
from beam_env.envs.single import (
    BeamPredictionEnv,
    BeamSelectionEnv,
    BeamTrackingEnv,
    CellBeamTrackingEnv,
    HandsetBeamTrackingEnv,
    MultiPathBeamTrackingEnv,
    MultiUserBeamTrackingEnv,
    SceneBeamTrackingEnv,
)
from beam_env.envs.vector import (
    BeamPredictionVectorEnv,
    BeamSelectionVectorEnv,
    BeamTrackingVectorEnv,
    CellBeamTrackingVectorEnv,
    HandsetBeamTrackingVectorEnv,
    MultiPathBeamTrackingVectorEnv,
    MultiUserBeamTrackingVectorEnv,
    SceneBeamTrackingVectorEnv,
)

# The package `agents` uses these too. They are not public, and may change in any release.
# isort: split
from beam_env.channels.rates import MIN_SNR_DB as MIN_SNR_DB
from beam_env.channels.windows import (
    FLOOR_DB as FLOOR_DB,
    decibels as decibels,
    instants as instants,
    losses_db as losses_db,
    reported as reported,
)
from beam_env.envs.arguments import Argument as Argument
from beam_env.envs.base_simulation import checked_beams as checked_beams, make_spaces as make_spaces
from beam_env.envs.counted import (
    checked_action as checked_action,
    counted_action as counted_action,
    explained as explained,
    sent_beams as sent_beams,
)
from beam_env.envs.exporting import (
    EXPORT_SUFFIXES as EXPORT_SUFFIXES,
    save_export as save_export,
    truth_arrays as truth_arrays,
)
from beam_env.envs.families import (
    FAMILIES as FAMILIES,
    Family as Family,
    family_named as family_named,
)
from beam_env.envs.fed_tracker import FedTracker as FedTracker
from beam_env.envs.feedback import Feedback as Feedback
from beam_env.envs.held_out import (
    give_notice as give_notice,
    scoring as scoring,
    warn_if_held_out as warn_if_held_out,
)
from beam_env.envs.making import (
    make_env as make_env,
    make_vector_env as make_vector_env,
    private_copy as private_copy,
    settings_of as settings_of,
)
from beam_env.envs.notices import muted as muted
from beam_env.envs.observations.base import belief_in as belief_in, shown_spaces as shown_spaces
from beam_env.envs.observations.belief import Belief as Belief
from beam_env.envs.observations.position import FIX_MEMORY_S as FIX_MEMORY_S
from beam_env.envs.parts.budget import USUAL_CHANNEL_USES as USUAL_CHANNEL_USES
from beam_env.envs.parts.impairments import USUAL_PERIOD_S as USUAL_PERIOD_S
from beam_env.envs.parts.prediction import DEFAULT_ARRAY as DEFAULT_ARRAY
from beam_env.envs.rewards import NEAR_BEST_DB as NEAR_BEST_DB, found_paths as found_paths
from beam_env.envs.simulation import Simulation as Simulation
from beam_env.envs.window_ids import (
    first_window_id as first_window_id,
    first_window_id_of_release_0_3 as first_window_id_of_release_0_3,
)
from beam_env.envs.windows import (
    as_inputs as as_inputs,
    flat_rows as flat_rows,
    noiseless as noiseless,
    window_bounds as window_bounds,
    windows_of as windows_of,
)

__all__ = [
    "BeamPredictionEnv",
    "BeamPredictionVectorEnv",
    "BeamSelectionEnv",
    "BeamSelectionVectorEnv",
    "BeamTrackingEnv",
    "BeamTrackingVectorEnv",
    "CellBeamTrackingEnv",
    "CellBeamTrackingVectorEnv",
    "HandsetBeamTrackingEnv",
    "HandsetBeamTrackingVectorEnv",
    "HeldOutDrivesWarning",
    "IdleArgumentWarning",
    "MultiPathBeamTrackingEnv",
    "MultiPathBeamTrackingVectorEnv",
    "MultiUserBeamTrackingEnv",
    "MultiUserBeamTrackingVectorEnv",
    "SceneBeamTrackingEnv",
    "SceneBeamTrackingVectorEnv",
]


def __getattr__(name: str) -> type:
    """Make the env classes of a family that has none in `single.py` and `vector.py`.

    A family is the record of one kind of env. Gymnasium finds env classes here by name, so a new
    family needs no class to be written. Each class is made once, and then kept in this module.
    """
    for family in FAMILIES.values():
        bases = {
            family.class_name: (BeamTrackingEnv, gymnasium.Env),
            family.vector_class_name: (BeamTrackingVectorEnv, gymnasium.vector.VectorEnv),
        }
        if name in bases:
            env_class = type(name, bases[name], {"__doc__": family.summary, "__module__": __name__})
            # `of_family` gives the class its family's arguments, signature and docstring.
            return globals().setdefault(name, of_family(family.name)(env_class))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
