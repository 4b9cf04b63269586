"""The predictors without a network: `ray-model`, `nearest` on varied data, and `hold`'s table."""

import numpy as np
import pytest
from helpers import passing_sweeps, street_drives
from scipy import stats

import agents
import beam_env
from agents.prediction import ray_model, simple
from agents.prediction.training_windows import training_windows
from beam_env import Settings
from beam_env.arrays import beam_powers

SMALL_ARRAY = {"array": "8x4", "site_beams": "8x2", "report_error_db": 0}


def settings_with(**arguments):
    return Settings.parse("prediction", {"rays": street_drives(), **SMALL_ARRAY, **arguments})


def one_ray(settings, azimuths_deg):
    """The dB of Set A, (..., beams), for a lone ray 10° below the horizon."""
    array, azimuth = settings.antenna_array(), np.radians(azimuths_deg).reshape(-1, 1)
    ones = np.ones_like(azimuth)
    power = beam_powers(array.panel, array.codebook, 1e-9 * ones, np.radians(100) * ones, azimuth)
    return 10 * np.log10(power).reshape(*np.shape(azimuths_deg), -1)


def test_the_mixture_follows_the_literal_formulas():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(3, 40, 9)) @ rng.normal(size=(3, 9, 9)) + rng.normal(size=(3, 1, 9))
    mixture = ray_model.Mixture.of(draws[..., :5], draws[..., 5:], error_db=0.7)
    reports, chances = 3 * rng.normal(size=(6, 4)), rng.dirichlet(np.ones(3), 6)
    logs, surprise = [], 0
    for own, chance in zip(draws, chances.T, strict=True):
        joint = np.cov(own.T, bias=True) + ray_model._LEVEL_DB**2
        mean, covariance = own.mean(0)[5:], joint[5:, 5:] + 0.49 * np.eye(4)
        logs.append(stats.multivariate_t(mean, covariance, ray_model._STUDENT).logpdf(reports))
        surprise += chance * (joint[:5, 5:] @ np.linalg.solve(covariance, (reports - mean).T))
    assert np.ptp(mixture.log_likelihoods(reports) - np.transpose(logs)) < 1e-8
    np.testing.assert_allclose(mixture.surprise(reports, chances), surprise.T, atol=1e-8)


def test_the_model_finds_a_lone_ray_and_its_power_from_half_the_beams():
    measured = [0, 2, 4, 6, 9, 11, 13, 15]
    settings = settings_with(set_b=measured)
    true = one_ray(settings, np.linspace(-50, 50, 41))
    scores = agents.make("ray-model", settings).scores({"reports": true[:, None, measured]})[:, 0]
    named = true[np.arange(41), scores.argmax(1)]
    loss_of_set_b = (true.max(1) - true[:, measured].max(1)).mean()
    assert (true.max(1) - named).mean() < loss_of_set_b / 4
    assert np.abs(scores.max(1) - named).mean() < 1


def test_the_model_follows_a_ray_that_turns_either_way():
    settings = settings_with(set_b="all", history=4, horizon=4)
    starts, speeds = np.linspace(-20, 20, 20)[:, None], np.tile([[-3], [3]], (10, 1))
    true = one_ray(settings, starts + speeds * np.arange(8))
    losses = {}
    for name in ("ray-model", "hold"):
        beams = agents.make(name, settings).scores({"reports": true[:, :4]}).argmax(2)
        losses[name] = np.mean(
            true[:, 4:].max(2) - np.take_along_axis(true[:, 4:], beams[..., None], 2)[..., 0]
        )
    assert losses["ray-model"] < losses["hold"] / 4


def test_the_model_refuses_an_unknown_array():
    measured = Settings.parse("prediction", {"powers": beam_env.load_powers(passing_sweeps())})
    with pytest.raises(ValueError, match="patterns"):
        agents.make("ray-model", measured)


@pytest.mark.parametrize("set_b", ["comb", "all"], ids=["tree", "every window"])
def test_varied_neighbours_are_the_nearest_of_the_varied_windows(set_b):
    settings, drives = settings_with(set_b=set_b), street_drives()
    known = training_windows(settings, drives, copies=4)
    reports = beam_env.prediction_data(settings)["inputs"]
    assert len(known["reports"]) >= 4 * len(reports)
    assert len(np.unique(known["reports"], axis=0)) == len(known["reports"])
    options = {"neighbours": 1, "level": 0, "depth_db": 400}
    agent = agents.make("nearest", settings, train=drives, copies=4, **options)
    theirs, ours = (x[:, 0] - x[:, 0].max(1, keepdims=True) for x in (known["reports"], reports))
    nearest = np.linalg.norm(ours[:, None] - theirs, axis=2).argmin(1)
    found = agent.scores({"reports": reports}).argmax(2)
    np.testing.assert_array_equal(found, known["targets"][nearest].argmax(2))


def test_holds_table_names_the_beam_with_the_least_mean_loss(monkeypatch):
    targets = np.full((3, 1, 16), -30.0)
    targets[:, 0, [3, 4]] = [[0, -1], [0, -1], [-9, 0]]  # beam 3 is mostly best, and 4 loses less
    windows = {"reports": np.tile([0.0, -5.0], (3, 1, 1)), "targets": targets}
    monkeypatch.setattr(simple, "training_windows", lambda settings: windows)
    settings, reports = settings_with(set_b="2x1"), {"reports": np.eye(2)[:, None]}
    plain, table = (agents.make("hold", settings, lookup=x).scores(reports) for x in (False, True))
    assert table.argmax(2).ravel().tolist() == [4, plain[1].argmax()]
