"""Splits the published arrays of DeepSense 6G into training and test drives.

DeepSense 6G is a data set of 64 beam powers at 60 GHz, measured as vehicles drove past a base
station. It is divided into numbered scenarios. A drive is one pass of a vehicle, and the file
`seq_index` labels each sample with its drive. docs/how-to/use-measured-powers.md says how to get
the files.
"""

import itertools
import re
from pathlib import Path

from beam_env.common import files
from beam_env.recordings.readers.powers.powers_file import load_powers
from beam_env.recordings.readers.tables.samples import read_labels
from beam_env.recordings.readers.traces.trace_file import load_trace
from beam_env.recordings.records.powers import Powers
from beam_env.recordings.records.trace import Trace

_SWEEPS = re.compile(r"scenario(\d+)_unit1_pwr_60ghz(.*)\.npy")
# The step in cos φ from one beam to the next, where φ is the angle from the array's axis. It is our
# rough estimate, and no published figure.
_BEAM_SLOPE = 0.023


def deepsense_splits(folder: files.PathLike) -> dict[int, tuple[Powers, Powers]]:
    """Load every scenario in a folder, and split its drives by the parity of their labels.

    Args:
        folder: It holds each scenario's `unit1_pwr_60ghz` and `seq_index` files, as published.

    Returns:
        For each scenario's number, the odd drives (for training) and the even ones (for testing).

    Raises:
        ValueError: If the folder holds no scenario.
    """
    splits = {}
    for file in sorted(Path(folder).expanduser().glob("*.npy")):
        if match := _SWEEPS.fullmatch(file.name):
            labels = read_labels(file.with_name(f"scenario{match[1]}_seq_index{match[2]}.npy"))
            powers = load_powers(file, sequence=labels)
            runs = [(label, len(list(rows))) for label, rows in itertools.groupby(labels.tolist())]
            # `load_powers` has left out the drives of one sample.
            is_odd = [label % 2 == 1 for label, count in runs if count > 1]
            splits[int(match[1])] = (
                powers.select(is_odd),
                powers.select([not odd for odd in is_odd]),
            )
    if not splits:
        raise ValueError(
            f"{folder} holds no files such as scenario1_unit1_pwr_60ghz_1-2422.npy. Pass "
            "the folder with DeepSense 6G's .npy pairs"
        )
    return dict(sorted(splits.items()))


def deepsense_trace(powers: Powers) -> Trace:
    """Turn DeepSense 6G's powers into a trace of the angle of each sample's strongest beam."""
    center = (powers.power.shape[1] - 1) / 2  # the middle beam is taken to point to broadside
    arrays = powers.arrays()
    return load_trace(
        arrays["power"],
        sequences=arrays["sequence"],
        unit="power",
        beam_slope=_BEAM_SLOPE,
        beam_center=center,
    )
