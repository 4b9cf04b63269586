"""Traces, rays and powers as data, and one reader per file format."""

from beam_env.recordings.readers.deepsense import deepsense_splits, deepsense_trace
from beam_env.recordings.readers.drives_file import SHIPPED, TEST_DRIVES, TRAINING_DRIVES
from beam_env.recordings.records.drives import site_frame

__all__ = [
    "SHIPPED",
    "TEST_DRIVES",
    "TRAINING_DRIVES",
    "deepsense_splits",
    "deepsense_trace",
    "site_frame",
]
