"""The typed settings of each family of env, with its arguments as checked and loaded.

scripts/generate_types.py writes this file from the parts' declarations. Do not edit it.
"""

from dataclasses import dataclass
from typing import Any

from beam_env.arrays.codebooks import Codebook
from beam_env.envs.typed.core import CoreSettings
from beam_env.motion.models import MotionModel
from beam_env.recordings.records.drives import Drives
from beam_env.recordings.records.orientations import Orientations
from beam_env.recordings.records.powers import Powers
from beam_env.recordings.records.rays import Rays
from beam_env.recordings.records.trace import Trace
from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.template.model import PowerModel


class SingleSettings(CoreSettings):
    """The settings of `BeamTracking-v0`."""

    variable_pilots: bool
    num_antennas: int
    num_angles: int
    snr_db: float
    channel_uses: int
    rate_model: str
    outage_snr_db: float | None
    phase_bits: int | None
    gain_error_db: float
    phase_error_deg: float
    rician_k: float
    fading_correlation: float
    blockage_probability: float
    blockage_ttis: float
    blockage_loss_db: float
    num_ttis: int
    channel: Any
    true_motion: MotionModel | str
    off_grid: bool
    beta: float
    sigma: int
    boundary: str
    motion_model: MotionModel | str
    jump_probability: float
    num_particles: int
    tracker_model: DriveModel | None
    num_beams: int
    estimator: Any
    trace: Trace | None
    initial_pilots: int | None
    sounding_period: int
    feedback: str
    observations: tuple[str, ...]


class SceneSettings(CoreSettings):
    """The settings of `SceneBeamTracking-v0`."""

    num_antennas: int
    num_angles: int
    array: Any
    spacing: float
    tilt_deg: float
    element: str
    assumed_array: Any
    oversampling: int
    codebook: Codebook | None
    snr_db: float
    channel_uses: int
    rate_model: str
    outage_snr_db: float | None
    bandwidth_hz: float
    noise_figure_db: float
    tx_power_dbm: float | None
    num_ttis: int
    channel: Any
    rays: Drives | None
    num_drives: int
    drive_seed: int
    ray_stride: int
    survey_drives: int
    phase_bits: int | None
    gain_error_db: float
    phase_error_deg: float
    blockers: int
    blocker_distance_m: tuple[float, ...]
    blocker_speed_m_per_s: float
    blocker_sizes_m: tuple[float, ...]
    beta: float
    sigma: int
    boundary: str
    motion_model: MotionModel | str
    jump_probability: float
    num_particles: int
    tracker_model: DriveModel | None
    variable_pilots: bool
    num_beams: int
    estimator: Any
    initial_pilots: int | None
    sounding_period: int
    feedback: str
    observations: tuple[str, ...]
    position_error_m: float | None


class CellSettings(CoreSettings):
    """The settings of `CellBeamTracking-v0`."""

    num_antennas: int
    num_angles: int
    array: Any
    spacing: float
    tilt_deg: float
    element: str
    assumed_array: Any
    oversampling: int
    codebook: Codebook | None
    snr_db: float
    channel_uses: int
    rate_model: str
    outage_snr_db: float | None
    bandwidth_hz: float
    noise_figure_db: float
    tx_power_dbm: float | None
    num_ttis: int
    channel: Any
    rays: Drives | None
    num_drives: int
    drive_seed: int
    ray_stride: int
    phase_bits: int | None
    gain_error_db: float
    phase_error_deg: float
    blockers: int
    blocker_distance_m: tuple[float, ...]
    blocker_speed_m_per_s: float
    blocker_sizes_m: tuple[float, ...]
    num_users: int
    beta: float
    sigma: int
    boundary: str
    motion_model: MotionModel | str
    jump_probability: float
    num_particles: int
    tracker_model: DriveModel | None
    variable_pilots: bool
    num_beams: int
    estimator: Any
    observations: tuple[str, ...]
    position_error_m: float | None


class HandsetSettings(CoreSettings):
    """The settings of `HandsetBeamTracking-v0`."""

    num_antennas: int
    num_angles: int
    array: Any
    spacing: float
    tilt_deg: float
    element: str
    channel_uses: int | None
    rate_model: str
    outage_snr_db: float | None
    bandwidth_hz: float
    noise_figure_db: float
    num_ttis: int
    channel: Any
    rays: Drives | None
    num_drives: int
    drive_seed: int
    ray_stride: int
    survey_drives: int
    site_beams: str
    panels: int
    panel_antennas: int
    panel_beams: int
    panel_gain_dbi: float
    panel_width_deg: float
    panel_back_db: float
    turn_deg_per_s: float
    turn_memory_s: float
    orientations: Orientations | None
    eirp_dbm: float
    report_error_db: float
    report_floor_db: float
    snr_gap: float
    max_rate: float
    min_snr_db: float
    blockers: int
    blocker_distance_m: tuple[float, ...]
    blocker_speed_m_per_s: float
    blocker_sizes_m: tuple[float, ...]
    delay: int
    variable_pilots: bool
    num_beams: int
    estimator: Any
    observations: tuple[str, ...]
    position_error_m: float | None


class MultiPathSettings(CoreSettings):
    """The settings of `MultiPathBeamTracking-v0`."""

    num_paths: int
    path_powers_db: tuple[float, ...] | None
    trace: Trace | None
    rays: Rays | None
    ray_stride: int
    variable_pilots: bool
    num_antennas: int
    num_angles: int
    snr_db: float
    channel_uses: int
    rate_model: str
    outage_snr_db: float | None
    phase_bits: int | None
    gain_error_db: float
    phase_error_deg: float
    rician_k: float
    fading_correlation: float
    blockage_probability: float
    blockage_ttis: float
    blockage_loss_db: float
    num_ttis: int
    channel: Any
    true_motion: MotionModel | str
    off_grid: bool
    beta: float
    sigma: int
    boundary: str
    motion_model: MotionModel | str
    jump_probability: float
    num_particles: int
    tracker_model: DriveModel | None
    num_beams: int
    estimator: Any
    num_survivors: int
    initial_pilots: int | None
    sounding_period: int
    observations: tuple[str, ...]


class MultiUserSettings(CoreSettings):
    """The settings of `MultiUserBeamTracking-v0`."""

    num_users: int
    num_antennas: int
    num_angles: int
    snr_db: float | tuple[float, ...]
    channel_uses: int
    rate_model: str
    outage_snr_db: float | None
    phase_bits: int | None
    gain_error_db: float
    phase_error_deg: float
    rician_k: float
    fading_correlation: float
    blockage_probability: float
    blockage_ttis: float
    blockage_loss_db: float
    num_ttis: int
    channel: Any
    true_motion: MotionModel | str
    off_grid: bool
    beta: float | tuple[float, ...]
    sigma: int
    boundary: str
    motion_model: MotionModel | str
    jump_probability: float
    num_particles: int
    tracker_model: DriveModel | None
    num_beams: int
    estimator: Any
    initial_pilots: int | None
    sounding_period: int
    observations: tuple[str, ...]


class PredictionSettings(CoreSettings):
    """The settings of `BeamPrediction-v0`."""

    array: Any
    spacing: float
    tilt_deg: float
    element: str
    powers: Powers | None
    num_ttis: int
    channel: Any
    rays: Drives | None
    num_drives: int
    drive_seed: int
    ray_stride: int
    set_b: tuple[int, ...] | str | Codebook
    receive_beam: int | str | None
    history: int
    horizon: int
    report_seed: int
    site_beams: str
    codebook: Codebook | None
    report_error_db: float
    rsrp_rounding: bool
    estimator: Any
    blockers: int
    blocker_distance_m: tuple[float, ...]
    blocker_speed_m_per_s: float
    blocker_sizes_m: tuple[float, ...]
    observations: tuple[str, ...]
    position_error_m: float | None


class SelectionSettings(CoreSettings):
    """The settings of `BeamSelection-v0`."""

    powers: Powers | None
    num_antennas: int
    num_angles: int
    array: Any
    spacing: float
    tilt_deg: float
    element: str
    assumed_array: Any
    oversampling: int
    codebook: Codebook | None
    snr_db: float
    channel_uses: int
    rate_model: str
    outage_snr_db: float | None
    bandwidth_hz: float
    noise_figure_db: float
    tx_power_dbm: float | None
    num_ttis: int
    channel: Any
    rays: Drives | None
    num_drives: int
    drive_seed: int
    ray_stride: int
    survey_drives: int
    phase_bits: int | None
    gain_error_db: float
    phase_error_deg: float
    blockers: int
    blocker_distance_m: tuple[float, ...]
    blocker_speed_m_per_s: float
    blocker_sizes_m: tuple[float, ...]
    rsrp_rounding: bool
    delay: int
    power_model: PowerModel | None
    variable_pilots: bool
    num_beams: int
    estimator: Any
    observations: tuple[str, ...]
    position_error_m: float | None


@dataclass(frozen=True, kw_only=True)
class MergedSettings(
    SingleSettings,
    SceneSettings,
    CellSettings,
    HandsetSettings,
    MultiPathSettings,
    MultiUserSettings,
    PredictionSettings,
    SelectionSettings,
):
    """The arguments of all families together, for code that serves every env.

    An argument that an env's family lacks is at its default. One whose type differs
    between the families is `Any` here.
    """

    array: Any = None
    assumed_array: Any = None
    bandwidth_hz: float = 100000000.0
    beta: Any = 0.2
    blockage_loss_db: float = 20.0
    blockage_probability: float = 0.0
    blockage_ttis: float = 5.0
    blocker_distance_m: tuple[float, ...] = (2.0, 8.0)
    blocker_sizes_m: tuple[float, ...] = (0.3, 1.7, 4.8, 2.5)
    blocker_speed_m_per_s: float = 2.0
    blockers: int = 0
    boundary: str = "wrap"
    channel: Any = None
    channel_uses: Any = 200
    codebook: Codebook | None = None
    delay: int = 0
    drive_seed: int = 0
    eirp_dbm: float = 45.0
    element: str = "tr38901"
    estimator: Any = "map"
    fading_correlation: float = 0.0
    feedback: str = "tti"
    gain_error_db: float = 0.0
    history: int = 1
    horizon: int = 0
    initial_pilots: int | None = None
    jump_probability: float = 0.0
    max_rate: float = 7.4
    min_snr_db: float = -7.0
    motion_model: MotionModel | str = "paper"
    noise_figure_db: float = 7.0
    num_angles: int = 64
    num_antennas: int = 32
    num_beams: int = 2
    num_drives: int = 200
    num_particles: int = 1000
    num_paths: int = 1
    num_survivors: int = 32
    num_ttis: int = 10
    num_users: int = 1
    observations: tuple[str, ...] = ("belief",)
    off_grid: bool = False
    orientations: Orientations | None = None
    outage_snr_db: float | None = None
    oversampling: int = 2
    panel_antennas: int = 4
    panel_back_db: float = 25.0
    panel_beams: int = 4
    panel_gain_dbi: float = 5.0
    panel_width_deg: float = 90.0
    panels: int = 3
    path_powers_db: tuple[float, ...] | None = None
    phase_bits: int | None = None
    phase_error_deg: float = 0.0
    position_error_m: float | None = None
    power_model: PowerModel | None = None
    powers: Powers | None = None
    rate_model: str = "shannon"
    ray_stride: int = 1
    rays: Any = None
    receive_beam: int | str | None = None
    report_error_db: float = 1.0
    report_floor_db: float = -10.0
    report_seed: int = 0
    rician_k: float = 0.0
    rsrp_rounding: bool = False
    set_b: tuple[int, ...] | str | Codebook = "comb"
    sigma: int = 5
    site_beams: str = "16x4"
    snr_db: Any = 10.0
    snr_gap: float = 2.0
    sounding_period: int = 1
    spacing: float = 0.5
    survey_drives: int = 0
    tilt_deg: float = 0.0
    trace: Trace | None = None
    tracker_model: DriveModel | None = None
    true_motion: MotionModel | str = "paper"
    turn_deg_per_s: float = 60.0
    turn_memory_s: float = 1.0
    tx_power_dbm: float | None = None
    variable_pilots: bool = False
