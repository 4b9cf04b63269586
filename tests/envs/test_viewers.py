"""Tests that the envs' rendered frames are correct, even when a beam or a belief is missing."""

import dataclasses

import gymnasium
import numpy as np
import pytest
from helpers import CELL, passing_sweeps, street_drives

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


def heights_of_bars(axes):
    bars = sorted(axes.patches, key=lambda bar: bar.get_x())
    return [bar.get_height() for bar in bars]


def test_a_cell_shows_the_users_who_were_served_and_not_those_who_take_their_seats():
    drives = street_drives(sites=1, drives=6, length=4)
    env, info = stepped("CellBeamTracking-v0", steps=3, rays=drives, num_users=3, snr_db=-20.0)
    assert info["new_user"].all() and info["gain_loss_db"].any()
    axes = drawn(env)
    shown = {text.get_text(): text.get_position() for text in axes["map"].texts}
    last_places = drives.places()[drives.bounds[1:4] - 1]
    np.testing.assert_allclose([shown[seat] for seat in "012"], last_places, atol=1e-4)
    np.testing.assert_array_equal(heights_of_bars(axes["loss"]), info["gain_loss_db"])
    assert len(axes["beams"].lines) == 16 + 1  # One more stands for the pilots in the legend.

    env.serve(info["true_index"])
    axes = drawn(env)
    assert heights_of_bars(axes["loss"]) == [0, 0, 0]
    for beam, place in zip(labelled(axes["map"], "data beam"), last_places @ [1, 1j], strict=True):
        outline = beam.get_xy() @ [1, 1j]
        ahead = outline[outline.real > 0]  # A line of antennas has the same lobe behind it.
        assert abs(np.angle(ahead[abs(ahead).argmax()] / place, deg=True)) < 2


@pytest.mark.parametrize(
    "arguments",
    [
        {"num_users": 1, "estimator": "none"},
        {"array": "4x2", "num_angles": 32, "variable_pilots": True},
        {"rays": dataclasses.replace(street_drives(), position=None), "estimator": "map"},
    ],
)
def test_a_cell_is_drawn_from_its_start(arguments):
    arguments = {"rays": street_drives(), "num_users": 3, **arguments}
    env = gymnasium.make(CELL, render_mode="rgb_array", **arguments)
    env.reset(seed=0)
    first = env.render()
    env.step(env.action_space.sample())
    assert (env.render() != first).any()
    assert len(labelled(env.unwrapped._viewer._axes["map"], "data beam")) == arguments["num_users"]
