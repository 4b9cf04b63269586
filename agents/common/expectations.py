"""The TEP of one TTI's beams with little noise, where the tracker's model is the truth."""

import math

import numpy as np

from beam_env import Settings, sensing_matrix
from beam_env.arrays import quantize
from beam_env.common.jit import Array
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

    def __call__(self, prior: Array, phases: Array, info: dict) -> dict[str, Array]:
        """Each user's `expected_error`, and on the grid the paper's `bound`."""
        settings, points = self._settings, self._points
        if settings.feedback == "pilot":  # other pilots would have led to other beams
            return {"expected_error": 1 - info["posterior"].max(keepdims=True)}
        priors = np.where(prior > _NEGLIGIBLE_MASS, prior, 0).astype(float)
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
