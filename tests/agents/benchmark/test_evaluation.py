"""The results of `agents.evaluate`: their values, their intervals and the ranking.

The low-variance estimate of the tracking error probability (TEP) averages expected errors in place
of counted ones.
"""

import csv

import numpy as np
import pytest
from helpers import (
    SCENE,
    assert_share,
    column,
    episode,
    literal_bound,
    make,
    random_drives,
    random_phases,
    trace_of,
    without_timing,
)

import agents
from agents.benchmark.running.evaluation import Interrupted
from agents.common import statistics
from agents.common.episodes import episode_seed


class Fixed:
    def act(self, prior):
        return random_phases(1)


class Drifting:
    """An agent whose state carries over from one episode to the next."""

    def __init__(self):
        self.calls = 0

    def act(self, prior):
        self.calls += 1
        return random_phases(self.calls)


def test_results_are_those_of_a_plain_loop():
    env = make(beta=0.6)
    result = agents.evaluate(Fixed(), env, episodes=60, seed=3, jobs=1)["Fixed"]
    runs = [episode(env, episode_seed(3, number)) for number in range(60)]
    values = {key: np.array([column(run, key) for run in runs]) for key in runs[0][0]}
    truth = values["true_index"]
    offset = np.abs((truth - values["estimated_index"] + 32) % 64 - 32)
    expected = {
        "tep": (offset > 0).mean(),
        "tep_by_tti": (offset > 0).mean(0),
        "within_one_bin": (offset <= 1).mean(),
        "out_of_lock": (offset > 1).mean(),
        "top_k_accuracy": (values["posterior"].argsort()[..., -3:] == truth[..., None])
        .any(-1)
        .mean(),
        "within_1_db": (values["gain_loss_db"] <= 1).mean(),
        "gain_loss_db": values["gain_loss_db"].mean(),
        "spectral_efficiency": values["spectral_efficiency"].mean(),
        "pilot_overhead": 0.01,
    }
    for key, value in expected.items():
        np.testing.assert_allclose(result[key], value, err_msg=key)


def test_results_do_not_depend_on_workers_or_company():
    entries = {
        "own": Drifting(),
        "made": lambda env, seed: agents.make("random", env, seed),
        "pf": "directional-pf[]",
    }
    runs = [agents.evaluate(entries, episodes=110, jobs=jobs) for jobs in (1, 2)]
    assert without_timing(runs[0].results) == without_timing(runs[1].results)
    assert (
        agents.evaluate("random", episodes=110, jobs=1)["random"]["tep"] == runs[0]["made"]["tep"]
    )


@pytest.mark.slow
def test_the_low_variance_estimate_agrees_and_is_given_only_where_valid():
    result = agents.evaluate("top-prior", make(beta=0.4), episodes=1500, jobs=1)["top-prior"]
    counted, smooth = (np.ptp(result[key]) for key in ("tep_ci95", "tep_low_variance_ci95"))
    assert abs(result["tep"] - result["tep_low_variance"]) < counted and smooth < counted
    for arguments in (
        {"trace": trace_of([1, 2])},
        {"estimator": "particle"},
        {"off_grid": True},
        {"true_motion": "momentum"},
    ):
        assert (
            agents.evaluate("random", make(**arguments), episodes=2, jobs=1)["random"][
                "tep_low_variance"
            ]
            is None
        )


def test_identical_agents_have_no_paired_gap():
    result = agents.evaluate({"a": Fixed(), "b": Fixed()}, episodes=20, jobs=1)["b"]
    assert result["tep_minus_best_ci95"] == [0, 0] and result["tep"] > 0


def test_intervals_cover_with_errors_that_come_in_bursts():
    rng, hits = np.random.default_rng(0), []
    for _ in range(1000):
        errors = (rng.random(200) < 0.1) * rng.binomial(9, 0.8, 200)
        low, high = statistics.share_interval(errors, np.full(200, 9))[1]
        hits.append(low <= 0.08 <= high)
    assert_share(np.mean(hits), 0.95, 1000)
    assert statistics.share_interval(np.zeros(100), np.full(100, 9))[1][1] > 0.03


def test_spells_out_of_lock_end_with_their_episode():
    far = np.array([[0, 1, 1, 0, 1, 1, 0, 1, 1, 1, 1, 0]], bool).T
    lengths, recovered = statistics.lock_spells(far, np.array([5, 7]), np.zeros_like(far))
    assert lengths.tolist() == [2, 1, 1, 4] and recovered.tolist() == [True, False, True, True]
    assert statistics.median_recovery(lengths, recovered) == 2
    assert statistics.median_recovery(np.array([1, 9, 9]), np.array([True, False, False])) is None


def test_ctrl_c_keeps_the_episodes_that_everyone_finished():
    def stop(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stopped:
        agents.evaluate("random,top-prior", episodes=200, jobs=1, progress=stop)
    expected = agents.evaluate("random,top-prior", episodes=50, jobs=1)
    assert without_timing(stopped.value.finished.results) == without_timing(expected.results)


def test_labels_stay_text(tmp_path):
    result = agents.evaluate({"=1+1": "random", r"_$\bad$": "random"}, episodes=3, jobs=1)
    result.save_csv(tmp_path / "r.csv")
    result.save_plot(tmp_path / "r.png")
    first, _ = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    assert first["agent"] == "'=1+1"
    assert float(first["tep_tti_10"]) == result.results[0]["tep_by_tti"][-1]


def test_the_bound_in_the_results_is_the_papers():
    phases = random_phases()

    class Fixed:
        def act(self, prior):
            return phases

    result = agents.evaluate(Fixed(), make(beta=0.6, num_ttis=2), episodes=1, jobs=1).results[0]
    prior = make(beta=0.6).reset(seed=episode_seed(0, 0))[0].astype(float)
    assert result["tep_bound"] == pytest.approx(literal_bound(phases, prior, 10), rel=1e-4)


@pytest.mark.parametrize(
    "mismatch",
    [
        {"off_grid": True},
        {"estimator": "fine"},
        {"gain_error_db": 1},
        {"phase_error_deg": 5},
        {"rician_k": 1},
        {"fading_correlation": 0.5},
        {"blockage_probability": 0.1},
        {"jump_probability": 0.01},
        {"sounding_period": 2},
        {"motion_model": "momentum"},
        {"trace": trace_of([1, 2, 3])},
    ],
    ids=lambda mismatch: next(iter(mismatch)),
)
def test_a_wrong_model_gives_no_low_variance_estimate(mismatch):
    result = agents.evaluate("top-prior", make(**mismatch), episodes=1, jobs=1).results[0]
    assert result["tep_low_variance"] is None and result["tep_bound"] is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments", [{"off_grid": True, "estimator": "fine"}, {"feedback": "pilot"}]
)
def test_the_low_variance_estimate_agrees_with_counting(arguments):
    env = make(beta=0.6, num_ttis=2, **arguments)
    result = agents.evaluate("posterior-matching", env, episodes=1500, jobs=1).results[0]
    assert_share(result["tep"], result["tep_low_variance"], 1500)


def test_results_on_drives_are_those_of_a_plain_loop():
    env = make(SCENE, rays=random_drives(lengths=(30, 12, 20)))
    result = agents.evaluate("top-prior", env, episodes=6, jobs=1).results[0]
    agent, runs, switches = agents.make("top-prior", env), [], 0
    for number in range(6):
        start = {"seed": episode_seed(0, number), "options": {"sequence": number % 3}}
        first = env.reset(**start)[1]["estimated_index"]
        runs.append(episode(env, act=agent.act, **start))
        switches += np.count_nonzero(np.diff([first, *column(runs[-1], "estimated_index")]))
    steps = [step for run in runs for step in run]
    losses, sight = column(steps, "gain_loss_db"), column(steps, "line_of_sight")
    expected = {
        "gain_loss_db_p95": np.percentile(losses, 95),
        "gain_loss_db_los": losses[sight].mean(),
        "gain_loss_db_nlos": losses[~sight].mean(),
        "outage": (column(steps, "spectral_efficiency") < 0.99).mean(),
        "beam_switches_per_second": switches / len(steps) / 0.1,
        "within_1_db": column(steps, "reward").mean(),
        "pilot_overhead": 0.01,
    }
    assert {key: result[key] for key in expected} == pytest.approx(expected)
    totals = np.reshape([column(run, "gain_loss_db").sum() for run in runs], (2, 3)).sum(0)
    assert result["interval_unit"] == "drive"
    assert result["gain_loss_db_ci95"] == pytest.approx(
        statistics.positive_interval(totals, np.array([58, 22, 38]))[1]
    )


def test_agents_are_ranked_by_the_best_estimate_and_references_are_not():
    results = agents.evaluate("random,top-prior,told-best", make(beta=0.1), episodes=40, jobs=1)
    assert [r["standing"] for r in results.results] == ["behind", "best", "reference"]
    gap = results["random"]["tep_low_variance"] - results["top-prior"]["tep_low_variance"]
    assert results["random"]["tep_minus_best"] == pytest.approx(gap)
    twins = agents.evaluate({"a": "top-prior", "b": "top-prior"}, episodes=5, jobs=1)
    assert [r["standing"] for r in twins.results] == ["tied", "tied"]


@pytest.mark.slow
def test_the_kalman_filter_has_a_low_variance_estimate_too():
    result = agents.evaluate("ekf", make(beta=0.6), episodes=500, jobs=1)["ekf"]
    counted, smooth = (np.ptp(result[key]) for key in ("tep_ci95", "tep_low_variance_ci95"))
    assert abs(result["tep"] - result["tep_low_variance"]) < counted and smooth < counted
    assert result["tep_bound"] is None
