"""Every reward, in one table by name.

The table `REWARDS` is read in three places. Each family, or kind of env, names one. The wrapper
`make_learnable` offers denser rewards in its place, which vary less by luck. An end-to-end env, in
which the learner also chooses the data beam, is rewarded relative to perfect beam knowledge.

A reward is a function of the `info` of a step, and of the env's settings. It takes the `info` of
one env and returns a number, or takes arrays with a leading axis of envs and returns one number for
each. A step is one TTI (transmission time interval, or time slot). The data beam is the codeword
that carries the user's data in it, and a bin is one of the angles of the paper's grid.
The paper is Zhang, Xiao and Skoglund, arXiv 2209.07886.

`num_beams` is the number of pilots or probes per time slot, and `num_angles` is the number of
codewords.

In `info`, `true_index` is the true bin or the best codeword, or `ABSENT` if there is no such path,
and `estimated_index` is the estimate of it. The drive tracker is the filter for ray-traced
trajectories. With the `feedback` "tti" a step sends all pilots at once, which is called no feedback
here.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from beam_env._kernels.jit import kernel
from beam_env.arrays.line import sensing_matrix
from beam_env.arrays.phases import quantize
from beam_env.channels.base import ABSENT
from beam_env.channels.link import NEAR_BEST_DB
from beam_env.common.types import Array
from beam_env.theory.bound import paired_bounds
from beam_env.theory.expected_loss import batch_losses
from beam_env.theory.loss_sample import DRIVE_COSTS
from beam_env.trackers import DRIVE_TRACKERS

# A family's file may register a reward, and `Settings` must not be built before all are read.
if TYPE_CHECKING:
    from beam_env.envs.settings import Settings

Info = Mapping[str, Any]
RewardFunction = Callable[[Info, "Settings"], Any]

_NEGLIGIBLE_PROBABILITY = 1e-6
_TYPICAL_RATE = 8.0  # bit/s/Hz, about what perfect beam knowledge earns on the shipped drives
_DB_PER_BIT = 3.0  # at a high SNR, every 3 dB that are lost cost 1 bit/s/Hz
_NO_RATE = "Measured powers give no rate"


class Reward(NamedTuple):
    """An entry of `REWARDS`."""

    compute: RewardFunction
    is_dense: bool  # whether `make_learnable` offers it
    suits: Callable[[Settings], bool]  # whether an env with these settings can compute it
    needs: str  # a sentence that says what an env lacks if it cannot


REWARDS: dict[str, Reward] = {}


def register_reward(
    name: str,
    *,
    is_dense: bool = False,
    suits: Callable[[Settings], bool] = lambda settings: True,
    needs: str = "",
) -> Callable[[RewardFunction], RewardFunction]:
    """Return a decorator that enters a function in `REWARDS`. `Reward` explains the options."""

    def register(compute: RewardFunction) -> RewardFunction:
        REWARDS[name] = Reward(compute, is_dense, suits, needs)
        return compute

    return register


# The rewards of the families.


def found_paths(true_index: Array, estimated_index: Array) -> Array:
    """Tell which true paths the estimates account for, in whatever order they are listed.

    Args:
        true_index: Shape (..., num_paths). The bin of each path.
        estimated_index: Shape (..., num_paths). The estimated bins.

    Returns:
        Booleans shaped like `true_index`. Two paths in one bin need two estimates there.
    """
    in_same_bin = true_index[..., :, None] == true_index[..., None, :]
    earlier_paths_in_bin = np.tril(in_same_bin, -1).sum(-1)
    estimates_in_bin = (true_index[..., :, None] == estimated_index[..., None, :]).sum(-1)
    return estimates_in_bin > earlier_paths_in_bin


@kernel
def _fraction_found(true_index: Array, estimated_index: Array) -> Array:
    """The mean of `found_paths` over the paths that exist, compiled since it runs in each step."""
    fractions = np.zeros(len(true_index))
    for env in range(len(fractions)):
        num_present = 0
        for path in range(true_index.shape[1]):
            angle = true_index[env, path]
            unclaimed = 0  # the estimates in this path's bin, less the earlier paths in it
            for other in range(true_index.shape[1]):
                unclaimed += int(estimated_index[env, other] == angle)
                unclaimed -= int(other < path and true_index[env, other] == angle)
            fractions[env] += unclaimed > 0
            num_present += angle != ABSENT
        fractions[env] /= max(num_present, 1)
    return fractions


@register_reward("correct-bin")
def correct_bin(info: Info, settings: Settings) -> Any:
    """1 if the estimate is the user's true bin, and otherwise 0."""
    return 1.0 * (info["true_index"] == info["estimated_index"])


@register_reward("users-found")
def users_found(info: Info, settings: Settings) -> Any:
    """The fraction of the users whose estimate is their true bin."""
    return correct_bin(info, settings).mean(-1)


@register_reward("paths-found")
def paths_found(info: Info, settings: Settings) -> Any:
    """The fraction of the paths that have an estimate in their bin."""
    truth, estimate = info["true_index"], info["estimated_index"]
    if truth.ndim == 1:
        return _fraction_found(truth[None], estimate[None])[0]
    return _fraction_found(truth, estimate)


@register_reward("near-best")
def near_best_beam(info: Info, settings: Settings) -> Any:
    """1 if a signal arrives and the data beam is within 1 dB of the best one, and otherwise 0."""
    return 1.0 * ((info["gain_loss_db"] <= NEAR_BEST_DB) & (info["true_index"] != ABSENT))


@register_reward("users-near-best")
def users_near_best(info: Info, settings: Settings) -> Any:
    """The fraction of the users whose data beam is within 1 dB of their best one."""
    return near_best_beam(info, settings).mean(-1)


@register_reward("instants-near-best")
def instants_near_best(info: Info, settings: Settings) -> Any:
    """The fraction of the predicted instants whose beam is within 1 dB of the best one."""
    return info["within_1_db"]


# The dense rewards. "bound" and "lead" judge the pilots before they are sent, so they also read
# `info["prior"]` and `info["action"]`. The wrapper adds those, with a leading axis of envs.


def _mean_over_users(values: Array, settings: Settings) -> Array:
    return values.mean(-1) if settings.family.leading_axis == "users" else values


def _mean_over_users_or_paths(values: Array, settings: Settings) -> Array:
    return values.mean(-1) if settings.family.leading_axis else values


@register_reward("confidence", is_dense=True)
def confidence(info: Info, settings: Settings) -> Any:
    """The largest probability of the tracker's posterior."""
    return _mean_over_users_or_paths(info["posterior"].max(-1), settings)


def _has_bound(settings: Settings) -> bool:
    return (
        settings.family.simulates_motion
        and settings.prior_is_over_bins
        and settings.num_paths == 1
        and settings.feedback == "tti"
        and not settings.variable_pilots
    )


@register_reward(
    "bound",
    is_dense=True,
    suits=_has_bound,
    needs="The bound needs one path of a simulated user, a prior over bins, a fixed number of "
    "pilots, and no feedback",
)
def error_bound(info: Info, settings: Settings) -> Any:
    """−log10 of the paper's upper bound on the probability that the estimate is wrong.

    The bound itself shrinks as the SNR grows. On a log scale, better pilots gain about as much at
    every SNR.
    """
    priors = info["prior"]
    sensing = sensing_matrix(quantize(info["action"], settings.phase_bits), settings.num_angles)
    sensing = sensing.reshape(-1, *sensing.shape[-2:])  # one matrix for each user of each env
    # Leaving out the unlikely bins saves time, since the bound sums over pairs of bins.
    masses = np.where(priors > _NEGLIGIBLE_PROBABILITY, priors, 0).astype(float)
    snrs = np.tile(settings.snrs, len(priors))
    bounds = paired_bounds(sensing, masses.reshape(len(sensing), -1), snrs)
    return -np.log10(bounds + _NEGLIGIBLE_PROBABILITY).reshape(len(priors), -1).mean(1)


def _has_rate(settings: Settings) -> bool:
    return settings.powers is None


@register_reward("rate", is_dense=True, suits=_has_rate, needs=_NO_RATE)
def rate(info: Info, settings: Settings) -> Any:
    """The data beam's spectral efficiency in bit/s/Hz, net of the time that the pilots take."""
    return _mean_over_users(info["spectral_efficiency"], settings)


@register_reward("loss", is_dense=True)
def gain_loss(info: Info, settings: Settings) -> Any:
    """Minus a tenth of the dB by which the data beam is weaker than the best one."""
    return _mean_over_users(-info["gain_loss_db"] / 10, settings)


@register_reward("entropy", is_dense=True)
def negative_entropy(info: Info, settings: Settings) -> Any:
    """Minus the entropy of the tracker's posterior, in nats."""
    posterior = info["posterior"]
    return _mean_over_users_or_paths((posterior * np.log(posterior + 1e-300)).sum(-1), settings)


def has_lead(settings: Settings) -> bool:
    """Tell whether an env can compute the reward "lead", which uses the drive tracker's model."""
    sends_all_at_once = settings.feedback == "tti" and not settings.variable_pilots
    return settings.estimator in DRIVE_TRACKERS and sends_all_at_once


@register_reward(
    "lead",
    is_dense=True,
    suits=has_lead,
    needs="The lead needs the drive tracker, a fixed number of pilots, and no feedback",
)
def lead(info: Info, settings: Settings) -> Any:
    """asinh(d / 2), where the pilots lose d dB less than pilots on the likeliest codewords would.

    Each loss is the data beam's expected loss under the tracker's model, plus the penalties of
    `DRIVE_COSTS` for an uncertain posterior. It is estimated from a sample of channels. Both sets
    of pilots meet the same sample, so most of its noise cancels. The reward judges the action and
    not the state that follows, so a learner should use a discount of 0.
    """
    beliefs, num_beams = info["prior"], settings.num_beams
    likeliest = np.argsort(-settings.angle_prior(beliefs), kind="stable")[:, :num_beams]
    likeliest = likeliest[:, np.arange(num_beams) % likeliest.shape[1]]  # if codewords are too few
    reference = settings.antenna_array().codebook.T[likeliest]
    designs = np.stack([info["action"].swapaxes(1, 2), reference], 1)
    # Shape (envs, 2, 1, num_beams, num_antennas), for the agent's pilots and the reference. Axis 2
    # would list the pilots to send after each kind of feedback, and here there is no feedback.
    plans = quantize(designs, settings.phase_bits)[:, :, None].copy()
    # The sample is seeded by the belief's bits, so the same step always earns the same reward.
    keys = beliefs.view(np.uint32).sum((1, 2), np.uint64)
    # `hypotheses` is the tracker's model of the measurement and of each data beam's loss.
    tracker, options = settings.tracker()
    model = tracker.hypotheses(options)
    assert model is not None
    no_gradients = plans[..., :0].copy()  # an empty array tells `batch_losses` to skip them
    own_db, reference_db = batch_losses(plans, beliefs, model, DRIVE_COSTS, keys, no_gradients).T
    return np.arcsinh((reference_db - own_db) / 2)


# The rewards of the end-to-end envs. Each is 0 with perfect beam knowledge and no pilots. Taking
# that as the reference removes most of the channel's luck. The two shortfalls include the price of
# the pilots, so `make_learnable` uses them too, where the learner chooses how many to send.


@register_reward("miss")
def miss(info: Info, settings: Settings) -> Any:
    """The family's own reward less 1: in the paper's env, 0 for the true bin and otherwise −1."""
    return REWARDS[settings.family.reward].compute(info, settings) - 1


@register_reward("rate-shortfall", is_dense=True, suits=_has_rate, needs=_NO_RATE)
def rate_shortfall(info: Info, settings: Settings) -> Any:
    """The data beam's rate less the rate with perfect beam knowledge, over 8 bit/s/Hz."""
    difference = info["spectral_efficiency"] - info["ideal_spectral_efficiency"]
    return _mean_over_users(difference, settings) / _TYPICAL_RATE


@register_reward(
    "gain-shortfall",
    is_dense=True,
    suits=lambda settings: not _has_rate(settings),
    needs="The gain's shortfall stands in for that of the rate, with measured powers",
)
def gain_shortfall(info: Info, settings: Settings) -> Any:
    """What "rate-shortfall" comes to at a high SNR, for measured powers, which give no rate.

    A fixed number of probes is not charged for, since the learner could not change that term.
    """
    shortfall = -info["gain_loss_db"] / (_DB_PER_BIT * _TYPICAL_RATE)
    if settings.variable_pilots:
        return shortfall - info["num_pilots"] / settings.channel_uses
    return shortfall


def shortfall_name(settings: Settings) -> str:
    """The name of that one of the two shortfalls which an env with these settings can compute."""
    return "rate-shortfall" if _has_rate(settings) else "gain-shortfall"
