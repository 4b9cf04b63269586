"""The view of an env with a fixed number of complex pilots. `__init__.py` defines the terms."""

import numpy as np

from beam_env.arrays.line import sector_beams
from beam_env.arrays.panel import Panel
from beam_env.common.types import TWO_PI, Array
from beam_env.envs.end_to_end.views.base import PEAK, EndToEndView, Menu, levels, snrs_of
from beam_env.envs.end_to_end.views.phases import with_known_magnitudes
from beam_env.envs.settings import Settings

WIDTHS = (1.0, 2.5, 6.0, 16.0)  # that a pilot can have, in widths of the narrowest beam
_FARTHEST_AIM = 8  # codewords between a pilot's centre and the data beam
# An episode's first pilots have this width, and lie this many codewords apart.
_OPENING_WIDTH, _OPENING_SPACING = 6.0, 4
# The menu's data beam moves by up to this fraction of the codebook, within limits in codewords.
_MENU_REACH, _MENU_REACH_LIMITS = 1 / 8, (8, 31)
# The fraction of the received power that counts as noise. It stands for the weaker rays, and for
# the strongest one's offset from the codebook's angles.
STRAY_POWER = 0.02


def ideal_panel(settings: Settings) -> Panel:
    """Return the env's array, if pilots can be aimed and widened on it by adding phases."""
    panel = settings.antenna_array()
    if not isinstance(panel, Panel):
        raise ValueError(
            "End-to-end pilots need an ideal line or panel with its own codebook. Leave out "
            "the measured array, or use the selection env"
        )
    return panel


def gain_entries(gains: Array) -> Array:
    """Show the pilots' summed power gains, in units of a narrow beam's peak gain."""
    return PEAK / 2 * np.sqrt(np.minimum(gains, 1))


class PilotView(EndToEndView):
    """The view of an env that measures complex pilots. Each pilot is an aim and a width.

    An aim is one of the short moves. The choices alternate between a pilot's aim and its width.

    Attributes:
        aims: The move of each aim, as an index into `moves.steps`.
    """

    def __init__(self, settings: Settings, num_rows: int) -> None:
        super().__init__(settings, num_rows)
        panel = ideal_panel(settings)
        self.aims = aims = np.flatnonzero(np.abs(self.moves.steps).max(1) <= _FARTHEST_AIM)
        num_moves, num_pilots = len(self.moves), settings.num_beams
        options = [num_moves] + [len(aims), len(WIDTHS)] * num_pilots
        self._set_spaces(2 * num_moves + num_pilots, options)
        self._num_pilots = num_pilots
        self._opening = self._side_by_side(_OPENING_SPACING, _OPENING_WIDTH)
        self._num_bins = panel.bins[1]  # of the azimuth
        self._beamwidth = max(self._num_bins / panel.columns, 1)  # in codewords
        self._peak_snr = self._snr * panel.num_antennas  # of a narrow beam that is aimed exactly

        # A pilot's phases are the data beam's, plus a ramp that aims it and a chirp that widens it.
        # In a DFT codebook a move adds the same ramp to every codeword, so codeword 0 gives it.
        self._codewords = panel.codebook.T.astype(np.float32)
        ramps = panel.codebook.T[self.moves.leads_to[0]] - panel.codebook[:, 0]
        widths = TWO_PI * np.minimum(WIDTHS, panel.columns) / panel.columns
        # The chirp widens the beam in azimuth only, so each row of the panel gets the same.
        chirps = np.tile(sector_beams(panel.columns, np.zeros_like(widths), widths).T, panel.rows)
        added_phases = ramps[aims, None] + chirps  # (aims, widths, antennas)
        self._added_phases = added_phases.astype(np.float32)

        # Each pilot's response to a ray from each move, of shape (aims, widths, moves).
        responses = np.exp(-1j * added_phases) @ np.exp(1j * ramps.T) / panel.num_antennas
        self._conjugate_responses = responses.conj().astype(np.complex64)
        self._gains = np.abs(self._conjugate_responses) ** 2  # 1 at a narrow beam's peak

    def _side_by_side(self, spacing: float, width: float, centre: Array | int = 0) -> Array:
        """Return the choices for pilots of one width, `spacing` apart around a step `centre`."""
        aim_steps, count = self.moves.steps[self.aims], self._num_pilots
        wanted_steps = np.zeros((count, aim_steps.shape[1]))
        # They are spread along the codebook's last axis, the azimuth. Each takes the nearest aim.
        wanted_steps[:, -1] = spacing * (np.arange(count) - (count - 1) / 2)
        aims = np.abs(aim_steps - centre - wanted_steps[:, None]).sum(2).argmin(1)
        widths = np.full_like(aims, WIDTHS.index(width))
        return np.stack([aims, widths], 1).ravel()

    def straddling(self, centre: Array | int = 0) -> Array:
        """Return for each width the choices of pilots that straddle a step from the data beam.

        The pilots lie one narrow beam apart at every width. Two wide pilots then differ in phase by
        about one turn over their width, so that no two directions in it look alike.
        """
        return np.stack([self._side_by_side(self._beamwidth, each, centre) for each in WIDTHS])

    def menu(self) -> Menu:
        """Offer the shorter moves, and pilots of each width that straddle the new data beam."""
        reach = np.clip(_MENU_REACH * self._num_bins, *_MENU_REACH_LIMITS)
        beams = np.flatnonzero(np.abs(self.moves.steps).max(1) <= reach)
        return Menu(beams, self.straddling())

    def _sent(self, beams: Array, choices: Array) -> Array:
        """Return the pilots' phases in radians, (rows, antennas, pilots)."""
        aims, widths = choices[:, ::2], choices[:, 1::2]
        phases = self._codewords[beams, None] + self._added_phases[aims, widths]
        return np.ascontiguousarray(phases.swapaxes(1, 2))

    def _described(self, rows: Array, measurement: Array) -> tuple[Array, ...]:
        """Show how likely a ray from each move is, the pilots' gain there, and each pilot's SNR.

        Let the samples be y = α s + noise of power σ², where s is the pilots' response to the ray
        and α is CN(0, 1). But for a constant, the log-likelihood of the ray is then

            |sᴴy|² / (σ² (σ² + ‖s‖²)) − log(σ² + ‖s‖²).

        It is shown as 1 / (1 + its gap to the largest), which is 1 for the likeliest move.
        """
        choices = self._choices[rows]
        aims, widths = choices[:, ::2], choices[:, 1::2]
        snrs = self._snr * (measurement.real**2 + measurement.imag**2)
        noise = 1 + STRAY_POWER * snrs.sum(1, keepdims=True)  # in units of the thermal noise
        whitened = (measurement * np.sqrt(self._snr / noise)).astype(np.complex64)  # y / σ
        matched = (self._conjugate_responses[aims, widths] * whitened[:, :, None]).sum(1)  # sᴴy / σ
        gains = self._gains[aims, widths].sum(1)  # ‖s‖²
        variances = gains + (noise / self._peak_snr).astype(np.float32)  # σ² + ‖s‖²
        log_likelihoods = (matched.real**2 + matched.imag**2) / variances - np.log(variances)
        closeness = 1 / (1 + (log_likelihoods.max(1, keepdims=True) - log_likelihoods))
        return PEAK * closeness, gain_entries(gains), levels(snrs)

    def measurement_in(self, row: int, observation: Array) -> Array:
        """Undo `_described`. It shows each sample's power, and the phases follow from the rest."""
        num_moves = len(self.moves)
        aims, widths = self._choices[row].reshape(-1, 2).T
        snrs = snrs_of(observation[2 * num_moves :][: self._num_pilots])
        noise = 1 + STRAY_POWER * snrs.sum()
        variances = self._gains[aims, widths].sum(0) + noise / self._peak_snr
        # These lack the largest log-likelihood, which therefore remains as an unknown.
        log_likelihoods = 1 - PEAK / observation[:num_moves].astype(float)
        matched = (log_likelihoods + np.log(variances)) * variances
        responses = self._conjugate_responses[aims, widths].T
        whitened = with_known_magnitudes(responses, matched, variances, np.sqrt(snrs / noise))
        return whitened * np.sqrt(noise / self._snr)
