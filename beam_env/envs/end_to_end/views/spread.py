"""The view of an env with `variable_pilots` that measures complex pilots.

To aim up to 32 pilots one by one would be hard to learn. So the learner chooses only a *count* and
a *width*, and the pilots are spread over that width, around the data beam. The observation has the
same entries for every count. `__init__.py` defines the other terms.

Many pilots can find a user anywhere, also beyond the reach of a move. This view therefore weighs
every *offset*, which is a step from the data beam to any codeword. Offset i is the step that leads
from codeword 0 to codeword i.
"""

from typing import NamedTuple

import numpy as np

from beam_env.arrays.panel import Panel
from beam_env.common.frozen import shared_results
from beam_env.common.types import TWO_PI, Array
from beam_env.envs.end_to_end.views.base import (
    PEAK,
    SHORT_MOVES,
    Menu,
    VariableView,
    levels,
    one_hot,
    snrs_of,
    step_entries,
)
from beam_env.envs.end_to_end.views.phases import with_known_peak
from beam_env.envs.end_to_end.views.pilots import STRAY_POWER, gain_entries, ideal_panel
from beam_env.envs.settings import Settings

_NUM_WIDTHS = 6
_NUM_SUMMARIES = 4  # the observation's entries that sum up the pilots and the likeliest ray
_NARROWEST = {"across": 4, "upwards": 2}  # in beamwidths. The widest covers all directions
_OPENING_COUNT, _OPENING_WIDTH = 8, 2  # of an episode's first pilots. The width is an index
# A pilot puts about cosh(3) = 10 times as much power on the data beam as on the edge of its width.
_TAPER = 3.0
_MOST_IN_HALVES = 4  # up to this count, pilots do better if each covers only half of the width
# Multiples of these irrational numbers spread evenly modulo 1, and do so independently.
_STAGGER = {"across": (5**0.5 - 1) / 2, "upwards": 2**0.5 - 1}
_LEAST_GAIN = 1e-9  # keeps the logarithm finite in a null of all pilots


def _sweeps(size: int, count: int, axis: str) -> Array:
    """Say where in its width each pilot points at each antenna, from -1 to 1: (count, size).

    A pilot is wide because its direction changes along the array. Pilots that pass a direction at
    different antennas receive it with different phases. Those phases tell apart far more
    directions than the strengths of pilots that lie side by side would.
    """
    pilots = np.arange(count)[:, None]
    rising = (np.arange(size) + 0.5) / size
    progress = np.where(pilots % 2, rising, 1 - rising)
    if axis == "across" and 1 < count <= _MOST_IN_HALVES:
        return pilots / (count - 1) - 1 + progress
    return 2 * ((progress + _STAGGER[axis] * pilots**2) % 1) - 1


def _phases_along(size: int, num_bins: int, count: int, axis: str) -> Array:
    """Return the phases (widths, count, size) that spread pilots along one axis of a panel."""
    if num_bins == 1:  # the data beam cannot move along this axis
        return np.zeros((_NUM_WIDTHS, count, size))
    beamwidths = np.geomspace(min(_NARROWEST[axis], size), size, _NUM_WIDTHS)
    half_widths = TWO_PI / size * beamwidths[:, None, None] / 2
    # The phase step from one antenna to the next is the direction in which the array points there.
    steps = half_widths * np.sinh(_TAPER * _sweeps(size, count, axis)) / np.sinh(_TAPER)
    return (steps.cumsum(-1) - steps / 2) % TWO_PI


class _Spreads(NamedTuple):
    """The pilots of one count, for each width."""

    added_phases: Array  # (widths, antennas, count), which are added to those of the data beam
    conjugate_responses: Array  # (widths, count, offsets), to a ray from each offset
    gains: Array  # (widths, offsets), summed over the pilots. A narrow beam has 1 at its peak


@shared_results(32)
def _spreads(panel: Panel, count: int) -> _Spreads:
    """Lay out this many pilots on a panel."""
    upwards = _phases_along(panel.rows, panel.bins[0], count, "upwards")
    across = _phases_along(panel.columns, panel.bins[1], count, "across")
    phases = upwards[..., None] + across[..., None, :]
    phases = phases.reshape(_NUM_WIDTHS, count, panel.num_antennas)
    # In a DFT codebook an offset adds the same ramp to every codeword, so codeword 0 gives it.
    ramps = panel.codebook - panel.codebook[:, :1]
    responses = np.exp(-1j * phases) @ np.exp(1j * ramps) / panel.num_antennas
    return _Spreads(
        added_phases=phases.swapaxes(1, 2).astype(np.float32, "C"),
        conjugate_responses=responses.conj().astype(np.complex64),
        gains=((np.abs(responses) ** 2).sum(1) + _LEAST_GAIN).astype(np.float32),
    )


class SpreadView(VariableView):
    """The choices are the pilots' count and their width.

    The data beam is a move. The number past the last move names the likeliest codeword, wherever it
    lies.
    """

    def __init__(self, settings: Settings, num_rows: int) -> None:
        super().__init__(settings, num_rows)
        panel = ideal_panel(settings)
        self._spreads = {count: _spreads(panel, count) for count in self.counts.tolist()}
        self._gains = np.stack([each.gains for each in self._spreads.values()])
        self._codewords = panel.codebook.T.astype(np.float32, "C")
        self._peak_snr = self._snr * panel.num_antennas  # of a narrow beam that is aimed exactly
        self._likeliest = np.zeros(num_rows, np.int64)  # an offset, by the last measurement
        self._offset_entries = step_entries(self.moves.offsets)

        num_moves, num_axes = self.moves.steps.shape
        num_counts = len(self.counts)
        num_entries = 2 * num_moves + _NUM_SUMMARIES + num_axes + num_counts + _NUM_WIDTHS
        self._set_spaces(num_entries, [num_moves + 1, num_counts, _NUM_WIDTHS])
        self._opening = np.array([np.abs(self.counts - _OPENING_COUNT).argmin(), _OPENING_WIDTH])

    def menu(self) -> Menu:
        """Offer the shortest moves and the likeliest codeword, with every count and width."""
        beams = np.append(np.unique(self.moves.shortest(SHORT_MOVES)), len(self.moves))
        return Menu(beams, self._with_each_count(np.arange(_NUM_WIDTHS)[:, None]))

    def _move(self, rows: Array, first_entries: Array) -> None:
        """Move each data beam by the move that its entry names, or to the likeliest codeword."""
        is_move = first_entries < len(self.moves)
        offsets = self._likeliest[rows]
        offsets[is_move] = self.moves.leads_to[0, first_entries[is_move]]
        self.beams[rows] = self.moves.after(self.beams[rows], offsets)
        self._last_steps[rows] = self._offset_entries[offsets]

    def _sent(self, beams: Array, choices: Array) -> Array:
        """Return the pilots' phases in radians, (rows, antennas, count)."""
        spreads = self._spreads[self.counts.item(choices[0, 0])]
        phases = spreads.added_phases[choices[:, 1]]
        phases += self._codewords[beams, :, None]
        return phases

    def _matched_powers(self, rows: Array, whitened: Array) -> Array:
        """Return |sᴴy|² / σ² for a ray from each offset, (rows, offsets), given y / σ."""
        powers = np.zeros((len(rows), len(self._codewords)), np.float32)
        widths = self._choices[rows, 1]
        for count, some in self.groups(rows):
            if count:
                responses = self._spreads[count].conjugate_responses[widths[some]]
                matched = (whitened[some, None, :count] @ responses)[:, 0]
                powers[some] = matched.real**2 + matched.imag**2
        return powers

    def _described(self, rows: Array, measurement: Array) -> tuple[Array, ...]:
        """Show how likely a ray from each move is, the pilots' gain there, and the likeliest ray.

        The log-likelihood is that of `PilotView`. To it is added the logarithm of ‖s‖², as if a ray
        came from each offset in proportion to the power that the learner has sent there. Otherwise
        a few pilots would often be explained best by a strong ray in one of their side lobes.
        """
        count_choices, widths = self._choices[rows].T
        counts = self.counts[count_choices]
        total_snrs = self._snr * (measurement.real**2 + measurement.imag**2).sum(1)
        mean_snrs = total_snrs / np.maximum(counts, 1)
        # In units of the thermal noise. With two pilots, it equals that of `PilotView`.
        noise = 1 + 2 * STRAY_POWER * mean_snrs
        whitened = (measurement * np.sqrt(self._snr / noise)[:, None]).astype(np.complex64)
        matched = self._matched_powers(rows, whitened)
        gains = self._gains[count_choices, widths]  # ‖s‖²
        variances = gains + (noise / self._peak_snr).astype(np.float32)[:, None]  # σ² + ‖s‖²
        scores = matched / variances + np.log(gains / variances)

        # With no pilots all offsets tie, and the first of them stays put.
        self._likeliest[rows] = likeliest = scores.argmax(1)
        at_peak = np.arange(len(rows)), likeliest
        gaps = scores[at_peak][:, None] - scores
        # Beyond this gap an offset adds nothing to the sum, and tiny numbers would slow it down.
        doubt = np.log(np.exp(-np.minimum(gaps, 30)).sum(1))
        ray_snrs = noise * matched[at_peak] / variances[at_peak] ** 2
        explained = noise * matched[at_peak] / (gains[at_peak] * total_snrs + _LEAST_GAIN)
        summary = (
            levels(mean_snrs),
            levels(ray_snrs),
            -np.log10(np.maximum(1 - explained, 0.01)),
            np.minimum(doubt, PEAK),
        )
        near = self.moves.leads_to[0]  # the offset of each move
        return (
            PEAK * (counts[:, None] > 0) / (1 + gaps[:, near]),
            gain_entries(gains[:, near]),
            np.stack(summary, 1),
            self._offset_entries[likeliest],
            one_hot(count_choices, len(self.counts)),
            one_hot(widths, _NUM_WIDTHS),
        )

    def _likeliest_in(self, observation: Array) -> int:
        """Return the likeliest offset that an observation shows.

        The longest offsets look alike there, and the shortest of those is returned.
        """
        start = 2 * len(self.moves) + _NUM_SUMMARIES
        shown = observation[start : start + self._offset_entries.shape[1]]
        errors = np.abs(self._offset_entries - shown).sum(1)
        alike = np.flatnonzero(errors == errors.min())
        return int(alike[self.moves.distances(0, alike).argmin()])

    def measurement_in(self, row: int, observation: Array) -> Array:
        """Undo `_described`, approximately. What came only from beyond the moves is lost."""
        count_choice, width = self._choices[row]
        count, num_moves = self.counts.item(count_choice), len(self.moves)
        if not count:
            return np.zeros(0, complex)
        mean_snr, ray_snr = snrs_of(observation[2 * num_moves :][:2])
        noise = 1 + 2 * STRAY_POWER * mean_snr
        offsets = np.append(self.moves.leads_to[0], self._likeliest_in(observation))
        gaps = np.append(PEAK / observation[:num_moves].astype(float) - 1, 0)
        gains = self._gains[count_choice, width, offsets]
        variances = gains + noise / self._peak_snr
        log_weights = np.log(gains / variances)
        best_score = ray_snr * variances[-1] / noise + log_weights[-1]
        matched = np.maximum(best_score - gaps - log_weights, 0) * variances
        responses = self._spreads[count].conjugate_responses[width][:, offsets].T
        return with_known_peak(responses, matched, peak=-1) * np.sqrt(noise / self._snr)

    def reached(self, row: int, observation: Array) -> Array:
        """Return the ends of the moves, and then the likeliest codeword, as far as it is shown."""
        offsets = np.append(self.moves.leads_to[0], self._likeliest_in(observation))
        return self.moves.after(self.beams[row], offsets)
