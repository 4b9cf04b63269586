"""Several users, each on a tone of its own."""

from beam_env.envs import rewards, schedules
from beam_env.envs.families.base import Family, register_family
from beam_env.envs.families.single import SIMULATED
from beam_env.envs.parts import sources

MULTI_USER = register_family(
    Family(
        name="multi-user",
        env_id="MultiUserBeamTracking-v0",
        summary="Follow several users on separate tones.",
        listed_parts=(sources.Users, *SIMULATED, schedules.Sounding),
        defaults={"num_users": 2},
        per_user=("beta", "snr_db"),
        leading_axis="users",
        reward=rewards.share_of_users,
    )
)
