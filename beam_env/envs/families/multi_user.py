"""The paper's env for several users at once, each on a frequency of its own.

The paper's env is that of `single.py`. `Family` explains the fields.

A *family* is one kind of env. Each of its `listed_parts` is a class that declares a few of its
arguments.
"""

from beam_env.envs.families.base import Family, register_family
from beam_env.envs.families.single import SIMULATED
from beam_env.envs.parts import (
    sources,
    timing,
)
from beam_env.envs.typed import MultiUserSettings

MULTI_USER: Family[MultiUserSettings] = register_family(
    Family(
        name="multi-user",
        env_id="MultiUserBeamTracking-v0",
        summary="Follow several users on separate tones.",
        listed_parts=(
            sources.SeveralUsers,
            *SIMULATED,
            timing.PilotTiming,
        ),
        defaults={"num_users": 2},
        # The mobility `beta` and the SNR may each list a value for each user.
        per_user=("beta", "snr_db"),
        # What the first axis of the observation counts.
        leading_axis="users",
        # The fraction of the users whose angle the tracker finds.
        reward="users-found",
    )
)
