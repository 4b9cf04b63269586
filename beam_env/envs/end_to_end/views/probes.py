"""The view of an env that measures the powers of codewords. `__init__.py` defines the terms."""

import numpy as np

from beam_env.common.types import Array
from beam_env.envs.end_to_end.views.base import PEAK, EndToEndView, levels
from beam_env.envs.settings import Settings

_LARGEST_POWER = 1e30  # keeps an infinite reading finite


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
        by_move[np.arange(len(choices))[:, None], choices] = (PEAK + 1) * relative - 1
        return by_move, PEAK * relative, levels(self._snr * powers)
