"""Trains the beam predictors of the prediction env, by supervised learning.

An example, or window, shows a user's latest reports of a few beams. Its targets are the true powers
of all beams at the instants to predict. The network gives each beam a probability. Its loss is the
cross-entropy against a softmax of the true powers, plus the dB that a beam drawn from those
probabilities would lose against the best one.
"""

import dataclasses
from typing import Any

import numpy as np
import torch

import beam_env
from agents.learning.algorithms.learner import TORCH
from agents.prediction.architectures import (
    ARCHITECTURES,
    FORM,
    Architecture,
    Features,
    NetworkInput,
    architecture_of,
)
from agents.prediction.base import kind_of_drives
from agents.prediction.trained import PredictorFile, TrainedPredictor, described
from agents.prediction.window_feed import Feed, feed_for
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import settings_of, warn_if_held_out

_WORST_DB = 30.0  # larger losses all count as this
_WARM_UP = 0.03  # the fraction of the steps over which the learning rate rises
_WINDOWS_FOR_SCALES = 8192  # the sample from which the inputs' means and spreads are estimated
_MAX_POSITIONS_BY_BEAMS = 2**29  # the powers in all copies of the drives, which then take 2 GB


@dataclasses.dataclass(frozen=True)
class FitOptions:
    """The hyperparameters of a predictor's training. `fit_predictor` explains each."""

    steps: int = 1000
    batch_size: int = 1024
    width: int | None = None
    rate: float = 0.008
    weight_decay: float = 0.03
    softness_db: float = 1.5
    loss_weight: float = 0.3
    bfloat16: bool = False
    blocks: int | None = None
    centred: bool | None = None

    def __post_init__(self) -> None:
        checks.whole("steps", self.steps, 1, 10**9)
        checks.whole("batch_size", self.batch_size, 1, 2**16)
        checks.whole("width", 1 if self.width is None else self.width, 1, 4096)
        checks.number("rate", self.rate, 0, 1)
        checks.number("weight_decay", self.weight_decay, 0, 1)
        checks.number("softness_db", self.softness_db, 1e-3, 100)
        checks.number("loss_weight", self.loss_weight, 0, 100)


def _first_weights(network: Architecture, rng: np.random.Generator) -> dict[str, Array]:
    """Random weights, from the distribution with which PyTorch starts a linear layer."""
    weights = {}
    for name, (inputs, outputs) in network.layers().items():
        weights[name] = rng.uniform(-1, 1, (inputs, outputs)) / inputs**0.5
        weights[f"{name}.bias"] = rng.uniform(-1, 1, outputs) / inputs**0.5
    return weights


def _trainable(weights: dict[str, Array]) -> dict[str, torch.Tensor]:
    """Copies of the weights, as tensors that collect gradients."""
    return {
        name: torch.tensor(values, dtype=torch.float32, requires_grad=True)
        for name, values in weights.items()
    }


def _logits(
    network: Architecture, weights: dict[str, Any], view: NetworkInput, dtype: Any
) -> torch.Tensor:
    """The logits, (windows, instants, beams) in the codebook's order, computed in `dtype`."""
    cast = {name: values.to(dtype) for name, values in weights.items()}
    logits = network.forward(TORCH, cast, torch.from_numpy(view.inputs).to(dtype))
    logits = logits.view(len(logits), network.instants, -1)
    # A network may see the beams in another order. `outputs` (windows, beams) then gives the index
    # of the output that scores each beam.
    if view.outputs is not None:
        outputs = torch.from_numpy(view.outputs)[:, None].expand(-1, network.instants, -1)
        logits = logits.gather(2, outputs)
    return logits.float()


def slope(logits: torch.Tensor, targets: Array, options: FitOptions) -> torch.Tensor:
    """The gradient of the mean loss by the logits, in closed form, which halves autograd's time.

    With the probabilities p, the target q and the beams' losses L in dB, one instant's gradient is
    p − q + loss_weight × p × (L − Σ p L).

    Args:
        logits: Shape (windows, instants, beams).
        targets: The true powers in dB, of the same shape.
        options: The hyperparameters.
    """
    true = torch.from_numpy(targets)
    losses = (true.amax(2, keepdim=True) - true).clamp_(max=_WORST_DB)
    wanted, chances = torch.softmax(losses / -options.softness_db, 2), torch.softmax(logits, 2)
    losses -= (chances * losses).sum(2, keepdim=True)
    gradient = losses.mul_(options.loss_weight).add_(1).mul_(chances).sub_(wanted)
    return gradient.div_(logits.shape[0] * logits.shape[1])


def fit(
    algorithm: str, feed: Feed, options: FitOptions, seed: int, start: PredictorFile | None = None
) -> PredictorFile:
    """Train a predictor, with the optimiser Muon for the matrices and Adam for the biases.

    The learning rate rises briefly, stays constant, and falls to zero over the second half.

    Args:
        algorithm: The name of a network in `ARCHITECTURES`.
        feed: The source of the training windows.
        options: The hyperparameters.
        seed: The seed of the first weights and of the batches.
        start: A network of this algorithm to train further, in place of random weights.
    """
    if not hasattr(torch.optim, "Muon"):
        raise ImportError("Training a predictor needs PyTorch 2.9 or later. Upgrade it")
    settings = feed.settings
    rng = np.random.default_rng(seed)
    # `env` holds the env's arguments as the file stores them, and "shown" names its observations.
    env = described(settings)
    # `scales` holds the means and spreads that standardise the inputs. The file stores them too.
    if start is None:
        network = architecture_of(settings, env["shown"], vars(options) | {"algorithm": algorithm})
        scales = Features.of(feed.batch(_WINDOWS_FOR_SCALES, rng)[0]).scales()
        weights = _trainable(_first_weights(network, rng))
    else:
        network = start.architecture(settings)
        form: dict[str, Any] = {name: start.training.get(name) for name in FORM}
        options = dataclasses.replace(options, **form)
        scales = {name: each for name, each in start.weights.items() if name.endswith(".scale")}
        weights = _trainable({x: each for x, each in start.weights.items() if x not in scales})
    matrices = [values for values in weights.values() if values.ndim == 2]
    biases = [values for values in weights.values() if values.ndim == 1]
    muon = {"momentum": 0.93, "ns_steps": 4, "adjust_lr_fn": "match_rms_adamw"}
    optimisers = (
        torch.optim.Muon(matrices, weight_decay=options.weight_decay, **muon),  # type: ignore[arg-type]
        torch.optim.Adam(biases, fused=True),
    )
    precision = torch.bfloat16 if options.bfloat16 else torch.float32
    for step in range(options.steps):
        observed, targets = feed.batch(options.batch_size, rng)
        view = network.training_input(Features.of(observed), scales, rng)
        logits = _logits(network, weights, view, precision)
        logits.backward(slope(logits.detach(), targets, options))
        done = (step + 0.5) / options.steps
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = options.rate * min(done / _WARM_UP, 1, 2 * (1 - done))
            optimiser.step()
            optimiser.zero_grad()
    training = dataclasses.asdict(options) | {"algorithm": algorithm, "width": network.width}
    training |= {"seed": seed, "copies": feed.copies, "drives": kind_of_drives(settings)}
    training["beam_env_version"] = beam_env.__version__
    found = {name: values.detach().numpy() for name, values in weights.items()}
    return PredictorFile(settings=env, training=training, weights=found | scales)


def _check_start(start: Any, algorithm: str, settings: Settings, options: FitOptions) -> None:
    """Refuse a network that cannot be trained further with these arguments."""
    if not isinstance(start, PredictorFile):
        raise ValueError("start must be a trained predictor, as fit_predictor returns it")
    own = start.training
    has_form = any(getattr(options, name) is not None for name in ("width", *FORM))
    if algorithm != own["algorithm"] or has_form:
        raise ValueError(
            f"start is a network {own['algorithm']!r} of the width {own['width']}. Pass that "
            "algorithm, and leave out width, blocks and centred"
        )
    TrainedPredictor(settings, policy=start)  # this refuses a network for another env
    if start.settings["shown"] != described(settings)["shown"]:
        raise ValueError(f"start reads only {start.settings['shown']}. Show just those in the env")


def fit_predictor(
    env: Any,
    algorithm: str = "predictor",
    *,
    seed: int = 0,
    copies: int = 16,
    start: PredictorFile | None = None,
    **options: Any,
) -> PredictorFile:
    """Train a network that predicts beams, on the drives of a prediction env.

    Args:
        env: A `BeamPrediction-v0` env or its settings, with training drives or measured powers.
        algorithm: The kind of network: "predictor", "mlp" or "lstm".
        seed: The seed of the first weights, of the drives' variations and of the batches.
        copies: How many random variations of the drives to train on. With 0 it takes the drives as
            they are. The powers of TR 38.843 have only one variation, their mirror image.
        start: An earlier result of this function to fine-tune, in place of random weights. It is
            not changed.
        **options: Any of these hyperparameters. `steps` (1000) is the number of updates, and
            `batch_size` (1024) the windows in each. `width` is the size of the hidden layers, by
            default the network's own. `rate` (0.008) is the peak learning rate, and `weight_decay`
            (0.03) shrinks the matrices. The cross-entropy's target is a softmax of the true powers
            in dB over `softness_db` (1.5). `loss_weight` (0.3) weighs the expected loss in dB
            against the cross-entropy. `bfloat16` (False) computes in that type, which is twice as
            fast on a processor that supports it, and far slower on others. `blocks` (4) is the
            number of residual blocks in "predictor", and `centred` (True) says whether that network
            shifts the beams to the strongest measured one.

    Returns:
        The trained network. Its method `save(path)` writes a file that works wherever an agent's
        name does.

    Raises:
        ValueError: If the env is not a prediction env, or an option is unknown or out of range.
        ImportError: If PyTorch is older than 2.9.

    Example:
        >>> import gymnasium
        >>> from agents.learning import fit_predictor
        >>> env = gymnasium.make("beam_env:BeamPrediction-v0", rays="uma-train")
        >>> fit_predictor(env, "mlp", steps=2, copies=0).save("mine.npz")
    """
    settings = settings_of(env)
    if settings.family.measures != "windows":
        raise ValueError("A predictor trains on BeamPrediction-v0. For this env, use `train`")
    checks.choice("algorithm", algorithm, ARCHITECTURES)
    checks.only_known("option of fit_predictor", options, list(vars(FitOptions())))
    # The powers in one copy of the drives: the positions before any stride, times the beams.
    # `num_angles` is the number of codewords, the size of Set A.
    size = int(settings.recording.bounds[-1]) * settings.ray_stride * settings.num_angles
    checks.whole("For these drives, copies", copies, 0, _MAX_POSITIONS_BY_BEAMS // size)
    checked = FitOptions(**options)
    if start is not None:
        _check_start(start, algorithm, settings, checked)
    seed = checks.whole("seed", seed, 0, 2**31)
    warn_if_held_out(settings.recording)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # these networks are too small to gain from more
    torch.set_flush_denormal(True)  # weak beams' tiny probabilities would slow every product
    try:
        return fit(algorithm, feed_for(settings, copies, seed), checked, seed, start)
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)
