"""The drive tracker: a Bayes filter over the strongest ray's angle, angular speed and power.

It is made for drives, which are users' trajectories through a ray-traced city.

- `model.py` has the model's parameters, and `model_file.py` reads them from a file.
- `tracker.py` has the class, and `state.py` the arrays of its belief.
- `update.py` takes in a measurement, with the help of `sensing.py` and `data_beam.py`.
- `predict.py` carries the belief forward, with the help of `transport.py` and `moves.py`.
- `site.py` adds what has been learned about one base station.
"""

from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.drive.tracker import DriveTracker

__all__ = ["DriveModel", "DriveTracker"]
