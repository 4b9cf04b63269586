"""A user's own channel and tracker work in single envs, in vector envs and on the command line.

Their faults get clear errors.
"""

from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import SCENE, SELECTION, SINGLE, column, episode, make, random_drives

import agents
import beam_env
from beam_env.trackers import TRACKERS

MODULE = """
import numpy as np
import beam_env

class Still(beam_env.Channel):
    def reset(self, rng):
        self.word = rng.integers(self.options.num_angles)
    def step(self):
        return np.exp(1j * self.options.array.codebook[:, self.word])

class Stubborn(beam_env.Tracker):
    def reset(self, posterior, rng):
        self.belief = posterior
    def predict(self):
        return self.belief
    def update(self, beams, measurement):
        return self.belief

class Picky:
    def __init__(self, env):
        self.shape = env.action_space.shape
    @staticmethod
    def env_changes(settings):
        return {"estimator": "own_parts:Stubborn"}
    def act(self, prior):
        return np.zeros(self.shape)
"""
OWN = {}
exec(MODULE, OWN)


@pytest.mark.parametrize("env_id", [SINGLE, SCENE])
def test_own_parts_run_alone_and_in_a_batch(env_id):
    parts = {"channel": OWN["Still"], "estimator": OWN["Stubborn"]}
    assert column(episode(make(env_id, **parts)), "reward").tolist() == [1] * 9
    envs = gymnasium.make_vec(env_id, 3, **parts)
    words = envs.reset(seed=0)[1]["true_index"]
    assert len(set(words)) > 1 and envs.step(envs.action_space.sample())[1].tolist() == [1] * 3


def test_an_own_tracker_hears_powers_in_the_selection_env():
    heard = []

    class Listening(OWN["Stubborn"]):
        def update(self, beams, measurement):
            heard.append((beams.tolist(), measurement.dtype))
            return self.belief

    env = make(SELECTION, rays=random_drives(), estimator=Listening)
    env.reset(seed=0)
    env.step([1, 2, 3, 9])
    assert heard == [(list(range(64)), float), ([1, 2, 3, 9], float)]


def test_they_work_on_the_command_line_and_an_agent_can_name_one(command):
    Path("own_parts.py").write_text(MODULE)
    line = (
        "compare --channel own_parts:Still --agents own_parts:Picky --episodes 120 --jobs 2 --json"
    )
    code, output, errors = command(line)
    assert code == 0, errors
    assert '"estimator": "own_parts:Stubborn"' in output and '"tep": 0.0,' in output


def test_a_registered_name_works_and_a_built_in_one_is_kept(monkeypatch):
    monkeypatch.setitem(TRACKERS.parts, "stubborn-in-a-test", None)  # which removes it afterwards
    beam_env.register_tracker("stubborn-in-a-test")(OWN["Stubborn"])
    assert (
        agents.evaluate("random", make(estimator="stubborn-in-a-test", beta=0), episodes=2, jobs=1)[
            "random"
        ]["tep"]
        == 0
    )
    with pytest.raises(ValueError, match="built in"):
        beam_env.register_tracker("map")(OWN["Stubborn"])


def test_faults_in_own_parts_are_named():
    class Negative(OWN["Stubborn"]):
        def predict(self):
            return -self.belief

    class Short(OWN["Still"]):
        def step(self):
            return np.ones(3)

    with pytest.raises(ValueError, match=r"Negative\.predict"):
        make(estimator=Negative).reset()
    with pytest.raises(ValueError, match=r"Short\.step must have shape \(32,\)"):
        make(channel=Short).reset()
    with pytest.raises(TypeError, match="no method reset"):
        make(estimator=beam_env.Tracker)
