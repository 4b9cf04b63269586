"""Turns a log's readings, each with its beam's index, into a matrix with a column for each beam.

A sweep is the readings of one moment. A ranked log lists only a sweep's strongest beams, in order,
and a rank is one place in that list. This module also has the checks that recognise ranked and
differential reports. A code is a number that a logger writes in place of a missing power.
"""

import warnings
from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings.readers.tables.samples import Samples
from beam_env.recordings.records.powers import MAX_BEAMS, MAX_READINGS

_MIN_RANKED_ROWS = 4  # in fewer sweeps, the powers may fall from beam to beam by chance
_MAX_DIFFERENTIAL_DB = 30.0  # the range of a differential report in TS 38.133
_STRONGEST_RSRP_DBM = -40.0  # a median under this marks the first rank as an absolute power
_LEAST_CODE_DB = 140.0  # larger magnitudes may be codes for an empty rank
_NO_BEAM_BYTE = 255  # the largest byte, which some loggers write as the index of an empty rank


def are_ranked(values: Array) -> bool:
    """Tell whether the powers, of the shape (sweeps, readings), fall along every row."""
    if values.ndim != 2 or len(values) < _MIN_RANKED_ROWS:
        return False
    with np.errstate(invalid="ignore"):
        steps = np.diff(values)
    return bool((steps < 0).any() and not (steps > 0).any())


def check_absolute(values: Array, name: str) -> None:
    """Refuse readings (sweeps, ranks) that are in dBm at the first rank, and differences after it.

    Read as powers, the differences would make the weaker beams the strongest by far.
    """
    first, later = values[:, 0], values[:, 1:]
    first = first[np.isfinite(first)]
    later = later[(np.abs(later) < _LEAST_CODE_DB) & (later != 0)]
    small = later[np.abs(later) <= _MAX_DIFFERENTIAL_DB]
    # A single small value is a code for an empty rank.
    are_differences = len(np.unique(small)) > 1 and small.size > 0.9 * later.size
    if are_differences and first.size and np.median(first) < _STRONGEST_RSRP_DBM:
        raise ValueError(
            f"{name}: each sweep's first power is near {np.median(first):.0f} dBm, and the others "
            "look like differences from it, as in a differential report. Convert them to "
            "absolute powers"
        )


def _index_range(beams: Array, is_heard: Array, stated: Any, name: str) -> tuple[int, int]:
    """Return the indices of the codebook's first and last beams.

    They are the `stated` ones, or else those of the full set that every sweep lists. Failing that,
    the codebook runs from 0 to the highest beam that was heard.
    """
    if stated is not None:
        if np.shape(stated) != (2,):
            raise ValueError(
                f"power_beams is {stated!r}. Give the indices of the first and the last beam, such "
                "as 0,63 or 1,64"
            )
        first = checks.whole("The first of power_beams", stated[0], 0, 10**9)
        last = checks.whole("The last of power_beams", stated[1], first + 1, first + MAX_BEAMS - 1)
        return first, last
    count = beams.shape[1]
    for first in (0, 1):
        if (np.sort(beams, axis=1) == np.arange(first, first + count)).all():
            return first, first + count - 1
    lowest, highest = beams[is_heard].min(), beams[is_heard].max()
    if lowest > 0 and highest < MAX_BEAMS:
        warnings.warn(
            f"{name} lists the beams {lowest:g} to {highest:g}, which may be counted from 0 or "
            f"from 1. They are read as a codebook of the beams 0 to {highest:g}. State its first "
            "and last index with power_beams (--power-beams 0,63 or 1,64), alike for every file",
            stacklevel=4,
        )
    return 0, int(np.clip(highest, 1, MAX_BEAMS - 1))


def by_beam(samples: Samples, power: Array, stated: Any, name: str) -> Array:
    """Put each reading of a log in its beam's column.

    Args:
        samples: The log as it was read, whose `beams` gives the beam of each reading, and whose
            `values` gives its power in the log's own unit. Both are shaped like `power`.
        power: Shape (sweeps, readings), linear, with NaN where nothing was heard.
        stated: The indices of the codebook's first and last beams, or None.
        name: The source, for messages.

    Returns:
        Shape (sweeps, beams), with NaN for each beam that a sweep does not list.

    Raises:
        ValueError: If a reading has no valid beam, or a sweep has two readings of one beam.
    """
    assert samples.beams is not None
    # An empty rank often has no valid beam and the log's lowest power, and is then dropped. A
    # stronger reading without a beam is an error.
    has_no_beam = ~(samples.beams >= 0)  # negative or NaN
    # The index 255 counts as no beam only if the other indices lie far below it.
    if stated is None and not np.isin(samples.beams, np.arange(128, _NO_BEAM_BYTE)).any():
        has_no_beam |= samples.beams >= _NO_BEAM_BYTE
    is_filler = has_no_beam & (power == np.nanmin(power))
    is_heard = ~np.isnan(power) & ~is_filler
    is_known = is_heard & np.isfinite(samples.beams)
    if not is_known.any():
        raise ValueError(f"{name} names the beam of no reading. Fill in the beams' indices")
    first, last = _index_range(samples.beams, is_known, stated, name)
    sweeps = np.nonzero(is_heard)[0]
    beams = samples.beams[is_heard]
    readings = power[is_heard]
    is_valid = np.isin(beams, np.arange(first, last + 1))
    if not is_valid.all():
        raise ValueError(
            f"{samples.place(sweeps[is_valid.argmin()])}: a reading of this sweep has the beam "
            f"{beams[is_valid.argmin()]:g}, which is no index from {first} to {last}. Correct it, "
            "or state the first and last index with power_beams (--power-beams). If it stands for "
            "no beam, pass its power as power_missing (--power-missing)"
        )
    checks.whole(
        f"{name}: the number of readings", len(power) * (last - first + 1), 4, MAX_READINGS
    )
    table = np.full((len(power), last - first + 1), np.nan)
    entries = sweeps, beams.astype(np.int64) - first
    table[entries] = readings
    is_overwritten = table[entries] != readings
    if is_overwritten.any():
        clash = is_overwritten.argmax()
        raise ValueError(
            f"{samples.place(sweeps[clash])}: this sweep has two different readings of beam "
            f"{beams[clash]:g}. {_remedy_for_clash(sweeps, beams, samples.values[is_heard], clash)}"
        )
    return table


def _remedy_for_clash(sweeps: Array, beams: Array, values: Array, clash: int) -> str:
    """Say how to mend a log in which a sweep has two different readings of one beam.

    Some loggers fill each rank at which they heard nothing with one beam and one low power, such
    as beam 0 at -120 dBm. That is taken to be the cause if the weaker of the two readings is the
    log's weakest or recurs with this beam, and if no clash is left without it.

    Args:
        sweeps: Shape (readings,). The sweep of each reading.
        beams: Shape (readings,). The beam of each reading.
        values: Shape (readings,). The powers, in the log's own unit.
        clash: The index of a reading whose sweep has another reading of the same beam.
    """
    is_this_beam = beams == beams[clash]
    weaker = values[is_this_beam & (sweeps == sweeps[clash])].min()
    is_padding = values == weaker
    may_be_padding = weaker == values.min() or (is_padding & is_this_beam).sum() > 1
    others = np.unique(np.column_stack([sweeps, beams, values])[~is_padding], axis=0)
    still_clashes = len(np.unique(others[:, :2], axis=0)) < len(others)
    if may_be_padding and not still_clashes:
        return (
            f"One is {weaker:.10g}, which seems to fill the ranks at which no beam was heard. If "
            f"so, pass power_missing={weaker:.10g} (--power-missing={weaker:.10g}). If not, remove "
            "one of the two readings"
        )
    return (
        "Tell them apart by a column `sequence` (the drive), `sample` (the sweep) or `cell`, or "
        "keep one carrier and one receive beam"
    )
