"""Tests the models of the user's motion: simulating them, fitting them and storing them."""

import json

import numpy as np
import pytest
from helpers import DATA, assert_share, column, episode, make, trace_of

import agents
from beam_env import (
    MatrixMotion,
    MomentumMotion,
    PaperMotion,
    drive_by_trace,
    fit_motion,
    load_motion_model,
    load_trace,
)


def simulated(model, drives, length):
    """Return a trace of `drives` sequences of `length` angles, drawn from a motion model."""
    env = make(true_motion=model, num_ttis=length + 1)
    return trace_of(*(column(episode(env, seed), "true_index") for seed in range(drives)))


def test_any_matrix_can_drive_the_user_and_the_tracker():
    matrix = np.random.default_rng(0).dirichlet([1] * 4, 4)
    steps = episode(make(num_angles=4, true_motion=matrix, motion_model=matrix, num_ttis=8000))
    np.testing.assert_allclose(steps[5]["prior"], steps[4]["posterior"] @ matrix, atol=1e-7)
    bins = column(steps, "true_index")
    for old, new in np.ndindex(4, 4):
        following = bins[1:][bins[:-1] == old]
        assert_share((following == new).mean(), matrix[old, new], len(following))


def test_fit_recovers_the_papers_parameters():
    fit = fit_motion(simulated(PaperMotion(beta=0.55, sigma=4), 20, 400), "paper")
    # The information about ln β is the variance of a move's size.
    spread = np.sqrt(fit.observed @ fit.moves**2 - (fit.observed @ np.abs(fit.moves)) ** 2)
    assert fit.model.sigma == 4
    assert np.log(fit.model.beta / 0.55) == pytest.approx(0, abs=4.5 / spread / np.sqrt(8000))
    assert fit.report["held_back"]["moves"] == 5 * 399
    entropy = -np.sum(fit.modelled * np.log2(fit.modelled + 1e-300))
    assert fit.report["held_back"]["bits_per_move"] == pytest.approx(
        entropy, abs=4.5 / np.sqrt(1995)
    )


@pytest.mark.slow
def test_fit_recovers_momentum():
    truth = MomentumMotion(
        speed=2,
        speed_spread=0.4,
        forward_share=0.8,
        jitter=0.3,
        jump_probability=0.05,
        jump_size=14,
        jump_spread=1,
    )
    model = fit_motion(simulated(truth, 200, 41), "momentum").model
    assert_share(model.forward_share, 0.8, 200)
    assert_share(model.jump_probability, 0.05, 8000 * 0.7)  # some jumps look like moves
    assert_share(model.jump_repeat, 0.4, 400)
    assert np.arcsinh(model.speed) == pytest.approx(np.arcsinh(2), abs=4.5 * 0.4 / np.sqrt(200))
    assert model.jump_size == pytest.approx(14, abs=4.5 * 2 / np.sqrt(200))


@pytest.mark.slow
def test_momentum_suits_drives_better_than_the_papers_model():
    train, test = drive_by_trace(20, speed_m_per_s=14), drive_by_trace(10, speed_m_per_s=14, seed=1)
    paper, momentum = (
        agents.evaluate(
            "gradient-tep",
            make(trace=test, motion_model=fit_motion(train, kind).model),
            episodes=30,
            jobs=1,
        ).results[0]
        for kind in ("paper", "momentum")
    )
    assert momentum["tep_ci95"][1] < paper["tep_ci95"][0]


def test_lock_returns_within_five_ttis_of_a_jump():
    env = make(trace=trace_of([5] * 3 + [25] * 10), jump_probability=0.001)
    act = agents.make("gradient-tep", env, seed=0).act
    waits = [[*column(episode(env, seed, act), "reward")[2:], 1].index(1) for seed in range(15)]
    assert np.median(waits) <= 5


@pytest.mark.parametrize(
    "model",
    [
        PaperMotion(beta=0.3, boundary="truncate"),
        MomentumMotion(speed=3),
        MatrixMotion(matrix=np.eye(64)),
    ],
)
def test_model_files_round_trip(model, tmp_path):
    model.save(tmp_path / "model.json")
    assert load_motion_model(tmp_path / "model.json") == model
    assert make(motion_model=tmp_path / "model.json").unwrapped.settings.motion_model == model


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "x"}, "not a beam-env-motion"),
        ({"sped": 1}, "Did you mean 'speed'"),
        ({"jitter": -1}, "jitter must be"),
        ({"kind": "x"}, "motion kind"),
    ],
)
def test_bad_model_files(change, message, tmp_path):
    content = json.loads((DATA / "motion-v1.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps(content | change))
    with pytest.raises(ValueError, match=message):
        load_motion_model(tmp_path / "model.json")


def test_a_still_user_and_a_lone_sequence_can_be_fitted():
    assert fit_motion(trace_of([3] * 9), "paper").model.beta == 0
    assert fit_motion(trace_of([3] * 9), "momentum").modelled[32] > 0.8


@pytest.mark.parametrize("scenario", [1, 7, 9])
def test_momentum_explains_measured_drives_better(shared_data, scenario):
    trace = load_trace(shared_data / f"deepsense/scenario{scenario}-train.csv")
    paper, momentum = (
        fit_motion(trace, kind).report["held_back"] for kind in ("paper", "momentum")
    )
    assert momentum["bits_per_move"] < paper["bits_per_move"]
