"""No edit by an agent or a user can change the data that an env plays, such as its drives and its
codebook.
"""

import copy
import pickle

import gymnasium
import numpy as np
import pytest

import agents
import beam_env
from beam_env.common.frozen import _arrays_in

DRIVES = beam_env.load_drives("validation").select([0, 3])


def some_envs():
    rng = np.random.default_rng(0)
    powers = beam_env.load_powers(
        rng.random((40, 8)) + 0.1, sequence=np.arange(40) // 10, unit="linear"
    )
    turns = rng.uniform(-90, 90, (len(DRIVES.gain), 3))
    return [
        ("BeamTracking-v0", {"trace": beam_env.Trace.from_sequences([[40, 41, 43]])}),
        ("BeamTracking-v0", {"true_motion": beam_env.MatrixMotion(matrix=np.eye(64))}),
        ("SceneBeamTracking-v0", {"rays": DRIVES, "ray_stride": 2, "array": "4x2"}),
        ("SceneBeamTracking-v0", {"rays": DRIVES, "codebook": beam_env.codebook(32, 40)}),
        ("BeamSelection-v0", {"powers": powers}),
        ("HandsetBeamTracking-v0", {"rays": DRIVES, "orientations": turns}),
    ]


@pytest.mark.parametrize(("env_id", "arguments"), some_envs())
@pytest.mark.parametrize("travels", [False, True])
def test_every_array_in_the_settings_is_read_only(env_id, arguments, travels):
    env = gymnasium.make(env_id, **arguments)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    settings = env.unwrapped.settings
    if travels:
        settings = pickle.loads(pickle.dumps(settings))
    reachable = list(_arrays_in([settings, settings.antenna_array()]))
    assert reachable and not any(array.flags.writeable for array in reachable)


def test_loaded_drives_are_the_users_to_edit():
    drives = beam_env.load_drives("validation")
    env = gymnasium.make("SceneBeamTracking-v0", rays=drives)
    before, twin = drives.digest(), copy.deepcopy(drives)
    drives.gain[:] *= 2
    assert drives.digest() != before
    untouched = env.unwrapped.settings.rays, beam_env.load_drives("validation"), twin
    assert [each.digest() for each in untouched] == [before] * 3
    assert gymnasium.make("SceneBeamTracking-v0", rays=drives).unwrapped.settings.rays == drives


def test_the_data_beams_are_the_callers_own():
    settings = gymnasium.make("BeamTracking-v0").unwrapped.settings
    settings.data_beams()[:] = 0
    np.testing.assert_allclose(settings.data_beams(), beam_env.codebook(32, 64), atol=1e-12)


def amplify(settings):
    """Scale the rays' gains in place, ignoring the read-only flag as PyTorch would."""
    settings.rays.gain.flags.writeable = True
    settings.rays.gain[:] *= 1e3
    settings.rays.gain.flags.writeable = False


@pytest.mark.parametrize("way", ["factory", "env_changes", "act"])
def test_an_agent_that_forces_a_write_is_scored_in_the_same_world(way):
    class Meddler(agents.Agent):
        def __init__(self, env):
            super().__init__(env)
            if way == "factory":
                amplify(self.settings)

        @classmethod
        def env_changes(cls, settings):
            if way == "env_changes":
                amplify(settings)
            return {}

        def design(self, priors):
            if way == "act" and priors.argmax() % 9 == 0 and abs(self.settings.rays.gain).max() < 1:
                amplify(self.settings)
            return np.arange(8)

    class Honest:
        def act(self, observation):
            return np.arange(8)

    env = gymnasium.make("HandsetBeamTracking-v0", rays=DRIVES)
    honest = agents.evaluate(Honest(), env, episodes=2, jobs=1).results[0]
    meddler = Meddler(env) if way == "act" else Meddler
    result = agents.evaluate(meddler, env, episodes=2, jobs=1).results[0]
    assert result["spectral_efficiency"] == honest["spectral_efficiency"]


def test_a_shipped_networks_weights_are_each_agents_own():
    env = gymnasium.make("BeamTracking-v0")
    prior = env.reset(seed=0)[0]
    before = agents.make("neural", env).act(prior)
    for array in _arrays_in(agents.make("neural", env).policy):
        array[...] = 0
    np.testing.assert_array_equal(agents.make("neural", env).act(prior), before)


def test_thinned_rays_are_not_thinned_again():
    settings = gymnasium.make("SceneBeamTracking-v0", rays=DRIVES, ray_stride=2).unwrapped.settings
    assert settings.replace(rays=settings.rays).rays == settings.rays
