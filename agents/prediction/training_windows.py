"""The training windows that `nearest` and `hold` look up.

A window is one example of the prediction env, with its reports and its true powers; see `base.py`.
"""

import json
from typing import Any

import numpy as np

from agents.prediction.base import kind_of_drives, training_envs
from agents.prediction.window_feed import WindowFeed, can_feed
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import muted, warn_if_held_out, windows_of

MOST_VARIED_WINDOWS = 200_000  # a search for neighbours slows in proportion to this
# The latest training windows, under a description of their env. An evaluation makes its agent
# several times, and this saves cutting the same drives into windows again.
_LAST_TRAINING: dict[str, dict[str, Array]] = {}


def _windows_in(envs: list[Settings], copies: int) -> dict[str, Array]:
    """All the envs' windows as they are, or else a sample of those in their varied copies."""
    if copies and can_feed(envs[0]):
        feed = WindowFeed(envs, copies)
        observed, targets = feed.distinct(MOST_VARIED_WINDOWS, np.random.default_rng(0))
        return observed | {"targets": targets}
    parts = [windows_of(each, range(len(each.recording))) for each in envs]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def training_windows(settings: Settings, train: Any = None, copies: int = 0) -> dict[str, Array]:
    """An env's observations by name and its `targets`, on data to learn from.

    Args:
        settings: The settings of the prediction env.
        train: The drives or powers to learn from. By default, they are the shipped training sets.
        copies: How many variations of that data to draw from, as in `WindowFeed`.
    """
    with muted():  # any warning about the env's arguments has been given already
        if train is None:
            # The shipped drives are chosen by the kind and the period of the env's own drives, so
            # those two replace the drives' name and digest in the cache's key.
            described = settings.describe() | {"rays": kind_of_drives(settings)}
            described["rays_sha256"] = getattr(settings.rays, "period", None)
        else:
            argument = "rays" if settings.powers is None else "powers"
            on_train = settings.replace(**{argument: train})
            described = on_train.describe()
        key = json.dumps([described, copies])
        if key not in _LAST_TRAINING:
            envs = training_envs(settings) if train is None else [on_train]
            _LAST_TRAINING.clear()
            _LAST_TRAINING[key] = _windows_in(envs, copies)
    if train is not None:
        # This warns if the user's training drives are among the benchmark's test drives.
        warn_if_held_out(on_train.recording)
    return _LAST_TRAINING[key]
