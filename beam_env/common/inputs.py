"""Keeps a command from writing over a file that it reads.

The command runs within `protected()`. The module `files` reports every read and write here, so a
reader or writer that uses it is covered. A clash raises a ValueError as soon as both the input and
the output are known, in whichever order they come. So a command that notes its outputs before it
starts is refused before any long work. Outside `protected()`, nothing is checked.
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
    """The files that have been read, and the existing files that are to be written."""

    inputs: set[Path] = field(default_factory=set)
    outputs: set[Path] = field(default_factory=set)
    notes_reads: bool = True


_current: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)


@contextlib.contextmanager
def _keeping(ledger: _Ledger | None) -> Iterator[None]:
    """Make this the current ledger for a block."""
    token = _current.set(ledger)
    try:
        yield
    finally:
        _current.reset(token)


def protected() -> contextlib.AbstractContextManager[None]:
    """Within this block, refuse to both read and write a file, even through another name."""
    return _keeping(_current.get() or _Ledger())


def rereading_outputs() -> contextlib.AbstractContextManager[None]:
    """Within this block, reads do not count as inputs.

    It is for a writer that looks at its own earlier result before it replaces it.
    """
    ledger = _current.get()
    # The copy shares the ledger's sets, so writes within the block are still recorded.
    return _keeping(replace(ledger, notes_reads=False) if ledger else None)


def _refuse_if_same(output: Path, source: Path) -> None:
    # `realpath` also resolves "new/../file", where the folder "new" does not exist yet.
    with contextlib.suppress(OSError):
        if os.path.samefile(os.path.realpath(output), source):
            raise ValueError(
                f"Writing {output} would overwrite the input {source}. "
                "Name another output, or move the input"
            )


def note_read(file: Path) -> None:
    """Record that a file is read. Raise a ValueError if it is also an output."""
    ledger = _current.get()
    if ledger and ledger.notes_reads and file not in ledger.inputs:
        ledger.inputs.add(file)
        for output in ledger.outputs:
            _refuse_if_same(output, file)


def note_write(file: Path) -> None:
    """Record that a file is to be written. Raise a ValueError if it is also an input.

    The source file of any imported module counts as an input, such as that of a user's agent.
    """
    ledger = _current.get()
    if ledger is None or not os.path.exists(os.path.realpath(file)):
        return  # a file that does not exist yet cannot be an input
    ledger.outputs.add(file)
    for source in (*ledger.inputs, *_module_files(Path(os.path.realpath(file)).name)):
        _refuse_if_same(file, source)


def _module_files(name: str) -> list[Path]:
    """Return the files of all imported modules, if a file of this name could be one of them."""
    if not name.lower().endswith(".py"):
        return []
    found = (getattr(each, "__dict__", {}).get("__file__") for each in list(sys.modules.values()))
    return [Path(file) for file in found if isinstance(file, str)]
