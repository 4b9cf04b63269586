"""The channel's optional imperfections: fading, blockage, off-grid angles, antenna errors,
quantised phases and a noisy first beam training.

Most statistical tolerances are 4.5 standard errors.
"""

import gymnasium
import numpy as np
import pytest
from helpers import SINGLE, assert_share, column, episode, make, random_phases

from beam_env.arrays.phases import quantize

COUNT = 8000


def gains(**arguments):
    """Return the path's gain in each time slot, measured by one antenna with negligible noise."""
    env = make(num_antennas=1, num_beams=1, snr_db=100, num_ttis=COUNT + 1, **arguments)
    return column(episode(env, act=lambda _: np.zeros((1, 1))), "measurement")[:, 0]


def second_antenna(**arguments):
    """Return antenna 1's channel over antenna 0's, less the bin's own phase, in many envs."""
    envs = gymnasium.make_vec(SINGLE, COUNT, num_antennas=2, snr_db=100, **arguments)
    envs.reset(seed=0)
    info = envs.step(np.tile([[0, 0], [0, np.pi]], (COUNT, 1, 1)))[4]
    total, difference = info["measurement"].T
    theta = (info["true_index"] + 0.5) * 2 * np.pi / 64
    return (total - difference) / (total + difference) * np.exp(-1j * theta)


def test_rician_gains():
    alpha = gains(rician_k=4)
    assert abs(alpha.mean()) == pytest.approx(np.sqrt(0.8), abs=4.5 * np.sqrt(0.2 / COUNT))
    assert alpha.var() == pytest.approx(0.2, rel=4.5 / np.sqrt(COUNT))


def test_correlated_gains():
    alpha = gains(fading_correlation=0.8)
    innovation = (alpha[1:] - 0.8 * alpha[:-1]) / 0.6
    assert innovation.var() == pytest.approx(1, abs=4.5 / np.sqrt(COUNT))
    assert abs(np.mean(innovation * alpha[:-1].conj())) < 4.5 / np.sqrt(COUNT)


def test_blockage():
    ratio = np.abs(gains(blockage_probability=0.1, blockage_ttis=4, blockage_loss_db=20) / gains())
    blocked = ratio < 0.5
    np.testing.assert_allclose(ratio, np.where(blocked, 0.1, 1), atol=0.01)
    assert_share(blocked[1:][~blocked[:-1]].mean(), 0.1, (~blocked).sum())
    # A blockage lasts 4 time slots on average, so it goes on with probability 3/4.
    assert_share(blocked[1:][blocked[:-1]].mean(), 0.75, blocked.sum())


def test_off_grid_angles_fill_their_bin():
    offsets = np.angle(second_antenna(off_grid=True)) * 64 / (2 * np.pi)
    assert np.abs(offsets).max() < 0.52
    assert_share((offsets > 0.25).mean(), 0.25, COUNT)


def test_antenna_errors():
    ratio, tolerance = second_antenna(gain_error_db=1, phase_error_deg=10), 4.5 / np.sqrt(2 * COUNT)
    # The ratio holds the independent errors of two antennas, hence the factor √2.
    assert np.std(20 * np.log10(np.abs(ratio))) == pytest.approx(np.sqrt(2), rel=tolerance)
    assert np.std(np.angle(ratio, deg=True)) == pytest.approx(10 * np.sqrt(2), rel=tolerance)


def test_phase_shifters_round_the_action():
    rounded = episode(make(), act=lambda _: quantize(random_phases(1), 2))
    np.testing.assert_allclose(
        column(episode(make(phase_bits=2)), "posterior"), column(rounded, "posterior"), atol=1e-9
    )


def test_a_real_first_tti_can_go_wrong():
    def misses(**arguments):
        _, info = gymnasium.make_vec(SINGLE, COUNT, **arguments).reset(seed=0)
        return (info["true_index"] != info["estimated_index"]).mean(), info

    rate, info = misses(initial_pilots=32, snr_db=0)
    assert_share(rate, 1 - info["posterior"].max(1).mean(), COUNT)
    assert (
        misses()[0]
        == 0
        < misses(initial_pilots=32)[0]
        < rate
        < misses(initial_pilots=4, snr_db=0)[0]
    )
