"""The `history-network` agent, and the sets of probed beams that it rotates through to cover the
codebook.
"""

import numpy as np
import pytest
from helpers import SELECTION, make, passing_sweeps

import agents
import beam_env
from beam_env.trackers import rotating_sets


@pytest.mark.parametrize(("beams", "probes"), [(64, 4), (64, 1), (24, 5), (7, 3), (5, 5)])
def test_a_rotation_probes_every_beam_and_none_twice_in_a_step(beams, probes):
    sets = rotating_sets(beams, probes)
    assert set(sets.ravel()) == set(range(beams))
    assert all(len(set(words)) == probes for words in sets)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Only . sites")
def test_the_history_network_beats_random_probes_on_narrow_beams():
    env = make(SELECTION, rays="munich")
    results = agents.evaluate(["history-network", "random"], env, episodes=32, jobs=1)
    assert results["history-network"]["rate_share"] > results["random"]["rate_share"] + 0.03


def test_the_set_stays_fixed_where_it_covers_the_codebook_or_the_tracker_needs_it():
    powers = beam_env.load_powers(passing_sweeps())
    model = beam_env.fit_powers(powers).model
    env = make(SELECTION, powers=powers, power_model=model, num_beams=8)
    assert agents.env_changes("history-network", env) == {"estimator": "history"}
    env = make(SELECTION, powers=powers, power_model=model, num_beams=1, estimator="history")
    agent = agents.make("history-network", env)
    prior, _ = env.reset(seed=0)
    assert agent.act(prior) == agent.act(prior)


def test_a_batch_of_envs_follows_the_pattern_from_each_reset():
    env = make(SELECTION, rays="munich", estimator="rotating-history")
    agent = agents.make("history-network", env)
    priors = np.full((16, 64), 1 / 64)
    for _ in range(2):
        agent.reset()
        for words in rotating_sets(64, 4)[:3]:
            np.testing.assert_array_equal(agent.predict(priors)[0], np.tile(words, (16, 1)))
