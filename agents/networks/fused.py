"""A feedforward policy's whole decision for one observation, in one compiled call.

A decision has three stages: the tracker's belief becomes the network's input, the network runs, and
its output becomes the phases of the pilots. `PolicyAgent` normally does those in NumPy, with a
`Codec` from `beam_env.wrappers` for the first and the last. For one observation, the overhead of
those calls outweighs the arithmetic. The kernels here give the same phases up to rounding, for the
two forms of action that the built-in trained agents `neural` and `neural-loss` use.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.networks.feedforward import Policy
from beam_env._kernels.jit import inline, kernel, wrap
from beam_env.common.types import TWO_PI, Array
from beam_env.wrappers import FeatureLayout, describe, view


class PackedNetwork(NamedTuple):
    """A ReLU network as plain arrays, which a kernel can take.

    Attributes:
        weights: All layers in one flat array. Each has its bias (outputs,), followed by its matrix
            (inputs, outputs), row by row.
        widths: The size of the input, and then that of each layer's output.
        num_beams: The number of pilots that the output describes.
    """

    weights: Array
    widths: Array
    num_beams: int

    @classmethod
    def of(cls, policy: Policy, snr_db: float, num_beams: int) -> "PackedNetwork":
        """Pack a policy whose last input is the SNR, for an env with this SNR.

        The scaling of the inputs and the constant SNR are both folded into the first layer.
        """
        (weight, bias), *later_layers = policy.layers
        # The policy applies its first layer, (inputs, outputs), to (input − offset) × scale.
        weight = policy.scale[:, None] * weight
        bias = bias - policy.offset @ weight + snr_db * weight[-1]
        layers = [(weight[:-1], bias), *later_layers]
        pieces = []
        widths = [len(weight) - 1]
        for layer_weight, layer_bias in layers:
            pieces += [layer_bias, layer_weight.ravel()]
            widths.append(len(layer_bias))
        return cls(np.concatenate(pieces, dtype=np.float32), np.array(widths), num_beams)


@inline
def _forward(values: Array, network: PackedNetwork) -> Array:
    """The last layer's output. The inputs are never negative, so a ReLU leaves them unchanged."""
    weights = network.weights
    start = 0  # where the present layer begins in `weights`
    for width in network.widths[1:]:
        sums = weights[start : start + width].copy()  # the bias
        for unit in range(len(values)):
            value = values[unit]
            row = start + (unit + 1) * width
            if value > 0:  # the ReLU, which also saves about half the work
                for output in range(width):
                    # An unsigned index spares Numba's check for negative ones.
                    sums[output] += value * weights[np.uint64(row + output)]
        start += (len(values) + 1) * width
        values = sums
    return values


@inline
def _is_distribution(masses: Array) -> bool:
    """Whether the values sum to one, and none is negative."""
    total = np.float32(0)
    has_negative = False
    for index in range(len(masses)):
        total += masses[index]
        has_negative |= masses[index] < 0
    return bool(abs(total - 1) <= 1e-3) and not has_negative


@kernel
def decide_on_prior(
    prior: Array, weights: Array, widths: Array, num_beams: int
) -> tuple[Array, bool]:
    """Decide with a network that gives a cosine and a sine for each antenna (action "cos-sin").

    Args:
        prior: Shape (1, num_angles), the probability of each angle.
        weights: As in `PackedNetwork`.
        widths: As in `PackedNetwork`.
        num_beams: The number of pilots.

    Returns:
        The phases in radians, (num_antennas, num_beams), and whether the prior was a probability
        distribution. If it was not, the phases mean nothing.
    """
    # The network sees the prior on a log scale, rolled so that its peak is in the middle.
    # Entry i of `seen[0]` shows the angle i + `shifts[0]`.
    seen, shifts = view(prior, True, True)  # the two flags are `center` and `compress`
    values = _forward(seen[0], PackedNetwork(weights, widths, num_beams))
    num_antennas = len(values) // (2 * num_beams)
    phases = np.empty((num_antennas, num_beams), np.float32)
    for pair in range(num_antennas * num_beams):
        beam, antenna = divmod(pair, num_antennas)
        # A linear phase ramp steers the beam back from the middle to the prior's peak.
        ramp = TWO_PI * shifts[0] * antenna / prior.shape[1]
        phases[antenna, beam] = wrap(math.atan2(values[2 * pair + 1], values[2 * pair]) + ramp)
    return phases, _is_distribution(prior[0])


@kernel
def decide_on_belief(
    belief: Array, network: PackedNetwork, layout: FeatureLayout, table: Array
) -> tuple[Array, bool]:
    """Decide with a network that forms each pilot from steering vectors (action "spectrum").

    The candidate vectors, or words, depend on the belief: they point at and near its peaks, and in
    coarse directions elsewhere. The network gives each pilot a complex weight for each word.

    Args:
        belief: Shape (power levels + 1, directions), the belief of the tracker for drives, which
            are ray-traced trajectories. All rows but the last are a joint distribution.
            The last marks the directions in which rays were seen lately.
        network: The policy's layers.
        layout: The `BeliefCodec`'s description of the network's input.
        table: Shape (all words, 2, num_antennas), the real and imaginary parts of every word.

    Returns:
        The phases in radians, (num_antennas, num_beams), and whether the belief was a probability
        distribution. If it was not, the phases mean nothing.
    """
    num_beams, num_antennas = network.num_beams, table.shape[2]
    phases = np.empty((num_antennas, num_beams), np.float32)
    num_words = network.widths[-1] // (2 * num_beams)
    if not _is_distribution(belief[:-1].ravel()):
        return phases, False
    seen = np.empty(network.widths[0], np.float32)  # the network's input
    words = np.empty(num_words, np.int64)  # the candidates' rows in `table`
    gates = np.empty(num_words, np.float32)  # the codec's own factor on each candidate's weight
    # This fills in those three arrays from the belief.
    describe(belief, layout, seen, words, gates)
    values = _forward(seen, network)
    # Each pilot keeps only the phases of Σ gate × weight × word.
    for beam in range(num_beams):
        total = np.zeros((2, num_antennas), np.float32)
        for k in range(num_words):
            # The output is (pilots, words, 2), with the real and imaginary part of each weight.
            at, word = 2 * (beam * num_words + k), words[k]
            real, imag = gates[k] * values[at], gates[k] * values[at + 1]
            for n in range(num_antennas):
                total[0, n] += real * table[word, 0, n] - imag * table[word, 1, n]
                total[1, n] += real * table[word, 1, n] + imag * table[word, 0, n]
        for n in range(num_antennas):
            phases[n, beam] = math.atan2(total[1, n], total[0, n])
    return phases, True
