"""What all views share: the data beam's moves, and the end of the observation.

A view translates between an end-to-end learner and the env underneath. `__init__.py` defines its
terms. `num_beams` is the number of pilots or probes per time slot.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.end_to_end.moves import Moves
from beam_env.envs.for_learners import Extras
from beam_env.envs.settings import Settings

# The bound of the observation. Few entries are far from 0, and a network with the usual initial
# weights learns from them several times sooner at this scale than at 1.
PEAK = 5.0
# The steps after which the one-hot clock repeats. With the clock, even a deterministic policy with
# no memory can probe different beams in turn.
_CLOCK_PERIOD = 8
_CLOCK_TICK = PEAK / 2


def levels(snrs: Array) -> Array:
    """Map linear SNRs to about a tenth of their dB less 1, from -1 for silence up to `PEAK`."""
    return np.minimum(np.log10(1 + snrs) - 1, PEAK)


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
        self.observation_space = self.extras.widened(spaces.Box(-PEAK, PEAK, shape, np.float32))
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


def has_view_spaces(observations: Any, actions: Any) -> bool:
    """Tell whether these are the spaces of an end-to-end env. No other of ours has such bounds."""
    if not (isinstance(observations, spaces.Box) and isinstance(actions, spaces.MultiDiscrete)):
        return False
    return bool(observations.low.flat[0] == -PEAK and observations.high.flat[0] == PEAK)


def shows_clock(observations: Array) -> bool:
    """Tell whether vectors (..., entries) come unchanged from an end-to-end env.

    Each such vector holds the exact value of the clock's tick. A prior never does, and neither
    does a vector that has been normalised.
    """
    return bool((observations == _CLOCK_TICK).any(-1).all())
