"""The paper's env: one simulated user with one path, tracked with complex pilots.

The paper is Zhang, Xiao and Skoglund, arXiv 2209.07886. The defaults of `Family` describe this env,
and a TTI is a time slot.

A *family* is one kind of env. Each of its `listed_parts` is a class that declares a few of its
arguments.
"""

from beam_env.envs.families.base import Family, register_family
from beam_env.envs.parts import antennas, budget, impairments, recordings, sources, timing, tracking
from beam_env.envs.parts.base import Part
from beam_env.envs.typed import SimulatedSettings, SingleSettings

# The parts of every env whose user is simulated.
SIMULATED: tuple[type[Part[SimulatedSettings]], ...] = (
    antennas.Sizes,
    budget.Snr,
    budget.Rates,
    impairments.HardwareErrors,
    impairments.PathFading,
    sources.Episodes,
    sources.SimulatedUser,
    tracking.Motion,
    tracking.PilotTrackers,
    tracking.Tracking,
)

SINGLE: Family[SingleSettings] = register_family(
    Family(
        name="single",
        env_id="BeamTracking-v0",
        summary="Follow one user's angle with a few pilot beams per TTI.",
        listed_parts=(
            timing.VariablePilots,
            *SIMULATED,
            recordings.RecordedAngles,
            timing.PilotTiming,
            timing.PilotFeedback,
        ),
    )
)
