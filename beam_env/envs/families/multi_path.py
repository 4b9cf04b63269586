"""Several paths to one user."""

from beam_env.envs import rewards
from beam_env.envs.arguments import SIMULATED_USER, WITH_PILOTS
from beam_env.envs.families.base import Family, register_family

MULTI_PATH = register_family(
    Family(
        name="multi-path",
        env_id="MultiPathBeamTracking-v0",
        summary="Follow several paths to one user with one phase matrix.",
        arguments=(
            *WITH_PILOTS,
            *SIMULATED_USER,
            *("num_paths", "path_powers_db", "num_survivors", "trace", "trace_options"),
            *("rays", "ray_stride", "ray_link", "ray_axis", "ray_carrier_hz"),
        ),
        defaults={"num_paths": 2, "num_beams": 4},
        leading_axis="paths",
        reward=rewards.share_of_paths,
    )
)
