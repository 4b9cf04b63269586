"""The tracker for real channels: its model, the update, the prediction, and their class."""

from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.drive.tracker import DriveTracker

__all__ = ["DriveModel", "DriveTracker"]
