"""What an agent or a benchmark may use of the env's insides, beside `beam_env` itself."""

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.line import sector_beams, steering, sweep_beams, wrap_bins
from beam_env.arrays.phases import quantize, wrap_phases
from beam_env.channels.base import CHANNELS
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
from beam_env.envs.registry import IDS, kind_of, make_env, make_vector_env, settings_of
from beam_env.envs.schedules import make_simulation
from beam_env.envs.simulation import NEAR_BEST_DB, Simulation, found_paths, make_spaces
from beam_env.fitting.motion import MotionFit
from beam_env.recordings.deepsense import deepsense_splits, deepsense_trace
from beam_env.recordings.drives_file import SHIPPED, TEST_DRIVES, TRAINING_DRIVES
from beam_env.theory.bound import pair_shape, pair_success, paired_bounds, union_bound
from beam_env.theory.expected_loss import NUM_ECHOES, Costs, Sample, expected_loss
from beam_env.theory.hypotheses import Hypotheses
from beam_env.theory.true_error import (
    draw_samples,
    error_of_pilots,
    error_samples,
    fade_sample,
    misses,
    sampled_error,
)
from beam_env.trackers.base import TRACKERS, tracker_class
from beam_env.trackers.fine import points_per_bin
from beam_env.trackers.template.default import power_model
from beam_env.trackers.template.tracker import replay_loss
from beam_env.wrappers.belief_codec import BeliefCodec, Layout, describe
from beam_env.wrappers.codecs import make_codec
from beam_env.wrappers.pilot_codec import pilot_features
from beam_env.wrappers.prior_codec import view
from beam_env.wrappers.recipe import Codec

__all__ = [
    "CHANNELS",
    "IDS",
    "KINDS",
    "MULTI_PATH",
    "MULTI_USER",
    "NEAR_BEST_DB",
    "NUM_ECHOES",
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
    "Sample",
    "Simulation",
    "argument_names",
    "deepsense_splits",
    "deepsense_trace",
    "describe",
    "draw_samples",
    "error_of_pilots",
    "error_samples",
    "expected_loss",
    "fade_sample",
    "found_paths",
    "kind_of",
    "make_codec",
    "make_env",
    "make_simulation",
    "make_spaces",
    "make_vector_env",
    "misses",
    "pair_shape",
    "pair_success",
    "paired_bounds",
    "pilot_features",
    "points_per_bin",
    "power_model",
    "quantize",
    "replay_loss",
    "sampled_error",
    "sector_beams",
    "settings_of",
    "steering",
    "sweep_beams",
    "tracker_class",
    "union_bound",
    "view",
    "wrap_bins",
    "wrap_phases",
]
