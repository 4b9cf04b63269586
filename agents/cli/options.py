"""The groups of flags that several commands share, such as the env's arguments.

A command asks for a group by naming one of its parameters after a key of `_GROUPS`. `with_options`
then gives the command all the group's flags, and passes it what the group makes of their values.
The env's flags are generated from the arguments that its parts declare.

A family is the record of one kind of env, and lists those parts. A task is an env of the benchmark,
and its `kind` is the name of its family. A split is the task's data for training, validation or
testing. Drives are recorded trajectories of users, with their rays.
"""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

from agents.benchmark import suites
from agents.benchmark.running.contestant import literal
from agents.benchmark.suites.task import SEEDS, Task
from beam_env import Settings
from beam_env.common import checks
from beam_env.envs import FAMILIES, Argument, family_named
from beam_env.wrappers import end_to_end_task

# Of the flags under a topic, `--help` shows these. `--help-all` shows the others too.
# `num_beams` is the number of pilots or probes per time slot.
_USUAL = {
    *("env", "task", "num_beams", "snr_db", "observations", "num_antennas", "array", "estimator"),
    *("beta", "off_grid", "rays", "trace", "powers", "blockers", "seed", "jobs"),
}
_DATA = ("trace", "rays", "powers")  # the flags that name a recording to replay
# The types that Typer parses itself. The value of any other flag is read as a Python literal.
_PARSED_TYPES = (bool, int, float, str, int | None, float | None, str | None)


class _Flag(NamedTuple):
    """One flag of a group. Its topic is the heading under which the help lists it."""

    type: Any  # `Any` takes numbers, lists and text
    meaning: str
    topic: str
    default: Any = None


def _flags(topic: str, **flags: tuple[Any, ...]) -> dict[str, _Flag]:
    """The flags of one topic, each given as its type, its meaning and perhaps its default."""
    return {
        name: _Flag(kind, meaning, topic, *rest) for name, (kind, meaning, *rest) in flags.items()
    }


_TRACE_FLAGS = _flags(
    "Reading a trace",
    trace_column=(str, "The angle's column, or variable of a .mat file"),
    trace_sequence_column=(str, "The column that labels drives, or 'none'"),
    trace_sequences=(str, "A .npy or .mat file with the drive of each row of an array"),
    trace_unit=(str, "deg, rad, beam or power"),
    trace_convention=(str, "axis (0 to 180), broadside (-90 to 90) or spatial"),
    trace_beam_slope=(float, "cos(angle) = slope * (beam - center)"),
    trace_beam_center=(float, "The beam index that points at broadside"),
)
# The env arguments that only say how to read a file.
_READING_ARGUMENTS = {
    each.name for family in FAMILIES.values() for part in family.parts for each in part.reading
} - {"trace_options"}
_RUN_FLAGS = _flags(
    "Running",
    seed=(int, "Seed of the episodes", 0),
    top_k=(int, "K of the top-K accuracy", 3),
    jobs=(int, "Worker processes; -1 is one per core", -1),
    scheduler=(str, "Address of a Dask scheduler to run on"),
    trust_zip=(bool, "Load Stable-Baselines3 zips, which runs code from them", False),
)


def _env_flags() -> dict[str, _Flag]:
    """A flag for each argument of any env, and those that choose the env."""
    flags = _flags(
        "Env",
        env=(str, f"The kind of env: {', '.join(FAMILIES)}, or an env id (default single)"),
        task=(str, "Use the env of a benchmark task, which `list` names. Further flags change it"),
    )
    # An argument of several families is described as the most general of them declares it.
    families = sorted(FAMILIES.values(), key=lambda family: len(family.arguments), reverse=True)
    for name in dict.fromkeys(name for family in families for name in family.arguments):
        versions = [x for family in families for x in family.described_arguments if x.name == name]
        argument, meaning = versions[0], versions[0].meaning
        default = argument.default
        if default is not None and all(each.default == default for each in versions):
            shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
            meaning += f" (default {shown})"
        flags[name] = _Flag(_flag_type(argument), meaning, argument.topic)
    del flags["trace_options"]  # its entries have flags of their own
    return flags | _TRACE_FLAGS


def _flag_type(argument: Argument) -> Any:
    """The type of an env argument's flag. `Any` takes numbers, lists and text."""
    names_something = argument.name in (*_DATA, "array", "assumed_array", "power_sequence")
    if names_something or isinstance(argument.default, str):
        return str  # even if the name looks like a number
    # `per_user` names the arguments that may have a value for each user.
    may_be_a_list = any(argument.name in family.per_user for family in FAMILIES.values())
    if argument.accepts in _PARSED_TYPES and not may_be_a_list:
        return argument.accepts
    return Any


_ENV_FLAGS = _env_flags()


def _given(values: dict[str, Any]) -> dict[str, Any]:
    """The env arguments that the flags set."""
    given = {
        name: literal(value) if _ENV_FLAGS[name].type is Any else value
        for name, value in values.items()
        if value is not None
    }
    trace = {name.removeprefix("trace_"): given.pop(name) for name in _TRACE_FLAGS if name in given}
    return given | ({"trace_options": trace} if trace else {})


def _task(name: str, split: str) -> Any:
    """The task of this name, from the latest suite that has one."""
    known: dict[str, Any] = {}
    for suite in suites.SUITES.values():
        # Later suites overwrite earlier ones. A suite that lacks the split gives its first one.
        known |= suite.tasks(split if split in suite.splits else suite.splits[0])
    return known[checks.choice("task", name, known)]


def ranking_of(context: typer.Context) -> dict[str, Any]:
    """The run's option that ranks the agents by the metric of the --task, if there is one."""
    # An `EndToEnd/` env id stands for a task too.
    name = context.params["task"] or end_to_end_task(context.params["env"])
    return {"ranked_by": _task(name, "test").metric} if name else {}


def task_of(context: typer.Context) -> Task | None:
    """The task that --task names, in the split that --split names."""
    name = context.params["task"]
    return _task(name, context.params["split"] or "test") if name else None


def arguments_set(context: typer.Context) -> set[str]:
    """The names of the env arguments that the user's flags set."""
    return {name for name in _ENV_FLAGS if context.params[name] is not None}


def seed_of_split(context: typer.Context, settings: Settings) -> dict[str, int]:
    """The run's seed for a --split of simulated users, whose splits differ only by their seed."""
    split, source = context.params["split"], context.get_parameter_source("seed")
    has_own_seed = source is not None and source.name == "COMMANDLINE"
    if not split or settings.recording is not None or has_own_seed:
        return {}
    task = task_of(context)
    return {"seed": SEEDS[split] if task is None or task.seed is None else task.seed}


def _settings(values: dict[str, Any], split: str = "test") -> Settings:
    """The settings of the env that the flags describe, on this split if they name a task."""
    given = _given(values)
    env = given.pop("env", None)
    if "task" not in given and (name := end_to_end_task(env)):
        given["task"], env = name, None
    if "task" in given:
        task = _task(given.pop("task"), split)
        if env and family_named(env).name != task.kind:
            raise ValueError(f"The task {values['task']} runs in --env {task.kind}. Drop --env")
        if given.keys() & _READING_ARGUMENTS and not given.keys() & _DATA:
            # The task's settings hold its drives loaded, but they must now be read in another way.
            given |= {name: task.arguments[name] for name in _DATA if name in task.arguments}
        return task.settings().replace(**given)
    # The default env, "single", simulates one user. Find the envs that take all given flags.
    suited = [name for name, each in FAMILIES.items() if given.keys() <= {*each.arguments}]
    if not env and suited and "single" not in suited:
        # If every env refuses the flags' values, the user learns why after choosing one.
        working = [name for name in suited if _accepts(name, given)] or suited
        flags = " or ".join(f"--env {name}" for name in working)
        raise ValueError(f"These flags are not the default env's. Add {flags}")
    return Settings.parse(env or "single", given)


def _accepts(kind: str, arguments: dict[str, Any]) -> bool:
    """Whether this kind of env can be made with these arguments."""
    try:
        with warnings.catch_warnings(action="ignore"):
            Settings.parse(kind, arguments)
    except (OSError, ValueError):
        return False
    return True


def _split_settings(values: dict[str, Any]) -> Settings:
    """The settings for a command that compares agents, and so also takes --split."""
    split = values.pop("split")
    if split is None:
        return _settings(values)
    if not (values["task"] or end_to_end_task(values["env"])):
        raise ValueError("--split chooses a task's drives. Add --task, or name drives with --rays")
    if own := next((name for name in _DATA if values[name]), None):
        raise ValueError(f"--split and --{own} each choose what is played. Give only one of them")
    return _settings(values, checks.choice("split", split, SEEDS))


def _drive_settings(values: dict[str, Any]) -> Settings:
    """The settings for a command that needs drives, whose default env is thus not the paper's."""
    split = values.pop("split")
    if split and not values["task"]:
        raise ValueError("--split chooses a task's drives. Add --task, or name drives with --rays")
    if not (values["env"] or values["task"]):
        values["env"] = "selection" if values["powers"] else "scene"
    return _settings(values, checks.choice("split", split or "test", SEEDS))


def _arguments(values: dict[str, Any]) -> dict[str, Any]:
    """The env arguments for a command that brings its own recording. A task adds its `env`."""
    given = _given(values)
    if "task" not in given:
        return given
    task = _task(given.pop("task"), "train")
    return {"env": task.kind, **{k: v for k, v in task.arguments.items() if k not in _DATA}} | given


_SPLIT = _Flag(str, "Of --task: train, validation or test (default: test)", "")
# A command parameter with one of these names stands for the group, and receives its result.
_GROUPS: dict[str, tuple[dict[str, _Flag], Callable[[dict[str, Any]], Any]]] = {
    "run": (_RUN_FLAGS, dict),
    "workers": ({name: _RUN_FLAGS[name] for name in ("jobs", "scheduler", "trust_zip")}, dict),
    "settings": (_ENV_FLAGS, _settings),
    "split_settings": (_ENV_FLAGS | {"split": _SPLIT}, _split_settings),
    "training_settings": (_ENV_FLAGS, functools.partial(_settings, split="train")),
    "drive_settings": (_ENV_FLAGS | {"split": _SPLIT}, _drive_settings),
    "arguments": ({k: v for k, v in _ENV_FLAGS.items() if k not in ("env", *_DATA)}, _arguments),
}


class GroupedCommand(TyperCommand):
    """Lists the command's own flags first, and the shared ones by topic."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the help's flags in sections. Unusual shared flags appear only in the full help."""
        sections: dict[str, list[Any]] = {}
        for parameter in self.get_params(ctx):
            topic = getattr(parameter, "rich_help_panel", None)
            is_shown = not topic or parameter.name in _USUAL or "help_all" in ctx.meta
            if is_shown and (record := parameter.get_help_record(ctx)):
                own = "Arguments" if parameter.param_type_name == "argument" else "Options"
                sections.setdefault(topic or own, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def _show_all(context: typer.Context, value: bool) -> None:
    """The action of --help-all."""
    if value:
        context.meta["help_all"] = True
        print(context.get_help())
        raise typer.Exit


def _parameter(name: str, flag: _Flag, **more: Any) -> inspect.Parameter:
    """A flag as the function parameter from which Typer builds it."""
    spelling = f"--{name.replace('_', '-')}"
    option = typer.Option(spelling, help=flag.meaning, rich_help_panel=flag.topic or None, **more)
    kind: Any = (str if flag.type is Any else flag.type) | None
    annotation: Any = Annotated[kind, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=flag.default, annotation=annotation
    )


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Expand a command's group parameters into flags."""
    declared = inspect.signature(command).parameters
    groups = {name: group for name, group in _GROUPS.items() if name in declared}

    @functools.wraps(command)
    def expanded(**values: Any) -> None:
        for name, (flags, build) in groups.items():
            values[name] = build({flag: values.pop(flag) for flag in flags})
        del values["help_all"]
        command(**values)

    parameters = [parameter for name, parameter in declared.items() if name not in groups]
    parameters += [
        _parameter(name, flag) for flags, _ in groups.values() for name, flag in flags.items()
    ]
    help_all = _Flag(bool, "Show every flag, and exit", "")
    parameters.append(_parameter("help_all", help_all, callback=_show_all, is_eager=True))
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
