"""The agents that measure a fixed set of beams, or a fixed pattern of sets, whatever the belief.

3GPP's study TR 38.843 calls the measured beams Set B. Here they are also called probes. The env's
tracker infers the best beam of the whole codebook from their powers. Its model keeps some of the
*sweeps* that it was fitted to, each of which is the power in dB of every beam at one moment. The
agents that adapt their set to a site do so on those training sweeps.

`num_beams` has two meanings. In the env's settings and the tracker's `options` it is the number of
probes, and the size of the codebook is `num_angles`. In the tracker's `model` it is the size of the
codebook, so `model.sweeps` has the shape (sweeps, model.num_beams).
"""

import functools
import itertools
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env import Settings, TrackerOptions
from beam_env.common.types import Array
from beam_env.trackers import power_model, replay_loss, rotating_sets

_MAX_REPLAYS = 60  # sets that the search tries; with 12 probes or more, it tries fewer
_COVERED_DB = 15.0  # a set covers a sweep if its strongest probe is this near to the best beam
_ROTATING = "rotating-history"  # the tracker that reads the reports of a rotating set


def _evenly(num_angles: int, count: int) -> Array:
    """The middle beam of each of `count` equal parts of the codebook."""
    return (2 * np.arange(count) + 1) * num_angles // (2 * count)


def _fixed_set_covers(options: TrackerOptions) -> bool:
    """Whether evenly spaced probes cover at least nine training sweeps in ten."""
    sweeps = power_model(options).sweeps
    probed = sweeps[:, _evenly(sweeps.shape[1], options.num_beams)]
    return bool(np.quantile(sweeps.max(1) - probed.max(1), 0.9) <= _COVERED_DB)


@functools.lru_cache(maxsize=16)
def _best_set(options: TrackerOptions) -> Array:
    """Search for the probes with which the tracker loses the least gain on the training sweeps."""
    model, count = power_model(options), options.num_beams
    codebook_size = model.num_beams
    # Start from even spacing, or from the quantiles of the best beam's index if those do better.
    quantiles = np.quantile(model.sweeps.argmax(1), (np.arange(count) + 0.5) / count).astype(int)
    starts = [_evenly(codebook_size, count), quantiles]
    # A replay runs the tracker over the training sweeps, and gives its mean loss in dB.
    losses = [replay_loss(options, probes) for probes in starts]
    best = starts[np.argmin(losses)]
    least_loss = min(losses)
    # Then shift one probe at a time, and keep each shift that helps. The step starts at a quarter
    # of the even spacing, and is halved after two passes over the probes.
    first_step = max(codebook_size // (4 * count), 1)
    shifts = (
        (probe, sign * (first_step >> halvings))
        for halvings in range(first_step.bit_length())
        for _ in range(2)
        for probe in range(count)
        for sign in (1, -1)
    )
    num_tries = _MAX_REPLAYS * 2 // max(count // 4, 2)  # more probes make each replay slower
    for probe, shift in itertools.islice(shifts, num_tries):
        trial = best.copy()
        trial[probe] = np.clip(best[probe] + shift, 0, codebook_size - 1)
        loss = replay_loss(options, trial)
        if loss < least_loss:
            best, least_loss = trial, loss
    return best


@built_in(
    "fixed", families=("powers",), shown_by_default={"selection": Role.YARDSTICK}, plot_style=2
)
class Fixed(Agent):
    """Always measures the same evenly spaced beams, and lets the env's tracker infer the best."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._probes = _evenly(self.settings.num_angles, self.settings.num_beams)

    def design(self, priors: Array) -> Array:
        """Give the indices of the fixed set of codewords, whatever the `priors`."""
        return self._probes


@built_in(
    "best-fixed",
    families=("selection",),
    shown_by_default={"selection": Role.COMPARED},
    plot_style=6,
)
class BestFixed(Fixed):
    """Always measures the same beams, chosen by a search on the tracker's training data.

    The search shifts one beam at a time, and keeps each shift that lowers the tracker's mean loss
    of beamforming gain on the trajectories that its model was fitted to.
    """

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._probes = _best_set(self.settings.tracker_options())


@built_in(
    "history-network",
    families=("selection",),
    tracker="history",
    shown_by_default={"selection": Role.COMPARED},
    plot_style=0,
)
class HistoryNetwork(BestFixed):
    """Measures a fixed or rotating set of beams, and lets a network on past reports pick the best.

    The network is the env's tracker "history", and the set is that of `best-fixed`. If the beams
    are so narrow that an evenly spaced set often misses the user, then the set rotates through the
    codebook instead, with the tracker "rotating-history". It does so if the strongest measured beam
    is over 15 dB weaker than the best one in more than a tenth of the training data. Four narrow
    beams out of 64 are such a case.
    """

    def __init__(self, env: Any, seed: int | None = None) -> None:
        # This skips the search in `BestFixed.__init__`, which a rotating set does not need.
        Agent.__init__(self, env, seed)
        options = self.settings.tracker_options()
        if self.settings.estimator == _ROTATING:
            # The shape is (sets, probes), and the sets are measured in turn.
            self._sets = rotating_sets(options.num_angles, options.num_beams)
        else:
            self._sets = _best_set(options)[None]
        self.reset()

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """Select the tracker "history", or "rotating-history" if a fixed set misses the user."""
        # An env that this agent refuses may have no model of powers, so coverage is not tested
        # there.
        if cls.unsuited(settings) or _fixed_set_covers(settings.tracker_options()):
            return super().env_changes(settings)
        return {"estimator": _ROTATING}

    def reset(self) -> None:
        """Start again from the first set of beams."""
        self._turns = itertools.cycle(self._sets)

    def design(self, priors: Array) -> Array:
        """Give the indices of the next set of codewords in turn, whatever the `priors`."""
        return next(self._turns)

    def _act_on(self, batch: Any) -> Any:
        """Give a batch of envs the same set, so that the pattern advances once for all of them."""
        action = self.act(batch[0])
        if isinstance(action, dict):  # with `variable_pilots`
            return {key: np.stack([values] * len(batch)) for key, values in action.items()}
        return np.stack([action] * len(batch))


@built_in("full-sweep", families=("powers",), tracker="strongest", plot_style=5)
class FullSweep(Fixed):
    """Measures every beam in every time slot, and serves the strongest.

    It sets the env's `num_beams` to the size of the codebook.
    """

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """Select the agent's tracker, and one probe for each codeword in every time slot."""
        return {**super().env_changes(settings), "num_beams": settings.num_angles}
