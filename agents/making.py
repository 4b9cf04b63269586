"""Turns an agent's name into an agent for an env.

A name is one of three things:

- a built-in agent, such as "psa-tep";
- a file: a trained policy (.npz), a Stable-Baselines3 model (.zip), or stored predictions;
- "module:factory", which names a function or class of the user's that returns an agent or a model.

Some agents need certain env arguments, such as a tracker of their own. `env_changes` gives those,
and `make` then builds the agent for the changed env. An agent with a fixed number of pilots needs
no change to play an env with `variable_pilots`, since `make` adapts it. In the cell env, `make`
gives each user an agent of its own, unless the agent designs for all of them.
"""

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
from agents.common.fixed_pilots import FixedPilotsAgent, fixed_form
from agents.networks.container import agent_for, load_policy, pilots_of_training
from agents.networks.end_to_end.agent import EndToEndAgent
from agents.networks.model_agent import agent_from_model, changes_for_model
from agents.networks.wrapped.policy import WrappedPolicy
from agents.prediction.adapters import is_module
from agents.prediction.models import predictor_from
from agents.prediction.stored import StoredPredictions
from agents.side_by_side import SideBySide, changes_of_cell, goes_side_by_side, part_of_one_user
from beam_env import Settings
from beam_env.common import checks, files, inputs
from beam_env.common.registry import import_factory
from beam_env.envs import make_env, private_copy, settings_of
from beam_env.recordings import holds_predictions, load_predictions
from beam_env.wrappers import DEFAULT_ACTION, end_to_end_action, is_end_to_end_env

BUILT_IN = catalogue.entries()
NAMES = tuple(BUILT_IN)
# The users' seeds lie this far apart, so that none equals the seed of another run's user.
_SEED_GAP = 2**64


def fits(name: str, settings: Settings) -> bool:
    """Whether a built-in agent can play this env."""
    return BUILT_IN[name].fits(settings)


def usual_agents(points: Sequence[Settings], role: Role = Role.COMPARED) -> list[str]:
    """Choose the built-in agents that a command plays when the user names none.

    Args:
        points: The settings of every env that the agents must play, such as the points of a sweep.
        role: The least role that an agent must have in the first of those envs. In rising order,
            an agent is in the default comparison, is a baseline of learning curves, or is shown by
            `beam-env demo`.

    Returns:
        The names of the agents with that role, the highest role first. If none of them can play
        all the envs, the names of all built-in agents that can.

    Raises:
        ValueError: If no built-in agent can play all the envs.
    """
    with_role = catalogue.names_with_role(catalogue.scenario(points[0]), role)
    for names in (with_role, BUILT_IN):
        if fitting := [name for name in names if all(fits(name, each) for each in points)]:
            return fitting
    raise ValueError("No built-in agent plays this env. Name one of your own")


def name_on(name: str, env: Any) -> str:
    """The name of the agent that `name` stands for on this env or env id.

    Only "random" changes. It draws from the env's own actions, and those of an `EndToEnd/` env
    choose the data beam as well as the training beams, which takes another agent.
    """
    return "end-to-end-random" if name == "random" and is_end_to_end_env(env) else name


def options_on(name: str, env: Any) -> dict[str, Any]:
    """The options that a built-in agent takes from an env, because its settings do not hold them.

    That is only the form of an end-to-end env's action, for the agents that can play any form.
    """
    action = end_to_end_action(env) or DEFAULT_ACTION
    has_option = name in BUILT_IN and "action" in BUILT_IN[name].options
    return {"action": action} if has_option and action != DEFAULT_ACTION else {}


def env_changes(name: str, env: Any, **options: Any) -> dict[str, Any]:
    """Give the env arguments that an agent needs, such as its tracker or its number of beams.

    `evaluate` applies them by itself. In a loop of your own, pass them to `gymnasium.make`.

    Args:
        name: A built-in agent's name, a file's path, or "module:factory", as for `make`.
        env: The env before the changes, its id, or its `Settings`.
        **options: The options that the agent will be made with.

    Returns:
        The env arguments by name. For most agents the dictionary is empty.

    Example:
        >>> import agents
        >>> agents.env_changes("ekf", "beam_env:BeamTracking-v0")
        {'estimator': 'ekf'}
    """
    name, settings = name_on(name, env), settings_of(env)
    if _is_for_one_user_of_cell(name, settings):
        return changes_of_cell(env_changes(name, part_of_one_user(settings), **options), settings)
    if name in BUILT_IN:
        scheme = BUILT_IN[name].agent(settings)
        # An agent that cannot play the env changes nothing. `make` will then give the reason.
        return {} if scheme.unsuited(settings) else changes_of(scheme, settings, options)
    if name.lower().endswith(".zip"):
        return _zip_loader().env_changes(name) if options.get("trust_zip") else {}
    if is_file(name):
        if holds_predictions(name):
            return {}
        policy = load_policy(name)
        return agent_for(policy).env_changes(settings) | pilots_of_training(policy, settings)
    if ":" not in name:
        return {}
    return changes_of(import_factory("agent", name), settings, options)


def _is_for_one_user_of_cell(name: str, settings: Settings) -> bool:
    """Whether this env is a cell, and the name is of a built-in agent or a policy for one user.

    For a user's own factory, `from_factory` decides this, since it need not have a name.
    """
    if not settings.family.shares_pilots:
        return False
    if name in BUILT_IN:
        return goes_side_by_side(BUILT_IN[name].agent(settings), settings)
    # The policies of `beam-env train` are for one user, and a zip is taken to know the cell.
    return is_file(name) and not name.lower().endswith(".zip")


def changes_of(scheme: Any, settings: Settings, options: dict[str, Any]) -> dict[str, Any]:
    """Ask an agent, its class or its factory for the env arguments that it needs.

    Args:
        scheme: Its method `env_changes(settings)` is called. Without one, it is taken for a
            trained model, whose needs `changes_for_model` finds.
        settings: The env's settings before the changes.
        options: The agent's options. The method gets those that its signature names.

    Returns:
        The env arguments by name.

    Raises:
        TypeError: If `env_changes` cannot be called with the settings before the agent exists.
    """
    if goes_side_by_side(scheme, settings) and not is_agent(scheme):
        return changes_of_cell(changes_of(scheme, part_of_one_user(settings), options), settings)
    method = getattr(scheme, "env_changes", None)
    if method is None:
        return changes_for_model(scheme)
    parameters = list(inspect.signature(method).parameters) if callable(method) else []
    if not parameters or parameters[0] == "self":
        raise TypeError(
            "env_changes is called before the agent is made, with the env's settings. Write it as "
            "`@staticmethod` over `def env_changes(settings): return {...}`"
        )
    if not getattr(method, "__module__", "").startswith("agents."):
        settings = private_copy(settings)  # a user's code must not write to arrays that envs share
    taken = {name: value for name, value in options.items() if name in parameters}
    changes = method(settings, **taken)
    if settings.variable_pilots and changes and changes.get("feedback") == "pilot":
        # With feedback after each pilot, a time slot has a fixed number of them.
        return {"variable_pilots": False, **changes}
    return changes


def is_file(name: str) -> bool:
    """Whether an agent's name refers to a stored policy, model or set of predictions."""
    if name in BUILT_IN or _holds_runs(name):
        return False
    return (
        name.lower().endswith((".npz", ".zip")) or os.path.isfile(name) or holds_predictions(name)
    )


def _holds_runs(name: str) -> bool:
    """Whether it is an output folder of `beam-env train`, whose table holds no predictions."""
    if not os.path.isdir(name):
        return False
    return any(any(Path(name).glob(pattern)) for pattern in ("policy.npz", "*/policy.npz"))


def make(name: str | os.PathLike[str], env: Any, seed: int | None = None, **options: Any) -> Any:
    """Make an agent for an env.

    In a multi-user env, each user gets a single-user agent of its own. In an env with
    `variable_pilots`, a trained agent sends the number of pilots that it was trained with.

    Args:
        name: One of `agents.NAMES`; the path of a trained policy, a Stable-Baselines3 zip or a file
            of predictions; or "module:factory", for a function or class that returns your agent.
        env: The env to play, its id, or its `Settings`. It should have the agent's `env_changes`.
        seed: The seed of the agent's random choices. With None, they differ from run to run.
        **options: The agent's own options, which `beam-env list NAME` explains. A Stable-Baselines3
            zip needs `trust_zip=True`, because loading one runs code from it.

    Returns:
        An object whose `act(observation)` gives the env's next action.

    Raises:
        ValueError: If the name is unknown, an option's value is invalid, or the agent cannot play
            this env.
        TypeError: If the agent has no such option.

    Example:
        >>> import gymnasium
        >>> import agents
        >>> env = gymnasium.make("beam_env:BeamTracking-v0")
        >>> agent = agents.make("wide-beams", env, seed=0, width=3)
        >>> prior, info = env.reset(seed=0)
        >>> agent.act(prior) in env.action_space
        True
    """
    name, settings = name_on(os.fspath(name), env), settings_of(env)
    options = options_on(name, env) | options
    check_name(name, options)
    agent = _made(name, settings, seed, options)
    # Two forms of action can have one shape, and the env would then misread the agent in silence.
    wanted = end_to_end_action(env) or DEFAULT_ACTION
    if isinstance(agent, EndToEndAgent) and wanted not in (DEFAULT_ACTION, agent.action):
        raise ValueError(
            f"{name} gives {agent.action} actions, but the env takes {wanted} ones. Make the env "
            f"with action={agent.action!r}"
        )
    return agent


def _made(name: str, settings: Settings, seed: int | None, options: dict[str, Any]) -> Any:
    """Do the work of `make`, for a name and options that have been checked."""
    if _is_for_one_user_of_cell(name, settings):
        return _side_by_side(functools.partial(make, name, **options), settings, seed)
    if settings.variable_pilots:
        changes = env_changes(name, settings, **options) or {}
        if changes.get("variable_pilots") is False and changes.get("feedback") != "pilot":
            form = fixed_form(settings, changes.get("num_beams", settings.num_beams))
            return FixedPilotsAgent(settings, form, make(name, form, seed, **options))
    if name in BUILT_IN:
        agent = BUILT_IN[name].agent(settings)
        checks.only_known(f"{name} option", options, catalogue.options_of(agent))
        return _for_each_user(functools.partial(agent, **options), settings, seed)
    if is_file(name):
        return _from_file(name, settings, seed, options)
    return from_factory(import_factory("agent", name), settings, seed, **options)


def check_name(name: str, options: dict[str, Any]) -> None:
    """Check an agent's name, its file and its options, as far as that is possible without an env.

    Args:
        name: A built-in agent's name, a file's path, or "module:factory".
        options: The agent's options by name.

    Raises:
        ValueError: If the name is unknown, or its file or factory cannot be loaded.
        TypeError: If the agent has no such option.
    """
    for value in options.values():
        if isinstance(value, str | os.PathLike) and os.path.isfile(value):
            # A factory may open this file by itself, so no output may overwrite it.
            inputs.note_read(Path(value))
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
    """Call `build(settings, seed)` once, or once for each user who has pilots of its own."""
    if settings.family.leading_axis != "users" or settings.family.shares_pilots:
        return build(settings, seed)
    agents = _one_for_each(build, settings.users(), seed)
    if hasattr(agents[0], "serve"):
        return EachUserServing(settings, agents)
    return EachUser(settings, agents)


def _side_by_side(build: Callable[..., Any], cell: Settings, seed: int | None) -> SideBySide:
    """Call `build(settings, seed)` for each user of a cell, and join the agents' pilots."""
    return SideBySide(cell, _one_for_each(build, [part_of_one_user(cell)] * cell.num_users, seed))


def _one_for_each(build: Callable[..., Any], users: list[Settings], seed: int | None) -> list[Any]:
    """Call `build(settings, seed)` for each of these users, with a seed of its own."""
    return [
        build(user, None if seed is None else seed + number * _SEED_GAP)
        for number, user in enumerate(users)
    ]


def _zip_loader() -> Any:
    """Import the loader of Stable-Baselines3 zips only when needed, since it needs PyTorch."""
    return importlib.import_module("agents.learning.zip_agent")


def algorithm_of_zip(path: str) -> str:
    """The class of a Stable-Baselines3 zip, such as 'PPO'."""
    return _zip_loader().algorithm_of(path)


def _from_file(path: str, settings: Settings, seed: int | None, options: dict[str, Any]) -> Any:
    """Make the agent of a Stable-Baselines3 zip, a file of predictions, or a policy file."""
    if path.lower().endswith(".zip"):
        del options["trust_zip"]
        return _zip_loader().load_agent(settings, path, **options)
    if holds_predictions(path):
        return StoredPredictions(settings, path, **options)
    policy = load_policy(path)
    agent = agent_for(policy)
    known = list(inspect.signature(agent).parameters)[3:]  # after the env, the seed and the policy
    checks.only_known("policy option", options, known)
    build: Callable[..., Agent] = functools.partial(agent, policy=policy, **options)
    if "num_users" in policy.settings:  # it was trained to act for all users at once
        return build(settings, seed)
    return _for_each_user(build, settings, seed)


def source_file(name: str) -> str:
    """The policy file, or the module, that an agent's name refers to."""
    return name if is_file(name) else inspect.getfile(sys.modules[name.partition(":")[0]])


def from_factory(factory: Any, settings: Settings, seed: int | None, **options: Any) -> Any:
    """Make an agent with a user's function or class.

    Args:
        factory: It returns an agent or a model. It is given `seed` if it takes that, and an env if
            it has any further parameter. That env is a fresh one, and never the one in which the
            agent will act, so the agent cannot look up the true channel.
        settings: The env's settings.
        seed: The seed for the agent's random choices.
        **options: Further keyword arguments for the factory.

    Returns:
        An object with `act`.

    Raises:
        TypeError: If the factory cannot be called, or returns neither an agent nor a model.
    """
    if not callable(factory):
        raise TypeError(
            f"{factory!r} is no agent factory. Write `def factory(env, seed): ...`, which returns "
            "your agent or model, and name that"
        )
    parameters = inspect.signature(factory).parameters
    takes_any_keyword = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    takes_seed = "seed" in parameters or takes_any_keyword
    takes_env = bool(set(parameters) - {"seed", *options})

    def call(user: Settings, seed: int | None) -> Any:
        arguments = [make_env(private_copy(user))] if takes_env else []
        seed_keyword = {"seed": seed} if takes_seed else {}
        return factory(*arguments, **options, **seed_keyword)

    def build(user: Settings, seed: int | None) -> Any:
        return as_agent(call(user, seed), user)

    if not settings.family.shares_pilots:
        return _for_each_user(build, settings, seed)
    # A class says whether it serves all users of a cell. For a function, its agent says so.
    made = factory if goes_side_by_side(factory, settings) else call(settings, seed)
    if goes_side_by_side(made, settings):
        return _side_by_side(build, settings, seed)
    return as_agent(made, settings)


def is_agent(candidate: Any) -> bool:
    """Whether an object is a ready agent or model, as opposed to a factory that makes one."""
    can_play = hasattr(candidate, "act") or hasattr(candidate, "predict") or is_module(candidate)
    return can_play and not inspect.isclass(candidate)


def as_agent(candidate: Any, settings: Settings) -> Any:
    """Wrap a user's model as an agent, unless it is one already.

    Args:
        candidate: An agent with `act`, or a model with `predict`. In the prediction env, it may
            also be a PyTorch module.
        settings: The settings of the env that it is to play.

    Returns:
        An object with `act`.

    Raises:
        TypeError: If it is none of these.
    """
    if isinstance(candidate, WrappedPolicy):
        return candidate.agent_for(settings)
    if hasattr(candidate, "act"):
        return candidate
    if settings.family.measures == "windows" and is_agent(candidate):  # the prediction env
        return predictor_from(settings, candidate)
    if hasattr(candidate, "predict"):
        return agent_from_model(settings, candidate)
    raise TypeError(f"{candidate!r} is no agent. Give it a method `act(prior)` that returns phases")
