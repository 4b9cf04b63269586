"""Reads MATLAB 7.3 files, which are HDF5 files that `scipy.io.loadmat` cannot open.

Numeric and text variables come back as the arrays that SciPy makes from older .mat files.
"""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from beam_env.common.types import Array

_INTEGERS = tuple(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
# The values of the attribute MATLAB_class that mean numbers. "" stands for its absence.
_NUMERIC = ("double", "single", "logical", "", *_INTEGERS)
_MAX_CELLS = 1_000_000  # a larger cell array is not read


class RefusedError(ValueError):
    """The file is not damaged, but it is too large or refers to other files."""


def has_matlab_variables(file: Path) -> bool:
    """Tell whether MATLAB wrote an HDF5 file. In any other, the order of the axes is unknown."""
    try:
        with h5py.File(file, "r", locking=False) as content:
            return any("MATLAB_class" in item.attrs for item in _variables(content).values())
    except (OSError, RefusedError):
        return False


def read_variables(file: Path, max_megabytes: int) -> dict[str, Array]:
    """Read all variables of a MATLAB 7.3 file.

    Args:
        file: The file.
        max_megabytes: The limit on the total size of the unpacked arrays.

    Returns:
        The arrays by name. A struct, an object, or a cell array of anything but text is not read,
        and gets a placeholder of the dtype `object`.

    Raises:
        RefusedError: If the arrays exceed the limit, or are stored in other files.
    """
    with h5py.File(file, "r", locking=False) as content:
        reader = _Reader(max_megabytes)
        return {name: reader.value(item) for name, item in _variables(content).items()}


def _variables(content: h5py.File) -> dict[str, Any]:
    """Return the HDF5 item of each variable, and refuse links to data elsewhere."""
    names = [name for name in content if not name.startswith("#")]  # MATLAB's own bookkeeping
    for name in names:
        if not isinstance(content.get(name, getlink=True), h5py.HardLink):
            raise RefusedError(f"{name!r} is a link to other data. Save the array itself")
    return {name: content[name] for name in names}


def _class_of(item: Any) -> str:
    """Return the MATLAB class of an HDF5 item, such as "double" or "char"."""
    name = item.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


class _Reader:
    """Unpacks variables and adds up their sizes, since a small file can declare huge arrays."""

    def __init__(self, max_megabytes: int) -> None:
        self._max_megabytes = max_megabytes
        self._num_bytes = 0

    def value(self, item: Any) -> Array:
        """Convert one variable to an array."""
        placeholder = np.empty((1, 1), object)
        kind = _class_of(item)
        if not isinstance(item, h5py.Dataset) or kind not in (*_NUMERIC, "char", "cell"):
            return placeholder
        if item.attrs.get("MATLAB_empty", 0):  # an empty array stores its shape as its data
            return np.array([""]) if kind == "char" else np.empty((0, 0))
        if kind == "cell":
            texts = self._texts(item)
            return placeholder if texts is None else texts
        values = self._stored(item)
        if kind == "char":
            rows = np.atleast_2d(values).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        if values.dtype.names == ("real", "imag"):
            return values["real"] + 1j * values["imag"]
        return values

    def _stored(self, item: h5py.Dataset) -> Array:
        """Read a dataset with its axes in MATLAB's order, if it fits within the limit."""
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
        """Read a cell array of texts. Return None if it is too large or holds anything else."""
        if cell.size > _MAX_CELLS:
            return None
        references = self._stored(cell)
        texts = []
        for reference in references.flat:
            if _class_of(item := cell.file[reference]) != "char":
                return None
            texts.append("".join(self.value(item)))
        return np.reshape(texts, references.shape)
