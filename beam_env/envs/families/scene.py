"""The scene env: a user drives through a ray-traced city, and is tracked with complex pilots."""

from beam_env.envs.families.base import Family, register_family
from beam_env.envs.parts import (
    antennas,
    budget,
    impairments,
    recordings,
    sources,
    survey,
    timing,
    tracking,
)
from beam_env.envs.parts.base import Part
from beam_env.envs.typed import OwnArraySettings, SceneSettings

# The parts that the scene and selection envs share. Both replay drives, which are the recorded
# trajectories of users past a base station.
ON_DRIVES: tuple[type[Part[OwnArraySettings]], ...] = (
    antennas.Sizes,
    antennas.ArrayGeometry,
    antennas.ArrayAndCodebook,
    budget.Snr,
    budget.ThermalNoise,
    budget.TransmitPower,
    sources.Episodes,
    recordings.DriveRays,
    recordings.RayStride,
    survey.Survey,
    impairments.HardwareErrors,
    impairments.Blockers,
)

SCENE: Family[SceneSettings] = register_family(
    Family(
        name="scene",
        env_id="SceneBeamTracking-v0",
        summary="Keep a data beam on a user who drives through a ray-traced scene.",
        listed_parts=(
            *ON_DRIVES,
            tracking.Motion,
            tracking.PilotTrackers,
            tracking.Tracking,
            timing.PilotTiming,
            timing.PilotFeedback,
        ),
        defaults={"rays": "etoile", "estimator": "drive"},
        reward="near-best",
        ranked_by="spectral_efficiency",  # the net rate, which charges for the pilots
        shares_policies_with="single",
        viewer="scene",
    )
)
