"""How a real handset was held: yaw, pitch and roll over time."""

import hashlib
import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.jit import TWO_PI, Array
from beam_env.recordings.columns import read_columns

MAX_SAMPLES = 10_000_000
_LONGEST_STEP_S = 5.0
_ANGLES = ("yaw", "pitch", "roll")


@dataclass(frozen=True, eq=False)
class Orientations:
    angles: Array = field(repr=False)  # (samples, 3), radians
    times: Array = field(repr=False)  # (samples,), seconds; empty if there is one per position
    source: str = "array"

    def digest(self) -> str:
        return hashlib.sha256(self.angles.tobytes() + self.times.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Orientations) and self.digest() == other.digest()

    def at(self, times: Array) -> Array:
        """(len(times), 3), for seconds from its start. At its end it runs backwards, and so on."""
        span = self.times[-1] - self.times[0]
        folded = self.times[0] + span - np.abs(times % (2 * span) - span)
        unwrapped = np.unwrap(self.angles, axis=0)
        return np.column_stack([np.interp(folded, self.times, each) for each in unwrapped.T])


def _radians(degrees: Array, source: str) -> Array:
    if degrees.any() and np.abs(degrees).max() <= TWO_PI and np.ptp(degrees[:, 0]) > 1:
        warnings.warn(
            f"{source} stays within ±6.3°. If these are radians, write degrees", stacklevel=2
        )
    return np.radians(degrees)


def _from_table(path: files.PathLike) -> Orientations:
    names = {name: (f"{name}_deg",) for name in _ANGLES} | {"time": ("time_s", "t_s")}
    unclear: dict[str, tuple[str, ...]] = {
        f"{name}_deg": (name, f"{name}_rad") for name in _ANGLES[1:]
    }
    unclear["time_s"] = ("time", "t", "time_ms", "timestamp")
    optional = ("pitch", "roll", "time", *unclear)
    table = read_columns(path, "table of orientations", names | unclear, optional, labels=unclear)
    for wanted, spellings in unclear.items():
        if wanted in table.values and spellings[0] not in table.values:
            raise ValueError(
                f"{path} has a column of {spellings[0]} that is not named {wanted}. Convert it to "
                "that unit, and rename it"
            )
    yaw = table.values["yaw"]
    angles = np.column_stack([table.values.get(name, 0 * yaw) for name in _ANGLES])
    times = table.values.get("time", np.zeros(0))
    if len(times) == 1:
        raise ValueError(f"{path} has one time, and so no span. Add rows")
    if (backwards := np.diff(times) <= 0).any():
        place = table.place(int(backwards.argmax()) + 1)
        raise ValueError(f"{place}: the time is out of order. Sort the rows by time")
    if len(times) and (step := np.median(np.diff(times))) >= _LONGEST_STEP_S:
        warnings.warn(f"{path} has a row every {step:g} s. Write seconds, not ms", stacklevel=2)
    return Orientations(_radians(angles, str(path)), times, str(path))


def load_orientations(source: Any) -> Orientations:
    """From a table, or degrees (positions,) of yaw or (positions, 3) of yaw, pitch and roll."""
    if isinstance(source, Orientations):
        return source
    if isinstance(source, str | os.PathLike):
        return _from_table(Path(source))
    degrees = checks.finite("orientations", checks.real_array("orientations", source))
    if degrees.ndim == 1:
        degrees = degrees[:, None] * [1, 0, 0]
    if degrees.ndim != 2 or degrees.shape[1] != 3 or len(degrees) > MAX_SAMPLES:
        raise ValueError(
            f"orientations has shape {degrees.shape}. Pass degrees of yaw as (positions,), or "
            f"yaw, pitch and roll as (positions, 3), for up to {MAX_SAMPLES:,} positions"
        )
    return Orientations(_radians(degrees, "orientations"), np.zeros(0))
