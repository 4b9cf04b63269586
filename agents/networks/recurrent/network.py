"""The network of `recurrent`, written once for NumPy, which plays, and PyTorch, which trains.

It keeps a few numbers for each codeword, and treats all codewords alike, apart from a bias for
each. Hidden arrays are (channels, rows, batch, columns) over the codebook's layout, so that every
layer is one matrix product. Whatever goes in or comes out is (batch, codewords).
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.networks.operations import NUMPY, Operations, Tensor
from beam_env import Settings

_NUM_FEATURES = 9
_NUM_BLOCKS = 2
_FLOOR = 1e-4  # of a probability, before its logarithm
_LOGIT_SCALE = 2.0
_FIRST_CHIRP = 0.3  # at 0, widening would have no slope to follow
_SWEEP_RANGE = 7.0  # nepers of power: 30 dB


class State(NamedTuple):
    hidden: Tensor  # (channels, rows, batch, columns)
    data_logits: Tensor  # which codeword to serve with in the TTI that was just measured
    next_logits: Tensor  # which will be strong in the next
    shaping: Tensor  # (2 × pilots, batch, codewords): the turn and chirp of a pilot sent there


def _offsets(size: int, wraps: bool) -> Any:
    """(size, size): a number for each step from one place on an axis to another."""
    steps = np.arange(size)[:, None] - np.arange(size)
    return steps % size if wraps else steps + size - 1


def _matrices(kernels: Tensor, offsets: Tensor) -> Tensor:
    """(channels, size, size). Flattening copies them into the order in which products are fast."""
    return kernels[:, offsets].reshape(-1).reshape(-1, *offsets.shape)


def weight_shapes(settings: Settings, channels: int) -> dict[str, tuple[int, ...]]:
    array = settings.antenna_array()
    num_outputs = 2 + 2 * settings.num_beams * (not settings.family.measures_powers)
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
    """A gated recurrent unit for each codeword, joined by convolutions along the codebook."""

    def __init__(
        self, settings: Settings, weights: Mapping[str, Tensor], operations: Operations = NUMPY
    ) -> None:
        array = settings.antenna_array()
        self._weights = weights
        self._ops = operations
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
        if not settings.family.measures_powers:
            self._phases = operations.convert(array.codebook.T.astype(np.float32))
            self._steering = operations.convert(np.exp(1j * array.codebook).astype(np.complex64))
            columns = getattr(array, "columns", array.num_antennas)
            place = (2 * (np.arange(array.num_antennas) % columns) + 1) / columns - 1
            # Per unit: a turn by half a beamwidth, and a chirp that about doubles the width.
            shapes = np.array([np.pi / 2 * place, np.pi * place**2], np.float32)
            self._turn, self._chirp = operations.convert(shapes)

    def _on_grid(self, values: Tensor) -> Tensor:
        """From (channels, batch, codewords) to the hidden arrays' order."""
        return values.reshape(*values.shape[:2], *self._layout).swapaxes(1, 2)

    def _each_codeword(self, name: str, *inputs: Tensor) -> Tensor:
        """The same linear layer on every codeword's channels."""
        joined = self._ops.library.concatenate(inputs) if len(inputs) > 1 else inputs[0]
        return (self._weights[name] @ joined.reshape(len(joined), -1)).reshape(
            -1, *joined.shape[1:]
        )

    def _spread(self, values: Tensor, block: int) -> Tensor:
        """Each channel's own convolution along each axis, over its whole length."""
        up, across = self._kernels[block]
        channels, rows, _, columns = shape = values.shape
        spread = (values.reshape(channels, -1, columns) @ across).reshape(shape)
        if rows > 1:
            spread = spread + (up @ values.reshape(channels, rows, -1)).reshape(shape)
        return spread

    def _update(self, hidden: Tensor, features: list[Tensor], expected: Tensor) -> State:
        """expected: (batch, codewords), where the network thought the user would be."""
        ops = self._ops
        weights = self._weights
        stacked = ops.library.stack(
            [*features, expected, ops.library.log(expected + _FLOOR) / 5 + 1]
        )
        place = weights["place"][:, :, None]
        values = ops.relu(self._each_codeword("input", hidden, self._on_grid(stacked)) + place)
        attention = self._on_grid(expected[None])
        for block in range(_NUM_BLOCKS):
            context = weights[f"context_{block}"] @ (values * attention).sum(3).sum(1)
            bias = (context + weights[f"bias_{block}"][:, None])[:, None, :, None]
            mixed = self._each_codeword(f"mix_{block}", values, self._spread(values, block))
            values = values + ops.relu(mixed + bias)
        gate, candidate = self._each_codeword("gates", values).reshape(2, *hidden.shape)
        hidden = hidden + ops.sigmoid(gate) * (ops.library.tanh(candidate) - hidden)
        outputs = self._each_codeword("output", values).swapaxes(1, 2)
        outputs = outputs.reshape(len(outputs), *expected.shape)
        # Both sets of logits start from the last, so that an untrained network stays near the user.
        data_logits = ops.library.log(expected + _FLOOR) + _LOGIT_SCALE * outputs[0]
        chosen = self._on_grid(ops.softmax(data_logits)[None])
        nearby = (self._blur[0] @ chosen.reshape(len(self._blur[0]), -1)).reshape(chosen.shape)
        nearby = (nearby @ self._blur[1])[0].swapaxes(0, 1).reshape(expected.shape)
        next_logits = ops.library.log(nearby + _FLOOR) + _LOGIT_SCALE * outputs[1]
        return State(hidden, data_logits, next_logits, outputs[2:])

    def begin(self, first: Tensor) -> State:
        """first: each codeword's share of the power in the first sweep, or 1 at the best."""
        library = self._ops.library
        relative = first / library.amax(first, -1)[:, None]
        level = self._ops.relu(1 + library.log(relative + 1e-9) / _SWEEP_RANGE)
        blank = 0 * first
        hidden = self._on_grid(library.stack([blank] * len(self._weights["place"])))
        return self._update(hidden, [blank] * (_NUM_FEATURES - 3) + [level], first)

    def pilots(self, state: State, anchors: Tensor) -> Tensor:
        """Phases (batch, num_antennas, pilots): codewords, each turned and widened as it sees fit.

        anchors: (pilots, batch, codewords), 1 at each pilot's codeword.
        """
        turn = (state.shaping[0::2] * anchors).sum(-1)[..., None]
        chirp = (state.shaping[1::2] * anchors).sum(-1)[..., None] + _FIRST_CHIRP
        phases = anchors @ self._phases + turn * self._turn + chirp * self._chirp
        return phases.swapaxes(0, 1).swapaxes(1, 2)

    def after_pilots(self, state: State, phases: Tensor, measurement: Tensor) -> State:
        """For each codeword: how well a ray along it explains the pilots, and at what power.

        phases: from `pilots`. measurement: (batch, pilots), complex.
        """
        log = self._ops.library.log
        conjugate = self._ops.library.exp(-1j * phases.swapaxes(1, 2))
        sensing = conjugate @ self._steering / phases.shape[1]
        received = math.sqrt(self._snr) * measurement[:, :, None]
        gain = (sensing.real**2 + sensing.imag**2).sum(1) + 1e-4
        energy = (received.real**2 + received.imag**2).sum(1)
        match = (sensing.conj() * received).sum(1)
        explained = (match.real**2 + match.imag**2) / gain
        features = [
            explained / (energy + 1),
            log(1 + self._ops.relu(energy - explained)) / 3,
            log(1 + energy) / 3 + 0 * gain,
            log(gain + 3e-3) / 3 + 1,
            gain**0.5,
            log(1 + explained) / 3,
            0 * gain,
        ]
        return self._update(state.hidden, features, self._ops.softmax(state.next_logits))

    def after_reports(self, state: State, probed: Tensor, reports: Tensor) -> State:
        """probed: (batch, codewords), 1 where there is a report. reports: its power, else 0."""
        library = self._ops.library
        level = library.log(1 + self._snr * reports)
        loudest = library.amax(level, -1)[:, None]
        features = [
            probed,
            level / 3,
            probed * (level - loudest) / 3,
            probed * library.exp(level - loudest),
            loudest / 3 + 0 * level,
            probed * library.exp(-level),
            0 * level,
        ]
        return self._update(state.hidden, features, self._ops.softmax(state.next_logits))
