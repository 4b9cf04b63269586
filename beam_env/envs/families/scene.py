"""The scene env: a user drives through a ray-traced city, and is tracked with complex pilots.

A *family* is one kind of env. Each of its `listed_parts` is a class that declares a few of its
arguments.
"""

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

# The parts that the scene, cell and selection envs share. All replay drives, which are the
# recorded trajectories of users past a base station.
ON_DRIVES: tuple[type[Part[OwnArraySettings]], ...] = (
    antennas.Sizes,
    antennas.ArrayGeometry,
    antennas.ArrayAndCodebook,
    budget.Snr,
    budget.Rates,
    budget.ThermalNoise,
    budget.TransmitPower,
    sources.Episodes,
    recordings.DriveRays,
    recordings.RayStride,
)

SCENE: Family[SceneSettings] = register_family(
    Family(
        name="scene",
        env_id="SceneBeamTracking-v0",
        summary="Keep a data beam on a user who drives through a ray-traced scene.",
        listed_parts=(
            *ON_DRIVES,
            survey.Survey,
            impairments.HardwareErrors,
            impairments.Blockers,
            tracking.Motion,
            tracking.PilotTrackers,
            timing.VariablePilots,
            tracking.Tracking,
            timing.PilotTiming,
            timing.PilotFeedback,
        ),
        # "etoile" is a shipped set of drives, and "drive" the tracker for ray-traced channels.
        defaults={"rays": "etoile", "estimator": "drive"},
        # 1 if the beam that carries the data is within 1 dB of the best, and otherwise 0.
        reward="near-best",
        ranked_by="spectral_efficiency",  # the net rate, which charges for the pilots
        # A policy that was trained on one simulated user, in the single env, runs here too.
        shares_policies_with="single",
        viewer="scene",
    )
)
