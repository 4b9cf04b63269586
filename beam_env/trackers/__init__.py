"""The belief: one file per tracker, each registered by name."""

from beam_env.trackers.agile import DRIVE_TRACKERS
from beam_env.trackers.base import TRACKERS, make_tracker
from beam_env.trackers.fine import points_per_bin
from beam_env.trackers.template.default import power_model
from beam_env.trackers.template.rotation import rotating_sets
from beam_env.trackers.template.tracker import replay_loss

__all__ = [
    "DRIVE_TRACKERS",
    "TRACKERS",
    "make_tracker",
    "points_per_bin",
    "power_model",
    "replay_loss",
    "rotating_sets",
]
