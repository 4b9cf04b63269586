"""The end-to-end envs with `variable_pilots`, in which the learner also chooses the count.

test_end_to_end.py has the tests that all ids share.
"""

import gymnasium
import numpy as np
import pytest
from helpers import SCENE, SELECTION, few_drives, log_density, make, passing_sweeps

import beam_env
from beam_env.wrappers import make_view

PRICED = "EndToEnd/Priced-v0"
ROW = np.zeros(1, int)
STAY, LIKELIEST = 32, 64  # the action's first entry, on a line of 64 or more beams


def view_of(env_id=SCENE, **arguments):
    env = make(env_id, rays=few_drives(1), variable_pilots=True, estimator="none", **arguments)
    return make_view(env.unwrapped.settings), env.unwrapped.settings


def responses(view, settings):
    """Return the next pilots' samples (codewords, pilots) of a ray from each codeword."""
    rays = np.exp(1j * settings.antenna_array().codebook)
    return rays.T @ np.exp(-1j * view.sent(ROW)[0]) / settings.num_antennas**0.5


@pytest.mark.parametrize(
    ("most", "counts"), [(1, [0, 1]), (6, [0, 1, 2, 4, 6]), (32, [0, 1, 2, 4, 8, 16, 32])]
)
def test_each_count_is_sent_and_paid_for(most, counts):
    env = gymnasium.make(PRICED, rays=few_drives(1), num_beams=most, channel_uses=50)
    assert env.action_space.nvec.tolist() == [65, len(counts), 6]
    rates = []
    for index, count in enumerate(counts):
        env.reset(seed=0)
        env.step([STAY, index, 0])
        _, reward, _, _, info = env.step([STAY, 0, 0])
        assert info["num_pilots"] == count
        rates.append(info["spectral_efficiency"])
        assert reward == pytest.approx((rates[-1] - info["ideal_spectral_efficiency"]) / 8)
    assert rates[0] > 1
    np.testing.assert_allclose(rates, rates[0] * (1 - np.array(counts) / 50))


def test_a_simulated_user_and_measured_powers_pay_too():
    powers = beam_env.load_powers(passing_sweeps())
    for ordinary in (
        make(variable_pilots=True),
        make(SELECTION, powers=powers, variable_pilots=True),
    ):
        env, rewards = beam_env.make_end_to_end(ordinary), []
        action = np.zeros(env.action_space.shape, int)
        action[0] = len(make_view(env.settings).moves) // 2  # which stays put
        for action[1] in range(3):  # the counts 0, 1 and 2
            env.reset(seed=0)
            rewards.append([env.step(action)[1] for _ in range(2)][-1])
        assert rewards[0] > rewards[1]
        assert rewards[0] - rewards[2] == pytest.approx(2 * (rewards[0] - rewards[1]))


def test_the_observation_describes_the_likeliest_ray():
    view, settings = view_of(num_antennas=16, num_angles=96, num_beams=6, snr_db=-6.0)
    view.begin(ROW, np.array([80]))
    view.take(ROW, np.array([[STAY + 20, 3, 4]]))  # 4 pilots around codeword 4
    samples, snr = responses(view, settings), 10**-0.6
    heard = samples[13] + np.random.default_rng(0).normal(size=8).view(complex)
    seen = view.seen(ROW, np.append(heard, [0, 0])[None], {})[0]

    mean_snr = snr * np.mean(np.abs(heard) ** 2)
    noise = (1 + 0.04 * mean_snr) / snr
    gains = (np.abs(samples) ** 2).sum(1)
    covariances = [np.outer(each, each.conj()) + noise * np.eye(4) for each in samples]
    scores = np.array([log_density(heard, each) for each in covariances]) + np.log(gains)
    best, near = scores.argmax(), (4 + np.arange(-32, 32)) % 96
    amplitude = samples[best].conj() @ np.linalg.solve(covariances[best], heard)
    residual = np.linalg.lstsq(samples[best, :, None], heard)[1][0] / np.vdot(heard, heard).real
    expected = [
        *5 / (1 + scores[best] - scores[near]),
        *2.5 * np.sqrt(np.minimum(gains[near] / 16, 1)),
        np.log10(1 + mean_snr) - 1,
        np.log10(1 + 16 * snr * abs(amplitude) ** 2) - 1,
        -np.log10(residual),
        np.log(np.exp(scores - scores[best]).sum()),
        np.arcsinh((best - 4 + 48) % 96 - 48),
        *2.5 * np.eye(5)[3],
        *2.5 * np.eye(6)[4],
        np.arcsinh(20),
    ]
    np.testing.assert_allclose(seen[: len(expected)], expected, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("array", [{"num_antennas": 128, "num_angles": 256}, {"array": "8x8"}])
def test_the_most_and_widest_pilots_find_a_ray_anywhere(array):
    view, settings = view_of(num_beams=32, snr_db=20.0, **array)
    for codeword in range(0, settings.num_angles, 5):
        view.begin(ROW, np.array([37]))
        view.take(ROW, np.array([[view.moves.shortest(1)[0], 6, 5]]))
        seen = view.seen(ROW, responses(view, settings)[None, codeword], {})[0]
        view.take(ROW, np.array([[len(view.moves), 0, 0]]))
        assert view.beams[0] == codeword
        assert seen in view.observation_space


@pytest.mark.parametrize("count_index", range(2, 7))
def test_the_pilots_power_lies_within_the_chosen_width(count_index):
    view, settings = view_of(num_antennas=128, num_angles=256, num_beams=32)
    beamwidths_away = np.abs(np.arange(256) - 100) / 2
    for index, width in enumerate([4, 8, 16, 32, 64, 128]):
        view.begin(ROW, np.array([100]))
        view.take(ROW, np.array([[STAY, count_index, index]]))
        powers = (np.abs(responses(view, settings)) ** 2).sum(1)
        assert powers[beamwidths_away <= width / 2].sum() > 0.85 * powers.sum()
        assert powers[beamwidths_away > width / 8].sum() > 0.2 * powers.sum()


def test_without_pilots_nothing_shows_and_the_likeliest_beam_stays():
    env = gymnasium.make(PRICED, rays=few_drives(1))
    env.reset(seed=0)
    seen, *_, before = env.step([STAY + 9, 0, 3])
    np.testing.assert_allclose(seen[:128], 0, atol=1e-3)
    assert env.step([LIKELIEST, 0, 3])[4]["estimated_index"] == before["estimated_index"]


def test_only_the_first_probes_are_sent_and_shown():
    view, _ = view_of(SELECTION, snr_db=10.0)
    view.begin(ROW, np.array([20]))
    view.take(ROW, np.array([[STAY, 2, 30, 33, 33, 40]]))
    assert view.sent(ROW)[0].tolist() == [18, 21]
    seen, by_move = view.seen(ROW, np.array([[9.9, 99.9, 0, 0]]), {})[0], np.zeros(64)
    by_move[[30, 33]] = 6 * 9.9 / 99.9 - 1, 5
    expected = [*by_move, 5 * 9.9 / 99.9, 5, 0, 0, 1, 2, -1, -1, 0, 0, 2.5, 0]
    np.testing.assert_allclose(seen[:76], expected, atol=1e-5)
