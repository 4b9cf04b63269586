"""Trackers for envs in which the user reports the powers of a few probed codewords.

All of them learn from a `PowerModel`, which describes what a sweep over all beams looks like along
a road.

- `model.py` has that model. `estimation.py` fits it, and `default.py` makes one without data.
- `tracker.py` and `filter.py` are the default tracker, a Bayes filter named "template".
- `history.py` and `rotation.py` are baselines that train the small network of `network.py`.
- `reports.py` prepares the reported powers for all three.
"""

from beam_env.trackers.template.history import HistoryTracker
from beam_env.trackers.template.rotation import RotatingHistoryTracker
from beam_env.trackers.template.tracker import TemplateTracker

__all__ = ["HistoryTracker", "RotatingHistoryTracker", "TemplateTracker"]
