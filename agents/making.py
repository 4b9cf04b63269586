"""Agents by name."""

import functools
import importlib
import inspect
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from agents import catalogue
from agents.base import Agent, EachUser, EachUserServing
from agents.catalogue import Role
from agents.networks.container import agent_for, load_policy
from agents.networks.model_agent import agent_from_model, changes_for_model
from agents.prediction.adapters import is_module
from agents.prediction.models import predictor_from
from agents.prediction.stored import StoredPredictions
from beam_env import Settings
from beam_env.common import checks, files, inputs
from beam_env.common.registry import import_factory
from beam_env.envs import make_env, private_copy, settings_of
from beam_env.recordings import holds_predictions, load_predictions
from beam_env.wrappers import is_end_to_end_env

BUILT_IN = catalogue.entries()
NAMES = tuple(BUILT_IN)


def fits(name: str, settings: Settings) -> bool:
    """Whether a built-in agent can play this env."""
    return BUILT_IN[name].fits(settings)


def usual_agents(points: Sequence[Settings], role: Role = Role.COMPARED) -> list[str]:
    """Those with a role in these envs, the leader first. If none has, all that can play them."""
    for names in (catalogue.cast(catalogue.scenario(points[0]), role), BUILT_IN):
        if fitting := [name for name in names if all(fits(name, each) for each in points)]:
            return fitting
    raise ValueError("No built-in agent plays this env. Name one of your own")


def name_on(name: str, env: Any) -> str:
    """The agent that a name stands for on this env or id.

    `random` draws from the env's own actions, which on an end-to-end env name the data beam too.
    """
    return "end-to-end-random" if name == "random" and is_end_to_end_env(env) else name


def env_changes(name: str, env: Any, **options: Any) -> dict[str, Any]:
    """The env arguments that a named scheme sets, such as its estimator."""
    name, settings = name_on(name, env), settings_of(env)
    if name in BUILT_IN:
        scheme = BUILT_IN[name].agent(settings)
        # Where it is unsuited, making the agent says why.
        return {} if scheme.unsuited(settings) else changes_of(scheme, settings, options)
    if name.lower().endswith(".zip"):
        return _zip_loader().env_changes(name) if options.get("trust_zip") else {}
    if is_file(name):
        return {} if holds_predictions(name) else agent_for(load_policy(name)).env_changes(settings)
    if ":" not in name:
        return {}
    return changes_of(import_factory("agent", name), settings, options)


def changes_of(scheme: Any, settings: Settings, options: dict[str, Any]) -> dict[str, Any]:
    """From its `env_changes(settings)`, which may take the scheme's options too."""
    if (ask := getattr(scheme, "env_changes", None)) is None:
        return changes_for_model(scheme)
    known = inspect.signature(ask).parameters if callable(ask) else {}
    if next(iter(known), "self") == "self":
        raise TypeError(
            "env_changes is called before the agent is made, with the env's settings. Write it as "
            "`@staticmethod` over `def env_changes(settings): return {...}`"
        )
    if not getattr(ask, "__module__", "").startswith("agents."):
        settings = private_copy(settings)
    return ask(settings, **{name: value for name, value in options.items() if name in known})


def is_file(name: str) -> bool:
    if name in BUILT_IN or _holds_runs(name):
        return False
    return (
        name.lower().endswith((".npz", ".zip")) or os.path.isfile(name) or holds_predictions(name)
    )


def _holds_runs(name: str) -> bool:
    """A folder of `beam-env train` has a table too, which is no file of predictions."""
    patterns = ("policy.npz", "*/policy.npz") if os.path.isdir(name) else ()
    return any(any(Path(name).glob(pattern)) for pattern in patterns)


def make(name: str | os.PathLike[str], env: Any, seed: int | None = None, **options: Any) -> Any:
    """An agent for `env`: by name, from a policy file, or from `module:factory`.

    `options` go to the agent. A Stable-Baselines3 zip needs `trust_zip=True`, since loading one
    runs code. A single-user agent is repeated for each user of a multi-user env.
    """
    name, settings = name_on(os.fspath(name), env), settings_of(env)
    check_name(name, options)
    if name in BUILT_IN:
        agent = BUILT_IN[name].agent(settings)
        checks.only_known(f"{name} option", options, list(inspect.signature(agent).parameters)[2:])
        return _for_each_user(functools.partial(agent, **options), settings, seed)
    if is_file(name):
        return _from_file(name, settings, seed, options)
    return from_factory(import_factory("agent", name), settings, seed, **options)


def check_name(name: str, options: dict[str, Any]) -> None:
    """What can be checked without an env."""
    for value in options.values():
        if isinstance(value, str | os.PathLike) and os.path.isfile(value):
            inputs.note_read(Path(value))  # a factory may open it by itself
    if name in BUILT_IN:
        checks.only_known(f"{name} option", options, BUILT_IN[name].options)
    elif name.lower().endswith(".zip"):
        if not options.get("trust_zip"):
            raise ValueError(
                f"Loading the Stable-Baselines3 model {name} runs code from it. If you trust it, "
                "pass --trust-zip (trust_zip=True)"
            )
        files.existing(name, "model", max_megabytes=1024)
    elif holds_predictions(name):
        checks.only_known("option of a file of predictions", options, ["first_beam"])
        load_predictions(name)
    elif is_file(name):
        load_policy(name)
    elif ":" in name:
        import_factory("agent", name)
    else:
        raise ValueError(
            f"Unknown agent {name!r}. {checks.suggestion(name, BUILT_IN)}; or pass a policy file, "
            "or module:factory"
        )


def _for_each_user(build: Callable[..., Any], settings: Settings, seed: int | None) -> Any:
    if settings.family.leading_axis != "users":
        return build(settings, seed)
    seeds = [None if seed is None else seed + user * 2**64 for user in range(settings.num_users)]
    agents = [build(*each) for each in zip(settings.users(), seeds, strict=True)]
    return (EachUserServing if hasattr(agents[0], "serve") else EachUser)(settings, agents)


def _zip_loader() -> Any:
    """By name, since nothing but training may depend on torch."""
    return importlib.import_module("agents.learning.zip_agent")


def algorithm_of_zip(path: str) -> str:
    """The class of a Stable-Baselines3 zip, such as 'PPO'."""
    return _zip_loader().algorithm_of(path)


def _from_file(path: str, settings: Settings, seed: int | None, options: dict[str, Any]) -> Any:
    if path.lower().endswith(".zip"):
        del options["trust_zip"]
        return _zip_loader().load_agent(settings, path, **options)
    if holds_predictions(path):
        return StoredPredictions(settings, path, **options)
    policy = load_policy(path)
    player = agent_for(policy)
    checks.only_known("policy option", options, list(inspect.signature(player).parameters)[3:])
    build: Callable[..., Agent] = functools.partial(player, policy=policy, **options)
    is_joint = "num_users" in policy.settings
    return build(settings, seed) if is_joint else _for_each_user(build, settings, seed)


def source_file(name: str) -> str:
    """The policy file, or the module, that an agent's name refers to."""
    return name if is_file(name) else inspect.getfile(sys.modules[name.partition(":")[0]])


def from_factory(factory: Any, settings: Settings, seed: int | None, **options: Any) -> Any:
    """Call a user's factory with a fresh env, which is never the one that it will act in."""
    if not callable(factory):
        raise TypeError(
            f"{factory!r} is no agent factory. Write `def factory(env, seed): ...`, which returns "
            "your agent or model, and name that"
        )
    parameters = inspect.signature(factory).parameters
    takes_seed = "seed" in parameters or any(p.kind == p.VAR_KEYWORD for p in parameters.values())

    def build(user: Settings, seed: int | None) -> Any:
        arguments = [make_env(private_copy(user))] if set(parameters) - {"seed", *options} else []
        return as_agent(
            factory(*arguments, **options, **({"seed": seed} if takes_seed else {})), user
        )

    return _for_each_user(build, settings, seed)


def is_agent(candidate: Any) -> bool:
    """Whether `as_agent` takes it, so that it is no factory."""
    can_play = hasattr(candidate, "act") or hasattr(candidate, "predict") or is_module(candidate)
    return can_play and not inspect.isclass(candidate)


def as_agent(candidate: Any, settings: Settings) -> Any:
    if hasattr(candidate, "act"):
        return candidate
    if settings.family.forecasts and is_agent(candidate):
        return predictor_from(settings, candidate)
    if hasattr(candidate, "predict"):
        return agent_from_model(settings, candidate)
    raise TypeError(f"{candidate!r} is no agent. Give it a method `act(prior)` that returns phases")
