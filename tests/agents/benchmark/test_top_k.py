"""The top-K accuracy of agents that keep no belief, and rank the beams by their measurements."""

import numpy as np
import pytest
from helpers import HANDSET, SCENE, SELECTION, SINGLE, USERS, column, episode, make

import agents
import beam_env

# Each row holds the beams' powers in one time slot, and reports arrive one slot late. So in the
# five steps the best beam ranks 1st, 2nd, 3rd and 4th in the report, and then is not probed.
SWEEPS = np.array(
    [
        [9, 5, 4, 3, 2, 1],
        [9, 5, 4, 3, 2, 1],
        [5, 9, 4, 3, 2, 1],
        [5, 4, 9, 3, 2, 1],
        [5, 4, 3, 9, 2, 1],
        [5, 4, 3, 2, 1, 9],
    ],
    float,
)


class FirstFive:
    def act(self, prior):
        return np.array([4, 2, 0, 1, 3])


class Serving(FirstFive):
    def serve(self, measurement):
        self.scores = np.zeros(6)
        self.scores[self.act(None)] = measurement
        return self.scores.argmax()

    def rank_beams(self):
        return self.scores


class Loudest(beam_env.Tracker):
    def reset(self, posterior, rng):
        self.belief = posterior

    def predict(self):
        return self.belief

    def update(self, beams, measurement):
        self.belief = np.eye(6)[beams[measurement.argmax()]]
        return self.belief


def top_k(agent, env, count, episodes=3):
    return agents.evaluate(agent, env, episodes=episodes, top_k=count, jobs=1).results[0]


def late_reports(estimator):
    """Make a selection env on `SWEEPS` whose reports arrive one time slot late."""
    powers = beam_env.load_powers({"power": SWEEPS, "sequence": np.zeros(6)})
    return make(SELECTION, powers=powers, num_beams=5, delay=1, estimator=estimator)


@pytest.mark.parametrize(
    ("agent", "estimator"), [(FirstFive, "strongest"), (FirstFive, Loudest), (Serving, "none")]
)
def test_the_strongest_reports_are_the_top_k(agent, estimator):
    found = [top_k(agent, late_reports(estimator), k)["top_k_accuracy"] for k in range(1, 7)]
    assert found == pytest.approx([0.2, 0.4, 0.6, 0.8, 0.8, 0.8])


@pytest.mark.parametrize(
    ("name", "env_id", "arguments"),
    [
        *((name, SELECTION, {}) for name in ("full-sweep", "neighbour-search", "tabu", "bandit")),
        *((name, HANDSET, {}) for name in ("nr-sweep", "neighbour-search", "bandit")),
        ("neighbour-search", SCENE, {}),
        ("neighbour-search", SCENE, {"sounding_period": 2}),
        ("hierarchical", SINGLE, {"snr_db": -5}),
        ("neighbour-search[stride=1,pilots=3]", USERS, {"snr_db": 0}),
    ],
)
def test_built_in_searches_rank_more_than_one_beam(name, env_id, arguments):
    if env_id not in (SINGLE, USERS):
        arguments = arguments | {
            "rays": beam_env.load_drives("validation").select([0, 9, 20]).strided(3)
        }
    first, three = (top_k(name, make(env_id, **arguments), k, 6) for k in (1, 3))
    assert first["top_k_accuracy"] == pytest.approx(1 - first["tep"])
    assert three["top_k_accuracy"] > first["top_k_accuracy"]


def test_a_pilot_stands_for_its_codeword():
    env = make(num_antennas=16, num_angles=16, num_beams=3, beta=0.6, estimator="strongest")
    settings = env.unwrapped.settings
    probed = [11, 2, 7]

    class Sweep:
        def act(self, prior):
            return settings.data_beams()[:, probed]

    truth = [column(episode(env, seed, Sweep().act), "true_index") for seed in range(20)]
    assert top_k(Sweep, env, 3, 20)["top_k_accuracy"] == pytest.approx(
        np.isin(truth, probed).mean()
    )


def test_a_ranking_of_another_length_names_its_agent():
    faulty = type("Faulty", (Serving,), {"rank_beams": lambda self: [1, 2]})
    with pytest.raises(ValueError, match=r"'Faulty': The result of rank_beams .* \(6,\)"):
        top_k(faulty, late_reports("none"), 3)
