"""Reads named arrays from NumPy's .npz and .npy files, and from MATLAB's .mat files.

Pickled content is refused, because loading it could run code.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from beam_env.common import files
from beam_env.common.types import Array
from beam_env.recordings.readers.tables import file_kinds
from beam_env.recordings.readers.tables.table import canonical

KINDS = (file_kinds.NPZ, file_kinds.NPY, file_kinds.MATLAB, file_kinds.MATLAB_73)
MAX_MEGABYTES = 4096
_SUFFIXES = (".npz", ".npy", ".mat")
_READABLE = "a .npz, .npy or .mat file"


def read_matrices(file: Path, readable: str = _READABLE) -> dict[str, Array]:
    """Read all arrays of a file, whose format is recognised by its content.

    Args:
        file: A .npz, .npy or .mat file.
        readable: The formats to suggest if the file has none of these.

    Returns:
        The arrays by name. The single array of a .npy file is named after the file.

    Raises:
        ValueError: If the file is damaged, too large, or of another format.
    """
    from scipy.io import loadmat

    from beam_env.recordings.readers.tables import matlab_hdf5

    kind = file_kinds.kind_of(file)
    if kind == file_kinds.HDF5 and matlab_hdf5.has_matlab_variables(file):
        kind = file_kinds.MATLAB_73
    if kind == file_kinds.NPZ:
        return files.read_archive(file, "NumPy archive", MAX_MEGABYTES)
    try:
        if kind == file_kinds.NPY:
            # Mapping the file first refuses a header that declares more data than the file holds.
            return {file.stem: np.array(np.load(file, mmap_mode="r", allow_pickle=False))}
        if kind == file_kinds.MATLAB_73:
            return matlab_hdf5.read_variables(file, MAX_MEGABYTES)
        return {key: value for key, value in loadmat(file).items() if key[:2] != "__"}
    except matlab_hdf5.RefusedError as error:
        raise ValueError(f"{file}: {error}") from None
    except Exception as error:  # each reader raises many kinds on damaged input
        # MATLAB 4 files have no signature, so a file of any kind was given to `loadmat`.
        if kind not in KINDS and file.stat().st_size:
            raise file_kinds.no_reader(file, kind, readable) from None
        raise ValueError(
            f"{file} is damaged or is not a plain numeric array ({error}). Save it again"
        ) from None


def holds_matrices(file: Path) -> bool:
    """Tell whether a file is meant for `read_matrices`, by its suffix or its content."""
    return file.suffix.lower() in _SUFFIXES or file_kinds.kind_of(file) in KINDS


def first_named(content: Mapping[str, Array], spellings: Iterable[str]) -> str | None:
    """Return the key that matches the earliest of `spellings`, ignoring case and punctuation.

    The result is None if no key matches.
    """
    keys = {canonical(key): key for key in content}
    return next((keys[name] for name in map(canonical, spellings) if name in keys), None)
