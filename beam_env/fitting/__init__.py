"""Models for the trackers, fitted to recordings."""

from beam_env.fitting.motion import MotionFit

__all__ = ["MotionFit"]
