"""Measured sweeps from whatever a user passes as `powers`."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.readers import fixes, matrix_files, sweep_tables
from beam_env.recordings.readers.listed_files import is_numbered_in_full
from beam_env.recordings.readers.table import SEQUENCE_COLUMNS, canonical
from beam_env.recordings.readers.trace_sources import Samples, read_labels
from beam_env.recordings.records import sequences
from beam_env.recordings.records.powers import MAX_BEAMS, MAX_READINGS, Powers

_UNITS = ("linear", "db")
# Names of the array, with the unit that each states.
_NAMES = {"power": "linear", "power_linear": "linear", "power_db": "db", "power_dbm": "db"}
_NAMES |= {"rsrp_db": "db", "rsrp_dbm": "db"}
_ARRAY = re.compile(r"unit1pwr(\d+)")
_DEEPSENSE = re.compile(r"(.*)unit\d+_pwr_60ghz(.*)\.npy", re.IGNORECASE)


def _side_by_side(content: Mapping[str, Any], name: str) -> Array | None:
    """The beams of unit1_pwr1, unit1_pwr2 and so on, which are a vehicle's arrays."""
    found = sorted((int(m[1]), key) for key in content if (m := _ARRAY.fullmatch(canonical(key))))
    if len(found) < 2:
        return None
    parts = [checks.real_array(f"{name}: {key!r}", content[key]) for _, key in found]
    shapes = {part.shape for part in parts}
    if not is_numbered_in_full([n for n, _ in found]) or len(shapes) > 1 or parts[0].ndim != 2:
        raise ValueError(
            f"{name} holds {[key for _, key in found]}, of shapes {shapes}. Save every array's "
            "sweeps, all as (samples, beams)"
        )
    return np.hstack(parts)


def _sweeps(content: Mapping[str, Any], name: str) -> Samples:
    label_key = matrix_files.first_named(content, (*SEQUENCE_COLUMNS, "drive"))
    labels = None if label_key is None else np.ravel(content[label_key])
    unit, key = None, None
    for spelling, stated in reversed(_NAMES.items()):
        if found := matrix_files.first_named(content, (spelling,)):
            unit, key = stated, found
    if key is None and (joined := _side_by_side(content, name)) is not None:
        return Samples(joined, labels, lambda i: f"{name}, row {i} (from 0)", "linear")
    tables = [each for each in content if np.squeeze(content[each]).ndim == 2]
    if key is None and len(tables) != 1:
        raise ValueError(
            f"{name} holds {list(content)}. Save the sweeps as 'power', (samples, beams)"
        )
    values = checks.real_array(f"{name}: the powers", content[key or tables[0]])
    return Samples(values, labels, lambda i: f"{name}, row {i} (from 0)", unit)


def _from_arrays(content: Mapping[str, Any], name: str) -> Samples:
    others = {key: values for key, values in content.items() if canonical(key) != "position"}
    if not others:  # a .npy file of that name
        return _sweeps(content, name)
    return _sweeps(others, name)._replace(position=fixes.among_arrays(content, name))


def _from_file(file: Path, has_labels: bool) -> Samples:
    if not matrix_files.holds_matrices(file):
        return sweep_tables.from_table(file, has_labels)
    samples = _from_arrays(matrix_files.read_matrices(file, sweep_tables.READABLE), str(file))
    if match := _DEEPSENSE.fullmatch(file.name):
        partner = file.with_name(f"{match[1]}seq_index{match[2]}.npy")
        return samples._replace(
            unit="linear",
            labels=read_labels(partner) if partner.is_file() else None,
            position=fixes.beside(file, match[1], match[2]),
        )
    return samples


def _linear(samples: Samples, unit: str | None, name: str) -> Array:
    values = samples.values
    is_negative = values < 0
    if unit is None and samples.unit is None:
        # Only decibels are mostly negative. Anything else could be either.
        if is_negative.sum() <= 0.5 * np.isfinite(values).sum():
            raise ValueError(
                f"{name} does not state its unit. Pass power_unit (--power-unit): linear or db"
            )
        unit = "db"
    if (unit or samples.unit) == "db":
        if (values > 400).any():
            raise ValueError(
                f"{samples.place(int((values > 400).any(1).argmax()))}: too large for dB. "
                "Check the unit"
            )
        return 10 ** (values / 10)
    if samples.unit == "db":
        raise ValueError(f"{name} says that it is in dB, not linear. Leave out power_unit")
    if (bad := (is_negative | np.isinf(values)).any(1)).any():
        raise ValueError(
            f"{samples.place(int(bad.argmax()))}: a linear power is negative or infinite. If these "
            "are decibels, pass power_unit='db' (--power-unit db); write a missing reading as NaN"
        )
    return values


def load_powers(source: Any, *, sequence: Any = None, unit: str | None = None) -> Powers:
    """Read sweeps (samples, beams) from a .npz, .npy or .mat file, a table, or arrays.

    sequence: the drive of each sample, as an array or its file, if the source does not say.
    unit: 'linear' or 'db', if the source does not say.
    Fixes come from an array `position`, or from DeepSense 6G's files of them.
    """
    unit = unit and checks.choice("power_unit", str(unit).lower().replace("dbm", "db"), _UNITS)
    if isinstance(source, str | os.PathLike):
        name = str(source)
        samples = _from_file(
            files.existing(source, "powers file", matrix_files.MAX_MEGABYTES), sequence is not None
        )
    else:
        name = "arrays"
        samples = _from_arrays(source if isinstance(source, Mapping) else {"sweeps": source}, name)
    labels = samples.labels if sequence is None else read_labels(sequence)
    if labels is None:
        raise ValueError(
            f"{name} does not say which drive each sample belongs to. Save 'sequence' with it, or "
            "pass power_sequence (--power-sequence) with an array, or a file of one label each"
        )
    if samples.values.ndim == 2 and len(samples.values) != len(labels) == samples.values.shape[1]:
        samples = samples._replace(values=samples.values.T)
    if samples.values.ndim != 2 or not 2 <= len(samples.values) == len(labels):
        raise ValueError(
            f"{name} has powers of shape {samples.values.shape} and {len(labels)} sequence labels. "
            "Give 2 or more samples, as (samples, beams), with one label each"
        )
    checks.whole(f"{name}: the number of beams", samples.values.shape[1], 2, MAX_BEAMS)
    checks.whole(f"{name}: the number of readings", samples.values.size, 4, MAX_READINGS)
    if labels.dtype.kind == "f":
        checks.finite(f"{name}: the sequence labels", labels)
    power = _linear(samples, unit, name)
    if not (power > 0).any():
        raise ValueError(f"{name} holds no reading above zero. Check the file")
    kept, bounds = sequences.group(labels, samples.place)
    position = fixes.of_drives(samples.position, kept, bounds, name)
    return Powers(np.ascontiguousarray(power[kept]), bounds, name, position)
