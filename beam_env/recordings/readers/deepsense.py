"""DeepSense 6G's published arrays, split for training and testing."""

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
_BEAM_SLOPE = 0.023  # our own rough reading of the array, not a published figure


def deepsense_splits(folder: files.PathLike) -> dict[int, tuple[Powers, Powers]]:
    """Each scenario's drives with an odd number, and those with an even one."""
    splits = {}
    for file in sorted(Path(folder).expanduser().glob("*.npy")):
        if match := _SWEEPS.fullmatch(file.name):
            labels = read_labels(file.with_name(f"scenario{match[1]}_seq_index{match[2]}.npy"))
            powers = load_powers(file, sequence=labels)
            runs = [(label, len(list(rows))) for label, rows in itertools.groupby(labels.tolist())]
            is_odd = [label % 2 == 1 for label, count in runs if count > 1]
            splits[int(match[1])] = (
                powers.select(is_odd),
                powers.select([not odd for odd in is_odd]),
            )
    if not splits:
        raise ValueError(
            f"{folder} holds no files such as scenario1_unit1_pwr_60ghz_1-2422.npy. Pass "
            "the folder "
            "with DeepSense 6G's .npy pairs"
        )
    return dict(sorted(splits.items()))


def deepsense_trace(powers: Powers) -> Trace:
    """The angle of each sample's strongest beam."""
    center, arrays = (powers.power.shape[1] - 1) / 2, powers.arrays()
    return load_trace(
        arrays["power"],
        sequences=arrays["sequence"],
        unit="power",
        beam_slope=_BEAM_SLOPE,
        beam_center=center,
    )
