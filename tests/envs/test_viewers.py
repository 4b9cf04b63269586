"""Tests that the envs' rendered frames are correct, even when a beam or a belief is missing."""

import gymnasium
import numpy as np
import pytest
from helpers import passing_sweeps

import beam_env
from beam_env.arrays.panel import Panel
from beam_env.envs.viewers.directions import DEGREES, degree_ticks


def stepped(env_id, steps=2, **arguments):
    """Return an env that has played a few random steps, and the last `info`."""
    env = gymnasium.make(f"beam_env:{env_id}", render_mode="rgb_array", **arguments).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(steps):
        info = env.step(env.action_space.sample())[4]
    return env, info


def drawn(env, **changes):
    """Render an env, with these changes to its frame, and return the viewer's axes."""
    env._frame = env._frame._replace(**changes)
    env.render()
    return env._viewer._axes


def labelled(axes, label):
    return [artist for artist in axes.get_children() if artist.get_label() == label]


@pytest.mark.parametrize("upwards", [False, True])
def test_degrees_lie_at_their_sines(upwards):
    panel = Panel(columns=16, rows=8, bins=(16, 32))
    places, labels = degree_ticks(panel, upwards)
    points = panel.grid.shape[0 if upwards else 1]
    # With antennas half a wavelength apart, the grid covers the sines from −1 to 1 evenly.
    expected = (np.sin(np.radians(DEGREES)) + 1) / 2 * points - 0.5
    np.testing.assert_allclose(places, expected, atol=0.05)
    assert labels[2:5] == ["−20°", "0°", "20°"]


def test_the_papers_env_marks_the_true_direction_in_degrees():
    env, info = stepped("BeamTracking-v0")
    axes = drawn(env)[1, 0]
    (mark,) = labelled(axes, "true direction")
    sine = np.angle(np.exp(1j * beam_env.angle_grid(64)[info["true_index"]])) / np.pi
    tick_of_20_degrees = axes.get_xticks()[DEGREES.index(20)]
    assert mark.get_xdata()[0] / tick_of_20_degrees == pytest.approx(sine / np.sin(np.radians(20)))


def test_the_best_beam_points_at_a_user_in_sight():
    drives = beam_env.load_drives("train").select([133])
    env, _ = stepped("SceneBeamTracking-v0", rays=drives)
    axes = drawn(env, estimated_index=env._frame.true_index)["map"]
    outline = labelled(axes, "data beam")[0].get_xy() @ [1, 1j]
    user = labelled(axes, "user")[0].get_xydata()[0] @ [1, 1j]
    assert abs(np.angle(outline[abs(outline).argmax()] / user, deg=True)) < 2


def test_the_data_beam_keeps_its_style_when_there_is_no_best_beam():
    env, _ = stepped("SceneBeamTracking-v0")
    axes = drawn(env, true_index=np.array([[-1]]))["beams"]
    assert not labelled(axes, "best beam")
    assert [line.get_linestyle() for line in labelled(axes, "data beam")] == ["-"]


def test_no_pair_is_drawn_for_an_estimate_of_minus_one():
    env, _ = stepped("HandsetBeamTracking-v0")
    for estimate, is_drawn in ((5, True), (-1, False)):
        axes = drawn(env, estimated_index=np.array([[estimate]]))
        for name, label in (("map", "data beam"), ("close", "handset's beam")):
            assert labelled(axes[name], label)[0].get_xy().any() == is_drawn


@pytest.mark.parametrize("env_id", ["SceneBeamTracking-v0", "BeamSelection-v0"])
def test_no_prior_is_drawn_without_a_tracker(env_id):
    env, _ = stepped(env_id, estimator="none")
    assert "no belief" in drawn(env)["belief"].texts[0].get_text()


@pytest.mark.parametrize("name", ["Fast", "Drives", "Selection"])
def test_an_end_to_end_env_shows_what_the_learner_saw_chose_and_earned(name):
    env = gymnasium.make(f"beam_env:EndToEnd/{name}-v0", render_mode="rgb_array").unwrapped
    observation, _ = env.reset(seed=0)
    env.action_space.seed(0)
    rewards = []
    for move in (30, 37, 35):
        seen = observation
        observation, reward, *_ = env.step([move, *env.action_space.sample()[1:]])
        rewards.append(reward)
    axes = drawn(env)
    readings = axes["readings"]
    np.testing.assert_array_equal(readings.containers[0].datavalues, seen[:64])
    assert labelled(readings, "data beam")[0].get_segments()[0][0, 0] == 35 - 32
    np.testing.assert_array_equal(axes["rewards"].patches[0].get_data().values, rewards)
    assert not any("prior" in text.get_text() for text in readings.figure.legends[0].get_texts())


@pytest.mark.parametrize("env_id", ["BeamSelection-v0", "EndToEnd/Selection-v0"])
def test_measured_powers_get_no_map(env_id):
    env, _ = stepped(env_id, powers=beam_env.load_powers(passing_sweeps()))
    assert "map" not in drawn(env)
