"""The TEP of one TTI's beams with little noise, where the tracker's model is the truth."""

import dataclasses
import math

import numpy as np

from beam_env import Settings, sensing_matrix
from beam_env.arrays import quantize
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.theory import error_samples, paired_bounds
from beam_env.trackers import points_per_bin

_SAMPLES_PER_TTI = 128
_NEGLIGIBLE_MASS = 1e-12
# Arguments that make the truth differ from what the tracker assumes.
_MISMATCHES = (
    "gain_error_db",
    "phase_error_deg",
    "rician_k",
    "fading_correlation",
    "blockage_probability",
    "jump_probability",
    "trace",
    "rays",
    "channel",
)


def model_is_true(settings: Settings) -> bool:
    """Whether the tracker's posterior is the real one, and its estimate the MAP."""
    return (
        settings.estimator in (("fine",) if settings.off_grid else ("map", "sic"))
        and settings.sounding_period == 1
        and settings.path_powers.tolist() == [1.0]
        and settings.motion_model == settings.true_motion
        and not any(getattr(settings, name) for name in _MISMATCHES)
    )


class Expectations:
    def __init__(self, settings: Settings, seed: int) -> None:
        self._settings, self._snrs, self._rng = settings, settings.snrs, np.random.default_rng(seed)
        self._points = points_per_bin(settings.tracker_options()) if settings.off_grid else 1
        self._belief_shape = settings.belief_shape

    def begin(self, info: dict) -> None:
        """Take the `info` of a reset."""

    def __call__(self, prior: Array, phases: Array, info: dict) -> dict[str, Array]:
        """Each user's `expected_error`, and on the grid the paper's `bound`."""
        settings, points = self._settings, self._points
        if settings.feedback == "pilot":  # other pilots would have led to other beams
            return {"expected_error": 1 - info["posterior"].max(keepdims=True)}
        # The kernels below index by the prior without checking its bounds.
        prior = checks.shaped("The tracker's prior", prior, self._belief_shape)
        priors = np.where(prior > _NEGLIGIBLE_MASS, prior, 0)
        priors = priors.reshape(settings.num_users, -1).repeat(points, 1) / points
        phases = quantize(np.asarray(phases, float), settings.phase_bits)
        sensing = sensing_matrix(phases, priors.shape[1]).reshape(
            len(priors), settings.num_beams, -1
        )
        errors = [
            error_samples(math.sqrt(snr) * own, masses, self._rng, _SAMPLES_PER_TTI, True, points)
            for snr, own, masses in zip(self._snrs, sensing, priors, strict=True)
        ]
        result = {"expected_error": np.mean(errors, 1)}
        if points == 1:
            result["bound"] = paired_bounds(sensing, priors, self._snrs)
        return result


class ApproximateFilterExpectations:
    """The same for a tracker whose prior is only approximate, but whose estimate is its MAP.

    Its posterior says nothing exact of its errors. So fresh users move on from the true angle of
    the TTI before, and the tracker's rule is tried on the pilots of each.
    """

    def __init__(self, settings: Settings, seed: int) -> None:
        self._settings = settings
        self._rng = np.random.default_rng(seed)
        self._transitions = settings.channel_motion().transition_matrix()
        self._last_angle = 0

    def begin(self, info: dict) -> None:
        self._last_angle = info["true_index"]

    def __call__(self, prior: Array, phases: Array, info: dict) -> dict[str, Array]:
        settings = self._settings
        rng = self._rng
        phases = quantize(np.asarray(phases, float), settings.phase_bits)
        sensing = math.sqrt(settings.snrs[0]) * sensing_matrix(phases, settings.num_angles)
        angles = rng.choice(len(prior), _SAMPLES_PER_TTI, p=self._transitions[self._last_angle])
        draws = rng.normal(0, math.sqrt(0.5), (len(angles), 1 + len(sensing), 2)).view(complex)
        received = draws[:, 0] * sensing.T[angles] + draws[:, 1:, 0]
        energy = 1 + (np.abs(sensing) ** 2).sum(0)
        log_likelihood = np.abs(received @ sensing.conj()) ** 2 / energy - np.log(energy)
        estimates = (log_likelihood + np.log(prior.astype(float) + 1e-300)).argmax(1)
        self._last_angle = info["true_index"]
        return {"expected_error": np.mean(estimates != angles, keepdims=True)}


def expectations_for(
    settings: Settings, seed: int
) -> Expectations | ApproximateFilterExpectations | None:
    """The low-variance estimate that is valid in this env, if any is."""
    if model_is_true(settings):
        return Expectations(settings, seed)
    is_plain = settings.family.leading_axis is None and settings.feedback == "tti"
    has_walk = settings.true_motion == "paper" and not settings.off_grid
    if settings.estimator == "ekf" and is_plain and has_walk:
        exact = dataclasses.replace(settings, estimator="map")
        return ApproximateFilterExpectations(settings, seed) if model_is_true(exact) else None
    return None
