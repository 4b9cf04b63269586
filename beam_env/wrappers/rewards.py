"""Dense rewards, for a batch of steps."""

from collections.abc import Mapping

import numpy as np

from beam_env.arrays.line import sensing_matrix
from beam_env.arrays.phases import quantize
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.settings import Settings
from beam_env.theory.bound import paired_bounds
from beam_env.theory.expected_loss import batch_losses
from beam_env.theory.loss_sample import DRIVE_COSTS
from beam_env.trackers import DRIVE_TRACKERS

REWARDS = ("correct", "confidence", "bound", "rate", "loss", "entropy", "lead")
_NEGLIGIBLE_MASS = 1e-6


def checked_reward(name: str | None, settings: Settings) -> str:
    over_bins = settings.prior_is_over_bins
    has_bound = settings.family.simulates_motion and over_bins and settings.num_paths == 1
    has_bound &= settings.feedback == "tti"
    default = "bound" if has_bound else "confidence" if settings.num_paths > 1 else "entropy"
    default = settings.family.dense_reward or default
    if name == "rate" and settings.powers is not None:
        raise ValueError("Measured powers give no rate. Use reward='loss'")
    if checks.choice("reward", name or default, REWARDS) == "bound" and not has_bound:
        raise ValueError(f"The bound needs one path, bins and no feedback. Use reward={default!r}")
    if name == "lead" and not has_lead(settings):
        raise ValueError(
            f"The lead needs the drive tracker, and no feedback. Use reward={default!r}"
        )
    return name or default


def has_lead(settings: Settings) -> bool:
    return settings.estimator in DRIVE_TRACKERS and settings.feedback == "tti"


def _leads(settings: Settings, beliefs: Array, phases: Array) -> Array:
    """Both designs meet the same sample, so most of its noise cancels."""
    tracker, options = settings.tracker()
    likeliest = np.argsort(-settings.angle_prior(beliefs), kind="stable")[:, : settings.num_beams]
    plain = settings.antenna_array().codebook.T[
        np.resize(likeliest.T, (settings.num_beams, len(beliefs))).T
    ]
    plans = quantize(np.stack([phases.swapaxes(1, 2), plain], 1), settings.phase_bits)[
        :, :, None
    ].copy()
    keys = beliefs.view(np.uint32).sum((1, 2), np.uint64)  # so that a reward can be repeated
    model = tracker.hypotheses(options)
    assert model is not None
    losses = batch_losses(plans, beliefs, model, DRIVE_COSTS, keys, plans[..., :0].copy())
    return np.arcsinh((losses[:, 1] - losses[:, 0]) / 2)


def dense_reward(
    name: str, settings: Settings, priors: Array, phases: Array, info: Mapping[str, Array]
) -> Array:
    """One reward per env, averaged over its users or paths. Arguments have a leading env axis.

    'confidence' is the largest posterior, 'rate' the net spectral efficiency, and 'bound' is
    −log10 of the paper's bound: on that scale every SNR gives a learner the same signal.
    'loss' is minus a tenth of the gain loss in dB, and 'entropy' minus the posterior's, in nats.
    'lead' is by how many dB the beams beat the likeliest codewords on the tracker's expected loss,
    as asinh(dB / 2). It scores the beams and not the state, so use it with a discount of 0.
    """
    batch = len(priors)
    if name == "confidence":
        values = info["posterior"].max(-1)
    elif name == "rate":
        values = info["spectral_efficiency"]
    elif name == "loss":
        values = -info["gain_loss_db"] / 10
    elif name == "entropy":
        values = (info["posterior"] * np.log(info["posterior"] + 1e-300)).sum(-1)
    elif name == "lead":
        values = _leads(settings, priors, phases)
    else:
        sensing = sensing_matrix(quantize(phases, settings.phase_bits), settings.num_angles)
        sensing = sensing.reshape(-1, *sensing.shape[-2:])
        masses = np.where(priors > _NEGLIGIBLE_MASS, priors, 0).astype(float)
        snrs = np.tile(settings.snrs, batch)
        bounds = paired_bounds(sensing, masses.reshape(len(sensing), -1), snrs)
        values = -np.log10(bounds + _NEGLIGIBLE_MASS)
    return values.reshape(batch, -1).mean(1)
