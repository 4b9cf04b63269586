"""The viewer of `BeamSelection-v0`, in which a user reports the powers of a few beams.

The picture of a time slot has the map of `maps.py`, unless the env replays measured powers, and
three plots. The first shows the reported powers of the beams that were measured (the *probes*), and
the power of every beam if the env replays measurements. The second shows the tracker's probability
that each beam is the best. The third shows the data beam's loss in each slot so far.
"""

from typing import Any

import numpy as np

from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import (
    PILOT_COLOR,
    Viewer,
    loss_title,
    paint_belief,
    paint_losses,
    say_no_belief,
)
from beam_env.envs.viewers.maps import paint_map


def _decibels(power: np.ndarray) -> np.ndarray:
    """Convert to dB. A power of zero becomes NaN, which matplotlib leaves out."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))


class SelectionViewer(Viewer):
    """Draws the beams' powers, the tracker's probabilities and the loss."""

    def _lay_out(self) -> None:
        places: Any = [["map", "powers"], ["map", "belief"], ["map", "loss"]]
        if self._settings.powers is not None:  # Measured powers have no directions to map.
            places = [["powers"], ["belief"], ["loss"]]
        self._figure.set_size_inches(10, 5.6)
        self._axes = self._figure.subplot_mosaic(places, height_ratios=(3, 3, 2))
        self._figure.subplots_adjust(
            left=0.08, right=0.98, top=0.8, bottom=0.09, hspace=0.65, wspace=0.22
        )

    def _paint(self, frame: Frame) -> None:
        powers, belief = self._axes["powers"], self._axes["belief"]
        measured = self._settings.powers
        if measured is None:
            paint_map(self._axes["map"], self._settings, frame)
        else:
            powers.plot(_decibels(measured.power[frame.sample]), color="0.5", label="all beams")
        if frame.sounding is not None:
            probed_beams = frame.sounding.words[0]  # the codewords' indices, for the one user
            reports = _decibels(frame.sounding.measurement[0])
            powers.plot(probed_beams, reports, "o", color=PILOT_COLOR, label="probes")
        beams = np.arange(self._settings.num_angles)
        powers.set(xlim=(-0.5, len(beams) - 0.5), ylabel="Power (dB)")
        powers.margins(y=0.15)
        powers.set_title("What the user reports", fontsize=10)
        prior = frame.prior[0, 0]
        if not self._has_belief():
            say_no_belief(belief)
            prior = np.zeros_like(prior)
            frame = frame._replace(posterior=None)
        paint_belief(belief, frame, prior, beams, ("best beam", "data beam"))
        belief.set(xlabel="Codeword", ylabel="Probability")
        belief.set_title("Which beam the tracker takes for the best", fontsize=10)
        paint_losses(self._axes["loss"], frame)
        self._head(loss_title(frame))
