import gymnasium
import numpy as np
import pytest

import agents
import beam_env
from agents.common.playing import play

CELL, SCENE = "beam_env:CellBeamTracking-v0", "beam_env:SceneBeamTracking-v0"
DRIVES = beam_env.load_drives("sites-validation").select([*range(6), *range(24, 30)])
SIZES = {"rays": DRIVES, "estimator": "agile"}


def cell(**arguments):
    return gymnasium.make(CELL, **{**SIZES, "num_users": 3, "num_beams": 6, **arguments})


class Likeliest(agents.Agent):
    def design(self, priors):
        likeliest = np.argsort(-priors[0])[: self.settings.num_beams]
        return self.settings.antenna_array().codebook[:, likeliest]


class OneForEach(agents.Agent):
    serves_all_users = True

    def design(self, priors):
        return self.settings.antenna_array().codebook[:, priors.argmax(1)]


class Listener(Likeliest):
    """Keeps what it hears of its present user."""

    def reset(self):
        self.heard = []

    def serve(self, measurement):
        self.heard.append(measurement)
        return 0


def likeliest(env, seed):
    return Likeliest(env, seed)


@pytest.mark.parametrize("name", ["top-prior", f"{__name__}:Likeliest", f"{__name__}:likeliest"])
def test_each_user_gets_the_pilots_that_it_would_get_alone(name):
    env, alone = cell(), gymnasium.make(SCENE, **SIZES, num_beams=2)
    beliefs, _ = env.reset(seed=0)
    expected = np.hstack([agents.make(name, alone).act(belief) for belief in beliefs])
    np.testing.assert_allclose(agents.make(name, env).act(beliefs), expected, atol=1e-6)


@pytest.mark.parametrize("num_beams", [1, 2, 4, 5])
def test_users_take_turns_when_the_pilots_do_not_divide(num_beams):
    env = cell(num_beams=num_beams)
    beliefs, _ = env.reset(seed=0)
    agent = agents.make("top-prior", env)
    peaks = env.unwrapped.settings.angle_prior(beliefs).argmax(1)
    codebook = np.exp(1j * env.unwrapped.settings.data_beams())
    sent = np.hstack([agent.act(beliefs) for _ in range(3)])
    codewords = np.abs(codebook.conj().T @ np.exp(1j * sent)).argmax(0)
    owners = np.abs(codewords[:, None] - peaks).argmin(1)
    assert np.bincount(owners).tolist() == [num_beams] * 3


def test_an_agent_with_a_memory_hears_its_own_pilots_and_forgets_a_user_who_leaves():
    env = cell()
    agent = agents.make(f"{__name__}:Listener", env)
    expected, left = [[], [], []], 0
    for step in play(env, agent, "listener", *env.reset(seed=0)):
        for seat, own in enumerate(agent.agents):
            np.testing.assert_equal(own.heard, expected[seat])
            expected[seat].append(step.info["measurement"][seat, 2 * seat : 2 * seat + 2])
            if step.info["new_user"][seat]:
                expected[seat], left = [], left + 1
    assert left == 3


def test_such_an_agent_needs_its_reports_and_an_equal_part():
    with pytest.raises(ValueError, match="multiple of num_users, such as 6"):
        agents.make(f"{__name__}:Listener", cell(num_beams=5))
    for num_beams, fits in ((5, False), (6, True)):
        settings = cell(num_beams=num_beams).unwrapped.settings
        assert agents.making.fits("end-to-end-random", settings) == fits
    env = cell()
    agent, (beliefs, _) = agents.make(f"{__name__}:Listener", env), env.reset(seed=0)
    agent.act(beliefs)
    with pytest.raises(ValueError, match="receive_report"):
        agent.act(beliefs)


def test_an_agent_for_all_users_gets_every_prior():
    env = cell(num_beams=3)
    beliefs, _ = env.reset(seed=0)
    joint = agents.make(f"{__name__}:OneForEach", env).act(beliefs)
    np.testing.assert_allclose(joint, agents.make("top-prior", env).act(beliefs), atol=1e-5)


def test_an_agent_for_one_user_is_not_given_the_whole_cell():
    env = cell()
    with pytest.raises(ValueError, match=r"designs for one user.*serves_all_users"):
        Likeliest(env).act(env.reset(seed=0)[0])


def test_a_cell_keeps_its_trackers_and_multiplies_an_agents_own_number_of_pilots():
    arguments = {"num_antennas": 128, "num_angles": 256, "snr_db": 0.0}
    env = cell(variable_pilots=True, num_beams=30, **arguments)
    assert agents.env_changes("hybrid", env) == {"num_beams": 6, "variable_pilots": False}
    assert agents.make("hybrid", env).act(env.reset(seed=0)[0])["count"] == 6


def test_an_evaluation_plays_each_site_and_takes_sites_as_its_units():
    entries = {"ours": "top-prior", "class": Likeliest, "random": "random", "oracle": "told-best"}
    results = agents.evaluate(entries, cell(), episodes=2, jobs=1)
    assert results["ours"]["interval_unit"] == "site"
    assert results["ours"]["num_units"] == 2
    assert results["ours"]["pilots_per_tti"] == 6
    assert results["class"]["rate_share"] == pytest.approx(results["ours"]["rate_share"], abs=0.05)
    assert results["oracle"]["rate_share"] == pytest.approx(1)
    assert results["oracle"]["pilots_per_tti"] == 0


def test_too_few_episodes_get_the_advice_to_play_one_for_each_site():
    with pytest.warns(UserWarning) as caught:
        agents.evaluate("random", cell(), episodes=1, jobs=1)
    assert any("Play 2 episodes, one for each site" in str(each.message) for each in caught)


def test_train_refuses_a_cell_and_names_one_users_part_of_it(command):
    pytest.importorskip("torch")
    code, _, errors = command("train --env cell --num-users 4 --output run")
    assert code == 2 and "--env scene --num-beams 4" in errors


@pytest.mark.slow
def test_stock_ppo_trains_on_the_whole_cell_and_is_scored_as_it_acts():
    env = cell(num_antennas=8, num_angles=16)
    ppo = pytest.importorskip("stable_baselines3").PPO
    model = ppo("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(16)

    class ByHand:
        def act(self, beliefs):
            return model.predict(beliefs, deterministic=True)[0]

    results = agents.evaluate({"model": model, "by hand": ByHand()}, env, episodes=2, jobs=1)
    assert results["model"]["rate_share"] == pytest.approx(results["by hand"]["rate_share"])


@pytest.mark.parametrize(
    ("shape", "is_variable", "message"),
    [
        ((32, 1), False, r"got \(32, 1\). To send fewer beams, pass variable_pilots=True"),
        ((32, 3), True, r"sends at most 2\..*each user's agent has 2 of the 6 pilots"),
        ((2, 32), True, "looks transposed"),
    ],
)
def test_a_bad_design_of_one_user_is_explained(shape, is_variable, message):
    class Bad(agents.Agent):
        def design(self, priors):
            return np.zeros(shape)

    with pytest.raises(ValueError, match=message):
        agents.evaluate(Bad, cell(variable_pilots=is_variable), episodes=1, jobs=1)


def test_a_count_in_an_env_with_fixed_pilots_names_the_argument():
    env = cell()
    env.reset(seed=0)
    with pytest.raises(ValueError, match="pass variable_pilots=True"):
        env.step({"count": 3, "beams": np.zeros((32, 6))})
