"""Tests the merging of many specular and diffuse paths into a few rays."""

import numpy as np
import pytest

from beam_env.arrays.handset import unit_vectors
from beam_env.recordings.raytracing.merging import merged_rays
from beam_env.recordings.raytracing.scattering import DiffusePaths


def specular_rays(rng, power):
    count = len(power)
    rays = {"gain": np.sqrt(power) * np.exp(2j * np.pi * rng.random(count))}
    rays |= {name: rng.uniform(0, np.pi, count) for name in ("zenith_t", "zenith_r")}
    rays |= {name: rng.uniform(-np.pi, np.pi, count) for name in ("azimuth_t", "azimuth_r")}
    return rays | {"delay": rng.uniform(1e-7, 1e-6, count)}


def diffuse_paths(rng, power, azimuth_t, azimuth_r, spread):
    ends = [
        unit_vectors(*rng.normal([np.full(len(power), np.pi / 2), azimuth], spread))
        for azimuth in (azimuth_t, azimuth_r)
    ]
    return DiffusePaths(power, rng.uniform(1e-7, 1e-6, len(power)), *ends)


@pytest.mark.parametrize("count", [1, 2, 5, 16])
@pytest.mark.parametrize(("num_specular", "num_diffuse"), [(0, 0), (3, 0), (0, 1), (40, 2000)])
def test_power_and_mean_delay_are_kept(count, num_specular, num_diffuse):
    rng = np.random.default_rng(count)
    rays = specular_rays(rng, np.sort(10 ** rng.uniform(-14, -9, num_specular))[::-1])
    power = 10 ** rng.uniform(-16, -12, num_diffuse)
    diffuse = diffuse_paths(rng, power, 0 * power, 0 * power, 1.0)
    merged = merged_rays(rays, diffuse, count, 28e9)
    before = np.append(np.abs(rays["gain"]) ** 2, power)
    after = np.abs(merged["gain"]) ** 2
    assert len(after) == min(count, len(before))
    np.testing.assert_allclose(after.sum(), before.sum())
    delays = np.append(rays["delay"], diffuse.delay)
    np.testing.assert_allclose(after @ merged["delay"], before @ delays)


def test_strong_rays_stay_whole_and_clusters_stay_apart_at_both_ends():
    rng = np.random.default_rng(0)
    # Two clusters differ only at the user, two only at the site, and one straddles ±180°.
    centres = np.array([[0.5, 1], [0.5, -2], [0.7, 1], [np.pi, np.pi]])
    shares = np.array([0.4, 0.3, 0.2, 0.1])
    diffuse = diffuse_paths(rng, np.repeat(shares / 500, 500), *centres.repeat(500, 0).T, 0.01)
    rays = specular_rays(rng, np.array([9.0, 4.0]))
    merged = merged_rays(rays, diffuse, 6, 28e9)
    for name, values in rays.items():
        np.testing.assert_array_equal(merged[name][:2], values)
    order = 2 + np.argsort(-np.abs(merged["gain"][2:]))
    np.testing.assert_allclose(np.abs(merged["gain"][order]) ** 2, shares)
    found = np.column_stack([merged["azimuth_t"], merged["azimuth_r"]])[order]
    # The tolerance is four standard errors of the mean of 500 angles with a spread of 0.01.
    assert np.abs(np.angle(np.exp(1j * (found - centres)))).max() < 4 * 0.01 / np.sqrt(500)
