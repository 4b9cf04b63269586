"""Trains `recurrent`, the network without a filter, on windows of successive positions of drives.

In each time slot (TTI) of a window, the network chooses pilots or probes, their measurement is
simulated from the true channel, and the network names a data beam. The gradient passes through the
network's memory, and through the pilots' phases.

The loss is the rate that the data beam gives up against the best codeword. It adds two
cross-entropies against the truly strong codewords: that of the network's forecast before the
measurement, and that of its data beam after it. Probes are drawn from the forecast and have no
gradient, so they improve only through the first of those.

A drive is a recorded trajectory with its rays. Pilots are beams with any phases, and probes are
codewords whose power is reported. The network's state holds two arrays of logits (batch,
codewords): `next_logits`, the forecast of the next TTI's strong codewords, and `data_logits`, for
the data beam.
"""

import numpy as np
import torch

from agents.learning.algorithms.learner import TORCH, limited
from agents.learning.algorithms.scheme import UNROLLED, SchemeLearner, WeightGroup
from agents.learning.data.drive_feed import DriveWindows
from agents.learning.gradients.measurement import measure_pilots, measure_powers
from agents.networks.recurrent.agent import TEMPERATURE, RecurrentPolicy, untrainable
from agents.networks.recurrent.network import RecurrentNetwork, RecurrentState, weight_shapes
from beam_env import Settings
from beam_env.envs import muted

_WINDOW = 41  # positions: one to start from, and five times the TTIs of one gradient
_CELLS_PER_BATCH = 3072  # windows times codewords, which keeps a layer in the processor's cache
_MIN_BATCH = 8
_GAIN_SPREAD_DB = 4.0  # the standard deviation of a window's random gain, which varies the SNR
_SOFTNESS = 0.4  # the cross-entropies' target is a softmax of the rates over this, in bit/s/Hz
_GUIDE_WEIGHT = 0.25  # the weight of the data beam's cross-entropy
_RATE = 3e-3  # the learning rate, before its schedule
_WARM_UP_UPDATES = 30  # the learning rate rises over so many updates
_WINDOWS_PER_DRIVE = 60  # after so many windows for each drive, the drives are varied anew

_Truth = dict[str, torch.Tensor]  # the entries of `DriveWindows`, at one position of each window


class _SimulatedPilots:
    """Simulates the measurements of an env with complex pilots."""

    forecast_weight = 0.15  # the weight of the forecast's cross-entropy

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def first_observation(self, power: torch.Tensor) -> torch.Tensor:
        """What an episode's start shows of each codeword, up to a factor: which is the best."""
        return (power == power.amax(1, keepdim=True)).float()

    def update(
        self, network: RecurrentNetwork, state: RecurrentState, drawn: torch.Tensor, truth: _Truth
    ) -> RecurrentState:
        """Send pilots that are based on the codewords `drawn`, and update the network."""
        # `drawn` is (batch, pilots). The network shapes each pilot from its codeword, or anchor.
        # `num_beams` counts the pilots or probes per time slot, and `num_angles` the codewords.
        anchors = torch.nn.functional.one_hot(drawn.T, self._settings.num_angles).float()
        phases = network.pilots(state, anchors)
        if phases.requires_grad:  # not in the first TTI after the gradient was cut
            # `limited` clips each window's gradient to a few times the batch's mean norm.
            phases.register_hook(limited)
        received = measure_pilots(self._settings, phases, truth["channel"])
        return network.after_pilots(state, phases, received)


class _SimulatedProbes:
    """Simulates the measurements of an env that reports the powers of probed codewords."""

    forecast_weight = 0.5  # higher than with pilots, since probes learn through nothing else

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def first_observation(self, power: torch.Tensor) -> torch.Tensor:
        """What an episode's start shows of each codeword, up to a factor: its power in a sweep."""
        everything = torch.arange(power.shape[1]).expand(power.shape)
        return measure_powers(self._settings, everything, power) + 1e-20

    def update(
        self, network: RecurrentNetwork, state: RecurrentState, drawn: torch.Tensor, truth: _Truth
    ) -> RecurrentState:
        """Probe the codewords `drawn`, and update the network."""
        reports = measure_powers(self._settings, drawn, truth["power"])
        blank = torch.zeros_like(state.next_logits)
        # Two arrays (batch, codewords) say which were probed, and what each reported.
        return network.after_reports(
            state, blank.scatter(1, drawn, 1.0), blank.scatter(1, drawn, reports)
        )


# By what the env measures.
_MEASUREMENTS: dict[str, type[_SimulatedPilots] | type[_SimulatedProbes]] = {
    "pilots": _SimulatedPilots,
    "powers": _SimulatedProbes,
}


class RecurrentLearner(SchemeLearner):
    """The learner of `recurrent`."""

    kind = RecurrentPolicy

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        if reason := untrainable(settings):
            raise ValueError(reason)
        super().__init__(settings, total_steps, seed)
        self._measurements = _MEASUREMENTS[settings.family.measures](settings)
        self._link_options = settings.link_options()
        self._batch = max(_CELLS_PER_BATCH // settings.num_angles, _MIN_BATCH)
        # A window is no longer than the median drive. `bounds` holds the drives' first positions.
        self._length = min(_WINDOW, int(np.median(np.diff(settings.rays.bounds))))

    def _start_feed(self, rng: np.random.Generator) -> None:
        """Draw from `rng` from now on, and make the next update fetch new data."""
        self._rng = rng
        self._windows_left = 0

    def _initial_groups(self) -> dict[str, WeightGroup]:
        """Random weights, with zeros in the last layer and the biases.

        Each channel's convolution starts as noise under a Gaussian envelope of its own width. The
        forecast's blur starts as a narrow peak.
        """
        channels = 32 if self.settings.num_angles <= 256 else 16
        weights = {}
        # Whether the codebook is circular. A kernel then has its offset 0 first, else in the
        # middle.
        wraps = self.settings.antenna_array().wraps
        for name, shape in weight_shapes(self.settings, channels).items():
            values = torch.randn(shape) / shape[-1] ** 0.5
            # For a kernel, the distance in codewords that each tap spans.
            offsets = torch.arange(shape[-1]) - shape[-1] // 2
            offsets = offsets.roll(-(shape[-1] // 2)) if wraps else offsets
            # `place` is each codeword's own bias, and `output` is the last layer.
            if name.startswith(("place", "bias", "output")):
                values = torch.zeros(shape)
            elif name.startswith("blur"):
                values = -1.2 * offsets.abs().clamp(max=6)
            elif name.startswith(("up", "across")):  # the convolutions along the codebook's axes
                reach = torch.logspace(-0.2, 0.9, channels)[:, None]
                bump = torch.exp(-((offsets / reach) ** 2)) / reach / 2
                values = (0.5 + torch.randn(shape)) * bump
            weights[name] = values
        return {"all": WeightGroup(weights, _RATE, max_norm=1.0)}

    def _draw_windows(self) -> dict[str, torch.Tensor]:
        """A batch of windows, each with a random gain on its channel and its powers."""
        if self._windows_left <= 0:
            with muted():  # `train` has warned of test drives
                seed = int(self._rng.integers(2**31))
                self._windows = DriveWindows(self.settings, self._length, copies=4, seed=seed)
            self._windows_left = _WINDOWS_PER_DRIVE * len(self.settings.rays)
        self._windows_left -= self._batch
        windows = self._windows[self._rng.integers(len(self._windows), size=self._batch)]
        gain = 10 ** (_GAIN_SPREAD_DB * torch.randn(self._batch, 1, 1) / 10)
        windows["power"] *= gain
        if "channel" in windows:
            windows["channel"] *= gain.sqrt()
        return windows

    def _first_shares(self, power: torch.Tensor) -> torch.Tensor:
        """The env's first observation without a tracker, (batch, codewords), which sums to 1."""
        shares = self._measurements.first_observation(power)
        return shares / shares.sum(1, keepdim=True)

    def _measure(
        self, network: RecurrentNetwork, state: RecurrentState, truth: _Truth
    ) -> RecurrentState:
        """Play one TTI: draw codewords from the forecast as the agent does, and measure them."""
        num_beams = self.settings.num_beams
        logits = state.next_logits.detach()
        # The top scores after adding Gumbel noise are a draw from the softmax, without replacement.
        gumbel = -torch.empty_like(logits).exponential_().log()
        order = (logits + TEMPERATURE * gumbel).topk(min(num_beams, logits.shape[1])).indices
        drawn = order[:, torch.arange(num_beams) % order.shape[1]]  # repeats, if there are too few
        return self._measurements.update(network, state, drawn, truth)

    def _loss(
        self, before: RecurrentState, after: RecurrentState, power: torch.Tensor
    ) -> torch.Tensor:
        """One TTI's loss, from the states around its measurement and the codewords' true powers."""
        settings = self.settings
        rates = torch.from_numpy(settings.family.links.rates(self._link_options, power.numpy()))
        # The target uses Shannon's rate. The env's own may have a cap, at which many beams tie.
        strong = torch.softmax(torch.log2(1 + float(settings.snrs[0]) * power) / _SOFTNESS, 1)
        lost = rates.amax(1) - (torch.softmax(after.data_logits, 1) * rates).sum(1)
        forecast = torch.nn.functional.cross_entropy(before.next_logits, strong)
        guide = torch.nn.functional.cross_entropy(after.data_logits, strong)
        weight = self._measurements.forecast_weight
        return lost.mean() + weight * forecast + _GUIDE_WEIGHT * guide

    def advance(self) -> None:
        """Train on one batch of windows, with an update after every `UNROLLED` TTIs."""
        windows = self._draw_windows()
        warm_up_steps = _WARM_UP_UPDATES * self._batch * UNROLLED
        state = None
        for first in range(1, self._length, UNROLLED):
            network = RecurrentNetwork(self.settings, self._weights, TORCH)
            if state is None:
                state = network.begin(self._first_shares(windows["power"][:, 0]))
            losses = []
            for position in range(first, min(first + UNROLLED, self._length)):
                truth = {key: values[:, position] for key, values in windows.items()}
                before = state
                state = self._measure(network, before, truth)
                losses.append(self._loss(before, state, truth["power"]))
            # The inherited `_descend` updates the weights once, and counts so many env steps.
            self._descend(torch.stack(losses).mean(), len(losses) * self._batch, warm_up_steps)
            state = RecurrentState(*(part.detach() for part in state))
