"""The `beam-env` command: parsing and printing only."""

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
for _name, _other in (("compile", compiling.compile_kernels), ("list", listing.list_parts)):
    app.command(_name, cls=GroupedCommand)(with_options(_other))


@app.callback(invoke_without_command=True)
def _root(version: bool = typer.Option(False, "--version", help="Print the release")) -> None:
    if version:
        print(beam_env.__version__)
        raise typer.Exit


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    printing.note(f"Warning: {message}")


@contextlib.contextmanager
def _flushed_output() -> Iterator[None]:
    """Standard output may go to a full disk too, which Python would report only as it exits."""
    try:
        yield
    finally:
        try:
            with contextlib.suppress(BrokenPipeError), files.writing("standard output"):
                if sys.stdout:
                    sys.stdout.flush()
        except OSError:
            with contextlib.suppress(OSError):
                sys.stdout.close()
            raise


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input ends in one line on standard error, and exit code 2."""
    arguments = sys.argv[1:] if arguments is None else arguments
    printing.use_any_encoding()
    try:
        with (
            warnings.catch_warnings(),
            printing.logs_as_notes(),
            inputs.protected(),
            _flushed_output(),
        ):
            warnings.showwarning = _show_warning
            app(arguments, "beam-env", obj=arguments)
    except Exception as error:
        is_users = provenance.place_of(error) is not None
        if not (is_users or isinstance(error, _BAD_INPUT)):
            raise
        printing.note(f"Error: {provenance.explain(error) if is_users else error}")
        sys.exit(2)
