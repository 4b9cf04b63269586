"""Recognises the numbers that loggers write in place of a power, for a beam that they did not hear.

Such a number, for example -156, 0 or 255 among readings in dBm, is called a code here. The user may
state the codes with `power_missing`. Otherwise the lowest and the highest value count as codes if
they lie far from all other readings. The docstring of `load_powers` lists the rules.
"""

import warnings
from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array

_WEAKEST_DB = -140.0  # loggers' low codes start at the bottom of the range of reported RSRP
_STRONGEST_DB = 99.0  # their high codes start here
_BEYOND_ANY_READING_DB = 400.0  # no true power has a larger magnitude
_USUAL_CODES = (-140, -156, -157, -200, -255, 99, 127, 255)
_GAP_DB = 10.0  # a code lies at least this far from every reading
_GAP_UNDER_A_PEAK_DB = 40.0  # the same, for a 0 that could be the peak of normalised powers
_MAX_CODES = 4
# A floor is a lowest value that recurs, and may be either a code or a clipped true power. It brings
# a warning if it is this low, and lies this far under at least this many other values.
_HIGHEST_FLOOR_DB = -100.0
_GAP_ABOVE_A_FLOOR_DB = 5.0
_MIN_LEVELS_ABOVE_A_FLOOR = 8


def stated_codes(missing: Any) -> Array | None:
    """Turn the argument `power_missing` into an array of codes, which is empty for False.

    None stays None, and means that the codes are to be detected.
    """
    if missing is None:
        return None
    if missing is False:
        return np.zeros(0)
    return checks.real_array("power_missing (numbers, or False)", missing).ravel()


def without_stated(values: Array, codes: Array) -> Array:
    """Replace each of the `codes` by NaN, also where it was stored in single precision."""
    return np.where(np.isin(values, [codes, codes.astype(np.float32)]), np.nan, values)


def are_decibels(values: Array) -> bool:
    """Tell whether values of an unknown unit are mostly negative, as only decibels can be.

    If the negative values are all the same, they are taken for a code among linear powers. If the
    positive ones are all the same and high, they are taken for a code among decibels.
    """
    negative, positive = values[values < 0], values[values > 0]
    if not negative.size or not positive.size:
        return bool(negative.size)
    if negative.min() == negative.max():
        return False
    has_high_code = positive.min() == positive.max() and positive.min() >= _STRONGEST_DB
    return bool(has_high_code or negative.size > positive.size)


def _is_highest_a_code(values: Array, highest: float, next_highest: float) -> bool:
    """Tell whether a highest value of 0 or -1 lies far enough above the rest to be a code.

    Powers that were divided by their peak hold a true 0 dB, either once in all or once in each row.
    A value that occurs in that way needs a wider gap.
    """
    # Count the highest value in each row (one sample) that has any reading.
    counts = (values == highest).sum(1)[np.isfinite(values).any(1)]
    may_be_peak = counts.sum() == 1 or (counts.min() == 1 and np.median(counts) == 1)
    return highest - next_highest >= (_GAP_UNDER_A_PEAK_DB if may_be_peak else _GAP_DB)


def _outermost_code(values: Array) -> float | None:
    """Return the lowest or the highest value if it is evidently a code, and else None."""
    finite = values[np.isfinite(values)]
    if not finite.size or finite.min() == finite.max():
        return None
    lowest, highest = finite.min(), finite.max()
    next_lowest, next_highest = finite[finite > lowest].min(), finite[finite < highest].max()

    def is_like_a_code(value: float, nearest: float) -> bool:
        # True readings repeat too while the user stands still, so a code must be more frequent than
        # the nearest reading.
        is_repeated = value % 1 == 0 and (finite == value).sum() > (finite == nearest).sum()
        return bool(is_repeated or value in _USUAL_CODES or abs(value) > _BEYOND_ANY_READING_DB)

    if (
        lowest <= _WEAKEST_DB
        and next_lowest - lowest >= _GAP_DB
        and is_like_a_code(lowest, next_lowest)
    ):
        return float(lowest)
    if highest >= _STRONGEST_DB and next_highest <= 0 and is_like_a_code(highest, next_highest):
        return float(highest)
    if highest in (0, -1) and _is_highest_a_code(values, highest, next_highest):
        return float(highest) + 0.0  # the addition turns -0.0 into 0.0
    return None


def _notice_floor(decibels: Array, name: str) -> None:
    """Warn of a recurring lowest value such as -120, which may be a code or a clipped power."""
    finite = decibels[np.isfinite(decibels)]
    lowest = finite.min(initial=0)
    if lowest > _HIGHEST_FLOOR_DB or lowest % 1 != 0:
        return
    levels, counts = np.unique(finite, return_counts=True)
    recurs = len(levels) > _MIN_LEVELS_ABOVE_A_FLOOR and counts[0] > counts[1]
    if recurs and levels[1] - lowest >= _GAP_ABOVE_A_FLOOR_DB:
        warnings.warn(
            f"{name}: {lowest:g} dB occurs {counts[0]:,} times, well under all other readings, "
            "and is read as a true power. If it stands for a missing reading, pass power_missing "
            f"(--power-missing={lowest:g}). If not, pass False there",
            stacklevel=4,
        )


def without_codes(decibels: Array, name: str) -> Array:
    """Replace evident codes for an unheard beam, and warn of each.

    Args:
        decibels: Shape (samples, readings), in dB or dBm.
        name: The source, for the warning.

    Returns:
        The same readings, with NaN in place of each code.
    """
    codes: list[str] = []
    while len(codes) < _MAX_CODES and (code := _outermost_code(decibels)) is not None:
        decibels = np.where(decibels == code, np.nan, decibels)
        codes.append(f"{code:.10g}")
    if codes:
        warnings.warn(
            f"{name}: {' and '.join(codes)} dB lies far from all other readings, so it is read as "
            "a placeholder for a missing reading (NaN). To confirm that, pass power_missing "
            f"(--power-missing={','.join(codes)}). If it is a true power, pass False there",
            stacklevel=3,
        )
    _notice_floor(decibels, name)
    return decibels
