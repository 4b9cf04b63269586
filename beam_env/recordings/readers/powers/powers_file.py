"""Loads measured beam powers from whatever a user passes as `powers`.

The source is first parsed into raw `Samples`, by `sweep_tables` if it is text and by `sweep_arrays`
otherwise. This module then converts the readings to linear power, gives each beam a column, and
divides the samples into drives. A sample is one sweep: the beams' powers at one moment. A drive is
the samples along one trajectory of a user, and the site is the base station.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.frozen import editable_copy
from beam_env.common.types import Array
from beam_env.recordings.readers.powers import (
    beam_indices,
    fixes,
    positions,
    sweep_arrays,
    sweep_tables,
    unheard,
)
from beam_env.recordings.readers.powers.shipped_powers import SHIPPED_POWERS, read_shipped
from beam_env.recordings.readers.tables import matrix_files
from beam_env.recordings.readers.tables.samples import Samples, read_labels
from beam_env.recordings.records import pair_powers, sequences
from beam_env.recordings.records.powers import MAX_BEAMS, MAX_READINGS, Powers

_UNITS = ("linear", "db")
# If the strongest reading lies outside this range, the readings cannot be plain decibels.
_WEAKEST_PEAK_DB = -300
_STRONGEST_PEAK_DB = 400
# The name of a file of sweeps in the DeepSense 6G data set. The files of its labels and positions
# have the same prefix and suffix.
_DEEPSENSE = re.compile(r"(.*)unit\d+_pwr_60ghz(.*)\.npy", re.IGNORECASE)


def _from_file(
    file: Path, labels: Array | None, cell: Any, origin: Array | None
) -> Samples | Powers:
    """Parse a table or a file of arrays, together with any DeepSense 6G files beside it.

    A file of pair powers, which `generate` wrote, gives the finished powers.
    """
    if not matrix_files.holds_matrices(file):
        return sweep_tables.from_table(file, labels, cell, origin)
    content = matrix_files.read_matrices(file, sweep_tables.READABLE)
    if str(content.get("format")) == pair_powers.FORMAT:
        return pair_powers.PairPowers.from_stored(content, str(file))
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
    """Convert the readings to linear power, with NaN for each beam that was not heard.

    Args:
        samples: The readings as the source has them.
        unit: The unit that the user stated, if any.
        codes: The numbers that the user says stand for an unheard beam. None detects them.
        name: The source, for messages.
    """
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
        finite = values[np.isfinite(values)]
        if finite.size and finite.max() < _WEAKEST_PEAK_DB:
            raise ValueError(
                f"{name}: even its strongest reading is under {_WEAKEST_PEAK_DB} dB. If the "
                "readings are in tenths or hundredths of a dB, divide them by 10 or 100"
            )
        is_too_large = (values > _STRONGEST_PEAK_DB).any(1)
        if is_too_large.any():
            raise ValueError(
                f"{samples.place(int(is_too_large.argmax()))}: too large for dB. "
                "Check the unit, or name a code for a missing reading with power_missing"
            )
        return 10 ** (values / 10)
    if samples.unit == "db":
        raise ValueError(f"{name} says that it is in dB, not linear. Leave out power_unit")
    is_invalid = ((values < 0) | np.isinf(values)).any(1)
    if is_invalid.any():
        raise ValueError(
            f"{samples.place(int(is_invalid.argmax()))}: a linear power is negative or infinite. "
            "If these are decibels, pass power_unit='db' (--power-unit db). If it is a code for a "
            "missing reading, pass it as power_missing (--power-missing)"
        )
    return values


def _without_options(powers: Powers, options: Mapping[str, Any]) -> Powers:
    """Return generated powers, after refusing the options that are for measured ones."""
    if given := [name for name, value in options.items() if value is not None]:
        raise ValueError(
            f"{powers.source} holds generated powers, which need no option. Leave out "
            f"power_{given[0]}"
        )
    return powers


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
    """Read measured powers of a codebook's beams, for the selection and prediction envs.

    The envs and the command take each option with the prefix `power_`, and messages name it so.

    docs/how-to/use-measured-powers.md shows the usual layouts, and the finer rules follow here. A
    sample, or sweep, is the beams' powers at one moment. A drive is the samples along one
    trajectory of a user past a base station, or site.

    **Units.** If no unit is stated, mostly negative values are read as dB, and anything else is
    refused.

    **Drives.** Among longer drives, a drive of one sample is left out with a warning. Where each
    row is a whole sweep, a `ue_id` that changes within a drive brings a warning too.

    **Logs.** A log names the beam of each reading. Its columns may be those of a table, or vectors
    in a .npz or .mat file.

    - With one reading to a row, the rows with the same time, or with the same number in a column
      `sample`, make one sweep. If every row has its own time, the beams must recur in a fixed
      order.
    - The strongest few beams may also be two arrays, `beam_index` and `rsrp`, both of the shape
      (samples, ranks).
    - A log without powers may give `snr` or `sinr` in their place.
    - A column such as `sequence`, `drive`, `run` or `ue_id` separates the drives. Without one, the
      log is a single drive, and a jump in its time brings a warning.
    - A log is refused if its later ranks look like differences from the first, or if its readings
      look like tenths of a dB. So is a log of the serving beam alone, and one that lists the beams
      of both SSBs and CSI-RS.
    - If every sweep lists the same beams, counted from 0 or from 1, those are the codebook.
      Otherwise the codebook runs from 0 to the highest index that was heard, with a warning if beam
      0 never was.

    **Codes for unheard beams.** Unless you give `missing`, the following numbers among decibels are
    read as missing, with a warning. A number *recurs* if it is more frequent than the reading
    nearest to it.

    - A number of -140 or less, such as -156, -200 or -999, is missing if it lies at least 10 dB
      under every reading, and is a usual code or a whole number that recurs.
    - 0 or -1 is missing if every reading lies at least 10 dB under it. If it could be the peak of
      normalised powers, 40 dB are needed.
    - A number of 99 or more, such as 255, is missing if no reading is positive, and it is a usual
      code or a whole number that recurs.

    Any other whole number of -100 or less stays a reading, since the logger may have clipped true
    powers there. It brings a warning if it recurs and lies at least 5 dB under all the rest.

    **Positions.** They become metres east and north of the site, and a height is dropped.

    - Metres may be the columns `east_m` and `north_m`, or `x` and `y`, or an array `position` of
      the shape (samples, 2) or (samples, 3).
    - UTM coordinates may have those names, or `easting` and `northing`. They need `origin`, because
      an env refuses to show positions that lie over 1,000 km from their origin.
    - Degrees are the columns or vectors `latitude` and `longitude`, and also need `origin`.
    - Columns such as `site_lat` and `site_lon`, or `bs_x` and `bs_y`, can take the place of
      `origin`. So can an array `bs_position`, beside positions with a height.
    - If a log has both metres and degrees, we read the kind in which the site is given. Without a
      site, we read the metres.
    - A missing position is replaced by the one before it.

    Positions that cannot be read are left out with a warning, and the powers are still loaded. That
    happens to degrees without an origin, to positions that all lie over 100 km from the given site,
    to a drive that begins without a position, and to `position` or `x` and `y` if their values look
    like degrees.

    **Several antenna arrays.** Their beams are joined into one codebook, in the order of the
    arrays' numbers.

    - The columns `array1_beam_0`, `array2_beam_0` and so on are read as several arrays.
    - So are `unit1_pwr1`, `unit1_pwr2` and so on, which name files in the vehicle-to-vehicle tables
      of DeepSense 6G. These may also be the variables of a .npz or .mat file.
    - Numbered columns whose files recur from row to row are a window that slides along the drive.
      Each sample is read once.
    - Other numbered columns of files are successive samples if the files' names differ only in
      their last number, and otherwise several arrays. A warning says which.

    Args:
        source: A .npz, .npy or .mat file, a text table, a mapping of arrays, or one array of the
            shape (samples, beams). Or the name of a shipped set of simulated `PairPowers`:
            "case1-train", "case1-validation", "case1-test", and the same with "case2".
        sequence: The drive of each sample, as an array or its file, if the source does not say.
        unit: "linear" or "db", if the source does not say.
        missing: The number or numbers that stand for an unheard beam, or False. By default,
            obvious placeholders among decibels, such as -999, are read as missing, with a warning.
        beams: The indices of the codebook's first and last beams, such as (1, 64), for a log that
            names the beam of each reading.
        cell: The one radio cell to keep, of a log that holds several.
        origin: The site's position, in the source's coordinates: latitude and longitude in
            degrees, or east and north in metres. Give every file of a study the same.

    Returns:
        The drives, with linear powers (samples, beams) and any positions (samples, 2) in metres.

    Raises:
        ValueError: If the source is faulty, or could be read in two ways.

    Example:
        >>> import beam_env
        >>> sweeps_dbm = [[-70, -80, -90], [-75, -72, -85]]
        >>> powers = beam_env.load_powers(sweeps_dbm, sequence=[0, 0], unit="db")
        >>> len(powers), powers.power.shape
        (1, (2, 3))
    """
    options = {"sequence": sequence, "unit": unit, "missing": missing}
    options |= {"beams": beams, "cell": cell, "origin": origin}
    if isinstance(source, str) and source in SHIPPED_POWERS:
        return _without_options(editable_copy(read_shipped(source)), options)
    if unit:
        unit = checks.choice("power_unit", str(unit).lower().replace("dbm", "db"), _UNITS)
    codes = unheard.stated_codes(missing)
    site = positions.stated_origin(origin)
    given_labels = None if sequence is None else read_labels(sequence)
    if isinstance(source, str | os.PathLike):
        name = str(source)
        if re.fullmatch(r"case\d[-\w]*", name) and not os.path.exists(name):
            raise ValueError(f"Unknown powers {name!r}. {checks.suggestion(name, SHIPPED_POWERS)}")
        file = files.existing(source, "powers file", matrix_files.MAX_MEGABYTES)
        samples = _from_file(file, given_labels, cell, site)
        if isinstance(samples, Powers):
            return _without_options(samples, options)
    else:
        name = "arrays"
        content = source if isinstance(source, Mapping) else {"sweeps": source}
        samples = sweep_arrays.from_arrays(content, name, given_labels, cell, site)

    labels = samples.labels
    if labels is None:
        raise ValueError(
            f"{name} does not say which drive each sample belongs to. Save 'sequence' with it, or "
            "pass power_sequence (--power-sequence) with an array, or a file of one label each. "
            "Independent users each get a label of their own"
        )
    samples = sweep_arrays.upright(samples, len(labels))
    if samples.values.ndim != 2 or len(samples.values) != len(labels) or len(labels) < 2:
        raise ValueError(
            f"{name} has powers of shape {samples.values.shape} and {len(labels)} sequence labels. "
            "Give 2 or more samples, as (samples, beams), with one label each"
        )
    # `samples.beams` is None if each column is one beam. In a log, it has each reading's beam.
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
    if len(np.unique(labels)) == len(labels):  # independent users, with one sweep each
        kept, bounds = np.ones(len(labels), bool), np.arange(len(labels) + 1)
    else:
        # `kept` masks out the drives of one sample, and `bounds` separates the others.
        kept, bounds = sequences.group(labels, samples.place)
    position = fixes.of_drives(samples.position, kept, bounds, name)
    return Powers(np.ascontiguousarray(power[kept]), bounds, name, position)
