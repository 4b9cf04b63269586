"""Trains a network of the prediction env on windows."""

import dataclasses
from typing import Any

import numpy as np
import torch

import beam_env
from agents.learning.algorithms.learner import TORCH
from agents.learning.data.window_feed import Feed, feed_for
from agents.prediction.architectures import ARCHITECTURES, Architecture, Features, View
from agents.prediction.base import kind_of_drives
from agents.prediction.trained import PredictorFile, described
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import settings_of, warn_if_held_out

_WORST_DB = 30.0  # beams that lose more count alike
_WARM_UP = 0.03  # of the steps
_WINDOWS_FOR_SCALES = 8192
_MAX_POSITIONS_BY_BEAMS = 2**29  # over all copies, which then take 2 GB and more


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The options of `fit_predictor`."""

    steps: int = 1000
    batch_size: int = 1024
    width: int | None = None
    rate: float = 0.008
    weight_decay: float = 0.03
    softness_db: float = 1.5  # the target is a softmax of the true dB over this
    loss_weight: float = 0.3  # of the expected loss in dB, beside the cross-entropy
    bfloat16: bool = False  # twice as fast on a CPU that has it, and far slower on others

    def __post_init__(self) -> None:
        checks.whole("steps", self.steps, 1, 10**9)
        checks.whole("batch_size", self.batch_size, 1, 2**16)
        checks.whole("width", 1 if self.width is None else self.width, 1, 4096)
        checks.number("rate", self.rate, 0, 1)
        checks.number("weight_decay", self.weight_decay, 0, 1)
        checks.number("softness_db", self.softness_db, 1e-3, 100)
        checks.number("loss_weight", self.loss_weight, 0, 100)


def _first_weights(network: Architecture, rng: np.random.Generator) -> dict[str, torch.Tensor]:
    weights = {}
    for name, (inputs, outputs) in network.layers().items():
        weights[name] = rng.uniform(-1, 1, (inputs, outputs)) / inputs**0.5
        weights[f"{name}.bias"] = rng.uniform(-1, 1, outputs) / inputs**0.5
    return {k: torch.tensor(v, dtype=torch.float32, requires_grad=True) for k, v in weights.items()}


def _logits(network: Architecture, weights: dict[str, Any], view: View, kind: Any) -> torch.Tensor:
    cast = {name: values.to(kind) for name, values in weights.items()}
    logits = network.forward(TORCH, cast, torch.from_numpy(view.inputs).to(kind))
    logits = logits.view(len(logits), network.instants, -1)
    if view.outputs is not None:
        outputs = torch.from_numpy(view.outputs)[:, None].expand(-1, network.instants, -1)
        logits = logits.gather(2, outputs)
    return logits.float()


def slope(logits: torch.Tensor, targets: Array, recipe: Recipe) -> torch.Tensor:
    """The gradient of the cross-entropy plus the expected loss, for half of autograd's time."""
    true = torch.from_numpy(targets)
    losses = (true.amax(2, keepdim=True) - true).clamp_(max=_WORST_DB)
    wanted, chances = torch.softmax(losses / -recipe.softness_db, 2), torch.softmax(logits, 2)
    losses -= (chances * losses).sum(2, keepdim=True)
    gradient = losses.mul_(recipe.loss_weight).add_(1).mul_(chances).sub_(wanted)
    return gradient.div_(logits.shape[0] * logits.shape[1])


def fit(algorithm: str, feed: Feed, recipe: Recipe, seed: int) -> PredictorFile:
    """Muon trains the matrices and Adam the biases. The rate falls to zero in the second half."""
    if not hasattr(torch.optim, "Muon"):
        raise ImportError("Training a predictor needs PyTorch 2.9 or later. Upgrade it")
    settings, rng, kind = feed.settings, np.random.default_rng(seed), ARCHITECTURES[algorithm]
    env = described(settings)
    network = kind(settings, tuple(env["shown"]), recipe.width or kind.WIDTH)
    scales = Features.of(feed.batch(_WINDOWS_FOR_SCALES, rng)[0]).scales()
    weights = _first_weights(network, rng)
    matrices, biases = ([x for x in weights.values() if x.ndim == ndim] for ndim in (2, 1))
    muon = {"momentum": 0.93, "ns_steps": 4, "adjust_lr_fn": "match_rms_adamw"}
    optimisers = (
        torch.optim.Muon(matrices, weight_decay=recipe.weight_decay, **muon),  # type: ignore[arg-type]
        torch.optim.Adam(biases, fused=True),
    )
    precision = torch.bfloat16 if recipe.bfloat16 else torch.float32
    for step in range(recipe.steps):
        observed, targets = feed.batch(recipe.batch_size, rng)
        view = network.drawn_view(Features.of(observed), scales, rng)
        logits = _logits(network, weights, view, precision)
        logits.backward(slope(logits.detach(), targets, recipe))
        done = (step + 0.5) / recipe.steps
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = recipe.rate * min(done / _WARM_UP, 1, 2 * (1 - done))
            optimiser.step()
            optimiser.zero_grad()
    training = dataclasses.asdict(recipe) | {"algorithm": algorithm, "width": network.width}
    training |= {"seed": seed, "copies": feed.copies, "drives": kind_of_drives(settings)}
    training["beam_env_version"] = beam_env.__version__
    found = {name: values.detach().numpy() for name, values in weights.items()}
    return PredictorFile(settings=env, training=training, weights=found | scales)


def fit_predictor(
    env: Any, algorithm: str = "predictor", *, seed: int = 0, copies: int = 16, **options: Any
) -> PredictorFile:
    """Train 'predictor', 'mlp' or 'lstm' on a prediction env's drives. `save` the result.

    copies: how many variations of the drives to train on. With 0 it takes them as they are.
    options: `steps`, `batch_size`, `width`, `rate`, `weight_decay`, `softness_db`, `loss_weight`
    and `bfloat16`.
    """
    settings = settings_of(env)
    if not settings.family.forecasts:
        raise ValueError("A predictor trains on BeamPrediction-v0. For this env, use `train`")
    checks.choice("algorithm", algorithm, ARCHITECTURES)
    checks.only_known("option of fit_predictor", options, list(vars(Recipe())))
    size = int(settings.recording.bounds[-1]) * settings.ray_stride * settings.num_angles
    checks.whole("For these drives, copies", copies, 0, _MAX_POSITIONS_BY_BEAMS // size)
    recipe, seed = Recipe(**options), checks.whole("seed", seed, 0, 2**31)
    warn_if_held_out(settings.recording)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # these networks are too small to gain from more
    torch.set_flush_denormal(True)  # the chances of weak beams would slow every product
    try:
        return fit(algorithm, feed_for(settings, copies, seed), recipe, seed)
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)
