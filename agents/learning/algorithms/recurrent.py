"""Trains `recurrent` on windows of drives, through the pilots and through time."""

import numpy as np
import torch

from agents.learning.algorithms.learner import TORCH, limited
from agents.learning.algorithms.scheme import UNROLLED, Part, SchemeLearner
from agents.learning.data.drive_feed import DriveWindows
from agents.learning.gradients.measurement import measure_pilots, measure_powers
from agents.networks.recurrent.agent import TEMPERATURE, RecurrentPolicy, untrainable
from agents.networks.recurrent.network import RecurrentNetwork, State, weight_shapes
from beam_env import Settings
from beam_env.envs import muted

_WINDOW = 41  # positions
_CELLS_PER_BATCH = 3072  # users times codewords, which keeps a layer in the processor's cache
_MIN_BATCH = 8
_GAIN_SPREAD_DB = 4.0  # of a window's power, so that other SNRs are familiar
_SOFTNESS = 0.4  # bit/s/Hz: a beam that loses this much is a target with weight 1/e
_FORECAST_WEIGHTS = {"pilots": 0.15, "powers": 0.5}  # probes learn through nothing else
_GUIDE_WEIGHT = 0.25
_RATE, _WARM_UP_UPDATES = 3e-3, 30
_WINDOWS_PER_DRIVE = 60  # then the drives are varied anew


class RecurrentLearner(SchemeLearner):
    """The loss is the rate that the data beam gives up, plus cross-entropies towards the strong
    beams, before and after each measurement. Probes are drawn from the forecast, and so learn
    through it."""

    kind = RecurrentPolicy

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        if reason := untrainable(settings):
            raise ValueError(reason)
        super().__init__(settings, total_steps, seed)
        self._link_options = settings.link_options()
        self._batch = max(_CELLS_PER_BATCH // settings.num_angles, _MIN_BATCH)
        self._length = min(_WINDOW, int(np.median(np.diff(settings.rays.bounds))))

    def _start_feed(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._windows_left = 0

    def _initial_parts(self) -> dict[str, Part]:
        """Each convolution starts out local, with a reach of its own."""
        channels = 32 if self.settings.num_angles <= 256 else 16
        weights = {}
        wraps = self.settings.antenna_array().wraps
        for name, shape in weight_shapes(self.settings, channels).items():
            values = torch.randn(shape) / shape[-1] ** 0.5
            offsets = torch.arange(shape[-1]) - shape[-1] // 2
            offsets = offsets.roll(-(shape[-1] // 2)) if wraps else offsets
            if name.startswith(("place", "bias", "output")):
                values = torch.zeros(shape)
            elif name.startswith("blur"):
                values = -1.2 * offsets.abs().clamp(max=6)
            elif name.startswith(("up", "across")):
                reach = torch.logspace(-0.2, 0.9, channels)[:, None]
                bump = torch.exp(-((offsets / reach) ** 2)) / reach / 2
                values = (0.5 + torch.randn(shape)) * bump
            weights[name] = values
        return {"all": Part(weights, _RATE, max_norm=1.0)}

    def _draw_windows(self) -> dict[str, torch.Tensor]:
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
        """The observation of the tracker 'none'."""
        if self.settings.family.measures_powers:
            everything = torch.arange(power.shape[1]).expand(power.shape)
            shares = measure_powers(self.settings, everything, power) + 1e-20
        else:
            shares = (power == power.amax(1, keepdim=True)).float()
        return shares / shares.sum(1, keepdim=True)

    def _measure(
        self, network: RecurrentNetwork, state: State, truth: dict[str, torch.Tensor]
    ) -> State:
        settings = self.settings
        logits = state.next_logits.detach()
        gumbel = -torch.empty_like(logits).exponential_().log()
        order = (logits + TEMPERATURE * gumbel).topk(min(settings.num_beams, logits.shape[1]))[1]
        probes = order[:, torch.arange(settings.num_beams) % order.shape[1]]
        if not settings.family.measures_powers:
            anchors = torch.nn.functional.one_hot(probes.T, logits.shape[1]).float()
            phases = network.pilots(state, anchors)
            if phases.requires_grad:  # not in the first TTI after the gradient was cut
                phases.register_hook(limited)
            received = measure_pilots(settings, phases, truth["channel"])
            return network.after_pilots(state, phases, received)
        reports = measure_powers(settings, probes, truth["power"])
        blank = torch.zeros_like(logits)
        return network.after_reports(
            state, blank.scatter(1, probes, 1.0), blank.scatter(1, probes, reports)
        )

    def _loss(self, before: State, after: State, power: torch.Tensor) -> torch.Tensor:
        settings = self.settings
        rates = torch.from_numpy(settings.family.links.rates(self._link_options, power.numpy()))
        # Where a modem's rate is at its cap, the strongest beams still show best where to go.
        strong = torch.softmax(torch.log2(1 + float(settings.snrs[0]) * power) / _SOFTNESS, 1)
        lost = rates.amax(1) - (torch.softmax(after.data_logits, 1) * rates).sum(1)
        forecast = torch.nn.functional.cross_entropy(before.next_logits, strong)
        guide = torch.nn.functional.cross_entropy(after.data_logits, strong)
        weight = _FORECAST_WEIGHTS[settings.family.links.measures]
        return lost.mean() + weight * forecast + _GUIDE_WEIGHT * guide

    def advance(self) -> None:
        """One batch of windows. The state runs through each, and the gradient part of the way."""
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
            self._descend(torch.stack(losses).mean(), len(losses) * self._batch, warm_up_steps)
            state = State(*(part.detach() for part in state))
