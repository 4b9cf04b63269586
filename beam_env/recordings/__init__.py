"""Recorded data that the envs replay, and the code that reads or generates it.

`records` holds the data types, and `readers` loads them from other programs' files. `raytracing`
and `tr38901` generate new channels with Sionna. This module offers the names that the package
`agents` needs.
"""

from beam_env.recordings.readers.deepsense import deepsense_splits, deepsense_trace
from beam_env.recordings.readers.powers.shipped_powers import SHIPPED_POWERS
from beam_env.recordings.readers.predictions_file import (
    Predictions,
    holds_predictions,
    load_predictions,
)
from beam_env.recordings.readers.rays.drives_file import SHIPPED, TEST_DRIVES, TRAINING_DRIVES
from beam_env.recordings.records.drives import site_frame
from beam_env.recordings.street_map import paint_streets
from beam_env.recordings.tr38901.generator import GenerationInterrupted

__all__ = [
    "SHIPPED",
    "SHIPPED_POWERS",
    "TEST_DRIVES",
    "TRAINING_DRIVES",
    "GenerationInterrupted",
    "Predictions",
    "deepsense_splits",
    "deepsense_trace",
    "holds_predictions",
    "load_predictions",
    "paint_streets",
    "site_frame",
]
