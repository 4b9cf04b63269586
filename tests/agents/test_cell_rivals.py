"""The agents `blind-sweep` and `own-pilots`, and the task `cell` that lists them."""

import csv
import dataclasses
import itertools

import gymnasium
import numpy as np
import plot_cell_pilots
import pytest

import agents
import beam_env
from agents.benchmark import suites
from agents.common.playing import play
from beam_env.envs import FedTracker, sent_beams

CELL, SCENE = "beam_env:CellBeamTracking-v0", "beam_env:SceneBeamTracking-v0"
DRIVES = beam_env.load_drives("sites-validation").select(range(6))


def cell(**arguments):
    return gymnasium.make(CELL, **{"rays": DRIVES, "num_users": 3, "num_beams": 6, **arguments})


def steps_of(env, agent):
    return list(play(env, agent, "tested", *env.reset(seed=1)))


@pytest.mark.parametrize("arguments", [{}, {"num_antennas": 16, "snr_db": 0}])
def test_a_tracker_outside_the_env_equals_the_one_inside(arguments):
    env = gymnasium.make(
        SCENE, rays=DRIVES, estimator="agile", variable_pilots=True, num_beams=3, **arguments
    )
    agent = agents.make("random", env, seed=0)
    tracker = FedTracker(env.unwrapped.settings)
    for seed in range(2):
        belief, info = env.reset(seed=seed)
        tracker.begin_at(np.array([info["true_index"]]), key=0)
        for count in (2, 0, 3, 1, 0, 2):
            np.testing.assert_allclose(tracker.observation.of_first(), belief, atol=1e-5)
            phases = sent_beams(agent.act(belief))[:, :count]
            belief, _, _, _, info = env.step(phases)
            tracker.aim(phases)
            assert tracker.hear(info["measurement"][:count]).item(0) == info["estimated_index"]


def gains(phases, steps):
    """Each beam's power gain (directions, beams) at these phase steps between antennas."""
    responses = np.exp(1j * np.outer(steps, np.arange(len(phases))))
    return np.abs(responses @ np.exp(-1j * phases)) ** 2 / len(phases)


@pytest.mark.parametrize(("width", "slots"), [(0, 13), (1.5, 1)])
def test_a_sweep_covers_its_sector_and_little_else(width, slots):
    env = cell(num_antennas=64, num_beams=8)
    agent = agents.make("blind-sweep", env, width=width, sector=0.5)
    belief, _ = env.reset(seed=0)
    phases = np.hstack([agent.act(belief) for _ in range(slots)])
    sines = np.linspace(-1, 1, 401)
    pattern = gains(phases, np.pi * sines)
    # An even spread over half of all directions has a mean gain of 2 there.
    assert pattern[np.abs(sines) < 0.4].mean(1).min() > 0.8
    assert pattern[np.abs(sines) > 0.7].mean(1).max() < 0.1
    assert (pattern.max() > 60) == (width == 0)


def test_a_sweep_ignores_the_beliefs():
    env = cell()
    first, second = (agents.make("blind-sweep", env).act(env.reset(seed=0)[0]) for _ in range(2))
    later = env.step(first)[0]
    np.testing.assert_array_equal(agents.make("blind-sweep", env).act(later), second)


class Deafened(gymnasium.Wrapper):
    """Spoils what each user measures of the pilots that are not its own two."""

    def step(self, action):
        *results, info = self.env.step(action)
        is_own = np.eye(3, dtype=bool).repeat(2, 1)
        return *results, info | {"measurement": np.where(is_own, info["measurement"], 100.0)}


def test_own_pilots_follows_each_user_by_its_own_pilots_alone():
    env = cell(estimator="none")
    plain, deafened = (
        steps_of(each, agents.make("own-pilots", env, seed=0)) for each in (env, Deafened(env))
    )
    served = [[step.info["estimated_index"] for step in each] for each in (plain, deafened)]
    np.testing.assert_array_equal(*served)
    # A later user of a seat is served well from its first step, since its tracker starts afresh.
    pairs = itertools.pairwise(step.info for step in plain)
    losses = np.concatenate([now["gain_loss_db"][before["new_user"]] for before, now in pairs])
    assert len(losses) == 3 and losses.max() < 3


@pytest.mark.parametrize("variable_pilots", [False, True])
def test_own_pilots_keeps_to_the_cells_number(variable_pilots):
    env = cell(estimator="none", num_beams=4, variable_pilots=variable_pilots, snr_db=-5)
    steps = steps_of(env, agents.make("own-pilots", env, seed=0, scale=10))
    assert max(step.action.shape[1] for step in steps) == 4


def test_own_pilots_says_when_it_was_not_given_the_measurement():
    env = cell(estimator="none")
    agent, (belief, _) = agents.make("own-pilots", env), env.reset(seed=0)
    agent.act(belief)
    with pytest.raises(ValueError, match="Call serve"):
        agent.act(belief)


def test_the_task_has_narrows_link_and_plays_each_site_once_in_a_play():
    task = suites.task_named("cell", "train")
    settings, narrow = task.settings(), suites.task_named("narrow", "train").settings()
    for name in ("num_antennas", "num_angles", "snr_db", "estimator"):
        assert getattr(settings, name) == getattr(narrow, name)
    assert settings.recording.period == pytest.approx(narrow.recording.period)
    assert (settings.num_users, settings.num_beams, settings.channel_uses) == (8, 64, 200)

    passes = dataclasses.replace(task, plays=2).passes(quick=False)
    assert sorted(episode for each in passes for episode in each) == list(range(2 * 24))
    assert task.passes(quick=True) == passes[:1] == (range(0, 24, 2),)


@pytest.mark.slow
def test_the_figure_finds_the_pilots_between_two_played_points(tmp_path):
    output = tmp_path / "figure.png"
    flags = f"--users 2 --sites 1 --jobs 1 --store {tmp_path / 'store'} --output {output}"
    plot_cell_pilots.main(flags.split())
    rows = list(csv.DictReader(output.with_suffix(".csv").read_text().splitlines()))
    needed = {row["agent"]: float(row["pilots_needed"]) for row in rows}
    assert output.exists() and needed.keys() == plot_cell_pilots.DIALS.keys()
    assert 1 < needed["shared-beams"] < needed["wide-sweep"]
