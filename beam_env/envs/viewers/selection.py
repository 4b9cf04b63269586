"""Beam selection: the sweep and its probes, the belief, and the loss so far."""

import numpy as np

from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import Viewer, paint_belief, paint_losses, verdict


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


class SelectionViewer(Viewer):
    def _lay_out(self) -> None:
        self._figure.set_size_inches(7.2, 5.6)
        self._figure.subplots(3, height_ratios=(3, 3, 2))
        self._figure.subplots_adjust(left=0.1, right=0.98, top=0.88, bottom=0.09, hspace=0.45)

    def _paint(self, frame: Frame) -> None:
        (powers, belief, losses), measured = self._figure.axes, self._settings.powers
        if measured is not None:
            powers.plot(_decibels(measured.power[frame.sample]), color="0.5", label="all beams")
        if frame.sounding is not None:
            powers.plot(
                frame.sounding.words[0],
                _decibels(frame.sounding.measurement[0]),
                "o",
                label="probes",
            )
        powers.set(xlim=(-0.5, self._settings.num_angles - 0.5), ylabel="Power (dB)")
        powers.set_title(verdict(frame), fontsize=10)
        paint_belief(belief, frame, frame.prior[0, 0])
        belief.set(xlabel="Beam", ylabel="Chance to be best")
        paint_losses(losses, frame)
        self._figure.legend(loc="upper center", ncols=6, frameon=False, fontsize=9)
