"""What an end-to-end learner sees of one TTI's measurement, and what its actions mean.

A view holds the learner's own last action, for each row of a batch, and no earlier measurement.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.arrays.line import sector_beams
from beam_env.arrays.panel import Panel
from beam_env.common.types import TWO_PI, Array
from beam_env.envs.end_to_end.moves import Moves
from beam_env.envs.for_learners import NOT_FOR_PREDICTION, Extras
from beam_env.envs.settings import Settings

WIDTHS = (1.0, 2.5, 6.0, 16.0)  # of a pilot, in beamwidths
_FARTHEST_AIM = 8  # codewords from the data beam
_STRAY_POWER = 0.02  # the share of what is heard that no single ray on the grid is asked to explain
# Few entries are far from 0. At this size a network with the usual first weights learns from them
# several times sooner than at 1.
_PEAK = 5.0
_CLOCK = 8  # steps. With it, a policy that neither samples nor remembers can still take turns
_LARGEST = 1e30


def _levels(snrs: Array) -> Array:
    """A tenth of the SNR in dB, less 1: from -1 for silence, and at most `_PEAK`."""
    return np.minimum(np.log10(1 + snrs) - 1, _PEAK)


class View:
    _opening: Array  # the choices for an episode's first pilots, which no action has named

    def __init__(self, settings: Settings, num_rows: int) -> None:
        self.moves = Moves(settings.antenna_array())
        self.extras = Extras(settings)
        self._snr = float(settings.snrs[0])
        self.beams = np.zeros(num_rows, np.int64)  # the last data beams
        self._last_moves = np.zeros(num_rows, np.int64)  # which led to them
        self._steps = np.zeros(num_rows, np.int64)  # of the episode
        self._move_entries = np.arcsinh(self.moves.steps).astype(np.float32)
        self._ticks = _PEAK / 2 * np.eye(_CLOCK, dtype=np.float32)

    def _set_spaces(self, num_entries: int, options: list[int]) -> None:
        shape = (num_entries + 3 * self.moves.steps.shape[1] + _CLOCK,)
        self.observation_space = self.extras.widened(spaces.Box(-_PEAK, _PEAK, shape, np.float32))
        self.action_space = spaces.MultiDiscrete(options)
        self._choices = np.zeros((len(self.beams), len(options) - 1), np.int64)

    def begin(self, rows: Array, beams: Array) -> None:
        self.beams[rows], self._choices[rows] = beams, self._opening
        self._last_moves[rows], self._steps[rows] = self.moves.shortest(1), 0

    def take(self, rows: Array, actions: Array) -> None:
        """Move the data beams, and note the next pilots. actions: (rows, entries), checked."""
        self._last_moves[rows] = moves = self._moves_named(actions[:, 0], self._choices[rows])
        self.beams[rows] = self.moves.leads_to[self.beams[rows], moves]
        self._choices[rows] = actions[:, 1:]
        self._steps[rows] += 1

    def sent(self, rows: Array) -> Array:
        """The actions of the env underneath."""
        return self._sent(self.beams[rows], self._choices[rows])

    def seen(self, rows: Array, measurement: Array, known: Any) -> Array:
        """known: the env's own observation when the pilots were sent, for its extras."""
        parts = (
            *self._described(self._choices[rows], measurement),
            self._move_entries[self._last_moves[rows]],
            self.moves.bearings[self.beams[rows]],
            self._ticks[self._steps[rows] % _CLOCK],
        )
        return self.extras.appended(np.concatenate(parts, 1, dtype=np.float32), known)

    def _moves_named(self, named: Array, choices: Array) -> Array:
        return named

    def _sent(self, beams: Array, choices: Array) -> Array:
        raise NotImplementedError

    def _described(self, choices: Array, measurement: Array) -> tuple[Array, ...]:
        raise NotImplementedError


class ProbeView(View):
    """Each probe is a move. The data beam is one too, or else the beam of one of the probes.

    Shown are the reports at their moves, each probe's power over the strongest's, and its level.
    """

    def __init__(self, settings: Settings, num_rows: int) -> None:
        super().__init__(settings, num_rows)
        count, probes = len(self.moves), settings.num_beams
        self._set_spaces(count + 2 * probes, [count + probes, *[count] * probes])
        self._opening = self.moves.shortest(probes)

    def _moves_named(self, named: Array, choices: Array) -> Array:
        probe = named - len(self.moves)
        probed = choices[np.arange(len(named)), np.maximum(probe, 0)]
        return np.where(probe < 0, named, probed)

    def _sent(self, beams: Array, choices: Array) -> Array:
        return self.moves.leads_to[beams[:, None], choices]

    def _described(self, choices: Array, measurement: Array) -> tuple[Array, ...]:
        reports = np.fmin(np.fmax(measurement, 0), _LARGEST)  # a missing reading is silence
        shares = reports / (reports.max(1, keepdims=True) + 1e-300)
        levels = _levels(self._snr * reports)
        by_move = np.zeros((len(choices), len(self.moves)), np.float32)
        by_move[np.arange(len(choices))[:, None], choices] = (_PEAK + 1) * shares - 1
        return by_move, _PEAK * shares, levels


class PilotView(View):
    """Each pilot is an aim and a width. Every move shows how well one ray from there explains the
    pilots, and how much of their power went there."""

    def __init__(self, settings: Settings, num_rows: int) -> None:
        super().__init__(settings, num_rows)
        panel = settings.antenna_array()
        if not isinstance(panel, Panel):
            raise ValueError(
                "End-to-end pilots need an ideal line or panel with its own codebook. Leave out "
                "the measured array, or use the selection env"
            )
        aims = np.flatnonzero(np.abs(self.moves.steps).max(1) <= _FARTHEST_AIM)
        count, pilots = len(self.moves), settings.num_beams
        self._set_spaces(2 * count + pilots, [count, *[len(aims), len(WIDTHS)] * pilots])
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
        self._opening = np.stack([nearest, np.full_like(nearest, 2)], 1).ravel()

    def _sent(self, beams: Array, choices: Array) -> Array:
        phases = self._codewords[beams, None] + self._shapes[choices[:, ::2], choices[:, 1::2]]
        return np.ascontiguousarray(phases.swapaxes(1, 2))

    def _described(self, choices: Array, measurement: Array) -> tuple[Array, ...]:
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
        return _PEAK * explained, _PEAK / 2 * np.sqrt(np.minimum(gains, 1)), _levels(snrs)


def make_view(settings: Settings, num_rows: int = 1) -> View:
    if reason := unsuited(settings):
        raise ValueError(f"End-to-end learning {reason}")
    return (ProbeView if settings.family.measures_powers else PilotView)(settings, num_rows)


def has_view_spaces(observations: Any, actions: Any) -> bool:
    """Whether these are the spaces of some view. No other env or wrapper has such bounds."""
    if not (isinstance(observations, spaces.Box) and isinstance(actions, spaces.MultiDiscrete)):
        return False
    return bool(observations.low.flat[0] == -_PEAK and observations.high.flat[0] == _PEAK)


def shows_clock(observations: Array) -> bool:
    """Whether each of these holds the tick of a view's clock, as no rescaled one or prior does."""
    return bool((observations == _PEAK / 2).any(-1).all())


def unsuited(settings: Settings) -> str | None:
    """Why this env has no end-to-end form, to follow the name of whatever needs one."""
    if settings.family.forecasts:
        return NOT_FOR_PREDICTION
    if settings.family.leading_axis:
        return "follows one path to one user. Use the single, scene, selection or handset env"
    if settings.feedback != "tti":
        return "sends a TTI's pilots at once. Leave out feedback"
    if "belief" not in settings.observations:
        return "shows the measurement in a form of its own. Leave out observations"
    return None
