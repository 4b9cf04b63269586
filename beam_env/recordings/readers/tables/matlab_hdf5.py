"""MATLAB 7.3 files, which are HDF5, as the same arrays that SciPy makes of older ones."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from beam_env.common.types import Array

_INTEGERS = tuple(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
_NUMERIC = ("double", "single", "logical", "", *_INTEGERS)
_MAX_CELLS = 1_000_000


class RefusedError(ValueError):
    """The file is whole, but is not to be read."""


def has_matlab_variables(file: Path) -> bool:
    """Plain HDF5 does not say in which order its axes are."""
    try:
        with h5py.File(file, "r", locking=False) as content:
            return any("MATLAB_class" in item.attrs for item in _variables(content).values())
    except (OSError, RefusedError):
        return False


def read_variables(file: Path, max_megabytes: int) -> dict[str, Array]:
    """Structs, objects and cells other than of text come as `object` arrays without content."""
    with h5py.File(file, "r", locking=False) as content:
        reader = _Reader(max_megabytes)
        return {name: reader.value(item) for name, item in _variables(content).items()}


def _variables(content: h5py.File) -> dict[str, Any]:
    names = [name for name in content if not name.startswith("#")]  # MATLAB's own bookkeeping
    for name in names:
        if not isinstance(content.get(name, getlink=True), h5py.HardLink):
            raise RefusedError(f"{name!r} is a link to other data. Save the array itself")
    return {name: content[name] for name in names}


def _class_of(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


class _Reader:
    """Counts what it unpacks, since a small file can declare arrays of any size."""

    def __init__(self, max_megabytes: int) -> None:
        self._max_megabytes = max_megabytes
        self._num_bytes = 0

    def value(self, item: Any) -> Array:
        unread = np.empty((1, 1), object)
        kind = _class_of(item)
        if not isinstance(item, h5py.Dataset) or kind not in (*_NUMERIC, "char", "cell"):
            return unread
        if item.attrs.get("MATLAB_empty", 0):  # what is stored is then its shape
            return np.array([""]) if kind == "char" else np.empty((0, 0))
        if kind == "cell":
            texts = self._texts(item)
            return unread if texts is None else texts
        values = self._stored(item)
        if kind == "char":
            rows = np.atleast_2d(values).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        if values.dtype.names == ("real", "imag"):
            return values["real"] + 1j * values["imag"]
        return values

    def _stored(self, item: h5py.Dataset) -> Array:
        if item.external or item.is_virtual:
            raise RefusedError(f"{item.name[1:]!r} lies in other files. Save the array itself")
        self._num_bytes += item.nbytes
        if self._num_bytes > self._max_megabytes * 2**20:
            raise RefusedError(
                f"with {item.name[1:]!r} it unpacks to over the limit of {self._max_megabytes} MB. "
                "Save only the variables that are needed, or split them"
            )
        return np.asarray(item[()]).T  # MATLAB stores columns first

    def _texts(self, cell: h5py.Dataset) -> Array | None:
        if cell.size > _MAX_CELLS:
            return None
        references = self._stored(cell)
        texts = []
        for reference in references.flat:
            if _class_of(item := cell.file[reference]) != "char":
                return None
            texts.append("".join(self.value(item)))
        return np.reshape(texts, references.shape)
