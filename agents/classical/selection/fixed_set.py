"""A Set B that is fixed or follows a fixed pattern, as in 3GPP's TR 38.843."""

import functools
import itertools
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env import Settings, TrackerOptions
from beam_env.common.types import Array
from beam_env.trackers import power_model, replay_loss, rotating_sets

_MAX_REPLAYS = 60
_COVERED_DB = 15.0
_ROTATING = "rotating-history"


def _evenly(num_angles: int, count: int) -> Array:
    return (2 * np.arange(count) + 1) * num_angles // (2 * count)


def _fixed_set_covers(options: TrackerOptions) -> bool:
    """Whether some evenly spaced probe hears the best beam in nine training sweeps of ten."""
    sweeps = power_model(options).sweeps
    probed = sweeps[:, _evenly(sweeps.shape[1], options.num_beams)]
    return bool(np.quantile(sweeps.max(1) - probed.max(1), 0.9) <= _COVERED_DB)


@functools.lru_cache(maxsize=16)
def _best_set(options: TrackerOptions) -> Array:
    """From the better of two spreads, move single probes while the training drives lose less."""
    model, count = power_model(options), options.num_beams
    quantiles = np.quantile(model.sweeps.argmax(1), (np.arange(count) + 0.5) / count).astype(int)
    starts = [_evenly(model.num_beams, count), quantiles]
    losses = [replay_loss(options, words) for words in starts]
    best, least, stride = (
        starts[np.argmin(losses)],
        min(losses),
        max(model.num_beams // (4 * count), 1),
    )
    trials = (
        (stride >> halved, probe, sign)
        for halved in range(stride.bit_length())
        for _ in range(2)
        for probe in range(count)
        for sign in (1, -1)
    )
    for _, (step, probe, sign) in zip(
        range(_MAX_REPLAYS * 2 // max(count // 4, 2)), trials, strict=False
    ):
        words = (best + sign * step * (np.arange(count) == probe)).clip(0, model.num_beams - 1)
        if (loss := replay_loss(options, words)) < least:
            best, least = words, loss
    return best


@built_in("fixed", families=("powers",), roles={"selection": Role.YARDSTICK}, look=2)
class Fixed(Agent):
    """Evenly spaced probes, with the env's tracker."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._words = _evenly(self.settings.num_angles, self.settings.num_beams)

    def design(self, priors: Array) -> Array:
        return self._words


@built_in("best-fixed", families=("selection",), roles={"selection": Role.COMPARED}, look=6)
class BestFixed(Fixed):
    """The set with the least loss that a search finds on the model's training drives."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._words = _best_set(self.settings.tracker_options())


@built_in(
    "history-network",
    families=("selection",),
    tracker="history",
    roles={"selection": Role.COMPARED},
    look=0,
)
class HistoryNetwork(BestFixed):
    """A network on past reports of the best fixed set, or of a rotating one for narrow beams."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        Agent.__init__(self, env, seed)  # a rotating set needs no search
        options = self.settings.tracker_options()
        if self.settings.estimator == _ROTATING:
            self._sets = rotating_sets(options.num_angles, options.num_beams)
        else:
            self._sets = _best_set(options)[None]
        self.reset()

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        if cls.unsuited(settings) or _fixed_set_covers(settings.tracker_options()):
            return super().env_changes(settings)
        return {"estimator": _ROTATING}

    def reset(self) -> None:
        self._turns = itertools.cycle(self._sets)

    def design(self, priors: Array) -> Array:
        return next(self._turns)

    def _act_on(self, batch: Any) -> Array:
        """The pattern moves on once per step, however many envs there are."""
        return np.tile(self.act(batch[0]), (len(batch), 1))


@built_in("full-sweep", families=("powers",), tracker="strongest", look=5)
class FullSweep(Fixed):
    """Every beam in every TTI, and the strongest."""

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        return {**super().env_changes(settings), "num_beams": settings.num_angles}
