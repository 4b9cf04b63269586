"""Feedback after each pilot (`feedback="pilot"`), where a step sends one pilot and not a whole time
slot's, and the `PilotHistory` wrapper.
"""

import numpy as np
import pytest
from helpers import SCENE, SINGLE, few_drives, literal_posterior, make, random_phases

import agents
import beam_env
from beam_env.wrappers import PilotHistory


@pytest.mark.parametrize(("env_id", "arguments"), [(SINGLE, {}), (SCENE, {"rays": few_drives(1)})])
def test_the_same_beams_give_the_same_episode(env_id, arguments):
    whole, split = (make(env_id, num_beams=3, feedback=f, **arguments) for f in ("tti", "pilot"))
    whole.reset(seed=3), split.reset(seed=3)
    for tti in range(5):
        phases = random_phases(tti, (32, 3))
        prior, reward, _, _, info = whole.step(phases)
        *early, last = (split.step(phases[:, [pilot]]) for pilot in range(3))
        assert [step[1:] for step in early] == [(0, False, False, {})] * 2 and last[1] == reward
        np.testing.assert_allclose(last[4]["measurement"], info["measurement"])
        np.testing.assert_allclose(
            beam_env.split_feedback(split.unwrapped.settings, last[0]).prior, prior, atol=1e-6
        )


def test_the_observation_holds_the_posterior_of_the_pilots_so_far():
    env, phases = make(feedback="pilot", num_beams=3, beta=0.6), random_phases()
    env.reset(seed=0)
    env.step(phases[:, :1])
    seen = beam_env.split_feedback(env.unwrapped.settings, env.step(phases[:, 1:])[0])
    assert seen.pilots_sent == 2
    np.testing.assert_allclose(seen.phases, phases, atol=1e-6)
    np.testing.assert_allclose(
        seen.posterior, literal_posterior(phases, seen.prior, seen.measurement, 10), atol=1e-4
    )


@pytest.mark.slow
def test_feedback_helps_neural():
    teps = [
        agents.evaluate("neural", make(beta=0.6, feedback=f), episodes=400, jobs=1)["neural"]
        for f in ("tti", "pilot")
    ]
    assert teps[1]["tep_low_variance_ci95"][0] < teps[0]["tep_low_variance"] < 0.09


@pytest.mark.parametrize("feedback", ["tti", "pilot"])
def test_the_history_shows_nothing_of_the_filter(feedback):
    seen = []
    for estimator in ("map", "omp"):
        env = PilotHistory(make(estimator=estimator, feedback=feedback), length=2)
        env.action_space.seed(0)
        seen.append(
            [
                env.reset(seed=1)[0],
                *(env.step(action := env.action_space.sample())[0] for _ in range(5)),
            ]
        )
        assert all(map(env.observation_space.contains, seen[-1]))
    np.testing.assert_array_equal(*seen)
    np.testing.assert_allclose(seen[0][-1][: action.size], np.cos(action).ravel(), atol=1e-6)
    np.testing.assert_array_equal(np.split(seen[0][-1], 2)[1], np.split(seen[0][-2], 2)[0])
