"""Tests site surveys and position fixes.

A site is a base station, and its survey is a set of drives that an agent may study but never plays.
A fix is an estimate of the user's position.
"""

import dataclasses
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import HANDSET, SCENE, SELECTION, make, random_drives, street_drives, without_timing

import agents
import beam_env
from agents.benchmark import evaluate

STREETS = street_drives()
ON_DRIVES = pytest.mark.parametrize("env_id", [SCENE, SELECTION, HANDSET])
AIDS = {"rays": STREETS, "survey_drives": 3, "position_error_m": 2.0}


def fixes(env, seed=0, sequence=0):
    """Play one drive, and return the position that each observation shows."""
    observation, _ = env.reset(seed=seed, options={"sequence": sequence})
    seen, truncated = [observation["position"]], False
    while not truncated:
        observation, _, _, truncated, _ = env.step(np.zeros(env.action_space.shape))
        seen.append(observation["position"])
    return np.array(seen)


@ON_DRIVES
def test_the_survey_is_each_sites_last_drives_and_is_never_played(env_id):
    env = make(env_id, **AIDS)
    assert env.unwrapped.settings.rays == STREETS.select([0, 4])
    assert {env.reset(seed=seed)[1]["site"] for seed in range(20)} == {10, 11}
    expected = beam_env.export(make(env_id, rays=STREETS.select([5, 6, 7])))
    expected.pop("channel", None)
    survey = env.unwrapped.survey(11)
    assert survey.keys() == expected.keys() >= {"power", "position", "facing_azimuth"}
    for key, values in expected.items():
        np.testing.assert_array_equal(survey[key], values)
    batch = gymnasium.make_vec(env_id, 2, **AIDS)
    np.testing.assert_array_equal(batch.unwrapped.survey(11)["power"], expected["power"])


def test_settings_keep_the_survey_when_they_change_or_travel():
    settings = make(SCENE, **AIDS, ray_stride=2).unwrapped.settings
    for other in (settings.replace(rays=settings.rays), pickle.loads(pickle.dumps(settings))):
        assert other.replace(snr_db=3).rays == STREETS.strided(2).select([0, 4])
        assert other.of_survey(10).rays == STREETS.strided(2).select([1, 2, 3])
    assert len(settings.replace(survey_drives=0).rays) == 8


@ON_DRIVES
def test_nothing_of_a_played_drive_shows_but_its_fixes(env_id):
    """The survey does not depend on the played drives, and moving those changes only the fixes."""
    is_played = np.repeat(np.arange(8) % 4 == 0, 12)[:, None]
    moved = dataclasses.replace(STREETS, position=STREETS.position + is_played * [7.0, 0, 0])
    others = dataclasses.replace(
        moved,
        gain=np.where(is_played, 3 * STREETS.gain, STREETS.gain),
        azimuth_t=STREETS.azimuth_t + 0.3 * is_played,
    )
    envs = [make(env_id, **AIDS | {"rays": rays}) for rays in (STREETS, moved, others)]
    for key, values in envs[0].unwrapped.survey(10).items():
        np.testing.assert_array_equal(envs[2].unwrapped.survey(10)[key], values)
    ours, theirs = (env.reset(seed=1) for env in envs[:2])
    assert ours[0].keys() == {"belief", "position"} and ours[1] == theirs[1]
    np.testing.assert_array_equal(ours[0]["belief"], theirs[0]["belief"])
    assert envs[0].observation_space == envs[2].observation_space
    np.testing.assert_array_equal(fixes(envs[1]), fixes(envs[2]))


def test_an_exact_fix_is_ahead_and_to_the_left_at_the_tti_that_has_run():
    seen = fixes(make(SCENE, rays=STREETS, position_error_m=0), sequence=5)
    drive = STREETS.select([5])
    distance = np.linalg.norm((drive.position - drive.bs_position)[:, :2], axis=1)
    bearing = drive.azimuth_t[:, 0] - drive.facing_azimuth
    expected = distance[:, None] * np.c_[np.cos(bearing), np.sin(bearing)]
    np.testing.assert_allclose(seen, expected, atol=1e-4)


def test_the_error_has_its_spread_and_its_memory():
    drives, count = street_drives(1, 1, length=21).strided(2), 1500
    envs = gymnasium.make_vec(SCENE, count, rays=drives, position_error_m=5, estimator="none")
    seen = [envs.reset(seed=0)[0]["position"]]
    seen += [envs.step(np.zeros(envs.action_space.shape))[0]["position"] for _ in range(10)]
    errors = (np.array(seen) - drives.places()[:, None]) / 5
    tolerance = 4.5 / np.sqrt(count)
    np.testing.assert_allclose((errors**2).mean((1, 2)), 1, atol=tolerance)
    assert np.mean(errors[0] * errors[10]) == pytest.approx(np.exp(-3.2 / 5), abs=tolerance)
    assert abs(np.mean(errors[5, :, 0] * errors[5, :, 1])) < tolerance


@ON_DRIVES
def test_vector_envs_and_exports_give_the_same_fixes(env_id):
    native, each = (gymnasium.make_vec(env_id, 3, mode, **AIDS) for mode in (None, "sync"))
    for envs in (native, each):
        envs.reset(seed=4)
    for _ in range(15):
        ours, theirs = (e.step(np.zeros(e.action_space.shape, int)) for e in (native, each))
        np.testing.assert_array_equal(ours[0]["position"], theirs[0]["position"])
        np.testing.assert_array_equal(ours[4]["site"], theirs[4]["site"])
    env = make(env_id, **AIDS)
    exported = beam_env.export(env, seed=7)
    np.testing.assert_allclose(exported["fix"][12:], fixes(env, 7, 1), atol=1e-4)


def test_the_checker_accepts_it():
    check_env(make(SELECTION, **AIDS).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("wrap", [beam_env.make_learnable, beam_env.wrappers.PilotHistory])
def test_wrappers_append_the_fix(wrap):
    plain, aided = (wrap(make(SCENE, rays=STREETS, position_error_m=e)) for e in (None, 0))
    before, after = (env.reset(seed=0, options={"sequence": 0})[0] for env in (plain, aided))
    np.testing.assert_array_equal(after[:-2], before)
    np.testing.assert_allclose(after[-2:], np.tanh(STREETS.places()[0] / 100), atol=1e-6)
    assert aided.step(aided.action_space.sample())[0] in aided.observation_space


def test_the_vector_wrapper_appends_the_last_fix_of_an_episode_too():
    drives = STREETS.select([0])
    envs = gymnasium.make_vec(SCENE, 2, rays=drives, position_error_m=0, autoreset_mode="SameStep")
    envs = beam_env.make_learnable(envs)
    envs.reset(seed=0)
    for _ in range(11):
        seen, *_, infos = envs.step(envs.action_space.sample())
    expected = np.tanh(drives.places() / 100)
    np.testing.assert_allclose(infos["final_obs"][1][-2:], expected[-1], atol=1e-6)
    np.testing.assert_allclose(seen[1, -2:], expected[0], atol=1e-6)


def test_agents_that_use_neither_play_as_before():
    names = ["top-prior", "ppo"]
    plain = evaluate(names, make(SCENE, rays=STREETS.select([0, 4])), episodes=2, jobs=1)
    aided = evaluate(names, make(SCENE, **AIDS), episodes=2, jobs=1)
    assert without_timing(aided.results) == without_timing(plain.results)


def test_an_agent_learns_each_site_before_its_first_drive_there():
    events = []

    class Learner(agents.Agent):
        def learn_site(self, survey):
            events.append(survey["site"][0])

        def reset(self):
            events.append("drive")

        def design(self, priors):
            return np.zeros((32, 2))

    evaluate(Learner, make(SCENE, rays=STREETS, survey_drives=2), episodes=5, jobs=1)
    assert events[-8:] == [10, "drive", "drive", 11, "drive", "drive", 10, "drive"]


def test_measured_powers_give_their_own_fixes_and_a_survey():
    position = np.random.default_rng(0).normal(size=(9, 2))
    powers = beam_env.Powers(np.ones((9, 8)), np.array([0, 3, 6, 9]), position=position)
    env = make(SELECTION, powers=powers, position_error_m=0, survey_drives=1)
    np.testing.assert_allclose(fixes(env, sequence=1), position[3:6], atol=1e-6)
    np.testing.assert_array_equal(env.unwrapped.survey(0)["position"], position[6:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rays": random_drives(), "position_error_m": 1}, "needs the user's positions"),
        ({"rays": random_drives(), "survey_drives": 1}, "needs the user's positions"),
        ({"rays": STREETS, "survey_drives": 4}, "site 10 .* 4 drive.*at most 3"),
        ({"rays": STREETS, "observations": "belief,position"}, "Pass position_error_m"),
        ({"position_error_m": -1}, "position_error_m"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(SCENE, **arguments)


def test_a_survey_that_does_not_exist_is_refused():
    with pytest.raises(ValueError, match=r"no site 0. Choose from \[10, 11\]"):
        make(SCENE, **AIDS).unwrapped.survey(0)
    with pytest.raises(ValueError, match="survey_drives"):
        make(SCENE, rays=STREETS).unwrapped.survey(10)
