"""A Bayes filter over one path's direction, speed and power, with a network's corrections.

`grid.py` defines the states: a point is a direction, and a level is a power. The belief has the
form P(point) P(speed | point) P(level | point). It is held as two joint distributions, P(speed,
point) and P(level, point), which have the same marginal over the points.

In each time slot (TTI), `Filter.update` does the following:

1. It correlates the received pilots with the response to each point, and applies Bayes' rule.
2. A small network, which is the same at every point, corrects the posterior.
3. It scores each codeword as the data beam, by its expected gain.
4. A gated recurrent unit updates a memory of how the last TTIs went.
5. It predicts the next TTI, in which the path has moved, or a new path has taken over.

The same code runs in NumPy and trains in PyTorch; `xp` is either library. Arrays have the shape
(speeds or levels or channels, batch, points), so that a network's layer is one matrix product.
Arrays that describe the grid as a whole are (channels, batch). `weights.py` explains the weights.
Constant factors and offsets on a network's inputs only bring them to about the range from −1 to 1,
and adding `0 * x` broadcasts an array to the shape of x in both libraries.

A codeword is a beam of the codebook, and the data beam is the codeword that serves the user. A
path's speed is angular: it is how far its direction moves in a TTI.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agents.networks.hybrid.grid import LEVELS_DB, BeliefGrid
from agents.networks.operations import NUMPY, Operations, Tensor
from beam_env.numerics import likelihood

CHANNELS = 16  # the width of the networks' hidden layers at each point
MEMORY = 32  # the size of the recurrent unit's state
# A new path appears near the old one, further from it, at a recent direction, or anywhere.
NUM_ORIGINS = 4
FLOOR = 1e-7  # the least probability, which must exceed the rounding error of an FFT
_USUAL_WIDTH = 8  # before training, the pilots together cover at most this many narrow beams
# The first belief is the known best codeword's relative gain, raised to this power.
_KNOWN_SHARPNESS = 8
_FORGETTING = 0.1  # the weight of the newest posterior in `recent`
_FIRST_UNSEEN = 0.3  # the value of `unseen` at the start of an episode
_STALING = 0.05  # in each TTI, `unseen` moves this fraction of the way back to 1
_REVEALING_GAIN = 3.0  # pilots with this gain ‖s‖² at a point halve `unseen` there


class FilterBelief(NamedTuple):
    """All that the filter carries from one TTI to the next.

    Attributes:
        by_speed: Shape (speeds, batch, points), the probability P(speed, point).
        by_level: Shape (levels, batch, points), the probability P(level, point).
        recent: Shape (1, batch, points), a moving average of the posteriors. It shows where the
            path has lately been.
        unseen: Shape (1, batch, points). It falls towards 0 where the pilots point, and returns
            towards 1 while none does. A lost path is searched for where it is high.
        memory: Shape (MEMORY, batch), the recurrent unit's state.
    """

    by_speed: Tensor
    by_level: Tensor
    recent: Tensor
    unseen: Tensor
    memory: Tensor


class Correlations(NamedTuple):
    """The sufficient statistics of the received pilots y, scaled so that the noise has power 1.

    The vector s holds what the pilots would receive from a path of amplitude 1 at a point.
    """

    gain: Tensor  # (batch, points), ‖s‖²
    match: Tensor  # (batch, points), |sᴴy|²
    energy: Tensor  # (batch, 1), ‖y‖²
    num_pilots: int


class BayesUpdate(NamedTuple):
    """The result of Bayes' rule under the filter's model, before the network corrects it."""

    joint: Tensor  # (levels, batch, points), prior × likelihood, up to a factor for each user
    prior: Tensor  # (batch, points)
    masses: Tensor  # (batch, points), `joint` summed over the levels
    evidence: Tensor  # (batch, 1), `masses` summed over the points
    posterior: Tensor  # (batch, points), masses / evidence


class Corrections(NamedTuple):
    """The network's outputs at each point. If all are zero, the filter is a plain Bayes filter.

    Attributes:
        to_posterior: Shape (batch, points). It is added to the posterior's logarithm.
        to_data_beam: Shape (batch, points). It is added as well, but only to choose the data beam.
        to_speeds: Shape (2, batch, points). The first favours one direction of travel over the
            other, and the second favours high speeds over low ones.
        to_new_paths: Shape (batch, points). It is positive where a new path is likelier to appear.
    """

    to_posterior: Tensor
    to_data_beam: Tensor
    to_speeds: Tensor
    to_new_paths: Tensor


def pointwise(matrix: Tensor, values: Tensor) -> Tensor:
    """Apply a matrix (outputs, inputs) to the first axis of `values`, at every user and point."""
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


class Filter:
    """The filter for one array and SNR. It keeps no state, so its caller holds the belief.

    Args:
        grid: The directions and speeds.
        snr: The env's linear SNR at one antenna.
        weights: The arrays that `weights.py` lists, by name.
        operations: The array library that the weights belong to.
    """

    def __init__(
        self,
        grid: BeliefGrid,
        snr: float,
        weights: Mapping[str, Tensor],
        operations: Operations = NUMPY,
    ) -> None:
        self.grid = grid
        self.weights = weights
        ops, xp = operations, operations.library
        self.ops = ops
        self.xp = xp
        self._amplitude = snr**0.5

        # The grid's tables, as arrays of that library. Its rows are elevations, and its columns
        # azimuths. `responses` is the array's response to each point, (points, num_antennas), and
        # `_gains` each codeword's gain there relative to the best one, (points, codewords).
        # `density` is the prior of a ray's direction, (points,). `places` has four features that
        # say where a point is, and `_blurs` the spectra of three ever wider smoothing kernels.
        self.responses = ops.convert(grid.responses)
        self.places = ops.convert(grid.places[:, None])
        self.columns = ops.convert(np.arange(grid.shape[1], dtype=np.float32))
        self.beamwidths_per_column = grid.antennas[1] / grid.shape[1]
        self._gains = ops.convert(grid.gains)
        self.density = ops.convert(grid.density)
        self._blurs = ops.convert(grid.blurs[:, None, None])
        self.levels = ops.convert((LEVELS_DB / 20).astype(np.float32))  # as a network's input

        # Two tables for `pilots.py`. `worths` says how much a path of each level is worth
        # following, as the square of its rate. `log_ranks[k]` is the logarithm of the width of k +
        # ½ points, relative to the width that the pilots usually cover.
        num_points, num_antennas = grid.responses.shape
        rates = np.log2(1 + num_antennas * snr * 10 ** (LEVELS_DB / 10))
        self.worths = ops.convert((rates**2).astype(np.float32))
        usual_width = min(_USUAL_WIDTH, num_antennas / 6)
        widths = (np.arange(num_points) + 0.5) * grid.beams_per_point
        self.log_ranks = ops.convert(np.log(widths / usual_width).astype(np.float32))

        # How each of the two `Corrections.to_speeds` changes the log probability of each speed.
        slope = np.linspace(-1, 1, len(grid.speeds), dtype=np.float32)
        self._speed_shapes = ops.convert(np.stack([3 * slope, 3 * np.abs(slope)], 1))

        # The measurement model. Each level's power has a specular and a fading part, as in a Rician
        # channel. The other rays add noise in proportion to it.
        powers = ops.convert((snr * 10 ** (LEVELS_DB / 10)).astype(np.float32))
        self._specular = (powers * ops.sigmoid(weights["steadiness"]))[:, None, None]
        self._fading = powers[:, None, None] - self._specular
        # Axis 0 has the rays from any direction, and then those from the recent directions.
        self._multipath = (powers * xp.exp(weights["multipath"]))[:, :, None, None]

        # The motion model. The shift in one TTI is the speed plus an error, which has Student's t
        # distribution with 5 degrees of freedom. `_moves` holds each speed's kernel as a spectrum.
        # Speeds count in columns per TTI, and `offsets` is each tap's shift in columns.
        deviations = ops.convert((grid.offsets - grid.speeds[:, None]).astype(np.float32))
        jitter = xp.exp(self._symmetric(weights["jitter"]))[:, None]
        self._moves = ops.fft.rfft(ops.softmax(-3 * xp.log1p((deviations / jitter) ** 2 / 5)))
        # The transition matrices are transposed to (new, old), to multiply from the left.
        self._speed_changes = ops.softmax(self._symmetric(weights["speed_changes"])).T
        # `climb` holds the transitions between elevations, with a matrix for each speed.
        self._climb = ops.softmax(weights["climb"]).swapaxes(1, 2)

    def _symmetric(self, values: Tensor) -> Tensor:
        """Average a table over speeds with its mirror image, so that left and right are alike."""
        return (values + self.xp.flip(values, tuple(range(values.ndim)))) / 2

    def _convolve(self, values: Tensor, spectra: Tensor) -> Tensor:
        """Convolve each row of the grid circularly, by FFT, and cut off negative rounding errors.

        `spectra` holds the kernels' transforms, (kernels or 1, batch or 1, 1, frequencies).
        """
        fft = self.ops.fft
        rows = values.reshape(*values.shape[:2], *self.grid.shape)
        moved = fft.irfft(fft.rfft(rows) * spectra, self.grid.shape[1])
        return self.ops.relu(moved).reshape(-1, *values.shape[1:])

    def blurred(self, masses: Tensor) -> Tensor:
        """Smooth (batch, points) with each kernel, the narrowest first, to (3, batch, points)."""
        return self._convolve(masses[None], self._blurs)

    def scaled_log(self, masses: Tensor) -> Tensor:
        """The logarithm of a probability, scaled to within ±1.5 as a network's input."""
        return self.xp.log(masses + 1e-5) / 4 + 1.5

    def begin(self, best: Tensor) -> FilterBelief:
        """The prior of an episode's first TTI.

        Args:
            best: Shape (batch, codewords), the probability that each codeword was the best one just
                before. Usually it is 1 for a known codeword.
        """
        ops = self.ops
        masses = best @ (self._gains**_KNOWN_SHARPNESS).T * self.density + 1e-12
        masses = masses / masses.sum(-1)[:, None]
        by_speed = ops.softmax(self._symmetric(self.weights["first_speeds"]))[:, None, None]
        by_level = ops.softmax(self.weights["first_levels"])[:, None, None]
        memory = self.xp.stack([0 * masses[:, 0]] * MEMORY)
        known = FilterBelief(
            by_speed * masses,
            by_level * masses,
            masses[None],  # `recent`
            0 * masses[None] + _FIRST_UNSEEN,
            memory,
        )
        return self._predict(known, 1.0)  # no point is favoured for a new path

    def update(
        self, belief: FilterBelief, beams: Tensor, measurement: Tensor
    ) -> tuple[FilterBelief, Tensor, Tensor]:
        """Take in one TTI's measurement.

        Args:
            belief: The prior of this TTI.
            beams: Shape (batch, pilots, num_antennas), complex weights of unit modulus.
            measurement: Shape (batch, pilots), the received samples as the env gives them.

        Returns:
            The prior of the next TTI; this TTI's posterior over the directions, (batch, points);
            and the logits of the data beam, (batch, codewords).
        """
        correlations = self._correlate(beams, measurement)
        bayes = self._bayes_rule(belief, correlations)
        features, summaries = self._features(belief, correlations, bayes)
        hidden, corrections = self._network(belief.memory, features, summaries)

        log_posterior = self.xp.log(bayes.posterior + FLOOR) + corrections.to_posterior
        posterior = self.ops.softmax(log_posterior)
        data_logits = self._data_logits(log_posterior + corrections.to_data_beam)

        # Both joint distributions take the corrected posterior as their marginal.
        by_level = bayes.joint * (posterior / bayes.masses)
        by_speed = self._speeds_given(belief.by_speed, posterior, corrections.to_speeds)
        memory = self._remember(belief.memory, hidden, posterior, by_level, summaries)
        updated = FilterBelief(
            by_speed=by_speed,
            by_level=by_level,
            recent=belief.recent + _FORGETTING * (posterior - belief.recent),
            unseen=belief.unseen / (1 + self.ops.detach(correlations.gain) / _REVEALING_GAIN),
            memory=memory,
        )
        favour = self.xp.exp(3 * self.xp.tanh(corrections.to_new_paths))  # at most 20-fold
        return self._predict(updated, favour), posterior, data_logits

    def _correlate(self, beams: Tensor, measurement: Tensor) -> Correlations:
        """Apply each point's matched filter, s = Fᴴa, for the beams F and its response a."""
        _, num_pilots, num_antennas = beams.shape
        sensing = beams.conj().reshape(-1, num_antennas) @ self.responses.T / num_antennas**0.5
        sensing = sensing.reshape(len(beams), num_pilots, -1)
        received = self._amplitude * measurement[:, :, None]
        gain = (sensing.real**2 + sensing.imag**2).sum(1) + 1e-3
        energy = (received.real**2 + received.imag**2).sum(1)
        product = (sensing.conj() * received).sum(1)
        return Correlations(gain, product.real**2 + product.imag**2, energy, num_pilots)

    def _log_likelihoods(self, belief: FilterBelief, correlations: Correlations) -> Tensor:
        """The log likelihood ln p(y | level, point), of the shape (levels, batch, points).

        `beam_env/numerics/likelihood.py` derives the terms, for one Rician path in Gaussian
        interference. Here the interference is white. Its variance is the sum of the noise, of weak
        rays from any direction, and of rays from the recent directions, which count by the pilots'
        gain towards them.
        """
        xp = self.xp
        gain, match, energy, num_pilots = correlations
        recent_gain = (gain * belief.recent[0]).sum(-1)[:, None] / num_pilots
        variance = 1 + self._multipath[0] + self._multipath[1] * recent_gain
        # These are sᴴΣ⁻¹s and |sᴴΣ⁻¹y|², for the interference's covariance Σ = variance × I.
        white_gain = gain / variance
        white_match = (match + 1e-6) / variance**2
        shrink = likelihood.shrinkage(white_gain, self._fading)
        x = likelihood.bessel_argument(white_match, shrink, self._specular, xp.sqrt)
        # This approximates ln(shrink exp(−x) I₀(x)) to within 0.2, and takes only one logarithm.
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

    def _bayes_rule(self, belief: FilterBelief, correlations: Correlations) -> BayesUpdate:
        """P(level, point | y) ∝ P(level, point) p(y | level, point)."""
        logarithms = self._log_likelihoods(belief, correlations)
        # Subtracting each user's largest value keeps the exponential from overflowing.
        top = self.ops.detach(self.xp.amax(logarithms, (0, 2))[:, None])
        joint = belief.by_level * (self.xp.exp(logarithms - top) + 1e-9)
        prior = belief.by_level.sum(0)
        masses = joint.sum(0)
        evidence = masses.sum(-1)[:, None]
        return BayesUpdate(joint, prior, masses, evidence, masses / evidence)

    def _features(
        self, belief: FilterBelief, correlations: Correlations, bayes: BayesUpdate
    ) -> tuple[Tensor, Tensor]:
        """The network's inputs: 14 features at each point, and 8 summaries of the whole grid."""
        xp = self.xp
        # This is the part of the received energy that a path at each point accounts for.
        explained = correlations.match / correlations.gain
        log_gain = xp.log(correlations.gain + 0.1) / 3
        mean_level = pointwise(self.levels[None], bayes.joint)[0] / bayes.masses
        at_points = [
            self.scaled_log(bayes.prior),
            self.scaled_log(bayes.posterior),
            self.scaled_log(belief.recent[0]),
            log_gain,
            explained / (correlations.energy + 1),
            xp.log1p(self.ops.relu(correlations.energy - explained)) / 3,
            mean_level,
            2 * belief.unseen[0] - 1,
        ]
        # To those eight, add two blurs of the posterior and the four `places`.
        nearby = self.scaled_log(self.blurred(bayes.posterior)[:2])
        features = xp.concatenate([xp.stack(at_points), nearby, self.places + 0 * bayes.prior])
        log_prior, log_posterior = features[0], features[1]
        summaries = [
            xp.log1p(correlations.energy[:, 0]) / 3,
            xp.log(bayes.evidence[:, 0]) / 5,
            (bayes.prior * log_prior).sum(-1),  # this and the next are scaled negative entropies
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
        """Run two hidden layers at every point, and return the second with the corrections.

        The memory and the summaries give each layer a bias that all points share.
        """
        relu, weights = self.ops.relu, self.weights
        context = weights["update_context"] @ self.xp.concatenate([memory, summaries])
        hidden = relu(pointwise(weights["update_input"], features) + context[:CHANNELS, :, None])
        hidden = relu(pointwise(weights["update_hidden"], hidden) + context[CHANNELS:, :, None])
        outputs = pointwise(weights["update_output"], hidden)
        return hidden, Corrections(outputs[0], outputs[1], outputs[2:4], outputs[4])

    def _data_logits(self, point_logits: Tensor) -> Tensor:
        """Each codeword's logit as the data beam: a multiple of the log of its expected gain."""
        expected_gain = self.ops.softmax(point_logits) @ self._gains
        return 4 * self.weights["data_sharpness"] * self.xp.log(expected_gain + 1e-4)

    def _speeds_given(self, by_speed: Tensor, posterior: Tensor, adjustment: Tensor) -> Tensor:
        """The posterior P(speed, point | y) = P(speed | point) P(point | y).

        One TTI's pilots say nothing about the speed at a given point, so only the network's
        `adjustment` changes P(speed | point).
        """
        adjusted = by_speed * self.xp.exp(pointwise(self._speed_shapes, self.xp.tanh(adjustment)))
        return adjusted * (posterior / adjusted.sum(0))

    def _remember(
        self, memory: Tensor, hidden: Tensor, posterior: Tensor, by_level: Tensor, summaries: Tensor
    ) -> Tensor:
        """Update the gated recurrent unit. It reads the hidden layer's mean under the posterior."""
        inputs = [memory, (hidden * posterior).sum(-1), by_level.sum(-1), summaries]
        gates = self.weights["memory"] @ self.xp.concatenate(inputs)
        opening = self.ops.sigmoid(gates[:MEMORY])
        return memory + opening * (self.xp.tanh(gates[MEMORY:]) - memory)

    def _climbed(self, values: Tensor, climb: Tensor) -> Tensor:
        """Move probability between rows of the grid, which are elevations.

        `climb` holds the transition matrices, (speeds or 1, 1, rows, rows).
        """
        if self.grid.shape[0] == 1:
            return values
        return (climb @ values.reshape(*values.shape[:2], *self.grid.shape)).reshape(values.shape)

    def _predict(self, posterior: FilterBelief, favour: Tensor) -> FilterBelief:
        """Carry a posterior one TTI forward.

        Either the path survives, moves and changes its power, or a new path takes over, as when the
        user turns a corner. The next prior is the sum of those two cases.

        Args:
            posterior: The belief after this TTI's measurement.
            favour: Shape (batch, points), or a number. It multiplies the chance that a new path
                appears at each point.
        """
        ops, xp, weights = self.ops, self.xp, self.weights
        num_levels = len(LEVELS_DB)
        masses = posterior.by_level.sum(0)
        # The memory adjusts the logits of three draws, which lie one after the other: the next
        # level, the origin of a new path for each level, and the speed of a new path.
        adjustments = (weights["transition"] @ posterior.memory).T
        first_origin = 2 * num_levels
        first_speed = first_origin + num_levels * NUM_ORIGINS

        # 1. The power changes. `changes` is (batch, old level, 2 × levels). Its first half is the
        # chance that the path survives at each level, and its second half the chance that a new
        # path takes over at each level. `arrivals` is the total of the latter, (batch, levels).
        changes = ops.softmax(weights["level_changes"] + adjustments[:, None, :first_origin])
        staying = changes[:, :, :num_levels].swapaxes(1, 2) @ posterior.by_level.swapaxes(0, 1)
        staying = staying.swapaxes(0, 1)
        arrivals = (posterior.by_level.sum(-1).T[:, :, None] * changes[:, :, num_levels:]).sum(1)

        # 2. A surviving path changes its speed, and then moves at the new speed.
        # `staying.sum(0) / masses` is the chance that a path at each point survives, and `speeds`
        # is the survivors' P(speed), (speeds, batch).
        by_speed = pointwise(self._speed_changes, posterior.by_speed * (staying.sum(0) / masses))
        speeds = by_speed.sum(-1)
        speeds = speeds / speeds.sum(0)
        by_speed = self._convolve(by_speed, self._moves[:, None, None])
        by_speed = self._climbed(by_speed, self._climb[:, None]) + FLOOR / 100
        # P(level, point) has no axis of speeds, so it moves by the mean kernel over the speeds. It
        # is then rescaled to the marginal of P(speed, point).
        mean_move = (speeds[:, :, None] * self._moves[:, None]).sum(0)
        by_level = self._convolve(staying, mean_move[None, :, None])
        # Between rows, it moves by the matrix of the first speed alone.
        by_level = self._climbed(by_level, self._climb[None, :1]) + FLOOR
        moved = by_speed.sum(0)
        by_level = by_level * (moved / by_level.sum(0))

        # 3. What the pilots have seen grows stale.
        # It is also smoothed, with the middle one of the three kernels.
        unseen = self._convolve(posterior.unseen, self._blurs[1:2])
        unseen = unseen + _STALING * (1 - unseen)

        # 4. A new path's direction is drawn from a mixture of the `NUM_ORIGINS` distributions.
        # Those are the two wider blurs of the old path's direction, the narrowest blur of `recent`,
        # and the prior of any ray, which is raised where no pilot has looked lately.
        nearby = self._climbed(self.blurred(masses)[1:], self._climb[None, :1])
        recent = self.blurred(posterior.recent[0])[:1]
        origins = xp.concatenate([nearby, recent, self.density * (unseen + 0.2)]) * favour
        origins = origins / origins.sum(-1)[..., None]
        chosen = adjustments[:, first_origin:first_speed].reshape(-1, num_levels, NUM_ORIGINS)
        # `shares` is the chance of a new path of each level and origin, (batch, levels, origins),
        # and `newcomers` that of each level and point, (levels, batch, points).
        shares = arrivals[:, :, None] * ops.softmax(weights["origins"] + chosen)
        newcomers = (shares @ origins.swapaxes(0, 1)).swapaxes(0, 1)

        # 5. Its speed is drawn afresh, or is the old path's, or is the opposite of that.
        fresh = ops.softmax(self._symmetric(weights["new_speeds"]) + adjustments[:, first_speed:]).T
        kinds = ops.softmax(weights["inheritance"])
        new_speeds = kinds[0] * fresh + kinds[1] * speeds + kinds[2] * xp.flip(speeds, (0,))
        return posterior._replace(
            by_speed=by_speed + new_speeds[:, :, None] * newcomers.sum(0),
            by_level=by_level + newcomers,
            unseen=unseen,
        )
