"""Baseline predictors that need no model: the strongest measured beam, chance, and an oracle.

Set A is the codebook, and Set B the beams whose powers the user reports; see `base.py`.

A window is one input, whose reports are (history, Set B), in dB. Scores have the shape (windows,
instants, Set A), where an instant is one of the moments that a window predicts.

`built_in` registers a predictor under a name, and `PLAYS` says that it plays the prediction env. A
`YARDSTICK` is in the default comparison and is drawn beside learning curves. `plot_style` picks a
colour and a marker.
"""

from typing import Any

import numpy as np

from agents.catalogue import Role, built_in
from agents.prediction.base import PLAYS, Forecaster, Observed, set_b_of
from agents.prediction.training_windows import training_windows
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array


@built_in("hold", shown_by_default={"prediction": Role.YARDSTICK}, plot_style=3, **PLAYS)
class Hold(Forecaster):
    """The strongest measured beam, held. A wide beam stands for the narrow one most like it.

    It scores each measured beam by its reported power, and predicts the same ranking for every
    future instant. Without `lookup`, it names only beams that a measured beam stands for.

    Args:
        memory: The forgetting factor, from 0 to 1, with which a window's reports are averaged in
            dB. Each report weighs this much relative to the next one, so 0 uses only the latest.
        lookup: Whether to rank the beams by a table instead. For each measured beam, that holds
            their mean loss over the shipped training windows in which it was the strongest. Use it
            with wide beams, since users are not spread evenly over what a wide beam covers.
    """

    num_parameters = 0

    def __init__(
        self, env: Any, seed: int | None = None, memory: float = 0.0, lookup: bool = False
    ) -> None:
        super().__init__(env, seed)
        ages = np.arange(self.settings.history)[::-1]  # the latest report comes last
        weights = checks.number("memory", memory, 0, 1) ** ages
        self._weights = weights / weights.sum()
        self._beams = set_b_of(self.settings)  # the beam of Set A that each measured one stands for
        if self._beams.ndim == 2:  # Set B has phases of its own
            codebook = self.settings.antenna_array().codebook
            likeness = np.abs(np.exp(1j * self._beams).T @ np.exp(-1j * codebook))
            self._beams = likeness.round(6).argmax(1)  # rounding breaks ties alike on any machine
        if not isinstance(lookup, bool):
            raise ValueError(f"lookup must be True or False, got {lookup!r}")
        self._table = None
        if lookup:
            try:
                windows = training_windows(self.settings)
            except ValueError as error:
                raise ValueError(
                    "No shipped training data fits this env. Leave out lookup"
                ) from error
            self._table = self._mean_losses(windows)
            self.num_parameters = self._table.size

    def _mean_losses(self, windows: Observed) -> Array:
        """Each beam's mean loss in dB, (Set B, Set A), given the strongest measured beam.

        One made-up window is added for each measured beam, so that one which was never the
        strongest still stands for the beam most like it.
        """
        strongest = (self._weights @ windows["reports"]).argmax(1)
        targets = windows["targets"]
        totals = (np.arange(self.settings.num_angles) != self._beams[:, None]).astype(float)
        np.add.at(totals, strongest, (targets.max(2, keepdims=True) - targets).mean(1))
        return totals / (1 + np.bincount(strongest, minlength=len(totals)))[:, None]

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Why it cannot play this env, or None. It needs a prediction env that shows reports."""
        if reason := super().unsuited(settings):
            return reason
        # `num_beams` counts the measured beams (Set B), and `num_angles` the codewords (Set A).
        if settings.num_beams == 0 or "reports" not in settings.observations:
            return "needs reports, and this env shows none. Use nearest"
        return None

    def scores(self, observed: Observed) -> Array:
        """Score each beam by the reports that stand for it, or else by minus infinity.

        The reports are (windows, history, Set B), in dB. The result is (windows, instants, Set A).
        """
        reports = self._weights @ observed["reports"]
        if self._table is not None:
            scores = -self._table[reports.argmax(1)]
        else:
            scores = np.full((len(reports), self.settings.num_angles), -np.inf)
            # If several measured beams stand for one beam of Set A, the strongest of them counts.
            # The transposes are views that put the beams first, so this writes into `scores`.
            np.maximum.at(scores.T, self._beams, reports.T)
        return scores[:, None].repeat(self.settings.action_shape[0], 1)


@built_in("random", **PLAYS)
class RandomScores(Forecaster):
    """Names a beam at random, as the floor that any predictor should beat.

    Every beam gets an independent random score, so the named beam is a uniform draw from the
    codebook.
    """

    def scores(self, observed: Observed) -> Array:
        """Uniform random scores (windows, instants, beams). `observed` only counts the windows."""
        count = len(next(iter(observed.values())))
        return self.rng.random((count, *self.settings.action_shape))


@built_in("told-best", tracker="told-best", **PLAYS)
class ToldBeams(RandomScores):
    """The env puts the truth in the place of its scores.

    This oracle brings the tracker `told-best`, under which the env names the truly best beams,
    whatever the agent's action is. It shows the best result that is possible.
    """
