"""Complex pilots on ray-traced drives."""

from beam_env.envs import rewards
from beam_env.envs.arguments import BLOCKERS, ON_DRIVES, REAL_ARRAY, WITH_PILOTS
from beam_env.envs.families.base import Family, register_family
from beam_env.envs.parts import antennas, sources

SCENE = register_family(
    Family(
        name="scene",
        env_id="SceneBeamTracking-v0",
        summary="Keep a data beam on a user who drives through a ray-traced scene.",
        arguments=(*WITH_PILOTS, *ON_DRIVES, *BLOCKERS, *REAL_ARRAY, "feedback"),
        defaults={"rays": "etoile", "estimator": "drive"},
        rays=sources.DRIVES,
        complete=antennas.load_arrays,
        reward=rewards.near_best_beam,
        report=rewards.report_near_best_beam,
        ranked_by="spectral_efficiency",  # since it charges for pilots
        shares_policies_with="single",
        viewer="scene",
    )
)
