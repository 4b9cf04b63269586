"""The three networks that predict beams. The same code runs in NumPy and trains in PyTorch.

A network reads one window: the user's latest reports of the measured beams, Set B, and perhaps its
position. It gives a logit for each beam of the codebook, Set A, at each instant that is predicted.
`base.py` defines those terms. The classes here hold only a network's structure. Its weights are
passed in as a dictionary, with a matrix (inputs, outputs) under each layer's name, and its bias
under `<name>.bias`.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.networks.operations import NUMPY, Operations, Tensor
from agents.prediction.base import Observed, set_b_of, side_inputs
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import shown_spaces

Weights = Mapping[str, Tensor]
Layers = dict[str, tuple[int, int]]  # each layer's numbers of inputs and of outputs, by name
FORM = ("blocks", "centred")  # the options of `Centred`, which the other networks lack
_MOST_BLOCKS = 64
_DEPTH_DB = 50.0  # powers are clipped at this far below their report's strongest beam
_FARTHEST = 5.0  # inputs are clipped at so many standard deviations from their mean in training
# The beams form a grid, whose columns are azimuths. Because reports are noisy, any column within
# about this many dB of the strongest report may be the truly strongest.
_DOUBT_DB = 2.0
_PEAK_AMPLITUDE = 4.0  # the strongest beam's amplitude as an input; large, since most are near 0


class Features(NamedTuple):
    """A batch of windows, with each report split into its shape and its overall power.

    Attributes:
        pattern: Shape (windows, history, Set B). Each power in dB, relative to the strongest beam
            of its own report.
        levels: Shape (windows, history). The last entry is the latest report's strongest power in
            dB. The others are the earlier reports' strongest powers, relative to that.
        position: Shape (windows, numbers). The user's position, and any other observations.
    """

    pattern: Array
    levels: Array
    position: Array

    @classmethod
    def of(cls, observed: Observed) -> "Features":
        """The features of the env's observations. Without reports, the first two are empty."""
        position = side_inputs(observed)
        if (reports := observed.get("reports")) is None:
            return cls(np.zeros((len(position), 1, 0), np.float32), position[:, :0], position)
        levels = reports.max(2)
        pattern = np.maximum(reports - levels[..., None], -_DEPTH_DB)
        levels[:, :-1] -= levels[:, -1:]
        return cls(pattern, levels, position)

    def scales(self) -> dict[str, Array]:
        """Each field's mean and standard deviation, as `<field>.scale`. All beams share theirs."""
        parts = self._replace(pattern=self.pattern.reshape(-1, 1))._asdict()
        return {
            f"{name}.scale": np.array([values.mean(0), values.std(0) + 1e-3])
            for name, values in parts.items()
            if values.size
        }

    def standard(self, scales: Mapping[str, Array]) -> "Features":
        """The features, standardised with the statistics from `scales`, and clipped."""
        parts = []
        for name, values in self._asdict().items():
            mean, spread = scales.get(f"{name}.scale", (0, 1))
            parts.append(((values - mean) / spread).clip(-_FARTHEST, _FARTHEST))
        return Features(*parts)


def _dense(weights: Weights, name: str, inputs: Tensor) -> Tensor:
    """Apply the fully connected layer `name`."""
    return inputs @ weights[name] + weights[f"{name}.bias"]


def _normalised(values: Tensor) -> Tensor:
    """Scale each window's values to a root mean square of 1 (RMS normalisation)."""
    return values * ((values * values).mean(1)[:, None] + 1e-4) ** -0.5


class NetworkInput(NamedTuple):
    """A batch of windows, arranged for a network, with the way to read its result.

    A network may see the same windows in several arrangements, called views, and average them.

    Attributes:
        inputs: The network's input, with a leading axis of windows.
        outputs: Shape (windows, Set A), the index of the output that scores each beam. None means
            that the outputs are in the codebook's order.
        share: The weight of this view in the average: a number, or (windows, 1, 1).
    """

    inputs: Array
    outputs: Array | None = None
    share: Any = 1.0


class Architecture:
    """The structure of a network. Subclasses write `layers` and `forward`.

    Args:
        settings: The prediction env's settings, which give the sizes.
        shown: The names of the observations that the network reads.
        width: The size of its hidden layers. `WIDTH` is each subclass's default.

    Attributes:
        instants: The number of instants that are predicted.
        num_outputs: The number of logits for each instant.
        history: The number of reports that it reads, or 1 if it reads none.
        num_measured: The number of beams in a report, or 0 if it reads none.
        num_levels: The size of `Features.levels` for one window.
        num_coordinates: The size of `Features.position` for one window.
    """

    WIDTH: int

    def __init__(self, settings: Settings, shown: tuple[str, ...], width: int) -> None:
        self.width = width
        # In this env the action is (instants, Set A), and `num_beams` is the size of Set B.
        self.instants, self.num_outputs = settings.action_shape
        has_reports = "reports" in shown
        self.history = settings.history if has_reports else 1
        self.num_measured = settings.num_beams if has_reports else 0
        self.num_levels = self.history if has_reports else 0
        spaces = shown_spaces(settings)
        others = [name for name in shown if name != "reports"]
        self.num_coordinates = sum(math.prod(spaces[name].shape) for name in others)

    def layers(self) -> Layers:
        """The size of each layer, by name."""
        raise NotImplementedError

    def forward(self, ops: Operations, weights: Weights, inputs: Tensor) -> Tensor:
        """The logits, (windows, instants × num_outputs), for the `inputs` of a `NetworkInput`."""
        raise NotImplementedError

    def uses(self, layer: str) -> int:
        """How often the named layer is applied in the prediction of one window."""
        return 1

    def flops(self) -> int:
        """The floating-point operations of one prediction: two for each use of each weight."""
        return sum(2 * math.prod(size) * self.uses(name) for name, size in self.layers().items())

    def training_input(self, raw: Features, weights: Weights, rng: Any) -> NetworkInput:
        """The view for one step of training. By default, it is the standardised features in a row.

        Args:
            raw: The windows' features.
            weights: A dictionary that holds the statistics from `Features.scales`.
            rng: The generator, for a network that draws its view at random.
        """
        pattern, *rest = raw.standard(weights)
        return NetworkInput(np.hstack([pattern.reshape(len(pattern), -1), *rest]))

    def views(self, raw: Features, weights: Weights) -> Iterator[NetworkInput]:
        """The views whose results are averaged in a prediction. By default there is only one."""
        yield self.training_input(raw, weights, None)

    def chances(self, weights: Weights, observed: Observed) -> Array:
        """Each beam's probability of being the best, (windows, instants, Set A)."""
        total: Any = 0
        for view in self.views(Features.of(observed), weights):
            logits = self.forward(NUMPY, weights, view.inputs)
            logits = logits.reshape(len(logits), self.instants, -1)
            if view.outputs is not None:
                logits = np.take_along_axis(logits, view.outputs[:, None], 2)
            # `NUMPY.softmax` has a floor, under which the weakest beams would tie.
            odds = np.exp(logits.astype(float) - logits.max(2, keepdims=True))
            total += view.share * odds / odds.sum(2, keepdims=True)
        return total


class Perceptron(Architecture):
    """The network of `mlp`: two fully connected hidden layers."""

    WIDTH = 256

    def layers(self) -> Layers:
        """Each layer's (inputs, outputs) by name. The first reads a whole window at once."""
        inputs = self.history * self.num_measured + self.num_levels + self.num_coordinates
        return {
            "first": (inputs, self.width),
            "second": (self.width, self.width),
            "last": (self.width, self.instants * self.num_outputs),
        }

    def forward(self, ops: Operations, weights: Weights, inputs: Tensor) -> Tensor:
        """The logits (windows, instants × num_outputs) for `inputs` (windows, features)."""
        hidden = ops.relu(_dense(weights, "first", inputs))
        return _dense(weights, "last", ops.relu(_dense(weights, "second", hidden)))


class LstmNetwork(Architecture):
    """The network of `lstm`.

    One layer encodes each report, an LSTM runs along the reports, and a hidden layer of twice the
    width reads the LSTM's last output.
    """

    WIDTH = 128

    def layers(self) -> Layers:
        """Each layer's (inputs, outputs) by name. With one report there is no `memory`."""
        width = self.width
        levels_per_report = self.num_levels // self.history  # 1, or 0 without reports
        inputs = self.num_measured + levels_per_report + self.num_coordinates
        # `gates` and `memory` are the LSTM's matrices for its input and for its last output.
        layers = {"first": (inputs, width), "gates": (width, 4 * width)}
        if self.history > 1:
            layers["memory"] = (width, 4 * width)
        layers["head"] = (width, 2 * width)
        layers["last"] = (2 * width, self.instants * self.num_outputs)
        return layers

    def uses(self, layer: str) -> int:
        """The layers before `head` run for each report. At the first, there is no memory yet."""
        return {"first": self.history, "gates": self.history, "memory": self.history - 1}.get(
            layer, 1
        )

    def training_input(self, raw: Features, weights: Weights, rng: Any) -> NetworkInput:
        """The features as a sequence, (windows, history, inputs). Each step has the position."""
        pattern, levels, position = raw.standard(weights)
        levels = levels.reshape(len(levels), self.history, self.num_levels // self.history)
        return NetworkInput(np.dstack([pattern, levels, position[:, None].repeat(self.history, 1)]))

    def forward(self, ops: Operations, weights: Weights, inputs: Tensor) -> Tensor:
        """The logits (windows, instants × num_outputs) of `inputs` (windows, history, size)."""
        hidden, cell = None, 0
        for step in range(self.history):
            gates = _dense(weights, "gates", ops.relu(_dense(weights, "first", inputs[:, step])))
            if step > 0:
                gates = gates + _dense(weights, "memory", hidden)
            gates = gates.reshape(-1, 4, self.width).swapaxes(0, 1)
            input_gate, forget_gate, candidate, output_gate = gates
            kept = ops.sigmoid(forget_gate) * cell
            cell = kept + ops.sigmoid(input_gate) * ops.library.tanh(candidate)
            hidden = ops.sigmoid(output_gate) * ops.library.tanh(cell)
        return _dense(weights, "last", ops.relu(_dense(weights, "head", hidden)))


def _grid_positions(settings: Settings) -> tuple[Array, Array]:
    """The row and the column of each measured beam on Set A's grid of beams, both times two.

    A measured beam that is not in Set A, such as a wide one, lies at the centre of the beams that
    it covers. That may be halfway between two, which is why positions are doubled.
    """
    array = settings.antenna_array()
    set_b = set_b_of(settings)
    # `num_angles` is the number of codewords, the size of Set A.
    # `layout[1]` is the grid's number of columns, and `grid` is (row or column, Set A).
    grid = 2 * np.array(np.divmod(np.arange(settings.num_angles), array.layout[1]))
    # Set B is given either as indices into Set A, or as phases (num_antennas, beams).
    if set_b.ndim == 1:
        return grid[0, set_b], grid[1, set_b]
    # `cover` is (Set A, Set B). Squaring the power gain keeps side lobes from moving the centre.
    cover = np.abs(np.exp(1j * array.codebook).T @ np.exp(-1j * set_b)) ** 4 + 1e-12
    rows, columns = np.rint((grid @ cover / cover.sum(0)).round(6)).astype(int)
    return rows, columns


def _slots(rows: Array, columns: Array, centres: Array) -> Array:
    """Number the beams by where they lie relative to each view's centre.

    Args:
        rows: Shape (beams,), each beam's row.
        columns: Shape (beams,), each beam's column.
        centres: The columns that a view can be centred on. Centre k has the view 2k, and the
            mirrored view 2k + 1.

    Returns:
        Shape (views, beams), each beam's slot. Beams in the same row, at the same offset from their
        view's centre, have the same slot in all views.
    """
    # This is (centres, 2, beams). The factor −1 makes the mirrored views.
    offsets = (columns - centres[:, None, None]) * np.array([[1], [-1]])
    # Beams at the very same position are told apart by how many such beams come before them.
    twins = np.tril((rows == rows[:, None]) & (columns == columns[:, None]), -1).sum(1)
    keys = np.stack(np.broadcast_arrays(offsets, rows, twins), -1).reshape(-1, 3)
    return np.unique(keys, axis=0, return_inverse=True)[1].reshape(2 * len(centres), -1)


class Centred(Architecture):
    """The network of `predictor`: a gated residual network that is centred on the strongest beam.

    The beams form a grid, whose columns are azimuths. A view shifts that grid so that a strong
    measured column is in the middle, and may mirror it. Each beam's power goes to an input, or
    slot, that depends only on the beam's place in the shifted grid, and the outputs are shifted
    back. So what the network learns at one azimuth holds at all others, and in the mirror image.

    Its input row holds the slots of each report in dB and again as amplitudes, a one-hot code of
    the view, the levels and the position. Training draws one view at random. A prediction averages
    four: the two strongest columns, each mirrored and not.

    Args:
        blocks: The number of residual blocks. `Architecture` explains the arguments before it.
        centred: If False, it has only one view, which shifts nothing. That learns faster where the
            data is plentiful, and a shifted Set B looks little like itself.
    """

    WIDTH = 128

    def __init__(
        self,
        settings: Settings,
        shown: tuple[str, ...],
        width: int,
        blocks: int = 4,
        centred: bool = True,
    ) -> None:
        super().__init__(settings, shown, width)
        self._blocks = blocks
        self._num_views, self._num_slots = 0, self.num_measured
        if not (centred and self.num_measured):  # with no reports there is nothing to centre on
            return
        rows, columns = _grid_positions(settings)
        centres, centre_of_beam = np.unique(columns, return_inverse=True)
        # The measured beams in the order of their columns, and where each column starts in that.
        self._by_column = np.argsort(centre_of_beam, kind="stable")
        self._column_starts = np.searchsorted(centre_of_beam[self._by_column], range(len(centres)))
        self._input_slots = _slots(rows, columns, centres)
        # So far `num_outputs` is the size of Set A. It becomes the number of their slots.
        rows, columns = np.divmod(np.arange(self.num_outputs), settings.antenna_array().layout[1])
        self._output_slots = _slots(rows, 2 * columns, centres)
        self._num_views, self._num_slots = len(self._input_slots), int(self._input_slots.max()) + 1
        self.num_outputs = int(self._output_slots.max()) + 1

    def layers(self) -> Layers:
        """Each layer's (inputs, outputs) by name. A residual block has one `in` and one `out`."""
        others = self._num_views + self.num_levels + self.num_coordinates
        layers = {"first": (2 * self.history * self._num_slots + others, self.width)}
        for block in range(self._blocks):
            layers[f"in{block}"] = self.width, 2 * self.width
            layers[f"out{block}"] = self.width, self.width
        return layers | {"last": (self.width, self.instants * self.num_outputs)}

    def uses(self, layer: str) -> int:
        """Every layer runs once for each view, of which there are four unless Set B has fewer."""
        return min(self._num_views, 4) or 1

    def forward(self, ops: Operations, weights: Weights, inputs: Tensor) -> Tensor:
        """The logits (windows, instants × num_outputs) of one view per window, still shifted."""
        hidden = _dense(weights, "first", inputs)
        for block in range(self._blocks):
            inner = _dense(weights, f"in{block}", _normalised(hidden))
            gates, values = inner[:, : self.width], inner[:, self.width :]  # for a SwiGLU unit
            hidden = hidden + _dense(weights, f"out{block}", gates * ops.sigmoid(gates) * values)
        return _dense(weights, "last", _normalised(hidden))

    def _features(self, raw: Features, weights: Weights) -> Features:
        """The standardised features, with each report once in dB and once as amplitudes.

        Decibels show the weak beams, and amplitudes tell the strong ones apart.
        """
        features = raw.standard(weights)
        amplitudes = _PEAK_AMPLITUDE * np.exp(raw.pattern * np.float32(np.log(10) / 20))
        return features._replace(pattern=np.hstack([features.pattern, amplitudes]))

    def _strengths(self, raw: Features) -> Array:
        """Each column's top power in the latest report, (windows, centres), in `_DOUBT_DB`s."""
        latest = raw.pattern[:, -1, self._by_column]
        return np.maximum.reduceat(latest, self._column_starts, 1) / _DOUBT_DB

    def _view(self, features: Features, views: Array, share: Any = 1.0) -> NetworkInput:
        """Arrange each window's features in its own view, whose numbers are `views`, (windows,)."""
        # `num_reports` is twice the history, since `_features` gives each report in two forms.
        count, num_reports, _ = features.pattern.shape
        start = num_reports * self._num_slots
        inputs = np.zeros((count, self.layers()["first"][0]), np.float32)
        windows = np.arange(count)
        for report in range(num_reports):
            slots = report * self._num_slots + self._input_slots[views]
            inputs[windows[:, None], slots] = features.pattern[:, report]
        inputs[windows, start + views] = 1
        inputs[:, start + self._num_views :] = np.hstack(features[1:])
        return NetworkInput(inputs, self._output_slots[views], share)

    def training_input(self, raw: Features, weights: Weights, rng: Any) -> NetworkInput:
        """One random view of each window. Its centre is the strongest column after adding noise."""
        if not self._num_views:
            pattern, *rest = self._features(raw, weights)
            return NetworkInput(np.hstack([pattern.reshape(len(pattern), -1), *rest]))
        strengths = self._strengths(raw)
        centres = (strengths + rng.standard_normal(strengths.shape, np.float32)).argmax(1)
        views = 2 * centres + rng.integers(2, size=len(centres))
        return self._view(self._features(raw, weights), views)

    def views(self, raw: Features, weights: Weights) -> Iterator[NetworkInput]:
        """Four views, weighted by a softmax of the two strongest columns' powers."""
        if not self._num_views:
            yield from super().views(raw, weights)
            return
        features, strengths = self._features(raw, weights), self._strengths(raw)
        centres = np.argsort(-strengths, 1, kind="stable")[:, :2]
        # Each centre's weight is halved, between its plain view and its mirrored one.
        shares = NUMPY.softmax(np.take_along_axis(strengths, centres, 1)) / 2
        for centre, share in zip(centres.T, shares.T, strict=True):
            for mirrored in (0, 1):
                yield self._view(features, 2 * centre + mirrored, share[:, None, None])


# By the name of the built-in agent that runs the network.
ARCHITECTURES: dict[str, type[Architecture]] = {
    "predictor": Centred,
    "mlp": Perceptron,
    "lstm": LstmNetwork,
}


def architecture_of(
    settings: Settings, shown: Iterable[str], training: Mapping[str, Any]
) -> Architecture:
    """The network for an env that a record of training describes.

    Args:
        settings: The prediction env's settings.
        shown: The names of the observations that the network reads.
        training: Its `algorithm`, and perhaps its `width` and the options in `FORM`. One that is
            missing or None takes the network's own default.
    """
    kind = ARCHITECTURES[training["algorithm"]]
    form = {name: training[name] for name in FORM if training.get(name) is not None}
    if form and kind is not Centred:
        raise ValueError(f"Only predictor has that option. Leave out {' and '.join(form)}")
    checks.whole("blocks", form.get("blocks", 1), 1, _MOST_BLOCKS)
    if not isinstance(form.get("centred", True), bool):
        raise ValueError(f"centred must be True or False, got {form['centred']!r}")
    return kind(settings, tuple(shown), training.get("width") or kind.WIDTH, **form)
