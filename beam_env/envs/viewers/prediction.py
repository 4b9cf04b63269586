"""Beam prediction: Set A's true powers with the beam that was named, and the loss so far."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import Viewer, paint_losses, verdict

_RANGE_DB = 30


class PredictionViewer(Viewer):
    def _lay_out(self) -> None:
        self._figure.set_size_inches(7.2, 4.4)
        self._figure.subplots(2, height_ratios=(3, 2))
        self._figure.subplots_adjust(left=0.1, right=0.98, top=0.84, bottom=0.11, hspace=0.5)

    def _paint(self, frame: Frame) -> None:
        beams, losses = self._figure.axes
        array = self._settings.antenna_array()
        powers = frame.surroundings["targets"][0].reshape(array.layout)
        beams.imshow(powers - powers.max(), "Greys", vmin=-_RANGE_DB, vmax=0, aspect="auto")
        set_b = self._settings.own.measured_beams(array)
        for indices, look, size, label in (
            (set_b if set_b.ndim == 1 else set_b[:0, 0], ".C0", 8, "Set B"),
            (frame.true_index[0], "oC2", 14, "best"),
            (frame.estimated_index[0], "xC3", 9, "predicted"),
        ):
            row, column = np.divmod(indices[indices >= 0].astype(int), array.layout[1])
            beams.plot(column, row, look, markersize=size, markeredgewidth=2, label=label)
        beams.set(xlabel=f"Column of Set A (black to white is {_RANGE_DB} dB)", ylabel="Row")
        beams.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        beams.set_title(verdict(frame) if frame.losses else "Start", fontsize=10)
        paint_losses(losses, frame)
        self._figure.legend(loc="upper center", ncols=3, frameon=False, fontsize=9)
