"""The paper's env: one user, one path, and complex pilots."""

from beam_env.envs import schedules
from beam_env.envs.families.base import Family, register_family
from beam_env.envs.parts import antennas, budget, impairments, sources, tracking

SIMULATED = (
    *(antennas.Sizes, budget.Snr, impairments.Hardware, impairments.Fading),
    *(sources.Episodes, sources.SimulatedUser),
    *(tracking.Motion, tracking.PilotTrackers, tracking.Tracking),
)

SINGLE = register_family(
    Family(
        name="single",
        env_id="BeamTracking-v0",
        summary="Follow one user's angle with a few pilot beams per TTI.",
        listed_parts=(sources.RecordedAngles, *SIMULATED, schedules.SoundingWithFeedback),
    )
)
