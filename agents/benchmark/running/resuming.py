"""Decides which stored pieces of an earlier run may be used again.

A piece is the work of one agent on a few episodes. A built-in agent's pieces stay valid as long as
this package's code is unchanged. A user's agent may depend on things that no digest can see, such
as a file that it opens. So its pieces are kept only until their run is complete, and they are
reused only if the agent still plays the first episode of each exactly as it did.

A piece's records are the named arrays that store what happened at each step. Its `contestant` is
the recipe for making its agent, and holds the agent's `label`, or name in the results.
"""

import contextlib
import dataclasses
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar

from agents.benchmark.running.pieces import Piece, Records
from beam_env.common.store import Store

logger = logging.getLogger(__name__)
# A function that plays pieces, given by key, and yields the key and the records of each.
Play = Callable[[Mapping[str, Piece]], Iterable[tuple[str, Records]]]
# Inside `kept_until_saved`, this lists the runs that have been played but not yet written.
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
    """The pieces of one run, as they are saved in a folder.

    Args:
        store: The folder's store.
        pieces: All pieces that the run consists of, by key.
    """

    def __init__(self, store: Store, pieces: Mapping[str, Piece]) -> None:
        self._store = store
        self._pieces = pieces
        entries = {piece.contestant.label: piece.contestant for piece in pieces.values()}
        self._identities = {label: entry.identity() for label, entry in entries.items()}

    def _label(self, key: str) -> str:
        """The label of the agent that plays the piece with this key."""
        return self._pieces[key].contestant.label

    def save(self, key: str, records: Records) -> None:
        """Store a finished piece's records, with a digest of the agent that played it."""
        self._store.save(key, {**records, "identity": self._identities[self._label(key)]})

    def usable(self, play: Play) -> dict[str, Records]:
        """Load the stored pieces that are still valid, and delete the others.

        Args:
            play: Used to replay the first episode of each piece that involves a user's code.

        Returns:
            The records of the valid pieces, by key.
        """
        loaded = {key: self._store.load(key) for key in self._pieces}
        stored = {key: records for key, records in loaded.items() if records}
        # The labels of the agents whose code or weights have changed, or that now play differently.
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
        # `play_digest` holds a hash of each episode's play, so [0] is that of the first episode.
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
