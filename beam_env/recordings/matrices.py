"""Named arrays from .npz, .npy and .mat files. Pickled content is refused."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from beam_env.common import files
from beam_env.common.jit import Array
from beam_env.recordings.table import canonical

SUFFIXES = (".npz", ".npy", ".mat")
MAX_MEGABYTES = 4096


def read_matrices(file: Path) -> dict[str, Array]:
    """A .npy file's one array takes the file's name."""
    from scipy.io import loadmat

    if file.suffix.lower() == ".npz":
        return files.read_archive(file, "NumPy archive", MAX_MEGABYTES)
    try:
        if file.suffix.lower() == ".npy":
            return {file.stem: np.array(np.load(file, mmap_mode="r", allow_pickle=False))}
        return {key: value for key, value in loadmat(file).items() if key[:2] != "__"}
    except NotImplementedError:
        raise ValueError(f"{file} is a MATLAB v7.3 file. Save it again with -v7") from None
    except Exception as error:  # both readers raise many kinds on damaged input
        raise ValueError(
            f"{file} is damaged or is not a plain numeric array ({error}). Save it again"
        ) from None


def first_named(content: Mapping[str, Array], spellings: Iterable[str]) -> str | None:
    """The key of the first of these names that is there, whatever its case and punctuation."""
    keys = {canonical(key): key for key in content}
    return next((keys[name] for name in map(canonical, spellings) if name in keys), None)
