"""Fits the trackers' models to recorded data.

- `motion.py` fits a motion model to a trace of angles, for the paper's tracker.
- `powers.py` fits a `PowerModel` to the powers of all beams, for the trackers of reported powers.
- `tracker.py` tunes a `DriveModel` on ray-traced drives. It scores each trial with
  `closed_loop.py`, searches with `search.py`, and counts what is special to one base station with
  `site.py`.

The names below are those that the package `agents` uses. Users call `beam_env.fit_motion`,
`beam_env.fit_powers` and `beam_env.fit_tracker`.
"""

from beam_env.fitting.motion import MotionFit
from beam_env.fitting.site import site_model, survey_tables
from beam_env.fitting.tracker import with_drive_tracker

__all__ = ["MotionFit", "site_model", "survey_tables", "with_drive_tracker"]
