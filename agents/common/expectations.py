"""Low-variance estimates of the tracking error probability (TEP) in each time slot (TTI).

## Two estimates of the TEP

The TEP is the probability that the tracker estimates the wrong bin. The key `tep` counts the wrong
estimates, which needs many episodes when they are rare. If the channel follows exactly the model
that the tracker assumes, and the tracker picks the posterior's peak, there is a better way. One
minus that peak is then itself the probability of an error. `tep_low_variance` averages it over 128
fresh measurements in each time slot, with the pilots that the agent chose, and has a far smaller
interval. For the tracker `ekf`, it counts the errors on 128 fresh moves and measurements.

A table uses this estimate only if every ranked agent has it, and the key `tep_estimate` records the
choice. With a tracker of your own in the comparison, the errors of all agents are therefore
counted. The exceptions are an agent with several training seeds and the benchmark's row `expert`,
whose errors can be counted while the others keep the low-variance estimate.

`tep_bound` is the paper's bound on the TEP. With `_by_tti` added, each of the three keys lists its
values from time slot 2 on, for up to 10,000 slots.
"""

import dataclasses
import math

import numpy as np

from beam_env import Settings, sensing_matrix
from beam_env.arrays import quantize
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.theory import error_samples, paired_bounds
from beam_env.trackers import points_per_bin

_SAMPLES_PER_TTI = 128  # the fresh measurements that each estimate averages over
_NEGLIGIBLE_MASS = 1e-12  # angles with less prior probability are skipped, to save time
# Env arguments that, when set, make the true channel differ from what the tracker assumes.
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
    """Whether the tracker computes the exact posterior, and picks its peak as the estimate."""
    # With `off_grid`, the true angle may lie between the bins, which takes the tracker "fine".
    # "map" is the Bayes filter on the bins, and with a single path "sic" is the same filter.
    exact_trackers = ("fine",) if settings.off_grid else ("map", "sic")
    return (
        settings.estimator in exact_trackers
        and settings.sounding_period == 1  # every TTI has pilots
        and settings.path_powers.tolist() == [1.0]  # there is one path
        and settings.motion_model == settings.true_motion
        and not any(getattr(settings, name) for name in _MISMATCHES)
    )


def _sensing(settings: Settings, phases: Array, num_angles: int) -> Array:
    """The complex gain of each pilot beam towards each angle: (users, pilots, angles)."""
    if not np.size(phases):  # a TTI without pilots tells as much as one pilot that has no gain
        return np.zeros((settings.num_users, 1, num_angles), complex)
    phases = quantize(np.asarray(phases, float), settings.phase_bits)
    return sensing_matrix(phases, num_angles).reshape(settings.num_users, -1, num_angles)


class Expectations:
    """Estimates the TEP of each TTI in an env for which `model_is_true` holds.

    Args:
        settings: The env's settings.
        seed: The seed of the fresh measurements.
    """

    def __init__(self, settings: Settings, seed: int) -> None:
        self._settings = settings
        self._snrs = settings.snrs
        self._rng = np.random.default_rng(seed)
        # If the true angle can lie between the bins, each bin is split into several points.
        self._points = points_per_bin(settings.tracker_options()) if settings.off_grid else 1
        self._belief_shape = settings.belief_shape

    def begin(self, info: dict) -> None:
        """Start an episode. This estimate needs nothing from the `info` of the reset."""

    def __call__(self, prior: Array, phases: Array, info: dict) -> dict[str, Array]:
        """Estimate the TEP of the TTI that has just been played.

        Args:
            prior: The tracker's belief before the pilots, shaped `settings.belief_shape`.
            phases: The pilot beams that were sent, in radians, shaped (num_antennas, pilots), with
                a leading axis of users if there are several.
            info: The `info` of the step.

        Returns:
            `expected_error`, with one probability for each user. If the true angle lies on the grid
            and there is no feedback within the TTI, also `bound`, the closed-form upper bound on
            that probability (see docs/models/paper.md).
        """
        settings, points = self._settings, self._points
        if settings.feedback == "pilot":
            # Each beam depended on the measurements before it, so fresh measurements would have led
            # to other beams. Only the posterior that was really reached can be used.
            return {"expected_error": 1 - info["posterior"].max(keepdims=True)}
        # The kernels below index by the prior without checking its bounds.
        prior = checks.shaped("The tracker's prior", prior, self._belief_shape)
        priors = np.where(prior > _NEGLIGIBLE_MASS, prior, 0)
        priors = priors.reshape(settings.num_users, -1).repeat(points, 1) / points
        sensing = _sensing(settings, phases, priors.shape[1])
        # The shape is (users, samples). `True` spreads the samples evenly, to lower the variance.
        errors = [
            error_samples(math.sqrt(snr) * gains, masses, self._rng, _SAMPLES_PER_TTI, True, points)
            for snr, gains, masses in zip(self._snrs, sensing, priors, strict=True)
        ]
        result = {"expected_error": np.mean(errors, 1)}
        if points == 1:
            result["bound"] = paired_bounds(sensing, priors, self._snrs)
        return result


class ApproximateFilterExpectations:
    """Estimates the TEP of the extended Kalman filter, whose prior is only approximate.

    That filter still picks the peak of its posterior, but the height of the peak is not the true
    probability of being right. So this class counts errors on fresh samples. Each sample moves the
    user on from the true angle of the previous TTI, draws the channel gain and the noise, and
    applies the filter's decision rule. It takes the same arguments as `Expectations`.
    """

    def __init__(self, settings: Settings, seed: int) -> None:
        self._settings = settings
        self._rng = np.random.default_rng(seed)
        self._transitions = settings.channel_motion().transition_matrix()
        self._last_angle = 0

    def begin(self, info: dict) -> None:
        """Start an episode, at the true angle bin that the `info` of the reset gives."""
        self._last_angle = info["true_index"]

    def __call__(self, prior: Array, phases: Array, info: dict) -> dict[str, Array]:
        """The `expected_error` of the TTI that has just been played, with shape (1,)."""
        settings = self._settings
        rng = self._rng
        sensing = math.sqrt(settings.snrs[0]) * _sensing(settings, phases, settings.num_angles)[0]
        angles = rng.choice(len(prior), _SAMPLES_PER_TTI, p=self._transitions[self._last_angle])
        # Each sample is y = g s + n. The angle's column s of `sensing` is scaled by a Rayleigh gain
        # g, and g and the noise n of each pilot are unit complex Gaussians.
        # `draws` has the shape (samples, 1 + pilots, 1), with g first along axis 1.
        draws = rng.normal(0, math.sqrt(0.5), (len(angles), 1 + len(sensing), 2)).view(complex)
        received = draws[:, 0] * sensing.T[angles] + draws[:, 1:, 0]
        # With g integrated out, log p(y | s) = |sᴴy|² / (1 + |s|²) − log(1 + |s|²) + constant.
        energy = 1 + (np.abs(sensing) ** 2).sum(0)
        log_likelihood = np.abs(received @ sensing.conj()) ** 2 / energy - np.log(energy)
        estimates = (log_likelihood + np.log(prior.astype(float) + 1e-300)).argmax(1)
        self._last_angle = info["true_index"]
        return {"expected_error": np.mean(estimates != angles, keepdims=True)}


def expectations_for(
    settings: Settings, seed: int
) -> Expectations | ApproximateFilterExpectations | None:
    """Choose the low-variance estimate of the TEP that is valid in an env.

    Args:
        settings: The env's settings.
        seed: The seed of the estimate's fresh samples.

    Returns:
        An object to call after each TTI, or None if errors can only be counted.
    """
    if model_is_true(settings):
        return Expectations(settings, seed)
    has_one_user_and_path = settings.family.leading_axis is None
    sends_pilots_together = settings.feedback == "tti"
    # "paper" is the default motion, a random walk over the bins of the angle.
    walks_on_grid = settings.true_motion == "paper" and not settings.off_grid
    is_simple = has_one_user_and_path and sends_pilots_together and walks_on_grid
    if settings.estimator == "ekf" and is_simple:
        # The approximate filter must be the only thing in which the env departs from the model.
        exact = dataclasses.replace(settings, estimator="map")
        return ApproximateFilterExpectations(settings, seed) if model_is_true(exact) else None
    return None
