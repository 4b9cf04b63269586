"""Warns a user who trains or fits a model on the shipped drives that are kept for testing.

A *drive* is one recorded passage of a user past a base station. Test drives are recognised by their
content, so the warning also comes after they were saved, selected or joined with others.
"""

import contextlib
import functools
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from beam_env.common.types import Array
from beam_env.envs import notices
from beam_env.recordings.readers.powers.shipped_powers import SHIPPED_POWERS, read_shipped
from beam_env.recordings.readers.rays.drives_file import SHIPPED, load_drives
from beam_env.recordings.records.drives import Drives
from beam_env.recordings.records.pair_powers import PairPowers, levels_of

# The split of each set of rays or of powers that comes with the package.
SPLITS = SHIPPED | SHIPPED_POWERS
HELD_OUT = tuple(name for name, split in SHIPPED.items() if split == "test")
_HELD_OUT_POWERS = tuple(name for name, split in SHIPPED_POWERS.items() if split == "test")
# Scoring plays each drive a few times, and training hundreds of times. An env counts as being
# trained on once it has played this many episodes per drive, and at least this many in all.
_REPLAYS_OF_TRAINING = 10
_MIN_EPISODES_OF_TRAINING = 200
# While agents are being scored, this holds the warnings that wait to be given. Otherwise None.
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def _fingerprints(drives: Drives | PairPowers) -> Array:
    """A number for each position, which saving, selecting, thinning and joining leave as it is."""
    if isinstance(drives, PairPowers):
        # This hashes the powers as a file holds them. Sorting makes it hold for a mirror image too.
        levels = np.sort(levels_of(drives.power)).astype(np.int64)
        return levels @ np.random.default_rng(0).integers(2**40, size=levels.shape[1])
    strongest = np.abs(drives.gain).argmax(1)  # the gains have the shape (positions, rays)
    return drives.gain[np.arange(len(strongest)), strongest].astype(np.complex64)


@functools.cache
def _shipped_fingerprints(name: str) -> Array:
    fingerprints = _fingerprints(load_drives(name) if name in SHIPPED else read_shipped(name))
    return fingerprints[fingerprints != 0]


def _shares_a_drive(drives: Drives | PairPowers, name: str) -> bool:
    """Whether most positions of any one of these drives also occur in the named shipped set."""
    own = _fingerprints(drives)
    starts = drives.bounds[:-1]
    # Count, in each drive, the positions that match and those at which any ray arrives.
    matches = np.add.reduceat(np.isin(own, _shipped_fingerprints(name)), starts, dtype=int)
    with_rays = np.add.reduceat(own != 0, starts, dtype=int)
    return bool((2 * matches > with_rays).any())


def held_out_name(recording: Any) -> str | None:
    """The test set that a recording is, or that it takes drives from."""
    source = getattr(recording, "source", None)
    if source in SPLITS:
        return source if SPLITS[source] == "test" else None
    if not isinstance(recording, Drives | PairPowers):
        return None
    names = HELD_OUT if isinstance(recording, Drives) else _HELD_OUT_POWERS
    return next((name for name in names if _shares_a_drive(recording, name)), None)


def warn_if_held_out(recording: Any) -> None:
    """Call it wherever a policy or a model is about to learn from a recording."""
    if name := held_out_name(recording):
        remedy = "rays='train'" if name in SHIPPED else f"powers={name.replace('test', 'train')!r}"
        give_notice(
            f"These are test drives, from {name!r}: whatever is trained or fitted on them scores "
            f"too well in the benchmark. To train, pass {remedy} or drives of your "
            "own. If you only score a policy, ignore this"
        )


def give_notice(message: str) -> None:
    """Give a `HeldOutDrivesWarning` now, or collect it if agents are being scored."""
    collected = _collected.get()
    if collected is None:
        notices.warn(message, notices.HeldOutDrivesWarning)
    elif not notices.is_muted() and message not in collected:
        collected.append(message)


@contextlib.contextmanager
def scoring() -> Iterator[list[str]]:
    """While agents are made or played for a score, exporting test drives counts as learning.

    The warnings are collected in the list, for whoever runs the evaluation to `give_notice` of.
    """
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def warn_if_scoring(recording: Any) -> None:
    """Call it wherever a recording's truth is handed out."""
    if _collected.get() is not None:
        warn_if_held_out(recording)


class ReplayWatch:
    """Notices that someone trains on test drives with a loop or a library of their own.

    Whoever scores a policy seeds its episodes or picks their drives. A training loop lets the env
    draw one drive after another.
    """

    def __init__(self, recording: Any) -> None:
        self._recording = recording
        self._episodes_left = 0
        if isinstance(recording, Drives | PairPowers):
            replays = _REPLAYS_OF_TRAINING * len(recording)
            self._episodes_left = max(replays, _MIN_EPISODES_OF_TRAINING)

    def count_unseeded(self, episodes: int) -> None:
        """Count episodes whose drives the env drew itself, and warn once at the limit."""
        if 0 < self._episodes_left <= episodes:
            warn_if_held_out(self._recording)
        self._episodes_left -= episodes
