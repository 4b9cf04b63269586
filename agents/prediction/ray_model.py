"""The predictor `ray-model`, which needs no training because it knows the base station's antennas.

Set A is the codebook, Set B the beams whose powers the user reports, and an instant one of the
moments that a window predicts; see `base.py`.

A *hypothesis* says in which direction the user's main ray leaves the base station, and whether the
user is in sight or in shadow. The beams' powers in dB are taken to be jointly normal under each
hypothesis, with moments from a small simulation of random rays. A prediction is the mean of Set A
given the report, over that mixture.

`built_in` registers a predictor under a name, and `PLAYS` says that it plays the prediction env.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from agents.catalogue import built_in
from agents.prediction.base import PLAYS, Forecaster, Observed, knows_array, set_b_of
from beam_env import Settings
from beam_env.arrays import beam_powers
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import decibels, instants

_AZIMUTH_STEP_DEG = 2.5
_AZIMUTHS_DEG = _AZIMUTH_STEP_DEG * np.arange(-30, 31)
# The bands of angles below the horizon. Most users are far away, so the first are the narrowest.
_DEPRESSION_EDGES_DEG = np.array([0, 4, 8, 12, 17, 24, 35, 55])
_LOG_SPREAD = 0.7  # the standard deviation of the logarithm of a user's depression
_EDGE_DEG, _EDGE_WIDTH_DEG = 60.0, 5.0  # where users of a sector thin out, and how fast
_SHADOW_DB = 10.0  # in shadow, the main ray is this much weaker against the others
_DRAWS = 192  # the channels that are simulated for each hypothesis
_NEAR_RAYS = _SCATTERED_RAYS = 4
_NEAR_DB = -24.0  # the median power of a ray near the main one, in sight
_RAY_SPREAD_DB = 8.0  # the standard deviation of each further ray's power
_SECTOR_DEG = 75.0  # a scattered ray leaves anywhere within this azimuth
_FLATNESS = 0.3  # rays spread this much less in elevation than in azimuth
_LEVEL_DB = 30.0  # the standard deviation of the path loss, which is to say that it is unknown
_MISFIT_DB = 0.5  # an error of each report that stands for all that the model lacks
_STUDENT = 8  # the likelihood's degrees of freedom, so that one odd beam rules out no hypothesis
_SPEEDS = np.array([-3, -1.8, -1, -0.4, 0, 0.4, 1, 1.8, 3])  # in units of the option `speed_deg`
_WINDOWS_PER_CHUNK = 128
# The tables grow with these sizes, and take about 1 GB at the limits.
_MAX_SET_A, _MAX_SET_B, _MAX_POSITIONS = 256, 128, 32


class Mixture(NamedTuple):
    """The normal distribution of the powers in dB under each hypothesis.

    The first axis counts the hypotheses, and the azimuth varies fastest along it.

    Attributes:
        mean_a: Shape (hypotheses, Set A).
        mean_b: Shape (hypotheses, Set B).
        precision: Shape (hypotheses, Set B, Set B), the inverse of a report's covariance.
        log_determinant: Shape (hypotheses,), that of the covariance.
        gain: Shape (hypotheses, Set B, Set A), the regression of Set A on the report.
    """

    mean_a: Array
    mean_b: Array
    precision: Array
    log_determinant: Array
    gain: Array

    @classmethod
    def of(cls, set_a: Array, set_b: Array, error_db: float) -> "Mixture":
        """Fit it to true powers in dB, (hypotheses, draws, beams), given a report's error."""
        mean_a, mean_b = set_a.mean(1), set_b.mean(1)
        deviations = (set_b - mean_b[:, None]).swapaxes(1, 2) / set_b.shape[1]
        # The unknown level adds to all beams alike, and so to every entry of a covariance.
        across = deviations @ set_a + _LEVEL_DB**2
        covariance = deviations @ set_b + _LEVEL_DB**2 + error_db**2 * np.eye(set_b.shape[2])
        precision = np.linalg.inv(covariance)
        return cls(mean_a, mean_b, precision, np.linalg.slogdet(covariance)[1], precision @ across)

    def log_likelihoods(self, reports: Array) -> Array:
        """Student's log-likelihoods (reports, hypotheses), less a constant, of (reports, Set B)."""
        count, size = reports.shape
        # (y − m)ᵀ P (y − m) is expanded, so that each term is one product of matrices.
        pairs = (reports[:, :, None] * reports[:, None]).reshape(count, -1)
        pulled = np.einsum("hab,hb->ha", self.precision, self.mean_b)
        distances = pairs @ self.precision.reshape(-1, size**2).T - 2 * reports @ pulled.T
        distances += (pulled * self.mean_b).sum(1)
        return -((_STUDENT + size) * np.log1p(distances / _STUDENT) + self.log_determinant) / 2

    def surprise(self, reports: Array, chances: Array) -> Array:
        """How far Set A is expected to be from `mean_a`, (reports, Set A).

        Args:
            reports: Shape (reports, Set B).
            chances: Shape (reports, hypotheses), the probability of each hypothesis.
        """
        gains = (chances @ self.gain.reshape(len(self.gain), -1)).reshape(*reports.shape, -1)
        offsets = (self.mean_b[:, None] @ self.gain)[:, 0]
        return (reports[:, None] @ gains)[:, 0] - chances @ offsets


def _random_rays(spread_deg: float, scatter_db: float) -> tuple[Array, Array, Array]:
    """The linear powers, zeniths and azimuths in radians of all simulated channels.

    Each has the shape (hypotheses × draws, rays). All azimuths share their random numbers, so that
    neighbouring hypotheses differ by their direction and not by chance.
    """
    rng = np.random.default_rng(0)
    edges = _DEPRESSION_EDGES_DEG[:, None, None, None]
    # The axes are: in sight or in shadow, depression, azimuth, draw and ray.
    shape = (2, len(edges) - 1, 1, _DRAWS)
    main, near, scattered = ((*shape, count) for count in (1, _NEAR_RAYS, _SCATTERED_RAYS))
    azimuth = _AZIMUTHS_DEG[:, None, None] + _AZIMUTH_STEP_DEG * rng.uniform(-0.5, 0.5, main)
    depression = rng.uniform(edges[:-1], edges[1:], main)
    azimuths = [
        azimuth,
        azimuth + rng.laplace(0, spread_deg, near),
        rng.uniform(-_SECTOR_DEG, _SECTOR_DEG, scattered) + np.zeros_like(azimuth),
    ]
    depressions = [
        depression,
        depression + rng.laplace(0, _FLATNESS * spread_deg, near),
        depression + rng.laplace(0, _FLATNESS * spread_deg, scattered),
    ]
    powers_db = [
        np.array([0, -_SHADOW_DB]).reshape(2, 1, 1, 1, 1) + np.zeros(main),
        rng.normal(_NEAR_DB, _RAY_SPREAD_DB, near),
        rng.normal(scatter_db, _RAY_SPREAD_DB, scattered),
    ]
    joined = np.broadcast_arrays(
        *(np.concatenate(x, -1) for x in (powers_db, depressions, azimuths))
    )
    power_db, depression, azimuth = (each.reshape(-1, each.shape[-1]) for each in joined)
    return 10 ** (power_db / 10), np.radians(90 + depression), np.radians(azimuth)


@functools.lru_cache(maxsize=1)  # an evaluation makes its agent several times
def _mixture(
    panel: Any, phases: bytes, size_of_set_a: int, error_db: float, *channel: float
) -> Mixture:
    """The mixture for a panel, whose beams' `phases` are those of Set A and then of Set B."""
    beams = np.frombuffer(phases).reshape(panel.num_antennas, -1)
    power_db = decibels(beam_powers(panel, beams, *_random_rays(*channel))).astype(float)
    power_db = power_db.reshape(-1, _DRAWS, beams.shape[1])
    set_a, set_b = power_db[..., :size_of_set_a], power_db[..., size_of_set_a:]
    level = set_b.mean(2, keepdims=True)
    return Mixture.of(set_a - level, set_b - level, np.hypot(error_db, _MISFIT_DB))


def _moves(degrees: Array) -> Array:
    """Matrices (..., from, to) that move the azimuth by `degrees`, interpolating on its grid."""
    ends = (_AZIMUTHS_DEG + degrees[..., None]).clip(_AZIMUTHS_DEG[0], _AZIMUTHS_DEG[-1])
    return np.maximum(1 - np.abs(ends[..., None] - _AZIMUTHS_DEG) / _AZIMUTH_STEP_DEG, 0)


def _log_prior(depression_deg: float, speeds: Array) -> Array:
    """The log-probability, less a constant, of (other hypotheses, speeds, azimuths).

    The depression is log-normal, and the size of the speed, in units of `speed_deg`, exponential.
    Users beyond the sector's edge are rare, since another sector would serve them.
    """
    widths = np.diff(_DEPRESSION_EDGES_DEG)
    middles = _DEPRESSION_EDGES_DEG[1:] - widths / 2
    bands = np.log(widths / middles) - (np.log(middles / depression_deg) / _LOG_SPREAD) ** 2 / 2
    beyond = np.maximum(np.abs(_AZIMUTHS_DEG) - _EDGE_DEG, 0) / _EDGE_WIDTH_DEG
    return np.tile(bands, 2)[:, None, None] - np.abs(speeds)[:, None] - beyond


@built_in("ray-model", **PLAYS)
class RayModel(Forecaster):
    """The powers that a simple model of rays expects, given the reports. It needs no training.

    The model has one main ray, four near it and four scattered over the sector. The reports weigh
    about 850 hypotheses on the main ray's direction and strength, and with several reports also
    nine angular speeds. The scores are the expected powers in dB.

    Args:
        sharpness: The factor on the log-likelihood. Below 1, it trusts the model less.
        spread_deg: The mean distance in azimuth from the main ray to those near it.
        scatter_db: The median power of a scattered ray, relative to a main ray in sight.
        depression_deg: The users' median angle below the horizon, seen from the base station.
        speed_deg: A usual change of the azimuth from one position to the next.
        memory: The weight of each report's log-likelihood relative to the next one's, from 0 to 1.
        persistence: The part that is left, after one position, of what the main ray's direction
            does not explain in the latest report.
    """

    beam_outputs = "powers"
    num_parameters = 0

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        sharpness: float = 0.8,
        spread_deg: float = 8.0,
        scatter_db: float = -34.0,
        depression_deg: float = 10.0,
        speed_deg: float = 1.5,
        memory: float = 0.7,
        persistence: float = 0.8,
    ) -> None:
        super().__init__(env, seed)
        settings = self.settings
        array: Any = settings.antenna_array()
        set_b = set_b_of(settings)
        measured = array.codebook[:, set_b] if set_b.ndim == 1 else set_b
        self._mixture = _mixture(
            array.panel,
            np.hstack([array.codebook, measured], dtype=float).tobytes(),
            settings.num_angles,
            settings.report_error_db,
            checks.number("spread_deg", spread_deg, 0, 90),
            checks.number("scatter_db", scatter_db, -100, 20),
        )
        ages, ahead = np.arange(settings.history)[::-1], instants(settings.horizon)
        weights = checks.number("memory", memory, 0, 1) ** ages
        weights *= checks.number("sharpness", sharpness, 1e-3, 100)
        units = _SPEEDS if settings.history > 1 else np.zeros(1)  # one report shows no motion
        speeds = checks.number("speed_deg", speed_deg, 0, 30) * units[:, None]
        self._log_prior = _log_prior(checks.number("depression_deg", depression_deg, 1, 90), units)
        # This sums the reports' log-likelihoods along each path that ends at an azimuth with a
        # speed. It is (reports × their azimuths, speeds × latest azimuths).
        paths = _moves(-speeds * ages) * weights[:, None, None]
        self._paths = paths.transpose(1, 3, 0, 2).reshape(len(ages) * len(_AZIMUTHS_DEG), -1)
        # Set A's mean where each path leads: (other hypotheses, speeds, azimuths, instants, Set A).
        means = self._mixture.mean_a.reshape(-1, 1, 1, len(_AZIMUTHS_DEG), settings.num_angles)
        later = (_moves(speeds * ahead) @ means).swapaxes(2, 3)
        self._later = later.reshape(-1, len(ahead) * settings.num_angles).astype(np.float32)
        self._persistence = checks.number("persistence", persistence, 0, 1) ** ahead[:, None]

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Why it cannot play this env, or None. It needs reports, and to know the antennas."""
        if reason := super().unsuited(settings):
            return reason
        # `num_beams` counts the measured beams (Set B), and `num_angles` the codewords (Set A).
        if settings.num_beams == 0 or "reports" not in settings.observations:
            return "needs reports, and this env shows none. Use nearest"
        if not knows_array(settings):
            return "needs the beams' patterns, which measured powers lack. Use nearest"
        if (
            settings.num_angles > _MAX_SET_A
            or settings.num_beams > _MAX_SET_B
            or settings.history + settings.horizon > _MAX_POSITIONS
        ):
            return (
                f"takes at most {_MAX_SET_A} beams in Set A, {_MAX_SET_B} in Set B, and windows of "
                f"{_MAX_POSITIONS} positions. Use nearest"
            )
        return None

    def scores(self, observed: Observed) -> Array:
        """The expected powers in dB, (windows, instants, Set A)."""
        reports = observed["reports"].astype(float)
        chunks = np.split(reports, range(_WINDOWS_PER_CHUNK, len(reports), _WINDOWS_PER_CHUNK))
        return np.concatenate([self._expected(chunk) for chunk in chunks])

    def _chances(self, patterns: Array) -> Array:
        """The posterior (windows, other hypotheses, speeds, azimuths) of (windows, history, B)."""
        count, history, size = patterns.shape
        logs = self._mixture.log_likelihoods(patterns.reshape(-1, size))
        logs = logs.reshape(count, history, -1, len(_AZIMUTHS_DEG)).swapaxes(1, 2)
        logs = logs.reshape(-1, len(self._paths)) @ self._paths
        logs = logs.reshape(count, *self._log_prior.shape) + self._log_prior
        # The floor keeps out denormal numbers, which would slow the products that follow.
        odds = np.exp(np.maximum(logs - logs.max((1, 2, 3), keepdims=True), -40))
        return odds / odds.sum((1, 2, 3), keepdims=True)

    def _expected(self, reports: Array) -> Array:
        """The expected powers for one chunk of reports, (windows, history, Set B)."""
        count = len(reports)
        levels = reports.mean(2, keepdims=True)
        patterns = reports - levels
        chances = self._chances(patterns)
        means = chances.reshape(count, -1).astype(np.float32) @ self._later
        surprise = self._mixture.surprise(patterns[:, -1], chances.sum(2).reshape(count, -1))
        means = means.reshape(count, *self.settings.action_shape)
        return levels[:, -1:] + means + self._persistence * surprise[:, None]
