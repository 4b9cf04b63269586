"""Models for the trackers, fitted to recordings."""

from beam_env.fitting.motion import MotionFit
from beam_env.fitting.site import site_model, survey_tables
from beam_env.fitting.tracker import with_drive_tracker

__all__ = ["MotionFit", "site_model", "survey_tables", "with_drive_tracker"]
