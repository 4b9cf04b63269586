"""The viewer of `BeamPrediction-v0`.

In 3GPP's terms, a model sees reports of the beams of *Set B*, and predicts the best beam of the
codebook, *Set A*. The upper plot shades each beam of Set A by its true power at the first predicted
instant, and marks Set B, the best beam and the predicted one. The lower plot shows how many dB the
predictions have lost against the best beam so far.
"""

import numpy as np
from matplotlib.ticker import MaxNLocator

from beam_env.channels.windows import measured_beams
from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import (
    BEST_COLOR,
    DATA_COLOR,
    PILOT_COLOR,
    Viewer,
    loss_title,
    paint_losses,
)

_RANGE_DB = 30  # A beam this much weaker than the best is drawn white.
_HEADROOM_DB = 15  # The scale ends above the best beam, which is therefore grey and hides no mark.


class PredictionViewer(Viewer):
    """Draws the true powers of Set A with the predicted beam, and the loss."""

    def _lay_out(self) -> None:
        options = self._settings.channel_options()
        self._layout = options.array.layout  # The rows and columns of Set A.
        self._set_b = measured_beams(options)
        if self._set_b.ndim > 1:  # These are the phases of beams outside Set A: nothing to mark.
            self._set_b = np.zeros(0, int)
        self._figure.set_size_inches(8, 5)
        self._figure.subplots(2, height_ratios=(3, 2))
        self._figure.subplots_adjust(left=0.1, right=0.98, top=0.8, bottom=0.1, hspace=0.5)

    def _paint(self, frame: Frame) -> None:
        beams, losses = self._figure.axes
        # The targets are the true powers in dB, (instants, Set A).
        powers = frame.surroundings["targets"][0].reshape(self._layout)
        beams.imshow(
            powers - powers.max(), "Greys", vmin=-_RANGE_DB, vmax=_HEADROOM_DB, aspect="auto"
        )
        for indices, marker, color, size, label in (
            (self._set_b, ".", PILOT_COLOR, 10, "probes (Set B)"),
            (frame.true_index[0], "o", BEST_COLOR, 16, "best beam"),
            (frame.estimated_index[0], "x", DATA_COLOR, 9, "predicted beam"),
        ):
            row, column = np.divmod(indices[indices >= 0].astype(int), self._layout[1])
            fill = "none" if marker == "o" else "full"  # The other marks show through the ring.
            beams.plot(
                column, row, marker, color=color, ms=size, mew=2, fillstyle=fill, label=label
            )
        beams.set(xlabel="Column of the codebook", ylabel="Row")
        beams.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        beams.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        title = f"The true power of every beam (Set A). White is {_RANGE_DB} dB under the best"
        beams.set_title(title, fontsize=10)
        paint_losses(losses, frame)
        self._head(loss_title(frame, "predicted beam"))
