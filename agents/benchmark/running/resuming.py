"""Which stored pieces a run may use again.

A built-in agent's pieces hold as long as our code does. No digest can see all that a user's agent
depends on, so its pieces only bridge an unfinished run, and only if it still plays as it did.
"""

import contextlib
import dataclasses
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar

from agents.benchmark.running.pieces import Piece, Records
from beam_env.common.store import Store

logger = logging.getLogger(__name__)
Play = Callable[[Mapping[str, Piece]], Iterable[tuple[str, Records]]]
# Within `kept_until_saved`: the pieces of the runs that have finished.
_unsaved: ContextVar[list["KeptPieces"] | None] = ContextVar("unsaved", default=None)


@contextlib.contextmanager
def kept_until_saved() -> Iterator[None]:
    """Keep the pieces of the runs within this block until the block ends without an error.

    Put both a run and the writing of its results inside. If the writing fails or is interrupted,
    the run counts as unfinished, and the next one resumes from its pieces.
    """
    finished: list[KeptPieces] = []
    token = _unsaved.set(finished)
    try:
        yield
    finally:
        _unsaved.reset(token)
    for pieces in finished:
        pieces.finish()


class KeptPieces:
    """The pieces of one run in a store."""

    def __init__(self, store: Store, pieces: Mapping[str, Piece]) -> None:
        self._store = store
        self._pieces = pieces
        entries = {piece.contestant.label: piece.contestant for piece in pieces.values()}
        self._identities = {label: entry.identity() for label, entry in entries.items()}

    def _label(self, key: str) -> str:
        return self._pieces[key].contestant.label

    def save(self, key: str, records: Records) -> None:
        self._store.save(key, {**records, "identity": self._identities[self._label(key)]})

    def usable(self, play: Play) -> dict[str, Records]:
        """The stored pieces that still hold. `play` repeats the first episode of a user's."""
        stored = {key: found for key in self._pieces if (found := self._store.load(key))}
        changed = {
            self._label(key)
            for key, records in stored.items()
            if str(records.pop("identity", "")) != self._identities[self._label(key)]
        }
        trials = {
            key: dataclasses.replace(piece, episodes=piece.episodes[:1])
            for key, piece in self._pieces.items()
            if key in stored and piece.has_user_code and self._label(key) not in changed
        }
        for key, records in play(trials):
            if records["play_digest"][0] != stored[key]["play_digest"][0]:
                changed.add(self._label(key))
        for label in sorted(changed):
            logger.info(
                "%s no longer plays as it did in its stored pieces, so it starts again", label
            )
        for key in [key for key in stored if self._label(key) in changed]:
            self._store.discard(key)
            del stored[key]
        if stored:
            names = ", ".join(dict.fromkeys(map(self._label, stored)))
            counts = len(stored), len(self._pieces)
            logger.info(
                "Resuming %s with %d of %d pieces from %s", names, *counts, self._store.folder
            )
        return stored

    def finish(self) -> None:
        """Drop the pieces of users' agents, so that the next run scores them afresh."""
        if (unsaved := _unsaved.get()) is not None:
            unsaved.append(self)
            return
        for key, piece in self._pieces.items():
            if piece.has_user_code:
                self._store.discard(key)
