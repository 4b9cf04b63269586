"""Drives from what a user passes: the name of a shipped set, a drives file or a Q-D file."""

import functools
import os
from pathlib import Path

from beam_env.common import checks, files
from beam_env.recordings.drives import FORMAT, VERSION, Drives

TRAINING_DRIVES, TEST_DRIVES = SHIPPED = ("munich", "etoile")
MAX_MEGABYTES = 4096


def load_drives(source: files.PathLike = TEST_DRIVES) -> Drives:
    """Read a drives file, or the shipped drives 'munich' (to train on) or 'etoile' (to test on)."""
    if isinstance(source, str) and source in SHIPPED:
        return _shipped(source)
    if not os.path.splitext(source)[1] and not os.path.exists(source):
        raise ValueError(
            f"Unknown drives {str(source)!r}. {checks.suggestion(source, SHIPPED)}; or pass a file"
        )
    return _read(files.existing(source, "drives file", MAX_MEGABYTES), str(source))


@functools.cache
def _shipped(name: str) -> Drives:
    return _read(Path(__file__).parent / "shipped" / f"{name}.npz", name)


def _read(file: Path, source: str) -> Drives:
    arrays = files.read_archive(file, "drives file", MAX_MEGABYTES)
    # Arrays that someone saved with NumPy carry no stamp.
    stamp = {"format": FORMAT, "version": VERSION}
    stamp |= {key: arrays[key].tolist() for key in stamp if key in arrays}
    files.check_format(stamp, FORMAT, VERSION, file)
    return Drives.from_arrays(arrays, source)
