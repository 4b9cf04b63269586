"""Gymnasium environments for millimetre-wave beam tracking.

Importing registers the env ids, such as `BeamTracking-v0` and `SceneBeamTracking-v0`.
"""

from beam_env.arrays.line import angle_grid, codebook, sensing_matrix
from beam_env.channels.base import Channel, ChannelOptions, register_channel
from beam_env.channels.numerology import nr_channel_uses
from beam_env.envs.exporting import export
from beam_env.envs.feedback import split_feedback
from beam_env.envs.settings import Settings
from beam_env.envs.windows import prediction_data
from beam_env.fitting.motion import fit_motion
from beam_env.fitting.powers import fit_powers
from beam_env.fitting.tracker import fit_tracker
from beam_env.motion.model_file import load_motion_model
from beam_env.motion.models import MatrixMotion, MomentumMotion, MotionModel, PaperMotion
from beam_env.recordings.raytracing.job import raytrace
from beam_env.recordings.readers.antennas.pattern_file import load_pattern
from beam_env.recordings.readers.powers.powers_file import load_powers
from beam_env.recordings.readers.rays.deepmimo import load_deepmimo
from beam_env.recordings.readers.rays.drives_file import load_drives
from beam_env.recordings.readers.rays.qd_file import load_rays
from beam_env.recordings.readers.rays.sionna_paths import drives_from_sionna
from beam_env.recordings.readers.traces.trace_file import load_trace
from beam_env.recordings.records.drive_by import drive_by_trace
from beam_env.recordings.records.drives import Drives
from beam_env.recordings.records.pair_powers import PairPowers
from beam_env.recordings.records.powers import Powers
from beam_env.recordings.records.trace import Trace
from beam_env.recordings.tr38901.generator import generate
from beam_env.theory.bound import tep_upper_bound
from beam_env.theory.true_error import simulate_tep
from beam_env.trackers.base import Tracker, TrackerOptions, register_tracker
from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.drive.model_file import load_tracker_model
from beam_env.trackers.template.model import PowerModel, load_power_model
from beam_env.wrappers import make_end_to_end, make_learnable

__version__ = "0.5.0"
__all__ = [
    "Channel",
    "ChannelOptions",
    "DriveModel",
    "Drives",
    "MatrixMotion",
    "MomentumMotion",
    "MotionModel",
    "PairPowers",
    "PaperMotion",
    "PowerModel",
    "Powers",
    "Settings",
    "Trace",
    "Tracker",
    "TrackerOptions",
    "angle_grid",
    "codebook",
    "drive_by_trace",
    "drives_from_sionna",
    "export",
    "fit_motion",
    "fit_powers",
    "fit_tracker",
    "generate",
    "load_deepmimo",
    "load_drives",
    "load_motion_model",
    "load_pattern",
    "load_power_model",
    "load_powers",
    "load_rays",
    "load_trace",
    "load_tracker_model",
    "make_end_to_end",
    "make_learnable",
    "nr_channel_uses",
    "prediction_data",
    "raytrace",
    "register_channel",
    "register_tracker",
    "sensing_matrix",
    "simulate_tep",
    "split_feedback",
    "tep_upper_bound",
]
