"""The metrics of the data beam's SNR, against literal loops."""

import collections
import csv
import itertools

import numpy as np
import pytest
from helpers import HANDSET, SCENE, SELECTION, arriving_drives, make, passing_sweeps

import agents
from agents.benchmark.reports import views
from agents.common.metrics import Scores
from agents.common.statistics import share_interval
from beam_env import Settings


def scores_of(episodes, settings):
    """The scores of episodes that are given as SNRs in dB, each of shape (steps, users)."""
    snrs = np.concatenate(episodes)
    beams = np.zeros((*snrs.shape, 1), int)
    records = {
        "data_snr_db": snrs,
        "true_index": beams,
        "estimated_index": beams,
        "gain_loss_db": np.zeros_like(snrs),
        "seconds": np.ones(len(snrs)),
        "steps": np.array([len(each) for each in episodes]),
        "sequence": np.zeros(len(episodes), int),
    }
    return Scores([records], settings)


def literal_spells(snrs, threshold):
    """The length of each run under the threshold, for each user of one episode in turn."""
    return [
        len(list(run))
        for user in np.transpose(snrs)
        for is_low, run in itertools.groupby(user, lambda snr: snr < threshold)
        if is_low
    ]


@pytest.mark.parametrize("seed", range(6))
def test_spells_stay_within_their_episode_and_user(seed):
    rng = np.random.default_rng(seed)
    users, threshold = 1 + seed % 3, rng.uniform(-5, 15)
    episodes = [rng.normal(5, 15, (rng.integers(1, 12), users)) for _ in range(20)]
    settings = Settings.parse("multi-user", {"num_users": users, "outage_snr_db": threshold})
    result = scores_of(episodes, settings).summary()

    by_episode = [literal_spells(each, threshold) for each in episodes]
    spells, snrs = list(itertools.chain(*by_episode)), np.concatenate(episodes)
    assert result["outage_threshold_db"] == threshold
    assert result["beam_failures_by_length"] == collections.Counter(map(str, spells))
    assert result["outage"] == pytest.approx(sum(spells) / snrs.size)
    assert result["beam_failure_ttis"] == pytest.approx(np.mean(spells))
    assert 1 <= result["beam_failure_ttis_ci95"][0] < np.mean(spells)
    counts = np.array([len(each) / users for each in by_episode])
    rate, limits = share_interval(counts, np.array([len(each) for each in episodes]), users)
    assert result["beam_failures_per_tti"] == pytest.approx(rate)
    assert result["beam_failures_per_tti_ci95"] == pytest.approx(limits)

    assert result["data_snr_db"] == pytest.approx(np.mean([max(each, -30) for each in snrs.flat]))
    assert result["share_under_snr_db"]["-5"] == np.mean(snrs < -5)
    low, high = result["data_snr_db_p5_ci95"]
    assert low < result["data_snr_db_p5"] == np.percentile(snrs, 5) < high < np.median(snrs)


def test_a_link_that_never_fails_has_no_length_of_failure():
    result = scores_of([np.full((4, 1), 20.0)] * 2, Settings()).summary()
    assert (result["beam_failures_per_tti"], result["beam_failures_by_length"]) == (0, {})
    assert result["beam_failure_ttis"] is result["beam_failures_per_second"] is None


def test_no_signal_is_an_outage_at_any_threshold():
    result = scores_of([np.array([[-100.0], [-99.0]])], Settings(outage_snr_db=-100)).summary()
    assert (result["outage"], result["data_snr_db"]) == (0.5, -30)


class Staring:
    def __init__(self, env, seed):
        self.action = np.zeros(env.action_space.shape, env.action_space.dtype)

    def act(self, observation):
        return self.action

    def serve(self, measurement):
        return 30


@pytest.mark.parametrize(
    ("env_id", "arguments", "threshold"),
    [
        (SCENE, {}, 0),
        (SCENE, {"rate_model": "mcs"}, 0),
        (SCENE, {"outage_snr_db": 6.0}, 6),
        (HANDSET, {"min_snr_db": -4.0}, -4),
        (HANDSET, {"rate_model": "mcs"}, -3.45),
    ],
)
def test_a_comparison_counts_the_failures_of_the_served_beam(env_id, arguments, threshold):
    still = {"blockers": 0, "orientations": np.zeros(60)} if env_id == HANDSET else {}
    drives = arriving_drives(lengths=(20, 15, 25))
    env = make(env_id, rays=drives, estimator="none", **arguments | still)
    result = agents.evaluate(Staring, env, episodes=3, jobs=1)["Staring"]
    spells = []
    for drive, length in enumerate((20, 15, 25)):
        env.reset(seed=0, options={"sequence": drive})
        snrs = []
        for _ in range(length - 1):
            env.step(env.action_space.sample())
            snrs.append([env.unwrapped.serve(30)[1]["snr_db"]])
        spells += literal_spells(snrs, threshold)
    assert len(spells) > 3 and result["outage_threshold_db"] == threshold
    assert result["beam_failures_by_length"] == collections.Counter(map(str, spells))
    assert result["beam_failures_per_second"] == pytest.approx(len(spells) / (57 * drives.period))


def test_measured_powers_have_none_of_these_metrics():
    env = make(SELECTION, powers=passing_sweeps(), estimator="none")
    result = agents.evaluate("full-sweep", env, episodes=2, jobs=1)["full-sweep"]
    assert result["outage"] is None and "data_snr_db" not in result


def test_they_are_shown_and_written_beside_results_that_lack_them(tmp_path):
    new = agents.evaluate("top-prior", make(snr_db=-10.0), episodes=12, jobs=1)
    lacking = {key: value for key, value in new.results[0].items() if "snr" not in key}
    rows = [new.results[0], type(new.results[0])(lacking | {"agent": "stored"})]
    page = str(views.comparison(new.config, rows, details=True))
    assert "5% SNR (dB)" in page and "Slots per failure" in page

    new.save_csv(tmp_path / "new.csv")
    (row,) = csv.DictReader((tmp_path / "new.csv").read_text().splitlines())
    assert float(row["share_under_snr_0_db"]) == pytest.approx(float(row["outage"]))
    assert row["beam_failures_by_length"].startswith("1=")
