"""The agent `shared-beams`: where its energy goes, how many pilots it sends, and what it earns."""

import numpy as np
import pytest

import agents
from agents.classical.budgeted.directions import directions_of
from agents.classical.shared_beams.needs import summed_needs
from agents.common.playing import play
from beam_env import Settings
from beam_env.envs import make_env, sent_beams

CELL = {
    "rays": "sites-validation",
    "num_antennas": 64,
    "num_angles": 128,
    "snr_db": 0.0,
    "num_beams": 32,
    "variable_pilots": True,
    "channel_uses": 200,
}
FIXED = {"variable_pilots": False, "num_beams": 8}


def cell(**changes):
    return Settings.parse("cell", CELL | changes)


def beliefs_at(codewords, settings):
    """The beliefs of users who are each known to be in one codeword's beam, at a middling level."""
    tracker, options = settings.tracker()
    best_beams = tracker.hypotheses(options).best_beams
    beliefs = np.zeros((len(codewords), *settings.belief_shape[-2:]), np.float32)
    for belief, codeword in zip(beliefs, codewords, strict=True):
        distances = np.abs(best_beams - codeword)
        belief[[3, -1]] = (distances <= 1) / (distances <= 1).sum()
    return beliefs


def gains_of(action, settings):
    """The pilots' mean power gain in each codeword's direction. Its mean over them all is 1."""
    codewords = np.exp(1j * settings.antenna_array().codebook)
    responses = codewords.conj().T @ np.exp(1j * sent_beams(action))
    return (np.abs(responses) ** 2).mean(1) / settings.num_antennas


def infos_of(settings, name="shared-beams", num_steps=25, **options):
    env, agent = make_env(settings), agents.make(name, settings, seed=0, **options)
    steps = play(env, agent, name, *env.reset(seed=1))
    return [step.info for _, step in zip(range(num_steps), steps, strict=False)]


def mean_count(settings, **options):
    return np.mean([info["num_pilots"] for info in infos_of(settings, **options)])


def test_the_needs_hold_each_users_probability_once_and_the_busy_directions_on_top():
    directions = directions_of(cell().antenna_array())
    rng = np.random.default_rng(0)
    masses = rng.dirichlet(np.full(4 * 128, 0.02), 5).reshape(5, 4, 128)
    busy = np.eye(128)[40]
    plain, with_busy = (summed_needs(directions, masses, busy, weight) for weight in (0, 0.3))
    np.testing.assert_allclose(plain[:4] + plain[4:], masses.sum(0))
    added = with_busy - plain
    np.testing.assert_allclose(added.sum(1), [*(0.3 * masses.sum((0, 2))), 0, 0, 0, 0])
    assert added.sum(0).argmax() == 40


def test_every_users_likely_direction_gets_energy():
    settings, codewords = cell(num_users=4, **FIXED), [10, 45, 70, 110]
    action = agents.make("shared-beams", settings, seed=0).act(beliefs_at(codewords, settings))
    gains = gains_of(action, settings)
    assert gains[codewords].min() > 3
    assert np.median(gains) < 0.5


def test_a_lost_user_gets_more_energy_than_a_tracked_one_with_the_same_probability_in_a_beam():
    settings = cell(num_users=21, **FIXED)
    # One user is known to be at codeword 20. Twenty others each may be at 100, or anywhere in a
    # level that is too weak to be found.
    beliefs = beliefs_at([20] + 20 * [100], settings)
    beliefs[1:, 3] /= 20
    beliefs[1:, -2] = 0.95 / beliefs.shape[-1]
    agent = agents.make("shared-beams", settings, seed=0, busy_weight=0)
    gains = np.mean([gains_of(agent.act(beliefs), settings) for _ in range(10)], 0)
    assert gains[100] > 1.5 * gains[20]


def test_it_looks_where_users_have_been_until_it_is_reset():
    settings = cell(num_users=2, **FIXED)
    agent = agents.make("shared-beams", settings, seed=0)
    earlier, later = beliefs_at([30, 30], settings), beliefs_at([90, 90], settings)
    for _ in range(5):
        agent.act(earlier)
    assert gains_of(agent.act(later), settings)[30] > 3
    agent.reset()
    assert gains_of(agent.act(later), settings)[30] < 1


def test_each_cell_of_a_batch_has_a_memory_of_its_own():
    settings = cell(num_users=2, **FIXED)
    agent = agents.make("shared-beams", settings, seed=0)
    for _ in range(5):
        agent.predict(np.stack([beliefs_at([each, each], settings) for each in (30, 60)]))
    actions, _ = agent.predict(np.stack(2 * [beliefs_at([90, 90], settings)]))
    first, second = (gains_of(action, settings) for action in actions)
    assert min(first[30], second[60]) > 3
    assert max(first[60], second[30]) < 1


def test_users_in_more_directions_get_more_pilots():
    def count_for(codewords):
        settings = cell(num_users=len(codewords))
        agent = agents.make("shared-beams", settings, seed=0)
        return agent.act(beliefs_at(codewords, settings))["count"]

    assert count_for([20]) == count_for(24 * [20]) < count_for([20, 60, 100])
    assert count_for([20, 60, 100]) < count_for(range(4, 124, 6))


def test_cheaper_pilots_and_a_longer_horizon_give_more_pilots():
    usual = mean_count(cell())
    assert mean_count(cell(channel_uses=50)) < 0.8 * usual
    assert mean_count(cell(), horizon=3) > 1.2 * usual


@pytest.mark.parametrize(
    "changes",
    [
        {"num_users": 1},
        {"num_users": 24},
        {"array": "4x16"},
        {"tx_power_dbm": 20},
        {"rate_model": "mcs"},
        {"estimator": "map"},
        {"num_beams": 1},
        FIXED | {"phase_bits": 2},
    ],
    ids=str,
)
def test_its_actions_fit_the_env(changes):
    replaced = {"array": ("num_antennas", "num_angles"), "tx_power_dbm": ("snr_db",)}
    left_out = [name for key in changes for name in replaced.get(key, ())]
    arguments = {key: value for key, value in (CELL | changes).items() if key not in left_out}
    settings = Settings.parse("cell", arguments)
    env, agent = make_env(settings), agents.make("shared-beams", settings, seed=0)
    observation, _ = env.reset(seed=0)
    for _ in range(4):
        action = agent.act(observation)
        assert action in env.action_space
        observation, *_ = env.step(action)


def test_it_beats_a_blind_sweep_by_a_wide_margin():
    def rate(name):
        return np.mean([info["spectral_efficiency"] for info in infos_of(cell(**FIXED), name, 70)])

    assert rate("shared-beams") > 1.15 * rate("blind-sweep")


@pytest.mark.parametrize("option", ["horizon", "threshold_db", "busy_weight"])
def test_a_bad_option_is_refused_by_name(option):
    with pytest.raises(ValueError, match=option):
        agents.make("shared-beams", cell(), **{option: -100})
