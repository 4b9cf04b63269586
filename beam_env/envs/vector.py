"""The vector envs behind `gymnasium.make_vec`. `base_vector_env.py` holds their code.

Each class names Gymnasium's `VectorEnv` again, because skrl looks only at an env's direct bases.

skrl is an RL library. `of_family` gives a class the arguments of one kind of env, and the bases
from `signatures` only show those to editors. `single.py` describes each env.
"""

from gymnasium.vector import VectorEnv

from beam_env.envs.base_vector_env import BaseVectorEnv
from beam_env.envs.cell_simulation import CellSimulation
from beam_env.envs.documenting import of_family
from beam_env.envs.typed import signatures
from beam_env.envs.window_simulation import WindowSimulation


@of_family("single")
class BeamTrackingVectorEnv(signatures.SingleVectorSignature, BaseVectorEnv, VectorEnv):
    """Many `BeamTrackingEnv`s in one batch. Seed for seed, it equals `SyncVectorEnv`.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("beam_env:BeamTracking-v0", 8)
        >>> priors, infos = envs.reset(seed=0)
        >>> priors.shape
        (8, 64)
    """


@of_family("multi-path")
class MultiPathBeamTrackingVectorEnv(
    signatures.MultiPathVectorSignature, BeamTrackingVectorEnv, VectorEnv
):
    """Many `MultiPathBeamTrackingEnv`s in one batch."""


@of_family("multi-user")
class MultiUserBeamTrackingVectorEnv(
    signatures.MultiUserVectorSignature, BeamTrackingVectorEnv, VectorEnv
):
    """Many `MultiUserBeamTrackingEnv`s in one batch."""


@of_family("scene")
class SceneBeamTrackingVectorEnv(signatures.SceneVectorSignature, BeamTrackingVectorEnv, VectorEnv):
    """Many `SceneBeamTrackingEnv`s in one batch."""


@of_family("cell")
class CellBeamTrackingVectorEnv(signatures.CellVectorSignature, BeamTrackingVectorEnv, VectorEnv):
    """Many `CellBeamTrackingEnv`s in one batch."""

    _simulation_class = CellSimulation


@of_family("selection")
class BeamSelectionVectorEnv(signatures.SelectionVectorSignature, BeamTrackingVectorEnv, VectorEnv):
    """Many `BeamSelectionEnv`s in one batch."""


@of_family("handset")
class HandsetBeamTrackingVectorEnv(
    signatures.HandsetVectorSignature, BeamTrackingVectorEnv, VectorEnv
):
    """Many `HandsetBeamTrackingEnv`s in one batch."""


@of_family("prediction")
class BeamPredictionVectorEnv(
    signatures.PredictionVectorSignature, BeamTrackingVectorEnv, VectorEnv
):
    """Many `BeamPredictionEnv`s in one batch."""

    _simulation_class = WindowSimulation
