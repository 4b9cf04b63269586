"""The policies that ship with the package, each under the name of its training algorithm."""

import functools
from pathlib import Path
from typing import Any, ClassVar

from agents.catalogue import Role, built_in
from agents.designers.min_loss import tracker_with_hypotheses
from agents.learned import recurrent
from agents.learned.policy import PolicyAgent, misfit
from agents.learned.policy_file import Policy, load_policy
from beam_env import Settings
from beam_env.envs import settings_of
from beam_env.trackers import DRIVE_TRACKERS

FOLDER = Path(__file__).parents[1] / "policies"


@functools.cache
def _policies(algorithm: str) -> list[Any]:
    found = map(load_policy, sorted(FOLDER.glob(f"{algorithm}*.npz")))
    return [policy for policy in found if policy.training["algorithm"] == algorithm]


def shipped_policy(algorithm: str, settings: Settings) -> Policy:
    """Of the policies that an algorithm trained, the one nearest to these settings."""

    def distance(policy: Policy) -> tuple[Any, ...]:
        trained = policy.settings
        return (
            misfit(policy, settings) is not None,
            (trained["estimator"] in DRIVE_TRACKERS) != (settings.estimator in DRIVE_TRACKERS),
            trained.get("feedback", "tti") != settings.feedback,
            abs(trained.get("beta", 0) - settings.beta)
            + abs(trained["snr_db"] - settings.snr_db) / 100,
        )

    return min(_policies(algorithm), key=distance)


class _Shipped(PolicyAgent):
    algorithm: ClassVar[str]

    def __init__(self, env: Any, seed: int | None = None, *, warn: bool = True) -> None:
        policy = shipped_policy(self.algorithm, settings_of(env))
        super().__init__(env, seed, policy=policy, warn=warn)

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        return misfit(shipped_policy(cls.algorithm, settings), settings)


@built_in("neural", roles={"on-grid": Role.COMPARED}, look=10)
class Neural(_Shipped):
    """A network that was trained on the gradient of the tracking error."""

    algorithm = "neural"


@built_in("ppo", roles=dict.fromkeys(("on-grid", "scene"), Role.COMPARED), look=11)
class Ppo(_Shipped):
    """A policy that was trained by reinforcement alone."""

    algorithm = "ppo"


@built_in("neural-loss", roles=dict.fromkeys(("off-grid", "scene"), Role.COMPARED), look=10)
class NeuralLoss(_Shipped):
    """A network that was trained on the data beam's loss, for real channels."""

    algorithm = "neural-loss"

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        return tracker_with_hypotheses(settings)


def _recurrent_policy(settings: Settings) -> Any:
    """The one of this family. Where there is none, any, whose misfit then says so."""
    policies = {policy.settings["env"]: policy for policy in _policies("recurrent")}
    return policies.get(settings.kind, policies["scene"])


@built_in(
    "recurrent",
    families=("scene", "selection"),
    tracker="none",
    roles=dict.fromkeys(("scene", "selection"), Role.COMPARED),
    look=5,
)
class Recurrent(recurrent.RecurrentAgent):
    """A recurrent network with no filter, which chooses the pilots or probes and the data beam."""

    def __init__(
        self, env: Any, seed: int | None = None, *, temperature: float = recurrent.TEMPERATURE
    ) -> None:
        policy = _recurrent_policy(settings_of(env))
        super().__init__(env, seed, policy=policy, temperature=temperature)

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        return recurrent.misfit(_recurrent_policy(settings), settings)
