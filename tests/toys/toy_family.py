"""A whole family of env in one file: the paper's, rewarded by the rate over a threshold."""

from dataclasses import dataclass

from beam_env.envs.arguments import SIMULATED_USER, WITH_PILOTS, argument, number
from beam_env.envs.families import Family, register_family


@dataclass(frozen=True)
class ToyArguments:
    target_rate: float = argument(5.0, "The rate that earns a reward", number(0, 30), topic="Toy")


def reaches_target(simulation):
    return 1.0 * (simulation.links.quality[1] >= simulation.settings.own.target_rate)


register_family(
    Family(
        name="toy",
        env_id="ToyTracking-v0",
        summary="Reach a target rate.",
        arguments=(*WITH_PILOTS, *SIMULATED_USER),
        defaults={"beta": 0.5},
        own_arguments=ToyArguments,
        reward=reaches_target,
        ranked_by="spectral_efficiency",
        dense_reward="rate",
    )
)
