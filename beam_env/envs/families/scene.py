"""Complex pilots on ray-traced drives."""

from beam_env.envs import rewards, schedules
from beam_env.envs.families.base import Family, register_family
from beam_env.envs.parts import antennas, budget, impairments, sources, survey, tracking

ON_DRIVES = (
    *(antennas.Sizes, antennas.RealArray, budget.Snr, budget.LinkBudget),
    *(sources.Episodes, sources.DriveRays, survey.Survey),
    *(impairments.Hardware, impairments.Blockers),
)

SCENE = register_family(
    Family(
        name="scene",
        env_id="SceneBeamTracking-v0",
        summary="Keep a data beam on a user who drives through a ray-traced scene.",
        listed_parts=(
            *(*ON_DRIVES, tracking.Motion, tracking.PilotTrackers, tracking.Tracking),
            schedules.SoundingWithFeedback,
        ),
        defaults={"rays": "etoile", "estimator": "drive"},
        reward=rewards.near_best_beam,
        ranked_by="spectral_efficiency",  # since it charges for pilots
        shares_policies_with="single",
        viewer="scene",
    )
)
