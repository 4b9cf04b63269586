"""A whole family of env in one file: the paper's, rewarded by the rate over a threshold."""

from beam_env.envs.arguments import argument, number
from beam_env.envs.families import Family, register_family
from beam_env.envs.families.single import SIMULATED
from beam_env.envs.parts.base import Part
from beam_env.envs.rewards import register_reward


class Target(Part):
    target_rate: float = argument(5.0, "The rate that earns a reward", number(0, 30), topic="Toy")


@register_reward("reaches-target")
def reaches_target(info, settings):
    return 1.0 * (info["spectral_efficiency"] >= settings.target_rate)


register_family(
    Family(
        name="toy",
        env_id="ToyTracking-v0",
        summary="Reach a target rate.",
        listed_parts=(*SIMULATED, Target),
        defaults={"beta": 0.5},
        reward="reaches-target",
        ranked_by="spectral_efficiency",
        dense_reward="rate",
    )
)
