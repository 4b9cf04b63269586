"""The `beam-env` command. It only parses flags and prints, and leaves the work to the library.

Each subcommand is a function in one of this folder's files, and its docstring is its help text.
Flags that several subcommands share are declared once, in options.py.
"""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import typer

import beam_env
from agents.cli import (
    benchmarking,
    comparing,
    compiling,
    exporting,
    fitting,
    generating,
    listing,
    printing,
    raytracing,
    traces,
    training,
)
from agents.cli.options import GroupedCommand, with_options
from beam_env.common import files, inputs, provenance

# Errors of these types come from the user's input, so they are reported without a traceback.
_BAD_INPUT = (ValueError, TypeError, OSError, ImportError, MemoryError)
app = typer.Typer(
    help="Compare, benchmark and train millimetre-wave beam trackers.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    comparing.compare,
    benchmarking.benchmark,
    benchmarking.report,
    comparing.sweep,
    comparing.pilot_curves,
    comparing.reproduce,
    comparing.throughput,
    comparing.demo,
    training.train,
    fitting.fit,
    exporting.export,
    traces.drive_by,
    traces.deepsense,
    raytracing.raytrace,
    generating.generate,
):
    app.command(cls=GroupedCommand)(with_options(_command))
# These two functions have other names than their commands, which are built-in names in Python.
app.command("compile", cls=GroupedCommand)(with_options(compiling.compile_kernels))
app.command("list", cls=GroupedCommand)(with_options(listing.list_parts))


@app.callback(invoke_without_command=True)
def _root(version: bool = typer.Option(False, "--version", help="Print the version")) -> None:
    if version:
        print(beam_env.__version__)
        raise typer.Exit


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    """Print a warning as one line, without Python's file name and line of source."""
    printing.note(f"Warning: {message}")


@contextlib.contextmanager
def _flushed_output() -> Iterator[None]:
    """Flush standard output at the end, so that a full disk is reported like any other error."""
    try:
        yield
    finally:
        try:
            with contextlib.suppress(BrokenPipeError), files.writing("standard output"):
                if sys.stdout:
                    sys.stdout.flush()
        except OSError:
            # Closing it keeps Python from trying again, and failing again, as it exits.
            with contextlib.suppress(OSError):
                sys.stdout.close()
            raise


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input ends in one line on standard error, and exit code 2.

    Args:
        arguments: The words of the command line after `beam-env`. By default, they are those of
            this process.
    """
    arguments = sys.argv[1:] if arguments is None else arguments
    printing.use_any_encoding()
    try:
        with (
            warnings.catch_warnings(),
            printing.logs_as_notes(),
            inputs.protected(),  # refuses to write over a file that the command has read
            _flushed_output(),
        ):
            warnings.showwarning = _show_warning
            # A command finds `obj` in its context, and records those words in its files.
            app(arguments, "beam-env", obj=arguments)
    except Exception as error:
        is_in_users_code = provenance.place_of(error) is not None
        if not (is_in_users_code or isinstance(error, _BAD_INPUT)):
            raise
        printing.note(f"Error: {provenance.explain(error) if is_in_users_code else error}")
        sys.exit(2)
