"""Reads the sets of pair powers that ship with the package, which scripts/make_cases.py makes."""

import functools
from pathlib import Path

from beam_env.common import files
from beam_env.common.frozen import freeze
from beam_env.recordings.records.pair_powers import PairPowers

# The name of each set, and whether it is meant for training, validation or testing. The two cases
# are those of TR 38.843: drops for prediction in space, and tracks for prediction in time.
SHIPPED_POWERS = {
    f"case{case}-{split}": split for case in (1, 2) for split in ("train", "validation", "test")
}


@functools.cache
def read_shipped(name: str) -> PairPowers:
    """Return a shipped set. It is cached, and therefore read-only."""
    file = Path(__file__).parents[2] / "shipped" / f"{name}.npz"
    return freeze(PairPowers.from_stored(files.read_archive(file, "powers file", 100), name))
