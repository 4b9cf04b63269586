"""The views of the envs that measure the powers of codewords. `__init__.py` defines the terms."""

import numpy as np

from beam_env.common.types import Array
from beam_env.envs.end_to_end.views.base import (
    PEAK,
    SHORT_MOVES,
    EndToEndView,
    Menu,
    VariableView,
    levels,
    one_hot,
    snrs_of,
)
from beam_env.envs.settings import Settings

_LARGEST_POWER = 1e30  # keeps an infinite reading finite
_MENU_SIZE = 256  # a menu gets as many layouts as keep its combinations within this number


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
        self._num_probes = num_probes

    def menu(self) -> Menu:
        """Offer the shortest moves and the probed beams, and layouts from near to far."""
        return self._menu_within(_MENU_SIZE)

    def _menu_within(self, size: int) -> Menu:
        """Return a menu of at most `size` combinations, unless that leaves it no layout.

        The first layout has the shortest moves. Each other probes the data beam, and a run of the
        moves in the order of `Moves.by_axis`. The runs begin at evenly spread places. A lone probe
        has to leave the data beam, so it is a run by itself.
        """
        num_moves, num_probes = len(self.moves), self._num_probes
        short_moves = np.unique(self.moves.shortest(SHORT_MOVES))
        beams = np.append(short_moves, num_moves + np.arange(num_probes))
        last_start = max(num_moves - num_probes, 0)
        num_layouts = min(max(size // len(beams), 1), last_start + 1)
        starts = np.linspace(0, last_start, num_layouts).round().astype(np.int64)
        ranks = (starts[:, None] + np.arange(num_probes)) % num_moves
        if num_probes > 1:
            ranks[:, 0] = 0
        layouts = self.moves.by_axis()[ranks]
        layouts[0] = self.moves.shortest(num_probes)
        return Menu(beams, layouts)

    def _probes(self, rows: Array) -> Array:
        """Return the probes' moves, (rows, probes), which are the last of the choices."""
        return self._choices[rows, -self._num_probes :]

    def _move(self, rows: Array, first_entries: Array) -> None:
        """Move each data beam by the move that its entry names, or by that of a probe."""
        probe = first_entries - len(self.moves)  # negative where the entry is a move
        move_of_probe = self._probes(rows)[np.arange(len(rows)), np.maximum(probe, 0)]
        super()._move(rows, np.where(probe < 0, first_entries, move_of_probe))

    def _sent(self, beams: Array, choices: Array) -> Array:
        """Return the probed codewords, (rows, probes)."""
        return self.moves.leads_to[beams[:, None], choices]

    def _by_move(self, rows: Array, values: Array) -> Array:
        """Put a value for each probe, (rows, probes), at its move among zeros: (rows, moves)."""
        by_move = np.zeros((len(rows), len(self.moves)), np.float32)
        by_move[np.arange(len(rows))[:, None], self._probes(rows)] = values
        return by_move

    def _described(self, rows: Array, measurement: Array) -> tuple[Array, ...]:
        """Show the powers relative to the strongest, by move and by probe, and then their SNRs."""
        powers = np.fmin(np.fmax(measurement, 0), _LARGEST_POWER)  # a missing one, NaN, becomes 0
        relative = powers / (powers.max(1, keepdims=True) + 1e-300)
        # A weak probe shows as -1, which tells it from the 0 of a move that was not probed.
        by_move = self._by_move(rows, (PEAK + 1) * relative - 1)
        return by_move, PEAK * relative, levels(self._snr * powers)

    def measurement_in(self, row: int, observation: Array) -> Array:
        """Undo `_described`, whose last part holds the probes' SNRs."""
        start = len(self.moves) + self._num_probes
        count = self.sent(np.array([row])).shape[-1]
        return snrs_of(observation[start : start + count]) / self._snr

    def reached(self, row: int, observation: Array) -> Array:
        """Return the ends of the moves, and then the probed beams."""
        ends = super().reached(row, observation)
        return np.append(ends, ends[self._probes(np.array([row]))[0]])


class VariableProbeView(ProbeView, VariableView):
    """The same with `variable_pilots`. A count precedes the probes, and only so many are sent."""

    def __init__(self, settings: Settings, num_rows: int) -> None:
        super().__init__(settings, num_rows)
        num_moves, num_probes, num_counts = len(self.moves), settings.num_beams, len(self.counts)
        options = [num_moves + num_probes, num_counts] + [num_moves] * num_probes
        self._set_spaces(num_moves + 2 * num_probes + num_counts, options)
        self._opening = np.append(num_counts - 1, self._opening)

    def menu(self) -> Menu:
        """Offer fewer layouts, each with every count."""
        beams, layouts = self._menu_within(_MENU_SIZE // len(self.counts))
        return Menu(beams, self._with_each_count(layouts))

    def _sent(self, beams: Array, choices: Array) -> Array:
        """Return the probed codewords, (rows, count)."""
        return super()._sent(beams, choices[:, 1 : 1 + self.counts[choices[0, 0]]])

    def _by_move(self, rows: Array, values: Array) -> Array:
        """Put the values of the probes that were sent at their moves, and leave out the others."""
        counts = self.counts[self._choices[rows, 0]]
        sent = (np.arange(self._num_probes) < counts[:, None]).nonzero()
        by_move = np.zeros((len(rows), len(self.moves)), np.float32)
        by_move[sent[0], self._probes(rows)[sent]] = values[sent]
        return by_move

    def _described(self, rows: Array, measurement: Array) -> tuple[Array, ...]:
        """Show the powers, and then the count."""
        count = one_hot(self._choices[rows, 0], len(self.counts))
        return (*super()._described(rows, measurement), count)
