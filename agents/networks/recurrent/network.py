"""The network of the agent `recurrent`. The same code runs in NumPy and trains in PyTorch.

The network keeps a hidden vector for each codeword, whose entries are called channels, as in any
convolutional network. All codewords share their weights, apart from one bias for each. In every
time slot (TTI):

1. The measurement is turned into a few features for each codeword.
2. Convolutions along the codebook's rows and columns mix the codewords' features and states.
3. A gated recurrent unit updates each codeword's hidden vector.
4. A last layer gives logits for the data beam, logits for the beams that will be strong in the next
   TTI, and the shapes of the next pilots.

Hidden arrays have the shape (channels, rows, batch, columns), where rows and columns are those of
the codebook's grid of beams. In that order every layer is one matrix product. Inputs and outputs
have the shape (batch, codewords). Logarithms among the features are divided by 3 or 5, and shifted,
only to bring them to about the range from −1 to 1.

A codeword is a beam of the codebook. An env sends either pilots, which are beams with any phases
that each give a complex sample, or probes, which are codewords that each give a power.

The data beam is the codeword that serves the user. A pilot's *turn* steers it away from its
codeword, and its *chirp* widens it.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.networks.operations import NUMPY, Operations, Tensor
from beam_env import Settings

# A codeword has six features from the measurement, one from the episode's first observation, and
# two from the last forecast.
_NUM_MEASURED_FEATURES = 6
_NUM_FEATURES = _NUM_MEASURED_FEATURES + 3
_NUM_BLOCKS = 2  # residual blocks, each with one convolution
_FLOOR = 1e-4  # is added to a probability before its logarithm is taken
_LOGIT_SCALE = 2.0  # multiplies the last layer's corrections to the logits
# The chirp of an untrained network's pilots. At 0 the beam's width would have no gradient.
_FIRST_CHIRP = 0.3
_SWEEP_RANGE = 7.0  # the first observation's feature spans a power ratio of exp(7), or 30 dB
# The outputs that shape each beam, by what the env measures. A pilot has a turn and a chirp.
_SHAPING_OUTPUTS = {"pilots": 2, "powers": 0}


class RecurrentState(NamedTuple):
    """The network's memory and outputs after a TTI.

    Attributes:
        hidden: Shape (channels, rows, batch, columns), each codeword's hidden vector.
        data_logits: Shape (batch, codewords), for the data beam of the TTI that was just measured.
        next_logits: Shape (batch, codewords), the forecast of the next TTI's strong beams.
        shaping: Shape (2 × pilots, batch, codewords). Entries 2k and 2k + 1 are the turn and the
            chirp that pilot k gets if it is based on that codeword. It is empty for probes.
    """

    hidden: Tensor
    data_logits: Tensor
    next_logits: Tensor
    shaping: Tensor


def _offsets(size: int, wraps: bool) -> Any:
    """For each pair of positions on an axis, (size, size), the kernel's tap that joins them.

    The tap depends only on their difference, which is circular if the codebook `wraps` around.
    """
    steps = np.arange(size)[:, None] - np.arange(size)
    return steps % size if wraps else steps + size - 1


def _matrices(kernels: Tensor, offsets: Tensor) -> Tensor:
    """Each channel's convolution as a matrix, (channels, size, size), from its kernel's taps.

    Flattening and reshaping makes a contiguous copy, with which the products are faster.
    """
    return kernels[:, offsets].reshape(-1).reshape(-1, *offsets.shape)


def weight_shapes(settings: Settings, channels: int) -> dict[str, tuple[int, ...]]:
    """The name and the shape of each array of weights, for an env and a number of channels.

    `input`, `gates` and `output` are the first layer, the recurrent unit and the last layer.
    `place` is each codeword's bias. The kernels `blur_up` and `blur_across` spread the data beam's
    probabilities into the forecast. Each block has the kernels `up` and `across`, the layers `mix`
    and `context`, and a `bias`.
    """
    array = settings.antenna_array()
    # The first two outputs are the logits of the data beam and of the forecast.
    # `num_beams` is the number of pilots or probes per time slot.
    num_outputs = 2 + _SHAPING_OUTPUTS[settings.family.measures] * settings.num_beams
    shapes: dict[str, tuple[int, ...]] = {
        "input": (channels, channels + _NUM_FEATURES),
        "place": (channels, *array.layout),
        "gates": (2 * channels, channels),
        "output": (num_outputs, channels),
    }
    for axis, size in zip(("up", "across"), array.layout, strict=True):
        num_offsets = int(_offsets(size, array.wraps).max()) + 1
        shapes[f"blur_{axis}"] = (num_offsets,)
        shapes |= {f"{axis}_{block}": (channels, num_offsets) for block in range(_NUM_BLOCKS)}
    for block in range(_NUM_BLOCKS):
        shapes[f"mix_{block}"] = (channels, 2 * channels)
        shapes[f"context_{block}"] = (channels, channels)
        shapes[f"bias_{block}"] = (channels,)
    return shapes


class RecurrentNetwork:
    """A gated recurrent unit for each codeword, joined by convolutions along the codebook.

    Args:
        settings: The env's settings, which give the codebook and the SNR.
        weights: Arrays of the shapes that `weight_shapes` lists.
        operations: The array library that the weights belong to.
    """

    def __init__(
        self, settings: Settings, weights: Mapping[str, Tensor], operations: Operations = NUMPY
    ) -> None:
        array = settings.antenna_array()
        self._array = array
        self._weights = weights
        self._ops = operations
        # The numbers of rows and of columns in the codebook's grid of beams.
        self._layout = array.layout
        self._snr = float(settings.snrs[0])
        up, across = (operations.convert(_offsets(size, array.wraps)) for size in array.layout)
        self._kernels = [
            (_matrices(weights[f"up_{block}"], up), _matrices(weights[f"across_{block}"], across))
            for block in range(_NUM_BLOCKS)
        ]
        self._blur = (
            operations.softmax(weights["blur_up"][up]),
            operations.softmax(weights["blur_across"][across]),
        )

    # Only pilots need the next three tables, so they are made on first use.

    @functools.cached_property
    def _phases(self) -> Tensor:
        """The codewords' phases in radians, (codewords, num_antennas)."""
        return self._ops.convert(self._array.codebook.T.astype(np.float32))

    @functools.cached_property
    def _steering(self) -> Tensor:
        """The codewords as complex vectors, (num_antennas, codewords)."""
        return self._ops.convert(np.exp(1j * self._array.codebook).astype(np.complex64))

    @functools.cached_property
    def _turn_and_chirp(self) -> Tensor:
        """The phases, (2, num_antennas), of one unit of turn and of one unit of chirp.

        A unit of turn is a linear phase that steers the beam by half a beamwidth. A unit of chirp
        is a quadratic phase that about doubles its width.
        """
        num_antennas = self._array.num_antennas
        columns = getattr(self._array, "columns", num_antennas)
        across = (2 * (np.arange(num_antennas) % columns) + 1) / columns - 1  # from −1 to 1
        return self._ops.convert(np.array([np.pi / 2 * across, np.pi * across**2], np.float32))

    def _on_grid(self, values: Tensor) -> Tensor:
        """Reshape (channels, batch, codewords) to (channels, rows, batch, columns)."""
        return values.reshape(*values.shape[:2], *self._layout).swapaxes(1, 2)

    def _each_codeword(self, name: str, *inputs: Tensor) -> Tensor:
        """Join the inputs' channels, and apply the linear layer `name` at each codeword."""
        joined = self._ops.library.concatenate(inputs) if len(inputs) > 1 else inputs[0]
        return (self._weights[name] @ joined.reshape(len(joined), -1)).reshape(
            -1, *joined.shape[1:]
        )

    def _spread(self, values: Tensor, block: int) -> Tensor:
        """Convolve each channel along the columns and along the rows, and add the two results."""
        up, across = self._kernels[block]
        shape = values.shape
        channels, rows, _, columns = shape
        spread = (values.reshape(channels, -1, columns) @ across).reshape(shape)
        if rows > 1:
            spread = spread + (up @ values.reshape(channels, rows, -1)).reshape(shape)
        return spread

    def _update(self, hidden: Tensor, features: list[Tensor], expected: Tensor) -> RecurrentState:
        """Run the network for one TTI.

        Args:
            hidden: The hidden vectors after the last TTI.
            features: Seven arrays (batch, codewords) that describe the measurement.
            expected: Shape (batch, codewords), the last forecast as probabilities.
        """
        ops = self._ops
        weights = self._weights
        stacked = ops.library.stack(
            [*features, expected, ops.library.log(expected + _FLOOR) / 5 + 1]
        )
        place = weights["place"][:, :, None]
        values = ops.relu(self._each_codeword("input", hidden, self._on_grid(stacked)) + place)

        # Each residual block adds a convolution, and a context that all codewords share. The
        # context is the mean of their channels, weighted by the forecast.
        attention = self._on_grid(expected[None])
        for block in range(_NUM_BLOCKS):
            context = weights[f"context_{block}"] @ (values * attention).sum(3).sum(1)
            bias = (context + weights[f"bias_{block}"][:, None])[:, None, :, None]
            mixed = self._each_codeword(f"mix_{block}", values, self._spread(values, block))
            values = values + ops.relu(mixed + bias)

        # The gated recurrent unit.
        gate, candidate = self._each_codeword("gates", values).reshape(2, *hidden.shape)
        hidden = hidden + ops.sigmoid(gate) * (ops.library.tanh(candidate) - hidden)

        outputs = self._each_codeword("output", values).swapaxes(1, 2)
        outputs = outputs.reshape(len(outputs), *expected.shape)
        # The outputs are only corrections, so that an untrained network stays near the user. The
        # data beam's logits correct the last forecast, and the next forecast corrects a blurred
        # copy of the data beam's probabilities.
        data_logits = ops.library.log(expected + _FLOOR) + _LOGIT_SCALE * outputs[0]
        chosen = self._on_grid(ops.softmax(data_logits)[None])
        # Blur between the rows, and then between the columns.
        nearby = (self._blur[0] @ chosen.reshape(len(self._blur[0]), -1)).reshape(chosen.shape)
        nearby = (nearby @ self._blur[1])[0].swapaxes(0, 1).reshape(expected.shape)
        next_logits = ops.library.log(nearby + _FLOOR) + _LOGIT_SCALE * outputs[1]
        return RecurrentState(hidden, data_logits, next_logits, outputs[2:])

    def begin(self, first: Tensor) -> RecurrentState:
        """The state at the start of an episode.

        Args:
            first: Shape (batch, codewords). It holds each codeword's fraction of the power in an
                initial sweep of all beams, or just 1 at the best beam.
        """
        library = self._ops.library
        relative = first / library.amax(first, -1)[:, None]
        # This is 1 at the strongest codeword, and falls linearly in dB to 0.
        level = self._ops.relu(1 + library.log(relative + 1e-9) / _SWEEP_RANGE)
        blank = 0 * first
        hidden = self._on_grid(library.stack([blank] * len(self._weights["place"])))
        nothing_measured = [blank] * _NUM_MEASURED_FEATURES
        return self._update(hidden, [*nothing_measured, level], first)

    def pilots(self, state: RecurrentState, anchors: Tensor) -> Tensor:
        """Make pilots from codewords, by steering and widening each as the network has chosen.

        Args:
            state: The state after the last TTI.
            anchors: Shape (pilots, batch, codewords), with 1 at each pilot's codeword, else 0.

        Returns:
            The phases in radians, (batch, num_antennas, pilots).
        """
        turn = (state.shaping[0::2] * anchors).sum(-1)[..., None]
        chirp = (state.shaping[1::2] * anchors).sum(-1)[..., None] + _FIRST_CHIRP
        unit_turn, unit_chirp = self._turn_and_chirp
        phases = anchors @ self._phases + turn * unit_turn + chirp * unit_chirp
        return phases.swapaxes(0, 1).swapaxes(1, 2)

    def after_pilots(
        self, state: RecurrentState, phases: Tensor, measurement: Tensor
    ) -> RecurrentState:
        """The next state, given the complex samples y that the pilots received.

        Each codeword's features say how well a single ray in its direction would explain y. Below,
        s is the pilots' response to such a ray, and y is scaled so that the noise has power 1.

        Args:
            state: The state after the last TTI.
            phases: Shape (batch, num_antennas, pilots), from `pilots`.
            measurement: Shape (batch, pilots), as the env gives it.
        """
        log = self._ops.library.log
        conjugate = self._ops.library.exp(-1j * phases.swapaxes(1, 2))
        # The division makes |s| = 1 for a pilot that is the codeword itself.
        sensing = conjugate @ self._steering / phases.shape[1]  # s, (batch, pilots, codewords)
        received = math.sqrt(self._snr) * measurement[:, :, None]
        gain = (sensing.real**2 + sensing.imag**2).sum(1) + 1e-4  # ‖s‖²
        energy = (received.real**2 + received.imag**2).sum(1)  # ‖y‖²
        match = (sensing.conj() * received).sum(1)  # sᴴy
        explained = (match.real**2 + match.imag**2) / gain  # the energy of y along s
        features = [
            explained / (energy + 1),
            log(1 + self._ops.relu(energy - explained)) / 3,
            log(1 + energy) / 3 + 0 * gain,  # adding zeros repeats it for every codeword
            log(gain + 3e-3) / 3 + 1,
            gain**0.5,
            log(1 + explained) / 3,
            0 * gain,  # the feature of the episode's first observation
        ]
        return self._update(state.hidden, features, self._ops.softmax(state.next_logits))

    def after_reports(
        self, state: RecurrentState, probed: Tensor, reports: Tensor
    ) -> RecurrentState:
        """The next state, given the powers that the user reported of the probed codewords.

        Args:
            state: The state after the last TTI.
            probed: Shape (batch, codewords), with 1 where a codeword was probed, else 0.
            reports: Shape (batch, codewords), the linear powers, with 0 where none was probed.
        """
        library = self._ops.library
        # `level` is ln(1 + SNR). The features compare it with the strongest probe's, in logarithms
        # and as a ratio. exp(−level) is near 1 where a probe received almost nothing.
        level = library.log(1 + self._snr * reports)
        strongest = library.amax(level, -1)[:, None]
        features = [
            probed,
            level / 3,
            probed * (level - strongest) / 3,
            probed * library.exp(level - strongest),
            strongest / 3 + 0 * level,  # adding zeros repeats it for every codeword
            probed * library.exp(-level),
            0 * level,  # the feature of the episode's first observation
        ]
        return self._update(state.hidden, features, self._ops.softmax(state.next_logits))
