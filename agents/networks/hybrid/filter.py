"""A Bayes filter over one path's direction, speed and power, with a network's corrections.

The belief is P(point) P(speed | point) P(power | point), held as two joint distributions with the
same marginal. Arrays are (classes or channels, batch, points), so that a layer is one matrix
product, and arrays over the whole grid are (channels, batch).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agents.networks.hybrid.grid import LEVELS_DB, BeliefGrid
from agents.networks.operations import NUMPY, Operations, Tensor
from beam_env.numerics import likelihood

CHANNELS = 16  # of the networks that act on each point
MEMORY = 32  # of the recurrent unit that acts on the whole
NUM_ORIGINS = 4  # of a new path: nearby, further off, a recent angle, anywhere
FLOOR = 1e-7  # of a probability, above the rounding of a Fourier transform
_USUAL_WIDTH = 8  # beams, the most that the pilots cover at first
_KNOWN_SHARPNESS = 8  # of the first belief, as a power of the known beam's relative gain
_FORGETTING = 0.1  # of the recent angles, per TTI
_STALING = 0.05  # of a look, per TTI
_REVEALING_GAIN = 3.0  # of the pilots, which halves what is unseen


class Belief(NamedTuple):
    """The prior of the next TTI."""

    by_speed: Tensor  # (speeds, batch, points)
    by_level: Tensor  # (levels, batch, points)
    recent: Tensor  # (1, batch, points), where the path has lately been
    unseen: Tensor  # (1, batch, points), from 0 to 1: how long no pilot has looked there
    memory: Tensor  # (MEMORY, batch)


class Heard(NamedTuple):
    """All that the likelihood needs of pilots y, in units of the noise.

    s is what the beams would receive from a path of amplitude 1 at a point.
    """

    gain: Tensor  # (batch, points), ‖s‖²
    match: Tensor  # (batch, points), |sᴴy|²
    energy: Tensor  # (batch, 1), ‖y‖²
    num_pilots: int


class Bayes(NamedTuple):
    """Bayes' rule under the filter's model, before any correction."""

    joint: Tensor  # (levels, batch, points), prior × likelihood, up to a factor for each user
    prior: Tensor  # (batch, points)
    masses: Tensor  # (batch, points), `joint` summed over the levels
    evidence: Tensor  # (batch, 1), and over the points
    posterior: Tensor  # (batch, points), masses / evidence


class Corrections(NamedTuple):
    """The network's outputs, each (batch, points). Zeros leave the plain Bayes filter."""

    to_posterior: Tensor  # added to its logarithm
    to_data_beam: Tensor  # added again, only for the choice of the data beam
    to_speeds: Tensor  # (2, batch, points): leans to one side, and to high speeds
    to_new_paths: Tensor  # where one is likelier to appear


def mix(matrix: Tensor, values: Tensor) -> Tensor:
    """The same linear layer on the first axis at every point."""
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


class Filter:
    def __init__(
        self,
        grid: BeliefGrid,
        snr: float,
        weights: Mapping[str, Tensor],
        operations: Operations = NUMPY,
    ) -> None:
        self.grid = grid
        self.weights = weights
        self.ops = ops = operations
        self.xp = xp = operations.library
        self._amplitude = snr**0.5
        self.responses = ops.convert(grid.responses)
        self.places = ops.convert(grid.places[:, None])
        self.columns = ops.convert(np.arange(grid.shape[1], dtype=np.float32))
        self.beamwidths_per_column = grid.antennas[1] / grid.shape[1]
        self._gains = ops.convert(grid.gains)
        self.density = ops.convert(grid.density)
        self._blurs = ops.convert(grid.blurs[:, None, None])
        self.levels = ops.convert((LEVELS_DB / 20).astype(np.float32))
        num_points, num_antennas = grid.responses.shape
        rates = np.log2(1 + num_antennas * snr * 10 ** (LEVELS_DB / 10))
        self.worths = ops.convert((rates**2).astype(np.float32))
        usual_width = min(_USUAL_WIDTH, num_antennas / 6)
        widths = (np.arange(num_points) + 0.5) * grid.beams_per_point
        self.log_ranks = ops.convert(np.log(widths / usual_width).astype(np.float32))
        slope = np.linspace(-1, 1, len(grid.speeds), dtype=np.float32)
        self._speed_shapes = ops.convert(np.stack([3 * slope, 3 * np.abs(slope)], 1))

        powers = ops.convert((snr * 10 ** (LEVELS_DB / 10)).astype(np.float32))
        self._specular = (powers * ops.sigmoid(weights["steadiness"]))[:, None, None]
        self._fading = powers[:, None, None] - self._specular
        self._multipath = (powers * xp.exp(weights["multipath"]))[:, :, None, None]

        # A move follows Student's t round its speed. The model is the same in a mirror.
        misses = ops.convert((grid.offsets - grid.speeds[:, None]).astype(np.float32))
        jitter = xp.exp(self._symmetric(weights["jitter"]))[:, None]
        self._moves = ops.fft.rfft(ops.softmax(-3 * xp.log1p((misses / jitter) ** 2 / 5)))
        self._speed_changes = ops.softmax(self._symmetric(weights["speed_changes"])).T
        self._climb = ops.softmax(weights["climb"]).swapaxes(1, 2)

    def _symmetric(self, values: Tensor) -> Tensor:
        return (values + self.xp.flip(values, tuple(range(values.ndim)))) / 2

    def _convolve(self, values: Tensor, spectra: Tensor) -> Tensor:
        """Along each row. spectra: (classes or 1, batch or 1, 1, frequencies)."""
        fft = self.ops.fft
        rows = values.reshape(*values.shape[:2], *self.grid.shape)
        moved = fft.irfft(fft.rfft(rows) * spectra, self.grid.shape[1])
        return self.ops.relu(moved).reshape(-1, *values.shape[1:])

    def blurred(self, masses: Tensor) -> Tensor:
        """(len(BLURS), batch, points), from (batch, points)."""
        return self._convolve(masses[None], self._blurs)

    def scaled_log(self, masses: Tensor) -> Tensor:
        """A probability as a network's input, from about −1 to 1."""
        return self.xp.log(masses + 1e-5) / 4 + 1.5

    def begin(self, best: Tensor) -> Belief:
        """best: (batch, codewords), weights on the beams that may be the best at first."""
        ops = self.ops
        masses = best @ (self._gains**_KNOWN_SHARPNESS).T * self.density + 1e-12
        masses = masses / masses.sum(-1)[:, None]
        by_speed = ops.softmax(self._symmetric(self.weights["first_speeds"]))[:, None, None]
        by_level = ops.softmax(self.weights["first_levels"])[:, None, None]
        memory = self.xp.stack([0 * masses[:, 0]] * MEMORY)
        known = Belief(
            by_speed * masses, by_level * masses, masses[None], 0 * masses[None] + 0.3, memory
        )
        return self._predict(known, 1.0)

    def update(
        self, belief: Belief, beams: Tensor, measurement: Tensor
    ) -> tuple[Belief, Tensor, Tensor]:
        """The next prior, the posterior (batch, points), and the data beams' logits.

        beams: (batch, pilots, num_antennas), of unit modulus. measurement: (batch, pilots).
        """
        heard = self._correlate(beams, measurement)
        bayes = self._bayes_rule(belief, heard)
        features, summaries = self._features(belief, heard, bayes)
        hidden, corrections = self._network(belief.memory, features, summaries)

        log_posterior = self.xp.log(bayes.posterior + FLOOR) + corrections.to_posterior
        posterior = self.ops.softmax(log_posterior)
        data_logits = self._data_logits(log_posterior + corrections.to_data_beam)

        by_level = bayes.joint * (posterior / bayes.masses)
        by_speed = self._speeds_given(belief.by_speed, posterior, corrections.to_speeds)
        memory = self._remember(belief.memory, hidden, posterior, by_level, summaries)
        updated = Belief(
            by_speed=by_speed,
            by_level=by_level,
            recent=belief.recent + _FORGETTING * (posterior - belief.recent),
            unseen=belief.unseen / (1 + self.ops.detach(heard.gain) / _REVEALING_GAIN),
            memory=memory,
        )
        favour = self.xp.exp(3 * self.xp.tanh(corrections.to_new_paths))
        return self._predict(updated, favour), posterior, data_logits

    def _correlate(self, beams: Tensor, measurement: Tensor) -> Heard:
        """The matched filter of every point, whose response is a: s = Fᴴa."""
        _, num_pilots, num_antennas = beams.shape
        sensing = beams.conj().reshape(-1, num_antennas) @ self.responses.T / num_antennas**0.5
        sensing = sensing.reshape(len(beams), num_pilots, -1)
        received = self._amplitude * measurement[:, :, None]
        gain = (sensing.real**2 + sensing.imag**2).sum(1) + 1e-3
        energy = (received.real**2 + received.imag**2).sum(1)
        product = (sensing.conj() * received).sum(1)
        return Heard(gain, product.real**2 + product.imag**2, energy, num_pilots)

    def _log_likelihoods(self, belief: Belief, heard: Heard) -> Tensor:
        """(levels, batch, points), by `numerics.likelihood`, with white residual multipath.

        That comes from anywhere, and from the recent angles as far as the pilots reach them.
        """
        xp = self.xp
        gain, match, energy, num_pilots = heard
        recent_gain = (gain * belief.recent[0]).sum(-1)[:, None] / num_pilots
        variance = 1 + self._multipath[0] + self._multipath[1] * recent_gain
        white_gain = gain / variance
        white_match = (match + 1e-6) / variance**2
        shrink = likelihood.shrinkage(white_gain, self._fading)
        x = likelihood.bessel_argument(white_match, shrink, self._specular, xp.sqrt)
        # This is ln(shrink exp(−x) I₀(x)) within 0.2, in one logarithm.
        damping = xp.log(shrink * shrink / (1 + 5 * x)) / 2
        without_path = -num_pilots * xp.log(variance) - energy / variance
        gained = likelihood.evidence(white_match, shrink, self._fading)
        return (
            without_path
            + gained
            - likelihood.penalty(white_gain, shrink, self._specular)
            + x
            + damping
        )

    def _bayes_rule(self, belief: Belief, heard: Heard) -> Bayes:
        """P(level, point | y) ∝ P(level, point) p(y | level, point)."""
        logarithms = self._log_likelihoods(belief, heard)
        top = self.ops.detach(self.xp.amax(logarithms, (0, 2))[:, None])
        joint = belief.by_level * (self.xp.exp(logarithms - top) + 1e-9)
        prior = belief.by_level.sum(0)
        masses = joint.sum(0)
        evidence = masses.sum(-1)[:, None]
        return Bayes(joint, prior, masses, evidence, masses / evidence)

    def _features(self, belief: Belief, heard: Heard, bayes: Bayes) -> tuple[Tensor, Tensor]:
        """The network's inputs: (features, batch, points), and (summaries, batch) of the whole."""
        xp = self.xp
        explained = heard.match / heard.gain  # the energy that a path at this point accounts for
        log_gain = xp.log(heard.gain + 0.1) / 3
        mean_level = mix(self.levels[None], bayes.joint)[0] / bayes.masses
        at_points = [
            self.scaled_log(bayes.prior),
            self.scaled_log(bayes.posterior),
            self.scaled_log(belief.recent[0]),
            log_gain,
            explained / (heard.energy + 1),
            xp.log1p(self.ops.relu(heard.energy - explained)) / 3,
            mean_level,
            2 * belief.unseen[0] - 1,
        ]
        nearby = self.scaled_log(self.blurred(bayes.posterior)[:2])
        features = xp.concatenate([xp.stack(at_points), nearby, self.places + 0 * bayes.prior])
        log_prior, log_posterior = features[0], features[1]
        summaries = [
            xp.log1p(heard.energy[:, 0]) / 3,
            xp.log(bayes.evidence[:, 0]) / 5,
            (bayes.prior * log_prior).sum(-1),  # these two fall with the entropy
            (bayes.posterior * log_posterior).sum(-1),
            (bayes.posterior * mean_level).sum(-1),
            (bayes.posterior * log_gain).sum(-1),
            (self.density * belief.unseen[0]).sum(-1),
        ]
        constant = 1 + 0 * summaries[0]  # gives the layers that read them a bias
        return features, xp.stack([*summaries, constant])

    def _network(
        self, memory: Tensor, features: Tensor, summaries: Tensor
    ) -> tuple[Tensor, Corrections]:
        """The same two layers at every point. Returns the second, and what is read off it."""
        relu, weights = self.ops.relu, self.weights
        context = weights["update_context"] @ self.xp.concatenate([memory, summaries])
        hidden = relu(mix(weights["update_input"], features) + context[:CHANNELS, :, None])
        hidden = relu(mix(weights["update_hidden"], hidden) + context[CHANNELS:, :, None])
        outputs = mix(weights["update_output"], hidden)
        return hidden, Corrections(outputs[0], outputs[1], outputs[2:4], outputs[4])

    def _data_logits(self, point_logits: Tensor) -> Tensor:
        """(batch, codewords): the logarithm of each one's expected relative gain, sharpened."""
        expected_gain = self.ops.softmax(point_logits) @ self._gains
        return 4 * self.weights["data_sharpness"] * self.xp.log(expected_gain + 1e-4)

    def _speeds_given(self, by_speed: Tensor, posterior: Tensor, leaning: Tensor) -> Tensor:
        """P(speed | point) P(point | y). One TTI's pilots say nothing of the speed at a point."""
        leaned = by_speed * self.xp.exp(mix(self._speed_shapes, self.xp.tanh(leaning)))
        return leaned * (posterior / leaned.sum(0))

    def _remember(
        self, memory: Tensor, hidden: Tensor, posterior: Tensor, by_level: Tensor, summaries: Tensor
    ) -> Tensor:
        """A gated recurrent unit, which reads the hidden layer where the path is believed to be."""
        inputs = [memory, (hidden * posterior).sum(-1), by_level.sum(-1), summaries]
        gates = self.weights["memory"] @ self.xp.concatenate(inputs)
        opening = self.ops.sigmoid(gates[:MEMORY])
        return memory + opening * (self.xp.tanh(gates[MEMORY:]) - memory)

    def _climbed(self, values: Tensor, climb: Tensor) -> Tensor:
        """Moves from row to row. climb: (classes or 1, 1, rows, rows)."""
        if self.grid.shape[0] == 1:
            return values
        return (climb @ values.reshape(*values.shape[:2], *self.grid.shape)).reshape(values.shape)

    def _predict(self, posterior: Belief, favour: Tensor) -> Belief:
        """The path moves on and changes its power, or a new one takes over.

        favour: (batch, points), the network's factor on where a new one appears.
        """
        ops, xp, weights = self.ops, self.xp, self.weights
        num_levels = len(LEVELS_DB)
        masses = posterior.by_level.sum(0)
        leanings = (weights["transition"] @ posterior.memory).T
        first_origin = 2 * num_levels
        first_speed = first_origin + num_levels * NUM_ORIGINS

        # changes: (batch, old level, the same path's new levels and then a new path's)
        changes = ops.softmax(weights["level_changes"] + leanings[:, None, :first_origin])
        staying = changes[:, :, :num_levels].swapaxes(1, 2) @ posterior.by_level.swapaxes(0, 1)
        staying = staying.swapaxes(0, 1)
        arrivals = (posterior.by_level.sum(-1).T[:, :, None] * changes[:, :, num_levels:]).sum(1)

        by_speed = mix(self._speed_changes, posterior.by_speed * (staying.sum(0) / masses))
        speeds = by_speed.sum(-1)
        speeds = speeds / speeds.sum(0)
        by_speed = self._convolve(by_speed, self._moves[:, None, None])
        by_speed = self._climbed(by_speed, self._climb[:, None]) + FLOOR / 100
        # The powers go along by the mean move.
        mean_move = (speeds[:, :, None] * self._moves[:, None]).sum(0)
        by_level = self._convolve(staying, mean_move[None, :, None])
        by_level = self._climbed(by_level, self._climb[None, :1]) + FLOOR
        moved = by_speed.sum(0)
        by_level = by_level * (moved / by_level.sum(0))

        unseen = self._convolve(posterior.unseen, self._blurs[1:2])
        unseen = unseen + _STALING * (1 - unseen)
        nearby = self._climbed(self.blurred(masses)[1:], self._climb[None, :1])
        recent = self.blurred(posterior.recent[0])[:1]
        origins = xp.concatenate([nearby, recent, self.density * (unseen + 0.2)]) * favour
        origins = origins / origins.sum(-1)[..., None]
        chosen = leanings[:, first_origin:first_speed].reshape(-1, num_levels, NUM_ORIGINS)
        shares = arrivals[:, :, None] * ops.softmax(weights["origins"] + chosen)
        newcomers = (shares @ origins.swapaxes(0, 1)).swapaxes(0, 1)
        fresh = ops.softmax(self._symmetric(weights["new_speeds"]) + leanings[:, first_speed:]).T
        kinds = ops.softmax(weights["inheritance"])
        new_speeds = kinds[0] * fresh + kinds[1] * speeds + kinds[2] * xp.flip(speeds, (0,))
        return posterior._replace(
            by_speed=by_speed + new_speeds[:, :, None] * newcomers.sum(0),
            by_level=by_level + newcomers,
            unseen=unseen,
        )
