"""Trackers: the part of an env that turns measurements into a belief and picks the data beam.

A belief is a probability distribution over where the user's signal is, and the data beam is the
codeword that serves the user. `base.py` defines the interfaces. Each tracker has a file or a folder
of its own, and registers itself under the name that the env argument `estimator` takes. The names
below are all that the package `agents` may import from here.
"""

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
