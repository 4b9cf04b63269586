"""Traces, rays and powers as data, and one reader per file format."""

from beam_env.recordings.readers.deepsense import deepsense_splits, deepsense_trace
from beam_env.recordings.readers.predictions_file import (
    Predictions,
    holds_predictions,
    load_predictions,
)
from beam_env.recordings.readers.rays.drives_file import SHIPPED, TEST_DRIVES, TRAINING_DRIVES
from beam_env.recordings.records.drives import site_frame
from beam_env.recordings.tr38901.generator import GenerationInterrupted

__all__ = [
    "SHIPPED",
    "TEST_DRIVES",
    "TRAINING_DRIVES",
    "GenerationInterrupted",
    "Predictions",
    "deepsense_splits",
    "deepsense_trace",
    "holds_predictions",
    "load_predictions",
    "site_frame",
]
