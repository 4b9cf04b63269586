"""The page of the `beam-env` command, from its help texts.

It reads each flag's record and not the printed help, which depends on the terminal's width.
"""

import inspect
from typing import Any

import typer

from agents.cli import app
from beam_env.envs import FAMILIES
from reference import markup

_HEADINGS = ("Flag", "Default", "Meaning")
_ENV_ARGUMENTS = {name for family in FAMILIES.values() for name in family.arguments}


def _default(parameter: Any) -> str:
    """A flag's default as it would be typed. A flag that is simply off or unset shows none."""
    value = parameter.default
    if parameter.required:
        return "Required"
    if value is None or value is False or value == "":
        return ""
    return f"`{value:g}`" if isinstance(value, float) else f"`{value}`"


def _row(parameter: Any) -> tuple[str, str, str]:
    if parameter.param_type_name == "argument":
        spelling = f"`{parameter.name.upper()}`"
    else:
        spelling = markup.names([*parameter.opts, *parameter.secondary_opts])
    return spelling, _default(parameter), parameter.help or ""


def _topic(parameter: Any) -> str | None:
    """The heading of a flag that several commands share, and None for a command's own flag."""
    return getattr(parameter, "rich_help_panel", None)


def _command(name: str, command: Any, shared_rows: dict[str, tuple[str, str, str]]) -> list[str]:
    """Describe a command, and add the flags that it shares with others to `shared_rows`."""
    blocks = [f"## `beam-env {name}`", inspect.cleandoc(command.help)]
    flags = [each for each in command.params if each.name != "help_all" and not each.hidden]
    if own := [each for each in flags if not _topic(each)]:
        blocks.append(markup.table(_HEADINGS, map(_row, own)))
    shared = [each for each in flags if _topic(each)]
    others = {each.opts[0]: _row(each) for each in shared if each.name not in _ENV_ARGUMENTS}
    shared_rows.update(others)
    sentences = []
    if others:
        sentences.append(f"It takes the [shared flags](#shared-flags) {markup.names(others)}.")
    if len(others) < len(shared):
        sentences.append("It takes the env's arguments as flags.")
    return [*blocks, markup.paragraph(" ".join(sentences))] if sentences else blocks


def page() -> list[str]:
    """Every subcommand with its flags, and then the flags that several share."""
    blocks = [
        "# Commands",
        markup.paragraph(
            """This page lists the subcommands of `beam-env` with their flags. In a terminal,
            `beam-env compare --help` shows a subcommand's usual flags, and `--help-all` shows every
            one. `beam-env --version` prints the release."""
        ),
        markup.paragraph(
            """Each argument of an env is a flag too, so `num_antennas=64` is written
            `--num-antennas 64`. Each env's page explains its arguments, starting with
            [the paper's env](../envs/beam-tracking.md#arguments)."""
        ),
    ]
    shared_rows: dict[str, tuple[str, str, str]] = {}
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        blocks += _command(name, command, shared_rows)
    return [*blocks, "## Shared flags", markup.table(_HEADINGS, shared_rows.values())]
