"""The agent `pointing`, which aligns its beams with the help of the user's position.

A *fix* is a noisy estimate of that position, as from GPS, in metres ahead of the base station and
to its left. A fix is too coarse to aim a narrow beam, but its error changes slowly. So while the
link is good, the agent uses only the change between fixes, to turn the serving beam. When the link
is lost, it searches around the fix itself.

Directions are pairs (upwards, across) in beamwidths, as `baselines/sectors.py` defines them.

From `SectorAgent` come `_sizes`, the number of antennas along each axis, which is also the number
of beamwidths after which its directions repeat; `_ttis`, the time slots so far; and `_chirps`,
which makes widened beams.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.catalogue import built_in
from agents.classical.baselines.sectors import ACROSS, SectorAgent
from agents.classical.site.aids import DeadReckoning, fix_in
from agents.classical.site.directions import Directions
from agents.classical.site.model import USUAL_DROP_M
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array

_SPREADS_SEARCHED = 2.0  # a search covers this many standard deviations of a fix to each side


@built_in("pointing", families=("scene",), tracker="strongest", plot_style=6)
class Pointing(SectorAgent):
    """Turns the serving beam as the user's reported position moves, and searches there when lost.

    It sends widened beams side by side, and the strongest decides the data beam. It needs the env
    argument `position_error_m`, with which the env reports the user's position.

    Args:
        width: The horizontal width of each beam, in beamwidths (from a narrow beam's peak to its
            first null).
        spacing: The distance between the centres of neighbouring beams, as a multiple of the width.
        lost_db: The user counts as lost if the strongest beam has a lower SNR than this, in dB.
        lost_width: The width of each beam while the user is lost, in beamwidths.
        pull: The fraction of the way from the serving beam to the reported position by which the
            beams are moved in each time slot.
        agility: From 0 to 1. The weight of the newest step between reported positions in the
            estimate of the user's velocity.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        width: float = 2.0,
        spacing: float = 0.7,
        lost_db: float = 5.0,
        lost_width: float = 4.0,
        pull: float = 0.02,
        agility: float = 0.3,
    ) -> None:
        super().__init__(env, seed)
        self._width = checks.number("width", width, 1, checks.MAX_ANTENNAS)
        self._lost_width = checks.number("lost_width", lost_width, 1, checks.MAX_ANTENNAS)
        self._spacing = checks.number("spacing", spacing, 0, 100)
        self._lost_snr = 10 ** (checks.number("lost_db", lost_db, -100, 100) / 10)
        self._pull = checks.number("pull", pull, 0, 1)
        self._reckoning = DeadReckoning(agility)
        panel: Any = self.settings.antenna_array()
        self._directions = Directions(panel)
        self.reset()

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Give the reason to refuse an env, or None. This agent also needs the user's position."""
        if reason := super().unsuited(settings):
            return reason
        # If `position_error_m` is None, the env shows no position at all.
        if settings.position_error_m is None:
            return "needs fixes of the user. Pass position_error_m (--position-error-m)"
        return None

    def reset(self) -> None:
        """Forget the user's earlier positions, the serving beam and the count of misses."""
        super().reset()
        self._reckoning.reset()
        self._serving: int | None = None
        self._misses = 0  # the time slots in a row in which the user was lost

    def receive_report(self, report: Mapping[str, Array]) -> None:
        """Note the last step's result. An evaluation passes on this part of `info` before `act`."""
        if self._ttis and "measurement" in report:
            snr = self.settings.snrs[0] * np.abs(report["measurement"]).max() ** 2
            self._misses = self._misses + 1 if snr < self._lost_snr else 0
            self._serving = int(report["estimated_index"])

    def act(self, prior: Any) -> Array:
        """Predict the user's position from the fix in the observation `prior`, and then act."""
        fix = fix_in(prior)
        if fix is None:
            raise ValueError("Pointing needs the whole observation, with its 'position'")
        self._fix = fix
        self._place = self._reckoning.ahead_of(fix)  # the position expected in the coming time slot
        return super().act(prior)

    def _towards(self, place: Array) -> Array:
        """The direction of the direct ray to a position, for a base station of the usual height."""
        cells = self._directions.of_places(place[0], place[1], np.array(USUAL_DROP_M))
        # This converts from the steps (cells) of a grid of that shape to beamwidths.
        return cells / self._directions.shape * self._sizes

    def _followed(self, prior: Array) -> Array:
        """The centre of the beams while the link is good: the serving beam, moved with the user."""
        serving = self._direction(prior.argmax() if self._serving is None else self._serving)
        aim = self._towards(self._place)
        # The fix's error cancels in the difference between the expected and the last position.
        centre = serving + aim - self._towards(self._fix)
        to_aim = (aim - centre + self._sizes / 2) % self._sizes - self._sizes / 2  # the short way
        return centre + self._pull * to_aim

    def _searched(self, span: float) -> Array:
        """The centre of the beams while the user is lost. Together they are `span` beamwidths wide.

        With each miss it moves on, by 0, −1, 1, −2, 2, ... spans from the expected position. It
        starts again once it has covered the likely error of a fix.
        """
        # The beamwidths by which the direction turns if the user is one metre further to the side.
        per_metre = self._sizes[ACROSS] * self._directions.geometry.spacing
        per_metre /= max(float(np.hypot(*self._place)), 1.0)
        reach = round(_SPREADS_SEARCHED * (self.settings.position_error_m or 0) * per_metre / span)
        attempt = (self._misses - 1) % (2 * reach + 1)
        sideways = span * (-1) ** attempt * ((attempt + 1) // 2)
        return self._towards(self._place) + np.array([0, sideways])

    def design(self, priors: Array) -> Array:
        """The phases (num_antennas, beams) of one time slot, given `priors` (1, codewords)."""
        self._ttis += 1
        # `num_beams` is the number of pilots per time slot.
        count = self.settings.num_beams
        width = min(self._lost_width if self._misses else self._width, self._sizes[ACROSS])
        centre = self._searched(width * count) if self._misses else self._followed(priors[0])
        centre = np.where(self._sizes > 1, centre, 0)  # an axis of one antenna cannot be steered
        centres = np.tile(centre, (count, 1))
        # `_offsets` spaces the beams one apart around 0. A lone beam alternates between ±0.5.
        centres[:, ACROSS] += self._offsets(count) * self._spacing * width
        return self._chirps(centres, np.array([1.0, width]))
