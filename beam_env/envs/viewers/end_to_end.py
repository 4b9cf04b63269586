"""The viewer of the `EndToEnd/` envs, which shows what the learner sees, does and earns.

The upper plot shows the part of the observation that has an entry for each *move*, which is a step
from the previous data beam. It marks the move that the learner then chose, and the one that leads
to the best beam. The lower plot shows the rewards so far. The map on the left shows the truth,
which the learner never sees. Measured powers have no directions, and so no map.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from beam_env.envs.frame import Frame, LearnerRecord
from beam_env.envs.viewers.base import (
    BEST_COLOR,
    DATA_COLOR,
    PILOT_COLOR,
    Viewer,
    loss_title,
    paint_history,
)
from beam_env.envs.viewers.maps import paint_map

# The label and colour of each run of entries with which the observation starts, by what the env
# measures. A run has one entry for each move.
_READINGS = {
    "pilots": (("fit to the pilots' results", "0.65"), ("pilots' power", PILOT_COLOR)),
    "powers": (("probes (−1 is weak)", PILOT_COLOR),),
}
# Readings lie from −1 to 5. The beams are marked behind them, and show in the room that is left.
_READINGS_SHOWN = (-1.5, 7)
_MIN_REWARD_SHOWN = -0.25


class EndToEndViewer(Viewer):
    """Draws the map, the learner's readings with its data beam, and its rewards."""

    def _lay_out(self) -> None:
        places: Any = [["map", "readings"], ["map", "rewards"]]
        if self._settings.powers is not None:
            places = [["readings"], ["rewards"]]
        self._figure.set_size_inches(10, 5.4)
        self._axes = self._figure.subplot_mosaic(places, height_ratios=(3, 2))
        self._figure.subplots_adjust(
            left=0.08, right=0.98, top=0.77, bottom=0.1, hspace=0.7, wspace=0.2
        )

    def _paint(self, frame: Frame) -> None:
        if "map" in self._axes:
            paint_map(self._axes["map"], self._settings, frame)
        record = frame.learner
        self._paint_readings(self._axes["readings"], frame, record)
        rewards = record.rewards if record else ()
        axes = self._axes["rewards"]
        paint_history(axes, frame.tti, rewards)
        axes.set(ylim=(min([_MIN_REWARD_SHOWN, *rewards]) * 1.05, 0.02), ylabel="Reward")
        latest = f": {rewards[-1]:.2f}".replace("-", "−") if rewards else ""
        axes.set_title(f"What it earns{latest} (the ideal is 0)", fontsize=10)
        self._head(loss_title(frame))

    def _paint_readings(self, axes: Axes, frame: Frame, record: LearnerRecord | None) -> None:
        """Plot the observation on which the learner acted. There is none before its first step."""
        axes.set_title("What the learner sees, and the data beam that it chooses", fontsize=10)
        axes.set(ylim=_READINGS_SHOWN, ylabel="Observation")
        if record is None:
            return
        num_moves, num_axes = record.steps.shape
        if num_axes == 1:
            places = record.steps[:, 0]
            axes.set_xlabel("Move (codewords from the previous data beam)")
        else:
            places = np.arange(num_moves)
            axes.set_xlabel("Number of the move from the previous data beam")
        for run, (label, color) in enumerate(_READINGS[self._settings.family.measures]):
            # A later run has narrower bars, so that the earlier one shows behind it.
            values = record.observation[run * num_moves : (run + 1) * num_moves]
            axes.bar(places, values, 0.9 / (1 + run), color=color, label=label)
        for index, color, style, label in (
            (frame.estimated_index, DATA_COLOR, "-", "data beam"),
            (frame.true_index, BEST_COLOR, "--", "best beam"),
        ):
            # No move may lead to the best beam, and then it is not marked.
            moves = places[record.reached == index.item(0)]
            axes.vlines(moves, *_READINGS_SHOWN, color, ls=style, zorder=0, label=label)
