"""Tables on standard output; progress and notes on standard error."""

import codecs
import io
import json
import logging
import sys
import textwrap
import time
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

Result = Mapping[str, Any]
Columns = dict[str, Callable[[Result], str]]
_PLAIN = {"µ": "u", "±": "+-", "β": "beta", "−": "-", "×": "x", "°": " deg", "π": "pi", "…": "..."}
_SECONDS_BETWEEN_LINES = 5
_WIDTH = 80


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


def paragraphs(*texts: str) -> None:
    for text in texts:
        print(textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False))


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


def table(rows: Sequence[Result], labels: Sequence[str], columns: Columns) -> None:
    """labels: the keys of the leading columns, whose text may fold."""
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for label in labels:
        drawn.add_column(Text("Agent" if label == "agent" else label), overflow="fold")
    for heading in columns:
        drawn.add_column(Text(heading), justify="right", no_wrap=True)
    for row in rows:
        cells = [str(row[label]) for label in labels] + [show(row) for show in columns.values()]
        drawn.add_row(*map(Text, cells))
    console = Console()
    is_narrow = len(labels) == 1 and all(len(str(row[labels[0]])) <= 20 for row in rows)
    console.width = console.width if console.is_terminal else _WIDTH if is_narrow else 200
    console.print(drawn)
    console.print()
