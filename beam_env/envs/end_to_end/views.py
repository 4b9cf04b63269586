"""What an end-to-end learner sees of a time slot's measurement, and what its actions mean.

A *view* translates in both directions for a batch of envs, and has one *row* of state for each. It
remembers the learner's last action, and no earlier measurement. It never reads the channel, so an
agent can keep a view of its own, and play an end-to-end policy in an ordinary env.

The env underneath measures in one of two ways. A *pilot* is a complex sample through a beam of any
width. A *probe* is the power of one codeword, which is a narrow beam of the codebook. The *data
beam* is the codeword that carries the user's data, and all else is placed by a *move* from it (see
`moves.py`). The docstring of `EndToEndEnv` lists the entries of the observation and the action.

`num_beams` is the number of pilots or probes per time slot.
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

WIDTHS = (1.0, 2.5, 6.0, 16.0)  # that a pilot can have, in widths of the narrowest beam
_FARTHEST_AIM = 8  # codewords between a pilot's centre and the data beam
# An episode's first pilots have this width, and lie this many codewords apart.
_OPENING_WIDTH, _OPENING_SPACING = 6.0, 4
# The fraction of the received power that counts as noise. It stands for the weaker rays, and for
# the strongest one's offset from the codebook's angles.
_STRAY_POWER = 0.02
# The bound of the observation. Few entries are far from 0, and a network with the usual initial
# weights learns from them several times sooner at this scale than at 1.
_PEAK = 5.0
# The steps after which the one-hot clock repeats. With the clock, even a deterministic policy with
# no memory can probe different beams in turn.
_CLOCK_PERIOD = 8
_CLOCK_TICK = _PEAK / 2
_LARGEST_POWER = 1e30  # keeps an infinite reading finite


def _levels(snrs: Array) -> Array:
    """Map linear SNRs to about a tenth of their dB less 1, from -1 for silence up to `_PEAK`."""
    return np.minimum(np.log10(1 + snrs) - 1, _PEAK)


class EndToEndView:
    """The part of a view that pilots and probes share. `make_view` chooses the subclass.

    An episode calls `begin`, and then `sent`, `seen` and `take` in each time slot. An action's
    first entry names the data beam. Its other entries are the *choices* of the next measurement.

    Attributes:
        observation_space: The learner's, for one env.
        action_space: The learner's, for one env.
        moves: The moves on this env's codebook.
        extras: The env's observations other than the belief, such as the position.
        beams: Shape (rows,). The last data beams.
    """

    _opening: Array  # the choices for an episode's first measurement, which no action has named

    def __init__(self, settings: Settings, num_rows: int) -> None:
        self.moves = Moves(settings.antenna_array())
        self.extras = Extras(settings)
        self.beams = np.zeros(num_rows, np.int64)
        self._snr = float(settings.snrs[0])
        self._last_moves = np.zeros(num_rows, np.int64)  # the moves that led to `beams`
        self._steps_taken = np.zeros(num_rows, np.int64)  # in the episode so far
        # How the observation shows each move, (moves, axes), and each state of the clock.
        self._move_entries = np.arcsinh(self.moves.steps).astype(np.float32)
        self._clock_entries = _CLOCK_TICK * np.eye(_CLOCK_PERIOD, dtype=np.float32)

    def _set_spaces(self, num_entries: int, options: list[int]) -> None:
        """Set the spaces, given the size of `_described` and each action entry's options."""
        num_axes = self.moves.steps.shape[1]
        # Each axis of the codebook takes three entries: the data beam's last step along it, and the
        # cosine and sine of its place.
        shape = (num_entries + 3 * num_axes + _CLOCK_PERIOD,)
        self.observation_space = self.extras.widened(spaces.Box(-_PEAK, _PEAK, shape, np.float32))
        self.action_space = spaces.MultiDiscrete(options)
        self._choices = np.zeros((len(self.beams), len(options) - 1), np.int64)

    def begin(self, rows: Array, beams: Array) -> None:
        """Start an episode in these rows, from one data beam for each."""
        self.beams[rows] = beams
        self._choices[rows] = self._opening
        # The shortest move is the one that stays put.
        self._last_moves[rows] = self.moves.shortest(1)
        self._steps_taken[rows] = 0

    def take(self, rows: Array, actions: Array) -> None:
        """Move the data beams, and keep the choices for the next measurement.

        Args:
            rows: The rows that act.
            actions: Shape (len(rows), entries). Integers that lie in the action space.
        """
        moves = self._data_beam_moves(actions[:, 0], self._choices[rows])
        self._last_moves[rows] = moves
        self.beams[rows] = self.moves.leads_to[self.beams[rows], moves]
        self._choices[rows] = actions[:, 1:]
        self._steps_taken[rows] += 1

    def sent(self, rows: Array) -> Array:
        """Return the next pilots or probes of these rows, as actions of the env underneath."""
        return self._sent(self.beams[rows], self._choices[rows])

    def seen(self, rows: Array, measurement: Array, known: Any) -> Array:
        """Build the learner's observations.

        Args:
            rows: The rows that have measured.
            measurement: Shape (len(rows), num_beams). What the beams of `sent` received.
            known: These rows' observations in the env underneath, from before the measurement.
                Only the extras are read.

        Returns:
            Shape (len(rows), entries), float32.
        """
        parts = (
            *self._described(self._choices[rows], measurement),
            self._move_entries[self._last_moves[rows]],
            self.moves.bearings[self.beams[rows]],
            self._clock_entries[self._steps_taken[rows] % _CLOCK_PERIOD],
        )
        return self.extras.appended(np.concatenate(parts, 1, dtype=np.float32), known)

    def _data_beam_moves(self, first_entries: Array, choices: Array) -> Array:
        """Return the move that each action's first entry names, given the previous choices."""
        return first_entries

    def _sent(self, beams: Array, choices: Array) -> Array:
        """Turn data beams (rows,) and choices (rows, entries - 1) into what `sent` returns."""
        raise NotImplementedError

    def _described(self, choices: Array, measurement: Array) -> tuple[Array, ...]:
        """Return the parts of the observation that show the measurement."""
        raise NotImplementedError


class ProbeView(EndToEndView):
    """The view of an env that measures powers. Each probe is a move.

    The data beam is a move too. Numbers past the last move name the beams that were just probed.
    """

    def __init__(self, settings: Settings, num_rows: int) -> None:
        super().__init__(settings, num_rows)
        num_moves, num_probes = len(self.moves), settings.num_beams
        options = [num_moves + num_probes] + [num_moves] * num_probes
        self._set_spaces(num_moves + 2 * num_probes, options)
        self._opening = self.moves.shortest(num_probes)

    def _data_beam_moves(self, first_entries: Array, choices: Array) -> Array:
        """Return each data beam's move, from the actions' first entries and the probes' moves.

        `first_entries` has the shape (rows,), and the probes' moves `choices` (rows, probes).
        """
        probe = first_entries - len(self.moves)  # negative where the entry is a move
        move_of_probe = choices[np.arange(len(first_entries)), np.maximum(probe, 0)]
        return np.where(probe < 0, first_entries, move_of_probe)

    def _sent(self, beams: Array, choices: Array) -> Array:
        """Return the probed codewords, (rows, probes)."""
        return self.moves.leads_to[beams[:, None], choices]

    def _described(self, choices: Array, measurement: Array) -> tuple[Array, ...]:
        """Show the powers relative to the strongest, by move and by probe, and then their SNRs."""
        powers = np.fmin(np.fmax(measurement, 0), _LARGEST_POWER)  # a missing one, NaN, becomes 0
        relative = powers / (powers.max(1, keepdims=True) + 1e-300)
        # A weak probe shows as -1, which tells it from the 0 of a move that was not probed.
        by_move = np.zeros((len(choices), len(self.moves)), np.float32)
        by_move[np.arange(len(choices))[:, None], choices] = (_PEAK + 1) * relative - 1
        return by_move, _PEAK * relative, _levels(self._snr * powers)


class PilotView(EndToEndView):
    """The view of an env that measures complex pilots. Each pilot is an aim and a width.

    An aim is one of the short moves. The choices alternate between a pilot's aim and its width.
    """

    def __init__(self, settings: Settings, num_rows: int) -> None:
        super().__init__(settings, num_rows)
        panel = settings.antenna_array()
        if not isinstance(panel, Panel):
            raise ValueError(
                "End-to-end pilots need an ideal line or panel with its own codebook. Leave out "
                "the measured array, or use the selection env"
            )
        aims = np.flatnonzero(np.abs(self.moves.steps).max(1) <= _FARTHEST_AIM)
        num_moves, num_pilots = len(self.moves), settings.num_beams
        options = [num_moves] + [len(aims), len(WIDTHS)] * num_pilots
        self._set_spaces(2 * num_moves + num_pilots, options)
        self._opening = _opening_pilots(self.moves.steps[aims], num_pilots)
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

    def _sent(self, beams: Array, choices: Array) -> Array:
        """Return the pilots' phases in radians, (rows, antennas, pilots)."""
        aims, widths = choices[:, ::2], choices[:, 1::2]
        phases = self._codewords[beams, None] + self._added_phases[aims, widths]
        return np.ascontiguousarray(phases.swapaxes(1, 2))

    def _described(self, choices: Array, measurement: Array) -> tuple[Array, ...]:
        """Show how likely a ray from each move is, the pilots' gain there, and each pilot's SNR.

        Let the samples be y = α s + noise of power σ², where s is the pilots' response to the ray
        and α is CN(0, 1). But for a constant, the log-likelihood of the ray is then

            |sᴴy|² / (σ² (σ² + ‖s‖²)) − log(σ² + ‖s‖²).

        It is shown as 1 / (1 + its gap to the largest), which is 1 for the likeliest move.
        """
        aims, widths = choices[:, ::2], choices[:, 1::2]
        snrs = self._snr * (measurement.real**2 + measurement.imag**2)
        noise = 1 + _STRAY_POWER * snrs.sum(1, keepdims=True)  # in units of the thermal noise
        whitened = (measurement * np.sqrt(self._snr / noise)).astype(np.complex64)  # y / σ
        matched = (self._conjugate_responses[aims, widths] * whitened[:, :, None]).sum(1)  # sᴴy / σ
        gains = self._gains[aims, widths].sum(1)  # ‖s‖²
        variances = gains + (noise / self._peak_snr).astype(np.float32)  # σ² + ‖s‖²
        log_likelihoods = (matched.real**2 + matched.imag**2) / variances - np.log(variances)
        closeness = 1 / (1 + (log_likelihoods.max(1, keepdims=True) - log_likelihoods))
        return _PEAK * closeness, _PEAK / 2 * np.sqrt(np.minimum(gains, 1)), _levels(snrs)


def _opening_pilots(aim_steps: Array, num_pilots: int) -> Array:
    """Return the choices for wide pilots that lie side by side, centred on the data beam."""
    wanted_steps = np.zeros((num_pilots, aim_steps.shape[1]))
    # They are spread along the codebook's last axis, the azimuth. Each takes the nearest aim.
    wanted_steps[:, -1] = _OPENING_SPACING * (np.arange(num_pilots) - (num_pilots - 1) / 2)
    aims = np.abs(aim_steps - wanted_steps[:, None]).sum(2).argmin(1)
    widths = np.full_like(aims, WIDTHS.index(_OPENING_WIDTH))
    return np.stack([aims, widths], 1).ravel()


# The view of an env, by what its family measures.
_VIEWS: dict[str, type[EndToEndView]] = {"pilots": PilotView, "powers": ProbeView}


def make_view(settings: Settings, num_rows: int = 1) -> EndToEndView:
    """Return the view for a batch of `num_rows` envs with these settings.

    Raises:
        ValueError: If the env has no end-to-end form.
    """
    if reason := unsuited(settings):
        raise ValueError(f"End-to-end learning {reason}")
    return _VIEWS[settings.family.measures](settings, num_rows)


def unsuited(settings: Settings) -> str | None:
    """Say why an env has no end-to-end form, or return None if it has one.

    The reason lacks its subject, so that the caller can put "An end-to-end policy" or the like
    before it.
    """
    if settings.family.measures not in _VIEWS:
        return NOT_FOR_PREDICTION
    # Such an axis counts several paths or several users.
    if settings.family.leading_axis:
        return "follows one path to one user. Use the single, scene, selection or handset env"
    if settings.feedback != "tti":
        return "sends a TTI's pilots at once. Leave out feedback"
    if "belief" not in settings.observations:
        return "shows the measurement in a form of its own. Leave out observations"
    return None


def has_view_spaces(observations: Any, actions: Any) -> bool:
    """Tell whether these are the spaces of an end-to-end env. No other of ours has such bounds."""
    if not (isinstance(observations, spaces.Box) and isinstance(actions, spaces.MultiDiscrete)):
        return False
    return bool(observations.low.flat[0] == -_PEAK and observations.high.flat[0] == _PEAK)


def shows_clock(observations: Array) -> bool:
    """Tell whether vectors (..., entries) come unchanged from an end-to-end env.

    Each such vector holds the exact value of the clock's tick. A prior never does, and neither
    does a vector that has been normalised.
    """
    return bool((observations == _CLOCK_TICK).any(-1).all())
