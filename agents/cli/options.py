"""Groups of flags that several commands share, generated from the env's own argument list."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from agents.benchmark.contestant import literal
from beam_env import Settings
from beam_env.toolkit import kind_of

_Flags = dict[str, tuple[Any, Any, str]]  # name: type, default, help
_TRACE_FLAGS: _Flags = {
    "trace_column": (str, None, "The angle's column, or variable of a .mat file"),
    "trace_sequence_column": (str, None, "The column that labels drives, or 'none'"),
    "trace_sequences": (str, None, "A .npy or .mat file with the drive of each row of an array"),
    "trace_unit": (str, None, "deg, rad, beam or power"),
    "trace_convention": (str, None, "axis (0 to 180), broadside (-90 to 90) or spatial"),
    "trace_beam_slope": (float, None, "cos(angle) = slope * (beam - center)"),
    "trace_beam_center": (float, None, "The beam index that points at broadside"),
}
_RUN_FLAGS: _Flags = {
    "seed": (int, 0, "Seed of the episodes"),
    "top_k": (int, 3, "K of the top-K accuracy"),
    "jobs": (int, -1, "Worker processes; -1 is one per core"),
    "scheduler": (str, None, "Address of a Dask scheduler to run on"),
    "trust_zip": (bool, False, "Load Stable-Baselines3 zips, which runs code from them"),
}
_NUMBER_LISTS = ("beta", "snr_db", "path_powers_db", "ray_link")


def _env_flags() -> _Flags:
    flags: _Flags = {"env": (str, "single", "single, multi-path, multi-user, or an env id")}
    for field in dataclasses.fields(Settings):
        if field.metadata:
            kind = str if field.type is Any else field.type
            varies = field.default is None or field.name in ("num_paths", "num_users")
            default = "" if varies else f" (default {field.default})"
            flags[field.name] = (kind, None, field.metadata["meaning"] + default)
    flags["ray_link"] = (str, None, "TX,RX of the link to replay (default the first)")
    flags["ray_axis"] = (str, None, "The array's axis in the scene: x, y or z (default y)")
    return flags | _TRACE_FLAGS


def _trace_options(values: dict[str, Any]) -> dict[str, Any]:
    given = {name.removeprefix("trace_"): values.pop(name) for name in _TRACE_FLAGS}
    return {name: value for name, value in given.items() if value is not None}


def _settings(values: dict[str, Any]) -> Settings:
    kind = kind_of(values.pop("env"))
    values["trace_options"] = _trace_options(values) or None
    given = {name: value for name, value in values.items() if value is not None}
    given |= {name: literal(given[name]) for name in _NUMBER_LISTS if name in given}
    return Settings.parse(kind, given)


# A command parameter with one of these names stands for the group, and receives its result.
_GROUPS: dict[str, tuple[_Flags, Callable[[dict[str, Any]], Any]]] = {
    "run": (_RUN_FLAGS, dict),
    "settings": (_env_flags(), _settings),
    "trace_options": (_TRACE_FLAGS, _trace_options),
}


def _parameter(name: str, kind: Any, default: Any, meaning: str) -> inspect.Parameter:
    option = typer.Option(f"--{name.replace('_', '-')}", help=meaning)
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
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
        _parameter(name, *flag) for flags, _ in groups.values() for name, flag in flags.items()
    ]
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
