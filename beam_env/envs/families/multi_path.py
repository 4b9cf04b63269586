"""Several paths to one user."""

from beam_env.envs import rewards, schedules
from beam_env.envs.families.base import Family, register_family
from beam_env.envs.families.single import SIMULATED
from beam_env.envs.parts import sources, tracking

MULTI_PATH = register_family(
    Family(
        name="multi-path",
        env_id="MultiPathBeamTracking-v0",
        summary="Follow several paths to one user with one phase matrix.",
        listed_parts=(
            *(sources.Paths, sources.RecordedAngles, sources.LinkRays),
            *(*SIMULATED, tracking.Cancellation, schedules.Sounding),
        ),
        defaults={"num_paths": 2, "num_beams": 4},
        leading_axis="paths",
        reward=rewards.share_of_paths,
    )
)
