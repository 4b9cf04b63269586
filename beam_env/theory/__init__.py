"""Measures of how good a set of pilot beams is, which agents minimise to design their pilots.

For one path on a grid of angles, the measure is the tracking error probability (TEP): the chance
that the likeliest angle after the pilots is the wrong one. `bound` gives the upper bound of Zhang,
Xiao and Skoglund (arXiv 2209.07886), and `true_error` estimates the TEP itself by simulation.

For channels with many rays, the measure is the expected loss in dB of the beam that will carry the
data. `expected_loss` estimates it, under the model that `hypotheses` describes, with the help of
`loss_sample` and `loss_pairs`.
"""

from beam_env.theory.bound import pair_shape, pair_success, paired_bounds, union_bound
from beam_env.theory.expected_loss import (
    NUM_BRANCHES,
    batch_losses,
    branch_of,
    mean_losses,
    plan_losses,
)
from beam_env.theory.hypotheses import Hypotheses
from beam_env.theory.loss_sample import DRIVE_COSTS, Costs, Problem, draw, pose
from beam_env.theory.true_error import (
    draw_samples,
    error_of_pilots,
    error_samples,
    fade_sample,
    misses,
    sampled_error,
)

__all__ = [
    "DRIVE_COSTS",
    "NUM_BRANCHES",
    "Costs",
    "Hypotheses",
    "Problem",
    "batch_losses",
    "branch_of",
    "draw",
    "draw_samples",
    "error_of_pilots",
    "error_samples",
    "fade_sample",
    "mean_losses",
    "misses",
    "pair_shape",
    "pair_success",
    "paired_bounds",
    "plan_losses",
    "pose",
    "sampled_error",
    "union_bound",
]
