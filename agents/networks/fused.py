"""A policy's codec and network in one compiled call, for one observation."""

import math
from typing import NamedTuple

import numpy as np

from agents.networks.feedforward import Policy
from beam_env._kernels.jit import inline, kernel, wrap
from beam_env.common.types import TWO_PI, Array
from beam_env.wrappers import FeatureLayout, describe, view


class Network(NamedTuple):
    weights: Array  # each layer's bias, then its matrix by input
    widths: Array
    num_beams: int

    @classmethod
    def of(cls, policy: Policy, snr_db: float, num_beams: int) -> "Network":
        """Fold the normalisation and the SNR, which is fixed, into the first layer."""
        (weight, bias), *rest = policy.layers
        weight = policy.scale[:, None] * weight
        layers = [(weight[:-1], bias - policy.offset @ weight + snr_db * weight[-1]), *rest]
        flat = np.concatenate([p.ravel() for w, b in layers for p in (b, w)], dtype=np.float32)
        return cls(flat, np.array([len(weight) - 1, *(len(b) for _, b in layers)]), num_beams)


@inline
def _forward(values: Array, network: Network) -> Array:
    weights, at = network.weights, 0
    for width in network.widths[1:]:
        sums = weights[at : at + width].copy()
        for unit in range(len(values)):
            value, row = values[unit], at + (unit + 1) * width
            if value > 0:  # the ReLU, which also saves about half the work
                for output in range(width):
                    sums[output] += value * weights[np.uint64(row + output)]
        values, at = sums, at + (len(values) + 1) * width
    return values


@inline
def _is_distribution(masses: Array) -> bool:
    total, negative = np.float32(0), False
    for at in range(len(masses)):
        total, negative = total + masses[at], negative | (masses[at] < 0)
    return bool(abs(total - 1) <= 1e-3) and not negative


@kernel
def decide_on_prior(
    prior: Array, weights: Array, widths: Array, num_beams: int
) -> tuple[Array, bool]:
    """The phases of the action 'cos-sin' for a prior (1, num_angles), and whether it is valid."""
    seen, shifts = view(prior, True, True)
    values = _forward(seen[0], Network(weights, widths, num_beams))
    num_antennas = len(values) // (2 * num_beams)
    phases = np.empty((num_antennas, num_beams), np.float32)
    for pair in range(num_antennas * num_beams):
        beam, antenna = divmod(pair, num_antennas)
        ramp = TWO_PI * shifts[0] * antenna / prior.shape[1]
        phases[antenna, beam] = wrap(math.atan2(values[2 * pair + 1], values[2 * pair]) + ramp)
    return phases, _is_distribution(prior[0])


@kernel
def decide_on_belief(
    belief: Array, network: Network, layout: FeatureLayout, table: Array
) -> tuple[Array, bool]:
    """The same for the action 'spectrum'. table: the codec's, as planes (places, 2, antennas)."""
    num_beams, num_antennas = network.num_beams, table.shape[2]
    phases, count = (
        np.empty((num_antennas, num_beams), np.float32),
        network.widths[-1] // (2 * num_beams),
    )
    if not _is_distribution(belief[:-1].ravel()):
        return phases, False
    seen, words, gates = (
        np.empty(network.widths[0], np.float32),
        np.empty(count, np.int64),
        np.empty(count, np.float32),
    )
    describe(belief, layout, seen, words, gates)
    values = _forward(seen, network)
    for beam in range(num_beams):
        total = np.zeros((2, num_antennas), np.float32)
        for k in range(count):
            at, word = 2 * (beam * count + k), words[k]
            real, imag = gates[k] * values[at], gates[k] * values[at + 1]
            for n in range(num_antennas):
                total[0, n] += real * table[word, 0, n] - imag * table[word, 1, n]
                total[1, n] += real * table[word, 1, n] + imag * table[word, 0, n]
        for n in range(num_antennas):
            phases[n, beam] = math.atan2(total[1, n], total[0, n])
    return phases, True
