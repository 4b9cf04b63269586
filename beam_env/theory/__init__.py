"""The bound on the tracking error, and the true error."""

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
