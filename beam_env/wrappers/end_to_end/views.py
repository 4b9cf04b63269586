"""What an end-to-end learner sees of one TTI's measurement, and what its choices send.

A view has no memory. Its methods take a batch: `beams` (batch,) are the last data beams, and
`choices` (batch, entries) the actions without their first entry, which moves the data beam.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.arrays.line import sector_beams
from beam_env.arrays.panel import Panel
from beam_env.common.types import TWO_PI, Array
from beam_env.envs.settings import Settings
from beam_env.wrappers.end_to_end.moves import Moves
from beam_env.wrappers.extras import Extras

WIDTHS = (1.0, 2.5, 6.0, 16.0)  # of a pilot, in beamwidths
_FARTHEST_AIM = 8  # codewords from the data beam
_STRAY_POWER = 0.02  # the share of what is heard that no single ray on the grid is asked to explain
_REPORT_RANGE_DB = 30.0
_WEAKEST_MARK = 0.2  # of a probe that was sent, however little it heard
_LARGEST = 1e30


def _levels(snrs: Array) -> Array:
    """0 for silence, 0.25 at about 10 dB, 0.64 at 30 dB, and never over 1."""
    return np.tanh(np.log10(1 + snrs) / 4)


class View:
    opening: Array  # the choices of an episode's first pilots, which no action has named

    def __init__(self, settings: Settings) -> None:
        self.moves = Moves(settings.antenna_array())
        self.extras = Extras(settings)
        self._snr = float(settings.snrs[0])

    def _set_spaces(self, num_levels: int, options: list[int]) -> None:
        size = 2 * len(self.moves) + num_levels + self.moves.bearings.shape[1]
        self.observation_space = self.extras.widened(spaces.Box(-1.0, 1.0, (size,), np.float32))
        self.action_space = spaces.MultiDiscrete([len(self.moves), *options])

    def sent(self, beams: Array, choices: Array) -> Array:
        """The actions of the env underneath."""
        raise NotImplementedError

    def _described(self, choices: Array, measurement: Array) -> tuple[Array, Array, Array]:
        """Two vectors over the moves, and the levels of the signal."""
        raise NotImplementedError

    def seen(self, beams: Array, choices: Array, measurement: Array, known: Any) -> Array:
        """known: the env's own observation when the pilots were sent, for its extras."""
        parts = (*self._described(choices, measurement), self.moves.bearings[beams])
        return self.extras.appended(np.concatenate(parts, 1, dtype=np.float32), known)


class ProbeView(View):
    """Each probe is a move. Its report is shown at that move, in dB and as a power."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._set_spaces(1, [len(self.moves)] * settings.num_beams)
        self.opening = self.moves.shortest(settings.num_beams)

    def sent(self, beams: Array, choices: Array) -> Array:
        return self.moves.leads_to[beams[:, None], choices]

    def _described(self, choices: Array, measurement: Array) -> tuple[Array, Array, Array]:
        reports = np.fmin(np.fmax(measurement, 0), _LARGEST)  # a missing reading is silence
        strongest = reports.max(1, keepdims=True)
        shares = reports / (strongest + 1e-300)
        heights = np.maximum(1 + 10 * np.log10(shares + 1e-30) / _REPORT_RANGE_DB, 0)
        by_move = np.zeros((2, len(choices), len(self.moves)), np.float32)
        rows = np.arange(len(choices))[:, None]
        by_move[0, rows, choices] = shares**2
        by_move[1, rows, choices] = _WEAKEST_MARK + (1 - _WEAKEST_MARK) * heights
        return by_move[0], by_move[1], _levels(self._snr * strongest)


class PilotView(View):
    """Each pilot is an aim and a width. Every move shows how well one ray from there explains the
    pilots, and how much of their power went there."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        panel = settings.antenna_array()
        if not isinstance(panel, Panel):
            raise ValueError(
                "End-to-end pilots need an ideal line or panel with its own codebook. Leave out "
                "the measured array, or use the selection env"
            )
        aims = np.flatnonzero(np.abs(self.moves.steps).max(1) <= _FARTHEST_AIM)
        self._set_spaces(settings.num_beams, [len(aims), len(WIDTHS)] * settings.num_beams)
        self._codewords = panel.codebook.T.astype(np.float32)
        # A DFT codebook looks the same from each codeword, so the first stands for all.
        turns = panel.codebook.T[self.moves.leads_to[0]] - panel.codebook[:, 0]
        widths = TWO_PI * np.minimum(WIDTHS, panel.columns) / panel.columns
        chirps = np.tile(sector_beams(panel.columns, 0 * widths, widths).T, panel.rows)
        shapes = turns[aims, None] + chirps  # (aims, widths, antennas)
        self._shapes = shapes.astype(np.float32)
        responses = np.exp(-1j * shapes) @ np.exp(1j * turns.T) / panel.num_antennas
        self._conjugates = responses.conj().astype(np.complex64)  # (aims, widths, moves)
        self._gains = np.abs(self._conjugates) ** 2  # 1 at a narrow beam's peak
        self._peak_snr = self._snr * panel.num_antennas
        across = self.moves.steps[aims]
        wanted = np.zeros((settings.num_beams, across.shape[1]))
        wanted[:, -1] = 4 * np.arange(settings.num_beams) - 2 * (settings.num_beams - 1)
        nearest = np.abs(across - wanted[:, None]).sum(2).argmin(1)
        self.opening = np.stack([nearest, np.full_like(nearest, 2)], 1).ravel()

    def sent(self, beams: Array, choices: Array) -> Array:
        phases = self._codewords[beams, None] + self._shapes[choices[:, ::2], choices[:, 1::2]]
        return np.ascontiguousarray(phases.swapaxes(1, 2))

    def _described(self, choices: Array, measurement: Array) -> tuple[Array, Array, Array]:
        """The log-likelihood of a ray with the response s and a gain of CN(0, 1) is, but for a
        constant, |sᴴy|² / (σ² (σ² + ‖s‖²)) − log(σ² + ‖s‖²). It is shown as 1 / (1 + its gap
        to the largest)."""
        pilots = choices[:, ::2], choices[:, 1::2]
        snrs = self._snr * (measurement.real**2 + measurement.imag**2)
        noise = 1 + _STRAY_POWER * snrs.sum(1, keepdims=True)
        heard = (measurement * np.sqrt(self._snr / noise)).astype(np.complex64)
        matched = (self._conjugates[pilots] * heard[:, :, None]).sum(1)
        gains = self._gains[pilots].sum(1)
        spread = gains + (noise / self._peak_snr).astype(np.float32)
        fits = (matched.real**2 + matched.imag**2) / spread - np.log(spread)
        explained = 1 / (1 + (fits.max(1, keepdims=True) - fits))
        return explained, np.sqrt(np.minimum(gains, 1)), _levels(snrs)


def make_view(settings: Settings) -> View:
    if reason := unsuited(settings):
        raise ValueError(f"End-to-end learning {reason}")
    return (ProbeView if settings.family.measures_powers else PilotView)(settings)


def unsuited(settings: Settings) -> str | None:
    """Why this env has no end-to-end form, to follow the name of whatever needs one."""
    if settings.family.leading_axis:
        return "follows one path to one user. Use the single, scene, selection or handset env"
    if settings.feedback != "tti":
        return "sends a TTI's pilots at once. Leave out feedback"
    if "belief" not in settings.observations:
        return "shows the measurement in a form of its own. Leave out observations"
    return None
