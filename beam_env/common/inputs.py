"""Keeps a command from writing over a file that it reads.

`files` reports every read and write here, so a new reader or writer is covered without more ado.
Outputs that are announced before the work are refused as soon as both sides are known.
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path


@dataclass(frozen=True)
class _Ledger:
    inputs: set[Path] = field(default_factory=set)
    outputs: set[Path] = field(default_factory=set)
    notes_reads: bool = True


_current: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)


@contextlib.contextmanager
def _keeping(ledger: _Ledger | None) -> Iterator[None]:
    token = _current.set(ledger)
    try:
        yield
    finally:
        _current.reset(token)


def protected() -> contextlib.AbstractContextManager[None]:
    """Within this block, no file is both read and written, by whatever name or link."""
    return _keeping(_current.get() or _Ledger())


def rereading_outputs() -> contextlib.AbstractContextManager[None]:
    """For a writer that looks at its own earlier result before it replaces it."""
    ledger = _current.get()
    return _keeping(ledger and replace(ledger, notes_reads=False))


def _refuse_if_same(output: Path, source: Path) -> None:
    # `realpath` sees through "new/../file", whose folder the write would create.
    with contextlib.suppress(OSError):
        if os.path.samefile(os.path.realpath(output), source):
            raise ValueError(
                f"Writing {output} would overwrite the input {source}. "
                "Name another output, or move the input"
            )


def note_read(file: Path) -> None:
    ledger = _current.get()
    if ledger and ledger.notes_reads and file not in ledger.inputs:
        ledger.inputs.add(file)
        for output in ledger.outputs:
            _refuse_if_same(output, file)


def note_write(file: Path) -> None:
    """Raise if the file is an input. Imported modules count, such as that of a user's agent."""
    ledger = _current.get()
    if ledger is None or not os.path.exists(os.path.realpath(file)):
        return
    ledger.outputs.add(file)
    for source in (*ledger.inputs, *_modules_named(Path(os.path.realpath(file)).name)):
        _refuse_if_same(file, source)


def _modules_named(name: str) -> list[Path]:
    if not name.lower().endswith(".py"):
        return []
    found = (getattr(each, "__dict__", {}).get("__file__") for each in list(sys.modules.values()))
    return [Path(file) for file in found if isinstance(file, str)]
