"""JSON on standard output; progress and notes on standard error."""

import codecs
import io
import json
import logging
import shlex
import sys
import time
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.text import Text

_PLAIN = {"µ": "u", "±": "+-", "β": "beta", "−": "-", "×": "x", "°": " deg", "π": "pi", "…": "..."}
_SECONDS_BETWEEN_LINES = 5


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = "".join(_PLAIN.get(letter, letter) for letter in error.object[error.start : error.end])
    return unicodedata.normalize("NFKD", text).encode(
        "ascii", "backslashreplace"
    ).decode(), error.end


def use_any_encoding() -> None:
    """Spell out what the console cannot show, instead of failing on it."""
    codecs.register_error("beam-env", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="beam-env")


def note(message: str) -> None:
    Console(stderr=True).print(Text(message), soft_wrap=True)


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextmanager
def logs_as_notes() -> Iterator[None]:
    """Show what the library logs, such as that a run resumes."""
    logger = logging.getLogger("agents")
    handler = _NoteHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def command_line(context: Any) -> str:
    """As the user typed it, for the files that it makes."""
    return shlex.join(["beam-env", *context.obj])


def as_json(content: Any) -> None:
    print(json.dumps(content, allow_nan=False))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; elsewhere a line now and then."""
    console, start = Console(stderr=True), time.monotonic()
    if console.is_terminal:
        with Progress(*Progress.get_default_columns(), TimeElapsedColumn(), console=console) as bar:
            task = bar.add_task(title, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    next_line = start + 0.5

    def report(done: int, total: int) -> None:
        nonlocal next_line
        if (now := time.monotonic()) >= next_line or done == total:
            next_line = now + max(_SECONDS_BETWEEN_LINES, (now - start) / 5)
            note(f"{title}: {done / max(total, 1):.0%} after {now - start:.0f} s")

    yield report
