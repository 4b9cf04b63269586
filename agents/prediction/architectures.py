"""The networks that score beams, written once for NumPy, which plays, and PyTorch, which trains."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.networks.operations import NUMPY, Operations, Tensor
from agents.prediction.base import Observed, side_inputs
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import shown_spaces

Weights = Mapping[str, Tensor]
Layers = dict[str, tuple[int, int]]  # the inputs and outputs of each
_DEPTH_DB = 50.0  # how far under the strongest beam a report still counts
_FARTHEST = 5.0  # standard deviations from what training saw
_DOUBT_DB = 2.0  # of which measured column is the strongest
_PEAK_AMPLITUDE = 4.0  # few beams are strong, so these inputs need to be large


class Features(NamedTuple):
    pattern: Array  # (windows, history, Set B): each report against its strongest beam
    levels: Array  # (windows, history): those beams against the latest one, and that one's own dB
    position: Array  # (windows, numbers): the position and any other inputs beside the reports

    @classmethod
    def of(cls, observed: Observed) -> "Features":
        position = side_inputs(observed)
        if (reports := observed.get("reports")) is None:
            return cls(np.zeros((len(position), 1, 0), np.float32), position[:, :0], position)
        levels = reports.max(2)
        pattern = np.maximum(reports - levels[..., None], -_DEPTH_DB)
        levels[:, :-1] -= levels[:, -1:]
        return cls(pattern, levels, position)

    def scales(self) -> dict[str, Array]:
        """The mean and the spread of each part. The beams of a pattern share theirs."""
        parts = self._replace(pattern=self.pattern.reshape(-1, 1))._asdict()
        return {
            f"{name}.scale": np.array([values.mean(0), values.std(0) + 1e-3])
            for name, values in parts.items()
            if values.size
        }

    def standard(self, scales: Mapping[str, Array]) -> "Features":
        parts = []
        for name, values in self._asdict().items():
            mean, spread = scales.get(f"{name}.scale", (0, 1))
            parts.append(((values - mean) / spread).clip(-_FARTHEST, _FARTHEST))
        return Features(*parts)


def _dense(weights: Weights, name: str, inputs: Tensor) -> Tensor:
    return inputs @ weights[name] + weights[f"{name}.bias"]


def _normalised(values: Tensor) -> Tensor:
    return values * ((values * values).mean(1)[:, None] + 1e-4) ** -0.5


class View(NamedTuple):
    """One way to show a batch of windows to a network."""

    inputs: Array
    outputs: Array | None = None  # (windows, Set A): which one scores each beam, if not in order
    share: Any = 1.0  # of the final score


class Architecture:
    WIDTH: int

    def __init__(self, settings: Settings, shown: tuple[str, ...], width: int) -> None:
        self.width = width
        self.instants, self.num_outputs = settings.action_shape
        self.history = settings.own.history if "reports" in shown else 1
        self.num_measured = settings.num_beams * ("reports" in shown)
        self.num_levels = self.history * ("reports" in shown)
        spaces = shown_spaces(settings)
        others = [name for name in shown if name != "reports"]
        self.num_coordinates = sum(math.prod(spaces[name].shape) for name in others)

    def layers(self) -> Layers:
        raise NotImplementedError

    def forward(self, ops: Operations, weights: Weights, inputs: Tensor) -> Tensor:
        """Logits (windows, instants × outputs)."""
        raise NotImplementedError

    def drawn_view(self, raw: Features, weights: Weights, rng: Any) -> View:
        """For a step of training."""
        pattern, *rest = raw.standard(weights)
        return View(np.hstack([pattern.reshape(len(pattern), -1), *rest]))

    def views(self, raw: Features, weights: Weights) -> Iterator[View]:
        yield self.drawn_view(raw, weights, None)

    def chances(self, weights: Weights, observed: Observed) -> Array:
        """(windows, instants, Set A), each instant's summing to one."""
        total: Any = 0
        for view in self.views(Features.of(observed), weights):
            logits = self.forward(NUMPY, weights, view.inputs)
            logits = logits.reshape(len(logits), self.instants, -1)
            if view.outputs is not None:
                logits = np.take_along_axis(logits, view.outputs[:, None], 2)
            # Without a floor, so that even the weakest beams keep their order.
            odds = np.exp(logits.astype(float) - logits.max(2, keepdims=True))
            total += view.share * odds / odds.sum(2, keepdims=True)
        return total


class Plain(Architecture):
    """Two hidden layers."""

    WIDTH = 256

    def layers(self) -> Layers:
        inputs = self.history * self.num_measured + self.num_levels + self.num_coordinates
        return {
            "first": (inputs, self.width),
            "second": (self.width, self.width),
            "last": (self.width, self.instants * self.num_outputs),
        }

    def forward(self, ops: Operations, weights: Weights, inputs: Tensor) -> Tensor:
        hidden = ops.relu(_dense(weights, "first", inputs))
        return _dense(weights, "last", ops.relu(_dense(weights, "second", hidden)))


class Lstm(Architecture):
    """A layer for each report, an LSTM along the reports, and a hidden layer twice as wide."""

    WIDTH = 128

    def layers(self) -> Layers:
        width, inputs = self.width, self.num_measured + bool(self.num_levels) + self.num_coordinates
        return {
            "first": (inputs, width),
            "gates": (width, 4 * width),
            **({"memory": (width, 4 * width)} if self.history > 1 else {}),
            "head": (width, 2 * width),
            "last": (2 * width, self.instants * self.num_outputs),
        }

    def drawn_view(self, raw: Features, weights: Weights, rng: Any) -> View:
        pattern, levels, position = raw.standard(weights)
        levels = levels.reshape(len(levels), self.history, bool(self.num_levels) * 1)
        return View(np.dstack([pattern, levels, position[:, None].repeat(self.history, 1)]))

    def forward(self, ops: Operations, weights: Weights, inputs: Tensor) -> Tensor:
        hidden, cell, width = None, 0, self.width
        for step in range(self.history):
            gates = _dense(weights, "gates", ops.relu(_dense(weights, "first", inputs[:, step])))
            if step:
                gates = gates + _dense(weights, "memory", hidden)
            enter, keep, new, show = gates.reshape(-1, 4, width).swapaxes(0, 1)
            cell = ops.sigmoid(keep) * cell + ops.sigmoid(enter) * ops.library.tanh(new)
            hidden = ops.sigmoid(show) * ops.library.tanh(cell)
        return _dense(weights, "last", ops.relu(_dense(weights, "head", hidden)))


def _homes(settings: Settings) -> tuple[Array, Array]:
    """The row and the column of each measured beam on Set A's grid, in half steps.

    A beam that is not of Set A lies at the centre of those that it covers.
    """
    array = settings.antenna_array()
    set_b = settings.own.measured_beams(array)
    grid = 2 * np.array(np.divmod(np.arange(settings.num_angles), array.layout[1]))
    if set_b.ndim == 1:
        return grid[0, set_b], grid[1, set_b]
    cover = np.abs(np.exp(1j * array.codebook).T @ np.exp(-1j * set_b)) ** 4 + 1e-12
    rows, columns = np.rint((grid @ cover / cover.sum(0)).round(6)).astype(int)
    return rows, columns


def _slots(rows: Array, columns: Array, centres: Array) -> Array:
    """(views, beams): beams that lie alike from a view's centre have the same number.

    Each centre has two views, of which the second is mirrored.
    """
    offsets = (columns - centres[:, None, None]) * np.array([[1], [-1]])
    twins = np.tril((rows == rows[:, None]) & (columns == columns[:, None]), -1).sum(1)
    keys = np.stack(np.broadcast_arrays(offsets, rows, twins), -1).reshape(-1, 3)
    return np.unique(keys, axis=0, return_inverse=True)[1].reshape(2 * len(centres), -1)


class Centred(Architecture):
    """A gated residual network that sees the beams from the column of the strongest measured one.

    What it learns at one azimuth so serves at all others, and on the other side too. It is told
    where that column is. A score is a mean over the two strongest columns, mirrored and not.
    """

    WIDTH, _BLOCKS = 128, 4

    def __init__(self, settings: Settings, shown: tuple[str, ...], width: int) -> None:
        super().__init__(settings, shown, width)
        self._num_views = self._num_slots = 0
        if not self.num_measured:
            return
        rows, columns = _homes(settings)
        centres, owners = np.unique(columns, return_inverse=True)
        self._by_column = np.argsort(owners, kind="stable")
        self._column_starts = np.searchsorted(owners[self._by_column], range(len(centres)))
        self._inputs = _slots(rows, columns, centres)
        rows, columns = np.divmod(np.arange(self.num_outputs), settings.antenna_array().layout[1])
        self._outputs = _slots(rows, 2 * columns, centres)
        self._num_views, self._num_slots = len(self._inputs), int(self._inputs.max()) + 1
        self.num_outputs = int(self._outputs.max()) + 1

    def layers(self) -> Layers:
        others = self._num_views + self.num_levels + self.num_coordinates
        layers = {"first": (2 * self.history * self._num_slots + others, self.width)}
        for block in range(self._BLOCKS):
            layers[f"in{block}"] = self.width, 2 * self.width
            layers[f"out{block}"] = self.width, self.width
        return layers | {"last": (self.width, self.instants * self.num_outputs)}

    def forward(self, ops: Operations, weights: Weights, inputs: Tensor) -> Tensor:
        hidden = _dense(weights, "first", inputs)
        for block in range(self._BLOCKS):
            inner = _dense(weights, f"in{block}", _normalised(hidden))
            gates, values = inner[:, : self.width], inner[:, self.width :]
            hidden = hidden + _dense(weights, f"out{block}", gates * ops.sigmoid(gates) * values)
        return _dense(weights, "last", _normalised(hidden))

    def _features(self, raw: Features, weights: Weights) -> Features:
        """Each report twice: dB show the weak beams, and amplitudes tell the strong ones apart."""
        features = raw.standard(weights)
        amplitudes = _PEAK_AMPLITUDE * np.exp(raw.pattern * np.float32(np.log(10) / 20))
        return features._replace(pattern=np.hstack([features.pattern, amplitudes]))

    def _strengths(self, raw: Features) -> Array:
        """(windows, centres): each column's strongest beam in the latest report, over the doubt."""
        latest = raw.pattern[:, -1, self._by_column]
        return np.maximum.reduceat(latest, self._column_starts, 1) / _DOUBT_DB

    def _view(self, features: Features, views: Array, share: Any = 1.0) -> View:
        count, num_reports, _ = features.pattern.shape
        start = num_reports * self._num_slots
        inputs = np.zeros((count, self.layers()["first"][0]), np.float32)
        windows = np.arange(count)
        for report in range(num_reports):
            slots = report * self._num_slots + self._inputs[views]
            inputs[windows[:, None], slots] = features.pattern[:, report]
        inputs[windows, start + views] = 1
        inputs[:, start + self._num_views :] = np.hstack(features[1:])
        return View(inputs, self._outputs[views], share)

    def drawn_view(self, raw: Features, weights: Weights, rng: Any) -> View:
        if not self.num_measured:
            return super().drawn_view(raw, weights, rng)
        strengths = self._strengths(raw)
        centres = (strengths + rng.standard_normal(strengths.shape, np.float32)).argmax(1)
        views = 2 * centres + rng.integers(2, size=len(centres))
        return self._view(self._features(raw, weights), views)

    def views(self, raw: Features, weights: Weights) -> Iterator[View]:
        if not self.num_measured:
            yield from super().views(raw, weights)
            return
        features, strengths = self._features(raw, weights), self._strengths(raw)
        centres = np.argsort(-strengths, 1, kind="stable")[:, :2]
        shares = NUMPY.softmax(np.take_along_axis(strengths, centres, 1)) / 2
        for centre, share in zip(centres.T, shares.T, strict=True):
            for mirrored in (0, 1):
                yield self._view(features, 2 * centre + mirrored, share[:, None, None])


ARCHITECTURES: dict[str, type[Architecture]] = {"predictor": Centred, "mlp": Plain, "lstm": Lstm}
