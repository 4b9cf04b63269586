"""The paper's env with several paths to one user, which the same pilots measure.

The paper's env is that of `single.py`. `Family` explains the fields.

`num_beams` is the number of pilots per time slot.

A *family* is one kind of env. Each of its `listed_parts` is a class that declares a few of its
arguments.
"""

from beam_env.envs.families.base import Family, register_family
from beam_env.envs.families.single import SIMULATED
from beam_env.envs.parts import (
    recordings,
    sources,
    timing,
    tracking,
)
from beam_env.envs.typed import MultiPathSettings

MULTI_PATH: Family[MultiPathSettings] = register_family(
    Family(
        name="multi-path",
        env_id="MultiPathBeamTracking-v0",
        summary="Follow several paths to one user with one phase matrix.",
        listed_parts=(
            sources.SeveralPaths,
            recordings.RecordedAngles,
            recordings.LinkRays,
            recordings.RayStride,
            timing.VariablePilots,
            *SIMULATED,
            tracking.Cancellation,
            timing.PilotTiming,
        ),
        defaults={"num_paths": 2, "num_beams": 4},
        # What the first axis of the observation counts.
        leading_axis="paths",
        # The fraction of the paths whose angle the tracker finds.
        reward="paths-found",
    )
)
