"""A blocker's loss in each env, against the knife-edge formula in double precision."""

import numpy as np
import pytest
from helpers import HANDSET, SCENE, SELECTION, arriving_drives, make

import beam_env
from beam_env.channels import blockers

WIDTH_M, HEIGHT_M, DISTANCE_M = 0.3, 1.7, 3.0


def amplitude_left(carrier_hz):
    """Return the amplitude factor of a ray through the middle of a screen (TR 38.901, 7.6.4.2)."""
    detours = np.hypot(DISTANCE_M, [WIDTH_M / 2, HEIGHT_M / 2]) - DISTANCE_M
    edges = np.arctan(np.pi / 2 * np.sqrt(np.pi * detours * carrier_hz / 299_792_458)) / np.pi
    return 1 - (2 * edges).prod()


@pytest.fixture(autouse=True)
def screens_stand_due_east(monkeypatch):
    def draw(options, drives, drive, key):
        shape = (np.diff(drives.bounds)[drive], options.count, 3)
        sizes = (np.full(options.count, size) for size in (WIDTH_M, HEIGHT_M))
        return blockers.Screens(np.broadcast_to([DISTANCE_M, 0.0, 0.0], shape), *sizes)

    monkeypatch.setattr(blockers, "draw_screens", draw)


def drives_from_the_east(carrier_hz):
    level = np.zeros(arriving_drives().gain.shape)
    return arriving_drives(zenith_r=level + np.pi / 2, azimuth_r=level, frequency=carrier_hz)


@pytest.mark.parametrize("carrier_hz", [6e9, 28e9, 140e9])
@pytest.mark.parametrize("env_id", [SCENE, SELECTION, HANDSET])
def test_a_screen_takes_the_knife_edge_loss_of_the_carrier(env_id, carrier_hz):
    drives = drives_from_the_east(carrier_hz)
    clear, blocked = (
        beam_env.export(make(env_id, rays=drives, blockers=count))["power"] for count in (0, 1)
    )
    expected = amplitude_left(carrier_hz) ** 2 * clear
    np.testing.assert_allclose(blocked, expected, 1e-3, 1e-6 * expected.max())


@pytest.mark.parametrize("env_id", [SCENE, HANDSET])
def test_an_episode_meets_that_loss(env_id):
    def best_snr(count):
        # With these arguments the handset's rate is log2(1 + SNR), as in the other envs.
        plain = {"snr_gap": 1, "max_rate": 100, "min_snr_db": -200} if env_id == HANDSET else {}
        drives = drives_from_the_east(60e9)
        env = make(env_id, rays=drives, blockers=count, estimator="strongest", **plain)
        env.reset(seed=0, options={"sequence": 0})
        return 2 ** env.step(env.action_space.sample())[4]["ideal_spectral_efficiency"] - 1

    assert best_snr(1) / best_snr(0) == pytest.approx(amplitude_left(60e9) ** 2, 1e-3)
