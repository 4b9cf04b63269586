"""The predictor `nearest`, which is the method of k nearest neighbours.

A window is one input of the prediction env, with the user's latest reports of beam powers; see
`base.py`. The training windows that look most like it vote for the beams that were best in them.

A drive is one recorded trajectory. Set A is the codebook, and an instant is one of the moments that
a window predicts. Reports have the shape (windows, history, measured beams), the oldest first.

`built_in` registers a predictor under a name, and `PLAYS` says that it plays the prediction env. A
`YARDSTICK` is in the default comparison and is drawn beside learning curves. `plot_style` picks a
colour and a marker.
"""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.catalogue import Role, built_in
from agents.networks.policy import OutsideTrainingWarning
from agents.prediction.base import PLAYS, Forecaster, Observed, side_inputs, training_envs
from agents.prediction.training_windows import training_windows
from beam_env import PairPowers, Settings
from beam_env.common import checks
from beam_env.common.types import Array

_DISTANCES_PER_CHUNK = 2**23  # limits the memory of one matrix of distances
_PERIOD_OF_THE_TASKS_S = 0.16  # the time between positions in the shipped networks' training
_MOST_FEATURES_FOR_A_TREE = 10  # with more, a k-d tree is slower than trying every window


def _warn_of_another_period(settings: Settings) -> None:
    """Warn that this agent adapts to another time between positions, while the networks do not."""
    period = settings.recording.period
    spans_time = settings.history + settings.horizon > 1
    if spans_time and period and not math.isclose(period, _PERIOD_OF_THE_TASKS_S, rel_tol=0.01):
        warnings.warn(
            f"nearest learns anew from the shipped drives, thinned to this env's {period:g} s "
            f"between positions, while the shipped networks stay as they were trained, at "
            f"{_PERIOD_OF_THE_TASKS_S} s. So its result does not show how it generalises. To fix "
            "what it learns from, pass `train=beam_env.prediction_data(training_env)`",
            OutsideTrainingWarning,
            stacklevel=3,
        )


@dataclasses.dataclass(frozen=True)
class _Embedding:
    """Turns windows into the vectors between which distances are measured.

    Reports count relative to the window's strongest. Each other input, such as a coordinate of the
    position, is scaled so that its range in training is worth `position_db`. The first four fields
    are options of `Nearest`.

    Attributes:
        low: The lowest value in training of each of those other inputs.
        span: The range of each in training.
    """

    depth_db: float
    memory: float
    level: float
    position_db: float
    low: Any = 0.0
    span: Any = 1.0

    def __call__(self, observed: Observed) -> Array:
        parts = []
        if (reports := observed.get("reports")) is not None:
            top = reports.max((1, 2), keepdims=True)
            weights = self.memory ** np.arange(reports.shape[1])[::-1, None]
            parts += [(reports - top).clip(-self.depth_db) * weights, self.level * top]
        parts.append(self.position_db * (side_inputs(observed) - self.low) / self.span)
        return np.hstack([part.reshape(len(part), -1) for part in parts if part.size], dtype=float)


@built_in("nearest", shown_by_default={"prediction": Role.YARDSTICK}, plot_style=4, **PLAYS)
class Nearest(Forecaster):
    """The beams that were best in the training windows most like this one.

    This is the method of k nearest neighbours. A window becomes a vector of its reports in dB,
    relative to the strongest one, with the position if the env shows it. The training windows at
    the least Euclidean distance then vote for the beams that were strong in them.

    Unlike the trained networks, it learns anew at each `ray_stride`, and warns that it does so.

    Args:
        train: Drives or powers to learn from, or windows as `prediction_data` gives them. By
            default it takes the shipped training drives.
        neighbours: How many training windows vote.
        softness_db: A neighbour gives a beam the vote exp(−loss / softness_db), where the loss is
            that beam's dB below the neighbour's best. With 0 it votes only for its best beam.
        depth_db: Reports are clipped at this many dB below the window's strongest.
        memory: The weight in the distance of each report relative to the next one, from 0 to 1.
        level: The weight in the distance of the strongest report's own power in dB.
        position_db: The distance, in dB, that the whole range of the training positions is worth
            along each coordinate.
        copies: If above 0, it learns from so many random variations of the training data, which
            are those that the networks train on. It keeps at most 200,000 of their windows.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        train: Any = None,
        neighbours: int = 20,
        softness_db: float = 4.0,
        depth_db: float = 40.0,
        memory: float = 0.8,
        level: float = 1.0,
        position_db: float = 100.0,
        copies: int = 0,
    ) -> None:
        super().__init__(env, seed)
        self._softness_db = checks.number("softness_db", softness_db, 0, 100)
        self._embedding = _Embedding(
            checks.number("depth_db", depth_db, 1, 400),
            checks.number("memory", memory, 0, 1),
            checks.number("level", level, 0, 100),
            checks.number("position_db", position_db, 1e-3, 1e6),
        )
        copies = checks.whole("copies", copies, 0, 64)
        if copies and isinstance(train, Mapping):
            raise ValueError("Windows cannot be varied. Pass drives or powers as `train`")
        if isinstance(train, Mapping):  # `prediction_data` calls a lone observation "inputs"
            # `_spaces` holds the spaces of the env's observations, by name.
            windows = {next(iter(self._spaces)): train["inputs"], **train}
        else:
            windows = training_windows(self.settings, train, copies)
        if train is None:
            _warn_of_another_period(self.settings)
        observed = {name: windows[name] for name in self._spaces}
        others = side_inputs(observed)
        low, span = others.min(0), np.ptp(others, axis=0)
        self._embedding = dataclasses.replace(self._embedding, low=low, span=span + 1e-9)
        self._known = self._embedding(observed)  # (training windows, features)
        if copies:  # there are many, and single precision halves the time of a search
            self._known = self._known.astype(np.float32)
        self._half_squared_norms = (self._known**2).sum(1) / 2
        self._tree = None
        if copies and self._known.shape[1] <= _MOST_FEATURES_FOR_A_TREE:
            from scipy.spatial import KDTree  # slow to import

            self._tree = KDTree(self._known)
        self._targets = windows["targets"]  # the true dB, (training windows, instants, Set A)
        self._num_neighbours = min(
            checks.whole("neighbours", neighbours, 1, 1000), len(self._known)
        )
        # The stored training windows are the model, so their numbers count as its size.
        self.num_parameters = self._known.size + self._targets.size

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        """Why the shipped powers of TR 38.843 do not fit an env on generated ones, or None."""
        if isinstance(settings.powers, PairPowers):
            try:
                training_envs(settings)
            except ValueError as error:
                return str(error)
        return None

    def scores(self, observed: Observed) -> Array:
        """The neighbours' votes (windows, instants, beams), for a batch of observations by name.

        The windows are taken in chunks, to limit the memory for their distances.
        """
        features = self._embedding(observed).astype(self._known.dtype)
        size = max(_DISTANCES_PER_CHUNK // len(self._known), 1)
        chunks = np.split(features, range(size, len(features), size))
        return np.concatenate([self._votes(chunk) for chunk in chunks])

    def _neighbours(self, features: Array) -> tuple[Array, Array]:
        """The nearest training windows, and their ranks from 0. Both are (windows, neighbours)."""
        if self._tree is not None:
            ranks = np.arange(self._num_neighbours)
            nearest = self._tree.query(features, ranks + 1)[1]
            return nearest, np.broadcast_to(ranks, nearest.shape)
        # This is half the squared distance, less a term that is the same for all training windows.
        apart = self._half_squared_norms - features @ self._known.T
        nearest = np.argpartition(apart, self._num_neighbours - 1, axis=1)[
            :, : self._num_neighbours
        ]
        # Sorting twice gives each neighbour's rank, with 0 for the nearest.
        return nearest, np.take_along_axis(apart, nearest, 1).argsort(1).argsort(1)

    def _votes(self, features: Array) -> Array:
        """Each beam's votes, (windows, instants, Set A), for windows with these features."""
        nearest, ranks = self._neighbours(features)
        targets = self._targets[nearest]  # (windows, neighbours, instants, Set A)
        losses = targets.max(3, keepdims=True) - targets
        votes = np.exp(-losses / self._softness_db) if self._softness_db else losses == 0
        # A nearer neighbour weighs slightly more, only to break ties.
        weights = 1 - 1e-3 * ranks / self._num_neighbours**2
        return np.einsum("wn,wnib->wib", weights, votes)
