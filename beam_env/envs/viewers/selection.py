"""The viewer of `BeamSelection-v0`, in which a user reports the powers of a few beams.

The picture of a time slot has three plots. The first shows the reported powers of the beams that
were measured (the *probes*), and the power of every beam if the env replays measurements. The
second shows the tracker's probability that each beam is the best. The third shows how many dB the
serving beam has lost against the best one in each slot so far.
"""

import numpy as np

from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import Viewer, loss_title, paint_belief, paint_losses


def _decibels(power: np.ndarray) -> np.ndarray:
    """Convert to dB. A power of zero becomes NaN, which matplotlib leaves out."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))


class SelectionViewer(Viewer):
    """Draws the beams' powers, the tracker's probabilities and the loss."""

    def _lay_out(self) -> None:
        self._figure.set_size_inches(7.2, 5.6)
        self._figure.subplots(3, height_ratios=(3, 3, 2))
        self._figure.subplots_adjust(left=0.1, right=0.98, top=0.88, bottom=0.09, hspace=0.45)

    def _paint(self, frame: Frame) -> None:
        powers, belief, losses = self._figure.axes
        measured = self._settings.powers  # It is None if the powers are simulated from rays.
        if measured is not None:
            powers.plot(_decibels(measured.power[frame.sample]), color="0.5", label="all beams")
        if frame.sounding is not None:
            probed_beams = frame.sounding.words[0]  # the codewords' indices, for the one user
            powers.plot(probed_beams, _decibels(frame.sounding.measurement[0]), "o", label="probes")
        powers.set(xlim=(-0.5, self._settings.num_angles - 0.5), ylabel="Power (dB)")
        powers.set_title(loss_title(frame), fontsize=10)
        paint_belief(belief, frame, frame.prior[0, 0])
        belief.set(xlabel="Beam", ylabel="Chance to be best")
        paint_losses(losses, frame)
        self._figure.legend(loc="upper center", ncols=6, frameon=False, fontsize=9)
