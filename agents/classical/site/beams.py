"""Where to look: pilots or probes for a prior over the strongest ray's level and direction."""

import numpy as np

from agents.classical.baselines.quantile_beams import quantile_phases
from agents.classical.site.directions import SNRS, Directions
from agents.classical.site.model import Model
from beam_env._kernels.jit import kernel
from beam_env.common.types import Array

_GAINS = np.append(0, 2.0 ** np.arange(-6, 1)).astype(np.float32)  # 1 is a pencil beam's
_BISECTIONS = 10


@kernel
def _share_out(worths: Array, budget: float, highest_price: float) -> Array:
    """Each cell's gain: that which is worth most, less a price at which they sum to `budget`.

    worths: (gains, cells).
    """
    pattern, profits = np.empty_like(worths[0]), np.empty_like(worths[0])
    low, high = 1e-5 * highest_price, highest_price
    for bisection in range(_BISECTIONS + 1):
        price = np.sqrt(low * high) if bisection < _BISECTIONS else low
        pattern[:], profits[:] = 0, 0
        for option in range(1, len(_GAINS)):
            gain, cost = _GAINS[option], np.float32(price * _GAINS[option])
            for cell in range(len(pattern)):
                profit = worths[option, cell] - cost
                pattern[cell] = gain if profit > profits[cell] else pattern[cell]
                profits[cell] = max(profit, profits[cell])
        low, high = (price, high) if pattern.sum() > budget else (low, price)
    return pattern


class Beams:
    """A strong ray is found with little gain, so the beams spread thin where one may be."""

    def __init__(self, directions: Directions, count: int, model: Model) -> None:
        self._directions, self._count, self._model = directions, count, model
        self._smoothing = directions.blur(model.smoothing)
        self._ray_worths = np.log2(1 + SNRS[:, 0]) ** model.worth_power
        heard = _GAINS[:, None] * SNRS[:, 0]
        found = np.exp(-model.detection / (1 + heard)) - np.exp(-model.detection)
        placed = model.accuracy * np.log1p(heard / model.detection)
        self._worths = ((found + placed) * self._ray_worths).astype(np.float32)

    def pilots(self, prior: Array, side: int) -> Array:
        """Phases (num_antennas, count). side: 0 or 1, the half that a lone pilot takes."""
        directions, model = self._directions, self._model
        worths = directions.blurred(self._worths @ prior, self._smoothing)
        budget = model.budget * self._count * prior.shape[1] / directions.panel.num_antennas
        pattern = _share_out(worths, budget, float(worths[-1].max() / _GAINS[1]))
        peak = np.unravel_index(worths[-1].argmax(), directions.shape)
        pattern = pattern.reshape(directions.shape) ** model.contrast
        return quantile_phases(pattern, peak, directions.sizes, self._count, side, model.overlap)

    def probes(self, prior: Array) -> Array:
        """One after another, the codeword that covers most of what the others leave."""
        directions = self._directions
        words: list[int] = []
        worth = self._ray_worths @ prior
        for _ in range(self._count):
            covered = directions.expected_gains(worth)
            covered[words] = -np.inf
            words.append(int(covered.argmax()))
            gains = np.abs(directions.responses(directions.panel.codebook[:, words[-1:]])[0]) ** 2
            worth = worth * (1 - (1 - self._model.probe_overlap) * gains)
        return np.array(words)
