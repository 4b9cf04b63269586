"""Chooses the training beams of the agent `mapped`, and prepares their measurements for its filter.

The filter's prior is an array (levels, cells): the probability that the user's strongest ray has
each SNR (level) and each direction (cell) on the grid of `directions.py`. Finding a ray is *worth*
more the higher the rate that it would bring.

There is one planner for each kind of env. `PilotPlanner` shapes beams of any phases, whose complex
samples are measured. `ProbePlanner` picks beams of the codebook, whose powers are measured.
"""

import math

import numpy as np

from agents.classical.baselines.quantile_beams import quantile_phases
from agents.classical.site.directions import SNRS, Directions
from agents.classical.site.model import MappedModel
from beam_env import Settings
from beam_env._kernels.jit import kernel
from beam_env.arrays import quantize
from beam_env.common.types import Array

# The gains that a cell may be given: 0, and 1/64 to 1. A narrow beam has 1 at its peak.
_GAINS = np.append(0, 2.0 ** np.arange(-6, 1)).astype(np.float32)
_BISECTIONS = 10


@kernel
def _allocate_gains(worths: Array, budget: float, highest_price: float) -> Array:
    """Give each cell one of `_GAINS`, to get the most worth from gains that sum to about `budget`.

    Each cell takes the gain with the highest worth − price × gain. The price, which is a Lagrange
    multiplier, is found by bisection on a logarithmic scale.

    Args:
        worths: Shape (gains, cells). What each gain would be worth in each cell.
        budget: The sum of the gains to aim for.
        highest_price: A price at which no cell would take any gain.

    Returns:
        Shape (cells,). The gain of each cell.
    """
    pattern, profits = np.empty_like(worths[0]), np.empty_like(worths[0])
    low, high = 1e-5 * highest_price, highest_price
    for bisection in range(_BISECTIONS + 1):
        # The last pass takes the lower price, so that the pattern is not left empty.
        price = np.sqrt(low * high) if bisection < _BISECTIONS else low
        pattern[:] = 0
        profits[:] = 0
        for option in range(1, len(_GAINS)):
            gain = _GAINS[option]
            cost = np.float32(price * gain)
            for cell in range(len(pattern)):
                profit = worths[option, cell] - cost
                pattern[cell] = gain if profit > profits[cell] else pattern[cell]
                profits[cell] = max(profit, profits[cell])
        if pattern.sum() > budget:
            low = price
        else:
            high = price
    return pattern


class BeamPlanner:
    """The interface of the two planners.

    Args:
        settings: The env's settings.
        directions: The array's grid of directions.
        model: The agent's parameters. These are used here, and model.py explains them all:

            - `worth_power`: a ray's worth is its rate raised to this power.
            - `detection`: the linear SNR at which a beam detects a ray.
            - `accuracy`: the worth of further SNR, relative to that of detection.
            - `smoothing`: the blur of the worths over the directions, in beamwidths.
            - `budget`: the fraction of the beams' power that reaches the planned directions.
            - `contrast`: the planned gains are raised to this power.
            - `overlap`: from 0, for beams on separate directions, to 1, for each on all.
            - `probe_overlap`: the fraction of a cell's worth that a probe there leaves to others.
    """

    def __init__(self, settings: Settings, directions: Directions, model: MappedModel) -> None:
        # `num_beams` is the number of pilots or probes per time slot.
        self._count = settings.num_beams
        self._snr = float(settings.snrs[0])
        self._directions = directions
        self._model = model
        self._ray_worths = np.log2(1 + SNRS[:, 0]) ** model.worth_power  # one for each level

    def design(self, prior: Array, side: int) -> Array:
        """Choose one time slot's training beams.

        Args:
            prior: Shape (levels, cells). The filter's prior of the strongest ray.
            side: 0 or 1, the half of the prior that is covered if there is only one shaped beam.

        Returns:
            The beams, in the form that `Agent.design` returns.
        """
        raise NotImplementedError

    def read(self, sent: Array, measurement: Array) -> tuple[Array, Array]:
        """Convert beams and their measurement to the arguments of `ParticleFilter.update`.

        Args:
            sent: What `design` returned.
            measurement: Shape (beams,). The env's `info["measurement"]`.

        Returns:
            The beams' responses (beams, cells), and the measured amplitudes (beams,), scaled so
            that the noise has a variance of 1.
        """
        raise NotImplementedError


class PilotPlanner(BeamPlanner):
    """Spreads the power of the beams over the directions, according to what it is worth in each.

    A strong ray is detected with little gain, so the beams spread thinly where one may be, and
    concentrate where only a weak ray is expected.
    """

    def __init__(self, settings: Settings, directions: Directions, model: MappedModel) -> None:
        super().__init__(settings, directions, model)
        self._phase_bits = settings.phase_bits
        self._smoothing = directions.blur(model.smoothing)
        snrs = _GAINS[:, None] * SNRS[:, 0]  # (gains, levels), as are the arrays below
        # The probability that a Rayleigh-fading ray exceeds the threshold, less that for noise.
        detected = np.exp(-model.detection / (1 + snrs)) - np.exp(-model.detection)
        # More SNR than that still helps, since it gives the ray's direction more exactly.
        located = model.accuracy * np.log1p(snrs / model.detection)
        self._worths = ((detected + located) * self._ray_worths).astype(np.float32)

    def design(self, prior: Array, side: int) -> Array:
        """Plan the gain in each direction, and give phases (antennas, pilots) that approximate it.

        `prior` (levels, cells) is that of the strongest ray's power and direction. `side`, 0 or 1,
        is the half of it that a lone beam covers.
        """
        directions, model = self._directions, self._model
        worths = directions.blurred(self._worths @ prior, self._smoothing)  # (gains, cells)
        # By Parseval's theorem, the gains of any one beam sum to cells / num_antennas.
        budget = model.budget * self._count * prior.shape[1] / directions.panel.num_antennas
        # The price is the greatest worth of any gain, over the smallest gain that is not zero.
        pattern = _allocate_gains(worths, budget, float(worths[-1].max() / _GAINS[1]))
        pattern = pattern.reshape(directions.shape) ** model.contrast
        peak = np.unravel_index(worths[-1].argmax(), directions.shape)
        phases = quantile_phases(pattern, peak, directions.sizes, self._count, side, model.overlap)
        return quantize(phases, self._phase_bits)

    def read(self, sent: Array, measurement: Array) -> tuple[Array, Array]:
        """Each direction's response to the phases `sent`, and the samples at noise power 1."""
        return self._directions.responses(sent), math.sqrt(self._snr) * measurement


class ProbePlanner(BeamPlanner):
    """Picks one codeword after another, each to cover the most worth that the others have left."""

    def design(self, prior: Array, side: int) -> Array:
        """Give the indices of the codewords to probe. `side` has no effect here.

        `prior` (levels, cells) is that of the strongest ray's power and direction.
        """
        chosen: list[int] = []
        worth = self._ray_worths @ prior  # (cells,)
        for _ in range(self._count):
            covered = self._directions.expected_gains(worth)
            covered[chosen] = -np.inf
            chosen.append(int(covered.argmax()))
            gains = self._magnitudes(chosen[-1:])[0] ** 2
            worth = worth * (1 - (1 - self._model.probe_overlap) * gains)
        return np.array(chosen)

    def read(self, sent: Array, measurement: Array) -> tuple[Array, Array]:
        """The magnitudes of the codewords `sent` in each direction, and the measured amplitudes."""
        # The measurement is a power here, and a missing one counts as zero.
        return self._magnitudes(sent), np.sqrt(self._snr * np.nan_to_num(measurement))

    def _magnitudes(self, codewords: Array | list[int]) -> Array:
        """The magnitudes (codewords, cells) of the responses of these codewords."""
        return np.abs(self._directions.responses(self._directions.panel.codebook[:, codewords]))


# Keyed by `family.measures`.
PLANNERS: dict[str, type[BeamPlanner]] = {"pilots": PilotPlanner, "powers": ProbePlanner}
