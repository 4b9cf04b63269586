"""All that the command prints beside its tables.

Standard output holds only results, so that it can be piped to another program. Progress, notes and
warnings go to standard error.
"""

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

# ASCII spellings of the symbols that results use, for consoles that cannot show them.
_PLAIN = {"µ": "u", "±": "+-", "β": "beta", "−": "-", "×": "x", "°": " deg", "π": "pi", "…": "..."}
# Outside a terminal, progress is printed as lines, which become rarer as a run goes on.
_SECONDS_TO_FIRST_LINE = 0.5
_MIN_SECONDS_BETWEEN_LINES = 5


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler, which gives ASCII for the text that could not be encoded."""
    assert isinstance(error, UnicodeEncodeError)
    text = "".join(_PLAIN.get(letter, letter) for letter in error.object[error.start : error.end])
    as_ascii = unicodedata.normalize("NFKD", text).encode("ascii", "backslashreplace").decode()
    return as_ascii, error.end


def use_any_encoding() -> None:
    """Spell out what the console cannot show, instead of failing on it."""
    codecs.register_error("beam-env", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="beam-env")


def note(message: str) -> None:
    """Print a message on standard error, as it is and without wrapping it."""
    Console(stderr=True).print(Text(message), soft_wrap=True)


class _NoteHandler(logging.Handler):
    """Prints each log record as a note."""

    def emit(self, record: logging.LogRecord) -> None:
        """Print the record's message alone, without its level or its logger's name."""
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
    """The command as the user typed it, to be recorded in the files that it writes."""
    # `main` puts the words of the command line into `obj`.
    return shlex.join(["beam-env", *context.obj])


def as_json(content: Any) -> None:
    """Print results as strict JSON on standard output."""
    print(json.dumps(content, allow_nan=False))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Show progress as a bar on a terminal, and otherwise as a line now and then.

    Args:
        title: The name of the work.

    Yields:
        A function to call with the finished and the total amount of work.
    """
    console = Console(stderr=True)
    start = time.monotonic()
    if console.is_terminal:
        with Progress(*Progress.get_default_columns(), TimeElapsedColumn(), console=console) as bar:
            task = bar.add_task(title, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    next_line = start + _SECONDS_TO_FIRST_LINE

    def report(done: int, total: int) -> None:
        nonlocal next_line
        now = time.monotonic()
        if now >= next_line or done == total:
            next_line = now + max(_MIN_SECONDS_BETWEEN_LINES, (now - start) / 5)
            note(f"{title}: {done / max(total, 1):.0%} after {now - start:.0f} s")

    yield report
