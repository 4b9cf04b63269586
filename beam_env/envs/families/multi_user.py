"""Several users, each on a tone of its own."""

from beam_env.envs.arguments import SIMULATED_USER, WITH_PILOTS
from beam_env.envs.families.base import Family, register_family

MULTI_USER = register_family(
    Family(
        name="multi-user",
        env_id="MultiUserBeamTracking-v0",
        summary="Follow several users on separate tones.",
        arguments=(*WITH_PILOTS, *SIMULATED_USER, "num_users"),
        defaults={"num_users": 2},
        per_user=("beta", "snr_db"),
        leading_axis="users",
    )
)
