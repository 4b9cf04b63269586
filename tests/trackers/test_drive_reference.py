"""Checks the drive tracker's kernels against its update and prediction as plain matrix equations.

The grids are small enough that the tracker keeps every point, so it makes no random choice.
"""

import dataclasses

import numpy as np
import pytest
from helpers import SCENE, few_drives, make
from scipy.special import i0e

from beam_env.arrays.sounding import Sounding
from beam_env.numerics.likelihood import squared_bessel
from beam_env.trackers.drive import DriveModel, DriveTracker
from beam_env.trackers.drive.tracker import levels_db

MODEL = DriveModel(
    **{"speed": 6, "acceleration": 0.8, "acceleration_growth": 0.3, "jitter": 1.5, "drag": 0.2},
    **{"follow": 0.6, "calm": 0.6, "steadiness": 0.5, "diffuse": 0.4, "echo": 0.6, "hedge": 0.5},
    **{"swap": 0.15, "drop": 0.08, "rise": 0.1, "near": 25, "forgetting": 0.3, "saturation": 0.5},
)


def update(prior, recent, beams, received, options):
    """Return the posterior ∝ prior × p(y), where y = α s + CN(0, Σ) and α is Rician."""
    array, levels = options.array, levels_db(options)
    s = beams.conj().T @ array.grid.responses.T  # (beams, points)
    anywhere = np.eye(len(beams)) if array.is_line else array.spatial_covariance
    multipath = MODEL.diffuse * beams.conj().T @ anywhere @ beams / len(beams)
    multipath += MODEL.echo * (s * recent) @ s.conj().T
    logs = []
    for power, clutter in zip(
        options.snr * 10 ** (levels / 10), MODEL.clutter(levels), strict=True
    ):
        specular, fading = MODEL.steadiness * power, (1 - MODEL.steadiness) * power
        sigma = np.eye(len(s)) + power * clutter * multipath
        sigmas = sigma + fading * np.einsum("mk,nk->kmn", s, s.conj())
        y = np.broadcast_to(received[:, None], s.shape)
        # yᴴΣ⁻¹y, sᴴΣ⁻¹y and sᴴΣ⁻¹s, for the covariance Σ of each point.
        (yy, _), (sy, ss) = np.einsum(
            "amk,kmn,bnk->abk", np.conj([y, s]), np.linalg.inv(sigmas), [y, s]
        )
        x = 2 * np.sqrt(specular) * np.abs(sy)
        bessel = np.sqrt(squared_bessel(x))
        np.testing.assert_allclose(bessel, i0e(x), rtol=0.02)
        fit = yy.real + specular * ss.real
        logs.append(x + np.log(bessel) - fit - np.linalg.slogdet(sigmas)[1])
    posterior = prior * np.exp(logs - np.max(logs))
    return posterior / posterior.sum()


def move(mean, variance, jitter, acceleration, max_reach):
    """Return the possible steps along one axis, and their weighted moments of the speed.

    The moments have the shape (3, steps). They are each step's probability times 1, E[speed | step]
    and E[speed² | step].
    """
    spread = variance + jitter**2 + 0.01
    reach = min(int(3.2 * np.sqrt(spread) + 1.2), max_reach)
    steps = int(np.floor(mean + 0.5)) + np.arange(-reach, reach + 1)
    chances = (1 + (steps - mean) ** 2 / (3.5 * spread)) ** -3  # a Student-t distribution
    gain = variance / spread  # the Kalman gain
    speed = (1 - MODEL.drag) * (mean + gain * (steps - mean))
    noise = (1 - gain) * variance + (acceleration + MODEL.acceleration_growth * abs(mean)) ** 2
    return steps, chances / chances.sum() * np.array([speed**0, speed, speed**2 + noise])


def blur(size, scale, wraps):
    """Return the matrix of a first-order filter that is run forwards and then backwards."""
    lag = np.arange(size)[:, None] - np.arange(size)
    forwards = (lag >= 0) * np.exp(-abs(lag) / scale) + wraps * np.exp(-(lag + size) / scale)
    return forwards.T @ forwards


def predict(posterior, recent, velocity, dynamics):
    """Return the next prior, the recent angles, and the speed's mean and variance on each axis.

    The argument `recent` is not normalised: it is scaled by its total weight. The axes of
    `velocity` are (mean or variance, grid axis, point).
    """
    shape, (new_speed, acceleration, jitter, near) = dynamics.shape, dynamics.scales
    mass, by_level = posterior.sum(0), posterior.sum(1)
    kept = (1 - MODEL.forgetting) * recent
    recent = kept + np.maximum(mass - MODEL.saturation * kept, 0)
    recent /= recent.sum()

    # Either the same path moves on. Points of little probability stay, with a new path's speed.
    heft = posterior + 0.3 * np.outer(by_level, recent)
    calm, shake = dynamics.mobility @ heft / heft.sum(0)
    is_light = heft.sum(0) < dynamics.light_mass
    laws = [np.zeros((3, len(mass), size)) for size in shape]
    for (axis, point), place in np.ndenumerate(np.indices(shape).reshape(2, -1)):
        size = shape[axis]
        if is_light[point] or size == 1:
            laws[axis][:, point, place] = 1, 0, new_speed[axis] ** 2
            continue
        mean, variance = velocity[:, axis, point] * [calm[point], calm[point] ** 2]
        reach = min(dynamics.max_reach, (size - 1) // 2)
        steps, law = move(mean, variance, shake[point] * jitter[axis], acceleration[axis], reach)
        targets = (place + steps) % size if dynamics.wraps else np.clip(place + steps, 0, size - 1)
        np.add.at(laws[axis][:, point].T, targets, law.T)
    # carried[i, j, from, to] has the moments i and j of the vertical and horizontal speed.
    carried = np.einsum("ikv,jkh->ijkvh", *laws).reshape(3, 3, len(mass), -1)
    moved_recent = recent @ carried[0, 0]

    # Or another path takes over: at a recent angle, nearby or anywhere.
    to_recent, to_nearby, to_anywhere = (by_level @ dynamics.transitions[1:])[..., None]
    nearby = np.kron(*map(blur, shape, near, [dynamics.wraps] * 2)) @ mass
    new = to_nearby * nearby / nearby.sum() + to_anywhere * dynamics.densities
    prior = dynamics.transitions[0].T @ posterior @ carried[0, 0] + to_recent * moved_recent + new

    # Each point keeps the mean and the variance of all the speeds that arrive.
    inherited = MODEL.follow * velocity[0] @ mass
    moments = (mass + 0.05 * recent) @ carried
    newcomers = new.sum(0)
    weight = moments[0, 0] + newcomers
    mean = (moments[[1, 0], [0, 1]] + np.outer(inherited, newcomers)) / weight
    square = (moments[[2, 0], [0, 2]] + np.outer(inherited**2 + new_speed**2, newcomers)) / weight
    return prior / prior.sum(), moved_recent, np.array([mean, square - mean**2])


@pytest.mark.parametrize(
    ("arguments", "num_beams"), [({"num_antennas": 12}, 3), ({"array": "4x2"}, 2)]
)
def test_the_kernels_follow_the_equations(arguments, num_beams):
    env = make(SCENE, rays=few_drives(1), snr_db=4, num_beams=num_beams, **arguments)
    options = dataclasses.replace(env.unwrapped.settings.tracker_options(), model=MODEL)
    tracker, rows, rng = DriveTracker(options, 1), np.arange(1), np.random.default_rng(0)
    state, dynamics, array = tracker._state, tracker._dynamics, options.array
    points = len(array.owners)
    axes = np.array(dynamics.shape) > 1
    sounding = Sounding(1, array.num_antennas, num_beams)
    tracker.know(rows, np.array([[1]]), np.ones(1, np.uint64))
    tracker.begin(rows)
    assert state.num_live[0] == points

    for tti in range(8):
        phases = rng.uniform(-np.pi, np.pi, (array.num_antennas, num_beams))
        beams = np.exp(1j * phases)
        sounding.steer(rows, phases)
        # A path that moves across the grid's end, so that speeds are learned.
        sounding.measurement[0] = beams.conj().T @ array.grid.responses[5 - 2 * tti]
        prior, recent = tracker.priors[0, :-1].astype(float), tracker.priors[0, -1].astype(float)
        received = np.sqrt(options.snr) * sounding.measurement[0]
        posterior = update(prior, recent, beams, received, options)
        tracker.infer(rows, sounding)
        np.testing.assert_allclose(state.joint[0, :-1, :points], posterior, rtol=2e-3, atol=1e-9)
        losses = (posterior.sum(0) + MODEL.hedge * recent) @ tracker.hypotheses(options).losses
        assert tracker.estimate.item() == losses.argmin()

        def velocity():
            return state.velocity[0, :, :points].reshape(2, 2, points).astype(float)

        prior, recent, speeds = predict(
            posterior, state.recent_total[0] * recent, velocity(), dynamics
        )
        tracker.predict(rows)
        np.testing.assert_allclose(tracker.priors[0], [*prior, recent], rtol=2e-3, atol=1e-9)
        np.testing.assert_allclose(velocity()[:, axes], speeds[:, axes], rtol=2e-3, atol=1e-3)
