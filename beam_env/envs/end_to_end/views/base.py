"""What all views share: the data beam's moves, and the end of the observation.

A view translates between an end-to-end learner and the env underneath. `__init__.py` defines its
terms. `num_beams` is the number of pilots or probes per time slot.
"""

from typing import Any, NamedTuple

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
SHORT_MOVES = 5  # in a menu whose data beam can also be named by what was just measured


def levels(snrs: Array) -> Array:
    """Map linear SNRs to about a tenth of their dB less 1, from -1 for silence up to `PEAK`."""
    return np.minimum(np.log10(1 + snrs) - 1, PEAK)


def snrs_of(entries: Array) -> Array:
    """Undo `levels`."""
    return 10 ** (entries.astype(float) + 1) - 1


def step_entries(steps: Array) -> Array:
    """Show steps along the codebook's axes, on a scale that is nearly logarithmic."""
    return np.arcsinh(steps).clip(-PEAK, PEAK).astype(np.float32)


def one_hot(choices: Array, num_options: int) -> Array:
    """Show choices (rows,) as the clock shows its state, with an entry for each option."""
    return np.float32(_CLOCK_TICK) * (choices[:, None] == np.arange(num_options))


class Menu(NamedTuple):
    """The few of a view's actions that the `Box` and `Discrete` forms choose from.

    Attributes:
        beams: Shape (options,). Values of the action's first entry, which names the data beam.
        layouts: Shape (options, entries - 1), or with `variable_pilots` (counts, options,
            entries - 1). Values of the other entries, which place the next readings.
    """

    beams: Array
    layouts: Array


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
        self._steps_taken = np.zeros(num_rows, np.int64)  # in the episode so far
        # How the observation shows each move, (moves, axes), and each state of the clock.
        self._move_entries = step_entries(self.moves.steps)
        self._clock_entries = one_hot(np.arange(_CLOCK_PERIOD), _CLOCK_PERIOD)
        # How it shows the steps that led to `beams`.
        self._last_steps = np.zeros((num_rows, self.moves.steps.shape[1]), np.float32)

    def _set_spaces(self, num_entries: int, options: list[int]) -> None:
        """Set the spaces, given the size of `_described` and each action entry's options."""
        num_axes = self.moves.steps.shape[1]
        # Each axis of the codebook takes three entries: the data beam's last step along it, and the
        # cosine and sine of its place.
        self._bearing_entries = slice(num_entries + num_axes, num_entries + 3 * num_axes)
        shape = (num_entries + 3 * num_axes + _CLOCK_PERIOD,)
        self.observation_space = self.extras.widened(spaces.Box(-PEAK, PEAK, shape, np.float32))
        self.action_space = spaces.MultiDiscrete(options)
        self._choices = np.zeros((len(self.beams), len(options) - 1), np.int64)

    def menu(self) -> Menu:
        """Return the actions that the `Box` and `Discrete` forms offer."""
        raise NotImplementedError

    def begin(self, rows: Array, beams: Array) -> None:
        """Start an episode in these rows, from one data beam for each."""
        self.beams[rows] = beams
        self._choices[rows] = self._opening
        self._last_steps[rows] = 0
        self._steps_taken[rows] = 0

    def take(self, rows: Array, actions: Array) -> None:
        """Move the data beams, and keep the choices for the next measurement.

        Args:
            rows: The rows that act.
            actions: Shape (len(rows), entries). Integers that lie in the action space.
        """
        self._move(rows, actions[:, 0])
        self._choices[rows] = actions[:, 1:]
        self._steps_taken[rows] += 1

    def sent(self, rows: Array) -> Array:
        """Return the next pilots or probes of these rows, as actions of the env underneath."""
        return self._sent(self.beams[rows], self._choices[rows])

    def seen(self, rows: Array, measurement: Array, known: Any) -> Array:
        """Build the learner's observations.

        Args:
            rows: The rows that have measured.
            measurement: Shape (len(rows), num_beams). What the beams of `sent` received, followed
                by zeros if they were fewer.
            known: These rows' observations in the env underneath, from before the measurement.
                Only the extras are read.

        Returns:
            Shape (len(rows), entries), float32.
        """
        parts = (
            *self._described(rows, measurement),
            self._last_steps[rows],
            self.moves.bearings[self.beams[rows]],
            self._clock_entries[self._steps_taken[rows] % _CLOCK_PERIOD],
        )
        return self.extras.appended(np.concatenate(parts, 1, dtype=np.float32), known)

    def beam_in(self, observation: Array) -> int:
        """Return the data beam that one observation shows."""
        return int(
            ((self.moves.bearings - observation[self._bearing_entries]) ** 2).sum(1).argmin()
        )

    def measurement_in(self, row: int, observation: Array) -> Array:
        """Read back from a row's observation what the beams of `sent` received, one entry for each.

        Complex samples come back with an unknown common phase.
        """
        raise NotImplementedError

    def reached(self, row: int, observation: Array) -> Array:
        """Return the data beam to which each value of the action's first entry leads in a row."""
        return self.moves.leads_to[self.beams[row]]

    def _move(self, rows: Array, first_entries: Array) -> None:
        """Move the data beams as the actions' first entries say. Here each entry is a move."""
        self.beams[rows] = self.moves.leads_to[self.beams[rows], first_entries]
        self._last_steps[rows] = self._move_entries[first_entries]

    def _sent(self, beams: Array, choices: Array) -> Array:
        """Turn data beams (rows,) and choices (rows, entries - 1) into what `sent` returns."""
        raise NotImplementedError

    def _described(self, rows: Array, measurement: Array) -> tuple[Array, ...]:
        """Return the parts of the observation that show the measurement."""
        raise NotImplementedError


class VariableView(EndToEndView):
    """The view of an env with `variable_pilots`. The first choice is how many beams to send.

    `sent` gives just those beams, so its rows must all be of one of the `groups`.

    Attributes:
        counts: The numbers to choose from: 0, the powers of 2 under `num_beams`, and `num_beams`.
    """

    def __init__(self, settings: Settings, num_rows: int) -> None:
        super().__init__(settings, num_rows)
        most = settings.num_beams
        self.counts = np.array([0, *(2**power for power in range((most - 1).bit_length())), most])

    def groups(self, rows: Array) -> list[tuple[int, Array]]:
        """Return each count that these rows have chosen, with those rows' places in `rows`."""
        chosen = self.counts[self._choices[rows, 0]]
        return [(count, (chosen == count).nonzero()[0]) for count in sorted(set(chosen.tolist()))]

    def _with_each_count(self, layouts: Array) -> Array:
        """Put each count's index before each layout: (counts, layouts, 1 + entries)."""
        return np.stack([np.insert(layouts, 0, index, 1) for index in range(len(self.counts))])


def has_view_spaces(observations: Any, actions: Any) -> bool:
    """Tell whether these are the spaces of an end-to-end env. No other of ours has such bounds."""
    kinds = spaces.MultiDiscrete | spaces.Box | spaces.Discrete
    if not (isinstance(observations, spaces.Box) and isinstance(actions, kinds)):
        return False
    return bool(observations.low.flat[0] == -PEAK and observations.high.flat[0] == PEAK)


def shows_clock(observations: Array) -> bool:
    """Tell whether vectors (..., entries) come unchanged from an end-to-end env.

    Each such vector holds the exact value of the clock's tick. A prior never does, and neither
    does a vector that has been normalised.
    """
    return bool((observations == _CLOCK_TICK).any(-1).all())
