"""A user's codebook, from an array or its file, with checks that it holds phases."""

import os
import warnings
from typing import Any

import numpy as np

from beam_env.arrays.codebooks import Codebook
from beam_env.arrays.phases import wrap_phases
from beam_env.common import checks, files
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.readers.tables import matrix_files

_MAX_MEGABYTES = 256
_WANTED = "A codebook holds each antenna's phase in radians, or its complex weight"
_MIN_ANGLES = 16  # of a pattern in which a lobe can be told from chance


def load_codebook(source: Any, num_antennas: int) -> Codebook:
    """source: (num_antennas, codewords) phases in radians or complex weights, or their file."""
    name = "array"
    if isinstance(source, str | os.PathLike):
        name = str(source)
        file = files.existing(source, "codebook", _MAX_MEGABYTES)
        if len(content := matrix_files.read_matrices(file)) != 1:
            raise ValueError(
                f"Save the codebook {file} as the one array of a .npy, .npz or .mat file"
            )
        (source,) = content.values()
    values = np.asarray(source)
    is_complex = np.iscomplexobj(values)
    if is_complex:
        if np.ptp(np.abs(values)) > 0.01 * np.abs(values).max():
            raise ValueError(
                "The codebook's weights differ in size, but beams have phases only. Pass np.angle "
                "of them if they are weights; the beams' patterns over angle cannot be used"
            )
        values = np.angle(values)
    values = checks.finite("The codebook", checks.real_array("The codebook", values))
    if values.ndim == 2 and not is_complex and (_are_lobes(values) or _are_lobes(values.T)):
        raise ValueError(
            f"The codebook looks like the beams' gain patterns over angle, not phases. {_WANTED}"
        )
    values = values.T if values.ndim == 2 and len(values) != num_antennas else values
    if values.ndim != 2 or len(values) != num_antennas:
        raise ValueError(
            f"The codebook must have shape ({num_antennas}, codewords), got {np.shape(source)}"
        )
    if np.abs(values).max() > 7 and (values % 1 == 0).mean() > 0.5:
        raise ValueError("The codebook's phases look like degrees or steps. Pass radians")
    checks.whole("The number of codewords", values.shape[1], 2, checks.MAX_ANGLES)
    if not is_complex and (doubt := _doubt(values)):
        warnings.warn(f"The codebook's values {doubt}. {_WANTED}", stacklevel=2)
    return Codebook(np.ascontiguousarray(wrap_phases(values)), name)


def _alignment(values: Array) -> float:
    """1 if all phases agree, and near 0 if they go all round."""
    return float(np.abs(np.exp(1j * values).mean()))


def _are_lobes(rows: Array) -> bool:
    """Whether each row has a narrow peak, which moves on from row to row: beams over angle."""
    num_rows, num_angles = rows.shape
    if num_rows < 4 or num_angles < _MIN_ANGLES:
        return False
    if np.ptp(rows) <= 1.01 * TWO_PI and _alignment(rows) < 0.5:  # wrapped phases have teeth too
        return False
    floor = np.median(rows, axis=1, keepdims=True)
    is_high = rows > floor + 0.75 * (rows.max(1, keepdims=True) - floor)
    num_lobes = (is_high & ~np.roll(is_high, 1, axis=1)).sum(1)
    # A line has a second lobe at its back. A chirp's phases have a peak too, but a wider one.
    is_lobed = (num_lobes >= 1) & (num_lobes <= 2) & (is_high.mean(1) < 0.2)
    peaks = rows.argmax(1)
    is_spread = len(set(peaks)) > max(min(num_rows, num_angles) / 2, 3)
    is_ordered = np.median(np.abs(np.diff(peaks))) <= 1 + num_angles / num_rows
    return bool(is_lobed.mean() >= 0.8 and is_spread and is_ordered)


def _doubt(values: Array) -> str | None:
    """What speaks against values (antennas, codewords) being radians."""
    is_small = values.min() >= 0 and np.quantile(values, 0.9) < np.pi
    if is_small and len(values) >= 4 and _alignment(values) > 0.8:
        return "make nearly the same beam of every codeword, so they may be gains, or turns"
    if np.abs(values).max() > 2 * TWO_PI:
        # Phases that were never wrapped are sums of a few ramps and parabolas.
        rest = np.linalg.svd(values, compute_uv=False)[4:]
        if np.sqrt((rest**2).sum() / values.size) > 0.5:
            return "are neither wrapped nor smooth, so they may be gains, decibels or degrees"
    # Even antennas a wavelength apart differ by 2π at most. The median skips a panel's row ends.
    if (
        len(values) > 1
        and (step := np.median(np.abs(np.diff(values, axis=0)), 0).max()) > 3 * np.pi
    ):
        return (
            f"step by {step:.3g} between antennas, so they may be degrees: pass np.radians of them"
        )
    return None
