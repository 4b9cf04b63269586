"""Every way of training or fitting on the held-out test drives gives a warning, and scoring on them
gives none.

"etoile" holds test drives, and "munich" holds training drives.
"""

import warnings

import gymnasium
import numpy as np
import pytest
from helpers import SCENE, SELECTION, few_drives, make, random_drives

import agents
import beam_env
from beam_env.envs import HeldOutDrivesWarning
from beam_env.envs.held_out import HELD_OUT, held_out_name
from beam_env.recordings import SHIPPED
from beam_env.wrappers import PilotHistory, PlainEnv

QUICK = {"num_antennas": 4, "num_angles": 8, "estimator": "strongest"}


def learning():
    return pytest.importorskip("agents.learning", exc_type=ImportError)


def short(name):
    return few_drives(4, name).strided(12)


def fit_tracker(rays):
    env = make(SCENE, rays=rays, num_antennas=4, num_angles=8)
    beam_env.fit_tracker(env, agents.make("top-prior", env), rounds=0)


def play_on(env):
    """Reset an env many times without a seed, as a training loop would."""
    env.reset(seed=0)
    for _ in range(200):
        env.reset()


def step_on(envs):
    """Step a vector env through many episodes, as a training loop would."""
    envs.reset(seed=0)
    for _ in range(60):
        envs.step(envs.action_space.sample())


def batch(rays, **options):
    return gymnasium.make_vec(SCENE, 64, rays=rays, **QUICK, **options)


ROUTES = {
    "learnable": lambda rays: beam_env.make_learnable(make(SCENE, rays=rays)),
    "vector": lambda rays: beam_env.make_learnable(batch(rays)),
    "looped": lambda rays: beam_env.make_learnable(batch(rays, vectorization_mode="sync")),
    "history": lambda rays: PilotHistory(make(SCENE, rays=rays)),
    "plain": lambda rays: PlainEnv(make(SCENE, rays=rays, **QUICK)),
    "sb3": lambda rays: learning().SB3VecEnv(batch(rays, autoreset_mode="SameStep")),
    "training-env": lambda rays: learning().make_training_env(make(SCENE, rays=rays), 2),
    "training-id": lambda rays: learning().make_training_env(SCENE, 2, rays=rays),
    "fit-powers": lambda rays: beam_env.fit_powers(make(SELECTION, rays=rays, **QUICK)),
    "fit-tracker": fit_tracker,
    "bare": lambda rays: play_on(make(SCENE, rays=rays, **QUICK)),
    "bare-vector": lambda rays: step_on(batch(rays)),
}


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_to_training_warns_once_and_only_of_test_drives(route):
    ROUTES[route](short("munich"))
    with pytest.warns(HeldOutDrivesWarning, match="etoile") as caught:
        ROUTES[route](short("etoile"))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("algorithm", ["ppo", "neural-loss"])
def test_train_warns_before_it_starts(algorithm, tmp_path):
    with pytest.raises(HeldOutDrivesWarning):  # warnings are errors here
        learning().train(algorithm, make(SCENE), output=tmp_path, steps=1)


@pytest.mark.parametrize(
    "line",
    ["train --env scene --rays etoile", "fit etoile --kind powers", "fit etoile --kind drives"],
)
def test_the_commands_warn(line, command):
    learning()
    with pytest.raises(HeldOutDrivesWarning):
        command(line)


def test_the_train_command_applies_its_flags_to_the_training_drives(command, monkeypatch):
    seen = []
    monkeypatch.setattr(learning(), "train", lambda algorithm, env, **_: seen.append(env.rays))
    command("train --env scene --ray-site 1 --ray-stride 2")
    assert seen == [beam_env.load_drives("munich", site=1).strided(2)]


@pytest.mark.parametrize("name", [name for name in HELD_OUT if name in SHIPPED])
def test_test_drives_are_known_in_a_file_of_any_name(name, tmp_path):
    beam_env.load_drives(name).select([5]).strided(2).save(tmp_path / "mine.npz")
    assert held_out_name(beam_env.load_drives(tmp_path / "mine.npz")) in HELD_OUT


def test_one_test_drive_among_others_is_found():
    ours = few_drives(3).arrays()
    theirs = few_drives(1, "etoile").arrays()
    theirs["sequence"] = theirs["sequence"] + 3
    mixed = {key: np.concatenate([ours[key], theirs[key]]) for key in ours if np.ndim(ours[key])}
    mixed["gain"] = mixed["gain"][:, ::-1].astype(complex)
    assert held_out_name(beam_env.Drives.from_arrays(mixed)) == "etoile"
    assert held_out_name(beam_env.Drives.from_arrays(ours)) is None
    assert held_out_name(random_drives()) is None


def test_scoring_draws_no_warning():
    env = make(SCENE, rays=short("etoile"), **QUICK)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HeldOutDrivesWarning)
        agents.evaluate("top-prior", env, episodes=210, jobs=1)
        for episode in range(210):
            env.reset(seed=episode)
            env.reset(options={"sequence": episode % 4})
    assert caught == []
