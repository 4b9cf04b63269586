"""Groups of flags that several commands share, generated from the env's own argument list."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

from agents.benchmark.contestant import literal
from beam_env import Settings
from beam_env.envs import FAMILIES


class _Flag(NamedTuple):
    type: Any
    meaning: str
    topic: str
    default: Any = None


def _flags(topic: str, **flags: tuple[Any, ...]) -> dict[str, _Flag]:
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
_READING_FLAGS = _flags(
    "Reading rays and powers",
    ray_site=(int, "Keep only the drives past this base station"),
    ray_link=(str, "TX,RX of a Q-D file; TX set,TX,RX set of DeepMIMO (default the first)"),
    ray_axis=(str, "The array's axis in the transmitter's frame: x, y or z (default y)"),
    ray_facing_deg=(float, "Where the array faces, from +x towards +y"),
    ray_carrier_hz=(float, "The carrier, where the source does not state it (Q-D: 60e9)"),
    ray_has_carrier_phase=(str, "Whether DeepMIMO's phases include the carrier's: true or false"),
    ray_routes=(str, "Routes over a grid: how many to draw (default 16), a table or a SUMO file"),
    ray_speed_m_per_s=(str, "On those routes: one speed, or the lowest and highest"),
    ray_period_s=(float, "Time between their positions (default 0.08)"),
    ray_seed=(int, "Seed of the routes"),
    power_unit=(str, "linear or db, where the file does not say"),
    power_sequence=(str, "A file with the drive of each sample"),
)
_RUN_FLAGS = _flags(
    "Running",
    seed=(int, "Seed of the episodes", 0),
    top_k=(int, "K of the top-K accuracy", 3),
    jobs=(int, "Worker processes; -1 is one per core", -1),
    scheduler=(str, "Address of a Dask scheduler to run on"),
    trust_zip=(bool, "Load Stable-Baselines3 zips, which runs code from them", False),
)
_VARYING = ("num_paths", "num_users", "estimator", "blockers")  # whose default is the env's
_LITERALS = (
    "beta",
    "snr_db",
    "path_powers_db",
    "blocker_distance_m",
    "blocker_sizes_m",
    "ray_link",
    "ray_routes",
    "ray_speed_m_per_s",
    "ray_has_carrier_phase",
)


def _env_flags() -> dict[str, _Flag]:
    flags = _flags("Link", env=(str, f"{', '.join(FAMILIES)}, or an env id (default single)"))
    for field in dataclasses.fields(Settings):
        if field.metadata:
            kind = str if field.type is Any else field.type
            varies = field.default is None or field.name in _VARYING
            meaning = field.metadata["meaning"] + ("" if varies else f" (default {field.default})")
            flags[field.name] = _Flag(kind, meaning, field.metadata["topic"])
    return flags | _READING_FLAGS | _TRACE_FLAGS


def _given(values: dict[str, Any]) -> dict[str, Any]:
    """The env arguments that the flags set."""
    trace = {name.removeprefix("trace_"): values.pop(name) for name in _TRACE_FLAGS}
    values["trace_options"] = {
        name: value for name, value in trace.items() if value is not None
    } or None
    given = {name: value for name, value in values.items() if value is not None}
    return given | {name: literal(given[name]) for name in _LITERALS if name in given}


def _drive_settings(values: dict[str, Any]) -> Settings:
    """For a command that has no use for the default env."""
    usual = "selection" if values["powers"] else "scene"
    return _settings(values | {"env": values["env"] or usual})


def _settings(values: dict[str, Any]) -> Settings:
    given = _given(values)
    if "env" in given:
        return Settings.parse(given.pop("env"), given)
    suited = [name for name, each in FAMILIES.items() if given.keys() <= {*each.arguments}]
    if suited and "single" not in suited:
        flags = " or ".join(f"--env {name}" for name in suited)
        raise ValueError(f"These flags are not the default env's. Add {flags}")
    return Settings.parse("single", given)


# A command parameter with one of these names stands for the group, and receives its result.
_GROUPS: dict[str, tuple[dict[str, _Flag], Callable[[dict[str, Any]], Any]]] = {
    "run": (_RUN_FLAGS, dict),
    "workers": ({name: _RUN_FLAGS[name] for name in ("jobs", "scheduler", "trust_zip")}, dict),
    "settings": (_env_flags(), _settings),
    "drive_settings": (_env_flags(), _drive_settings),
    "arguments": (
        {
            name: flag
            for name, flag in _env_flags().items()
            if name not in ("env", "trace", "rays", "powers")
        },
        _given,
    ),
}


class GroupedCommand(TyperCommand):
    """Lists the command's own flags first, and the shared ones by topic."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[Any]] = {}
        for parameter in self.get_params(ctx):
            if (record := parameter.get_help_record(ctx)) is not None:
                own = "Arguments" if parameter.param_type_name == "argument" else "Options"
                sections.setdefault(getattr(parameter, "rich_help_panel", None) or own, []).append(
                    record
                )
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def _parameter(name: str, flag: _Flag) -> inspect.Parameter:
    option = typer.Option(
        f"--{name.replace('_', '-')}", help=flag.meaning, rich_help_panel=flag.topic
    )
    kind: Any = flag.type | None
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
        command(**values)

    parameters = [parameter for name, parameter in declared.items() if name not in groups]
    parameters += [
        _parameter(name, flag) for flags, _ in groups.values() for name, flag in flags.items()
    ]
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
