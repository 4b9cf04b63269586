"""Agents by name."""

import functools
import importlib
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from agents.base import Agent, EachUser
from agents.baselines.directional import Directional, DirectionalParticleFilter
from agents.baselines.ekf import Ekf
from agents.baselines.neighbour_search import NeighbourSearch
from agents.baselines.posterior_matching import PosteriorMatching
from agents.baselines.random_phases import RandomPhases
from agents.baselines.references import ToldBest, ToldLast
from agents.baselines.sweep_omp import PeriodicSweep, SweepOmp
from agents.baselines.top_prior import TopPrior
from agents.designers.crb import Crb
from agents.designers.gradient_tep import GradientTep
from agents.designers.min_loss import MinLoss, tracker_with_hypotheses
from agents.designers.psa_tep import PsaTep
from agents.learned.model_agent import ModelAgent
from agents.learned.policy import PolicyAgent, misfit
from agents.learned.policy_file import Policy, load_policy
from agents.selection.adaptive import Adaptive
from agents.selection.bandit import Bandit
from agents.selection.fixed_set import BestFixed, Fixed, FullSweep, HistoryNetwork
from agents.selection.tabu import Tabu
from beam_env import Settings
from beam_env.common import checks, files
from beam_env.common.registry import import_factory
from beam_env.envs import make_env, settings_of

_DESIGNERS: dict[str, type[Agent]] = {
    "psa-tep": PsaTep,
    "gradient-tep": GradientTep,
    "directional": Directional,
    "directional-pf": DirectionalParticleFilter,
    "crb": Crb,
    "sweep-omp": SweepOmp,
    "posterior-matching": PosteriorMatching,
    "ekf": Ekf,
    "top-prior": TopPrior,
    "random": RandomPhases,
    "min-loss": MinLoss,
    "periodic-sweep": PeriodicSweep,
    "neighbour-search": NeighbourSearch,
    "adaptive": Adaptive,
    "fixed": Fixed,
    "best-fixed": BestFixed,
    "history-network": HistoryNetwork,
    "tabu": Tabu,
    "bandit": Bandit,
    "full-sweep": FullSweep,
    "told-last": ToldLast,
    "told-best": ToldBest,
}
_SHIPPED = {
    "neural": "A network that was trained on the gradient of the tracking error.",
    "ppo": "A policy that was trained by reinforcement alone.",
    "neural-loss": "A network that was trained on the data beam's loss, for real channels.",
}
NAMES = (*_DESIGNERS, *_SHIPPED)


@functools.cache
def _shipped_policies(name: str) -> list[Policy]:
    found = map(load_policy, sorted(Path(__file__).parent.glob(f"policies/{name}*.npz")))
    return [policy for policy in found if policy.training["algorithm"] == name]


def shipped_policy(name: str, settings: Settings) -> Policy:
    """Of the policies that ship under this name, the one trained nearest to these settings."""

    def distance(policy: Policy) -> tuple[Any, ...]:
        trained = policy.settings
        return (
            misfit(policy, settings) is not None,
            (trained["estimator"] == "drive") != (settings.estimator == "drive"),
            trained.get("feedback", "tti") != settings.feedback,
            abs(trained.get("beta", 0) - settings.beta)
            + abs(trained["snr_db"] - settings.snr_db) / 100,
        )

    return min(_shipped_policies(name), key=distance)


def fits(name: str, settings: Settings) -> bool:
    """Whether a built-in agent can play this env."""
    if name in _DESIGNERS and _DESIGNERS[name].unsuited(settings):
        return False
    try:
        user = settings.replace(**env_changes(name, settings)).users()[0]
    except ValueError:
        return False
    return name not in _SHIPPED or misfit(shipped_policy(name, user), user) is None


def training_settings(algorithm: str, settings: Settings) -> Settings:
    """The env in which an algorithm trains."""
    if algorithm != "neural-loss":
        return settings
    settings = settings.replace(**tracker_with_hypotheses(settings))
    return settings.replace(off_grid=True) if settings.estimator == "fine" else settings


def summary(name: str) -> str:
    """A built-in agent in one sentence."""
    return _SHIPPED.get(name) or " ".join((_DESIGNERS[name].__doc__ or "").split("\n\n")[0].split())


def yardsticks(settings: Settings) -> tuple[str, ...]:
    """The baselines that a learning curve is drawn against."""
    if settings.family.measures_powers:
        return "adaptive", "fixed"
    return (
        ("psa-tep", "directional")
        if settings.family.simulates_motion
        else ("min-loss", "directional")
    )


def env_changes(name: str, env: Any, **options: Any) -> dict[str, Any]:
    """The env arguments that a named scheme sets, such as its estimator."""
    if name in _DESIGNERS and _DESIGNERS[name].unsuited(settings_of(env)):
        return {}  # making the agent says why
    if name == "neural-loss":
        return tracker_with_hypotheses(settings_of(env))
    if name not in _DESIGNERS and (is_file(name) or ":" not in name):
        return {}
    return changes_of(
        _DESIGNERS.get(name) or import_factory("agent", name), settings_of(env), options
    )


def changes_of(scheme: Any, settings: Settings, options: dict[str, Any]) -> dict[str, Any]:
    """From its `env_changes(settings)`, which may take the scheme's options too."""
    if (ask := getattr(scheme, "env_changes", None)) is None:
        return {}
    known = inspect.signature(ask).parameters
    return ask(settings, **{name: value for name, value in options.items() if name in known})


def is_file(name: str) -> bool:
    return name not in NAMES and (name.lower().endswith((".npz", ".zip")) or os.path.isfile(name))


def make(name: str | os.PathLike[str], env: Any, seed: int | None = None, **options: Any) -> Any:
    """An agent for `env`: by name, from a policy file, or from `module:factory`.

    `options` go to the agent. A Stable-Baselines3 zip needs `trust_zip=True`, since loading one
    runs code. A single-user agent is repeated for each user of a multi-user env.
    """
    name, settings = os.fspath(name), settings_of(env)
    check_name(name, options)
    if name in _DESIGNERS:
        return _for_each_user(functools.partial(_DESIGNERS[name], **options), settings, seed)
    if name in _SHIPPED:

        def shipped(user: Settings, seed: int | None) -> Agent:
            return PolicyAgent(user, seed, policy=shipped_policy(name, user), **options)

        return _for_each_user(shipped, settings, seed)
    if is_file(name):
        return _from_file(name, settings, seed, options)
    return from_factory(import_factory("agent", name), settings, seed, **options)


def check_name(name: str, options: dict[str, Any]) -> None:
    """What can be checked without an env."""
    if name in NAMES:
        known = (
            list(inspect.signature(_DESIGNERS[name]).parameters)[2:]
            if name in _DESIGNERS
            else ["warn"]
        )
        checks.only_known(f"{name} option", options, known)
    elif name.lower().endswith(".zip"):
        if not options.get("trust_zip"):
            raise ValueError(
                f"Loading the Stable-Baselines3 model {name} runs code from it. If you trust it, "
                "pass --trust-zip (trust_zip=True)"
            )
        files.existing(name, "model", max_megabytes=1024)
    elif is_file(name):
        load_policy(name)
    elif ":" in name:
        import_factory("agent", name)
    else:
        raise ValueError(
            f"Unknown agent {name!r}. {checks.suggestion(name, NAMES)}; or pass a policy file, or "
            "module:factory"
        )


def _for_each_user(build: Callable[..., Any], settings: Settings, seed: int | None) -> Any:
    if settings.family.leading_axis != "users":
        return build(settings, seed)
    seeds = [None if seed is None else seed + user * 2**64 for user in range(settings.num_users)]
    return EachUser(settings, [build(*each) for each in zip(settings.users(), seeds, strict=True)])


def _from_file(path: str, settings: Settings, seed: int | None, options: dict[str, Any]) -> Any:
    if path.lower().endswith(".zip"):
        del options["trust_zip"]
        # By name, since nothing but training may depend on torch.
        loader = importlib.import_module("agents.learning.zip_agent")
        return loader.load_agent(settings, path, **options)
    checks.only_known("policy option", options, ["warn"])
    policy = load_policy(path)
    build: Callable[..., Agent] = functools.partial(PolicyAgent, policy=policy, **options)
    is_joint = "num_users" in policy.settings
    return build(settings, seed) if is_joint else _for_each_user(build, settings, seed)


def source_file(name: str) -> str:
    """The policy file, or the module, that an agent's name refers to."""
    return name if is_file(name) else inspect.getfile(sys.modules[name.partition(":")[0]])


def from_factory(factory: Any, settings: Settings, seed: int | None, **options: Any) -> Any:
    """Call a user's factory with a fresh env, which is never the one that it will act in."""
    if not callable(factory):
        raise TypeError(f"{factory!r} is no agent factory. Write `def factory(env, seed): ...`")
    parameters = inspect.signature(factory).parameters
    takes_seed = "seed" in parameters or any(p.kind == p.VAR_KEYWORD for p in parameters.values())

    def build(user: Settings, seed: int | None) -> Any:
        arguments = [make_env(user)] if set(parameters) - {"seed", *options} else []
        return as_agent(
            factory(*arguments, **options, **({"seed": seed} if takes_seed else {})), user
        )

    return _for_each_user(build, settings, seed)


def as_agent(candidate: Any, settings: Settings) -> Any:
    if hasattr(candidate, "act"):
        return candidate
    if hasattr(candidate, "predict"):
        return ModelAgent(settings, candidate)
    raise TypeError(f"{candidate!r} is no agent. Give it a method `act(prior)` that returns phases")
