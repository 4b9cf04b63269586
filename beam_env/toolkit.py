"""What an agent or a benchmark may use of the env's insides, beside `beam_env` itself."""

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.line import sector_beams, steering, wrap_bins
from beam_env.arrays.phases import quantize, wrap_phases
from beam_env.envs.arguments import (
    KINDS,
    MULTI_PATH,
    MULTI_USER,
    PAPER_KINDS,
    SCENE,
    SELECTION,
    SINGLE,
    argument_names,
)
from beam_env.envs.feedback import Feedback
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.notices import muted
from beam_env.envs.registry import IDS, kind_of, make_env, make_vector_env, settings_of
from beam_env.envs.schedules import make_simulation
from beam_env.envs.simulation import NEAR_BEST_DB, found_paths, make_spaces
from beam_env.fitting.motion import MotionFit
from beam_env.recordings.deepsense import deepsense_splits, deepsense_trace
from beam_env.recordings.drives_file import SHIPPED, TEST_DRIVES, TRAINING_DRIVES
from beam_env.theory.bound import pair_shape, pair_success, paired_bounds, union_bound
from beam_env.theory.expected_loss import (
    NUM_BRANCHES,
    batch_losses,
    branch_of,
    expected_loss,
    mean_losses,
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
from beam_env.trackers.base import TRACKERS
from beam_env.trackers.fine import points_per_bin
from beam_env.trackers.template.default import power_model
from beam_env.trackers.template.tracker import replay_loss
from beam_env.wrappers.belief_codec import BeliefCodec, Layout, describe
from beam_env.wrappers.codecs import make_codec
from beam_env.wrappers.history import PilotLog
from beam_env.wrappers.pilot_codec import pilot_features
from beam_env.wrappers.prior_codec import view
from beam_env.wrappers.recipe import Codec
from beam_env.wrappers.rewards import has_lead

__all__ = [
    "DRIVE_COSTS",
    "IDS",
    "KINDS",
    "MULTI_PATH",
    "MULTI_USER",
    "NEAR_BEST_DB",
    "NUM_BRANCHES",
    "PAPER_KINDS",
    "SCENE",
    "SELECTION",
    "SHIPPED",
    "SINGLE",
    "TEST_DRIVES",
    "TRACKERS",
    "TRAINING_DRIVES",
    "AntennaArray",
    "BeliefCodec",
    "Codec",
    "Costs",
    "Feedback",
    "Hypotheses",
    "Layout",
    "MotionFit",
    "PilotLog",
    "Problem",
    "argument_names",
    "batch_losses",
    "branch_of",
    "deepsense_splits",
    "deepsense_trace",
    "describe",
    "draw",
    "draw_samples",
    "error_of_pilots",
    "error_samples",
    "expected_loss",
    "fade_sample",
    "found_paths",
    "has_lead",
    "kind_of",
    "make_codec",
    "make_env",
    "make_simulation",
    "make_spaces",
    "make_vector_env",
    "mean_losses",
    "misses",
    "muted",
    "pair_shape",
    "pair_success",
    "paired_bounds",
    "pilot_features",
    "points_per_bin",
    "pose",
    "power_model",
    "quantize",
    "replay_loss",
    "sampled_error",
    "sector_beams",
    "settings_of",
    "steering",
    "union_bound",
    "view",
    "warn_if_held_out",
    "wrap_bins",
    "wrap_phases",
]
