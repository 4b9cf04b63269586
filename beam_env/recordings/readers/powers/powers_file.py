"""Measured sweeps from whatever a user passes as `powers`."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.readers.powers import (
    beam_indices,
    fixes,
    positions,
    sweep_arrays,
    sweep_tables,
    unheard,
)
from beam_env.recordings.readers.tables import matrix_files
from beam_env.recordings.readers.tables.samples import Samples, read_labels
from beam_env.recordings.records import sequences
from beam_env.recordings.records.powers import MAX_BEAMS, MAX_READINGS, Powers

_UNITS = ("linear", "db")
_WEAKEST_PEAK_DB = -300
_DEEPSENSE = re.compile(r"(.*)unit\d+_pwr_60ghz(.*)\.npy", re.IGNORECASE)


def _from_file(file: Path, labels: Array | None, cell: Any, origin: Array | None) -> Samples:
    if not matrix_files.holds_matrices(file):
        return sweep_tables.from_table(file, labels, cell, origin)
    content = matrix_files.read_matrices(file, sweep_tables.READABLE)
    samples = sweep_arrays.from_arrays(content, str(file), labels, cell, origin)
    if match := _DEEPSENSE.fullmatch(file.name):
        partner = file.with_name(f"{match[1]}seq_index{match[2]}.npy")
        if labels is None and partner.is_file():
            labels = read_labels(partner)
        return samples._replace(
            unit="linear",
            labels=labels,
            position=fixes.beside(file, match[1], match[2]),
        )
    return samples


def _linear(samples: Samples, unit: str | None, codes: Array | None, name: str) -> Array:
    values = samples.values if codes is None else unheard.without_stated(samples.values, codes)
    if unit is None and samples.unit is None:
        if not unheard.are_decibels(values):
            raise ValueError(
                f"{name} does not state its unit. Pass power_unit (--power-unit): linear or db"
            )
        unit = "db"
    if (unit or samples.unit) == "db":
        if codes is None:
            values = unheard.without_codes(values, name)
        if -np.inf < values[np.isfinite(values)].max(initial=-np.inf) < _WEAKEST_PEAK_DB:
            raise ValueError(
                f"{name}: even its strongest reading is under {_WEAKEST_PEAK_DB} dB. If the "
                "readings are in tenths or hundredths of a dB, divide them by 10 or 100"
            )
        if (values > 400).any():
            raise ValueError(
                f"{samples.place(int((values > 400).any(1).argmax()))}: too large for dB. "
                "Check the unit, or name a code for a missing reading with power_missing"
            )
        return 10 ** (values / 10)
    if samples.unit == "db":
        raise ValueError(f"{name} says that it is in dB, not linear. Leave out power_unit")
    if (bad := ((values < 0) | np.isinf(values)).any(1)).any():
        raise ValueError(
            f"{samples.place(int(bad.argmax()))}: a linear power is negative or infinite. If these "
            "are decibels, pass power_unit='db' (--power-unit db). If it is a code for a missing "
            "reading, pass it as power_missing (--power-missing)"
        )
    return values


def load_powers(
    source: Any,
    *,
    sequence: Any = None,
    unit: str | None = None,
    missing: Any = None,
    beams: tuple[int, int] | None = None,
    cell: int | str | None = None,
    origin: tuple[float, float] | None = None,
) -> Powers:
    """Read measured powers, in any layout of docs/selection.md.

    The envs and the command take each option with the prefix `power_`, and messages name it so.

    Args:
        source: A .npz, .npy or .mat file, a text table, a mapping of arrays, or one array of the
            shape (samples, beams).
        sequence: The drive of each sample, as an array or its file, if the source does not say.
        unit: "linear" or "db", if the source does not say.
        missing: The number or numbers that stand for an unheard beam, or False. By default,
            evident codes among decibels are read as missing, with a warning.
        beams: The indices of the codebook's first and last beams, such as (1, 64), for a log that
            names the beam of each reading.
        cell: The one cell to keep, of a log that holds several.
        origin: The site's position, in the source's coordinates: latitude and longitude in
            degrees, or east and north in metres. Give every file of a study the same.

    Returns:
        The drives, with linear powers (samples, beams) and any positions (samples, 2) in metres.

    Raises:
        ValueError: If the source is faulty, or could be read in two ways.
    """
    unit = unit and checks.choice("power_unit", str(unit).lower().replace("dbm", "db"), _UNITS)
    codes, site = unheard.stated_codes(missing), positions.stated_origin(origin)
    given_labels = None if sequence is None else read_labels(sequence)
    if isinstance(source, str | os.PathLike):
        name = str(source)
        file = files.existing(source, "powers file", matrix_files.MAX_MEGABYTES)
        samples = _from_file(file, given_labels, cell, site)
    else:
        name = "arrays"
        content = source if isinstance(source, Mapping) else {"sweeps": source}
        samples = sweep_arrays.from_arrays(content, name, given_labels, cell, site)
    if (labels := samples.labels) is None:
        raise ValueError(
            f"{name} does not say which drive each sample belongs to. Save 'sequence' with it, or "
            "pass power_sequence (--power-sequence) with an array, or a file of one label each. "
            "Independent users each get a label of their own"
        )
    samples = sweep_arrays.upright(samples, len(labels))
    if samples.values.ndim != 2 or not 2 <= len(samples.values) == len(labels):
        raise ValueError(
            f"{name} has powers of shape {samples.values.shape} and {len(labels)} sequence labels. "
            "Give 2 or more samples, as (samples, beams), with one label each"
        )
    if samples.beams is None:
        checks.whole(f"{name}: the number of beams", samples.values.shape[1], 2, MAX_BEAMS)
        if beams is not None:
            raise ValueError(f"{name} has a column for each beam. Leave out power_beams")
    else:
        beam_indices.check_absolute(samples.values, name)
    checks.whole(f"{name}: the number of readings", samples.values.size, 4, MAX_READINGS)
    if labels.dtype.kind == "f":
        checks.finite(f"{name}: the sequence labels", labels)
    power = _linear(samples, unit, codes, name)
    if not (power > 0).any():
        raise ValueError(f"{name} holds no reading above zero. Check the file")
    if samples.beams is not None:
        power = beam_indices.by_beam(samples, power, beams, name)
    if len(np.unique(labels)) == len(labels):  # independent users
        kept, bounds = np.ones(len(labels), bool), np.arange(len(labels) + 1)
    else:
        kept, bounds = sequences.group(labels, samples.place)
    position = fixes.of_drives(samples.position, kept, bounds, name)
    return Powers(np.ascontiguousarray(power[kept]), bounds, name, position)
