"""Every reported metric, on records that are small enough to work out by hand.

A unit is an independent sample behind an interval: an episode, a drive or a site.
"""

import numpy as np
import pytest
from helpers import arriving_drives, drive_arrays, make

import agents
import beam_env
from agents.common.metrics import METRICS, Estimate, Scores
from agents.common.statistics import (
    mean_interval,
    positive_interval,
    quantile_interval,
    share_interval,
)
from beam_env import Settings


def records(truth, estimate, **columns):
    """Build the records of one user's steps from the true and estimated beams.

    Each keyword is a further column. `steps` gives the length of each episode.
    """
    truth, estimate = (np.array(each).reshape(len(each), 1, -1) for each in (truth, estimate))
    count = len(truth)
    plain = {"switched": [False] * count, "gain_loss_db": [0.0] * count} | columns
    flat = ("steps", "sequence", "seconds", "line_of_sight", "first_rate", "first_ideal_rate")
    found = {k: np.array(v) if k in flat else np.array(v)[:, None] for k, v in plain.items()}
    found["in_top_k"] = found.get("in_top_k", np.ones((count, 1), bool))[..., None]
    usual = {"seconds": np.ones(count), "sequence": np.zeros(len(columns["steps"]), int)}
    return usual | found | {"true_index": truth, "estimated_index": estimate}


def assert_holds(result, expected):
    for key, value in expected.items():
        assert result[key] == pytest.approx(value), key


def with_intervals(interval, counts, **totals):
    """Return the expected value and `_ci95` interval of each metric, given its totals by unit."""
    found = {name: interval(np.array(own), np.array(counts)) for name, own in totals.items()}
    return {k + end: v[n] for k, v in found.items() for n, end in enumerate(("", "_ci95"))}


@pytest.fixture
def on_drives():
    """The scores of three drives, of 3, 2 and 3 steps. The first and the last share a site."""
    arrays = drive_arrays(lengths=(4, 3, 4)) | {"site": np.repeat([7, 9, 7], (4, 3, 4))}
    settings = Settings.parse("scene", {"rays": beam_env.Drives.from_arrays(arrays)})
    whole = records(
        truth=[10, 10, 0, -1, 5, 5, 5, 5],
        estimate=[10, 12, 63, 5, 5, 9, 9, 5],
        steps=[3, 2, 3],
        sequence=[0, 1, 2],
        gain_loss_db=[0, 10, 1, 0, 0, 20, 3, 0.0],
        ideal_rate=[4, 3, 2, 0, 1, 5, 2, 7.0],
        rate=[4, 1, 1, 0, 1, 0, 1, 6.0],
        data_snr_db=[11.8, -1.5, 3.8, -100, 0, -5.1, 1.8, 21],
        line_of_sight=[True, False, True, False, True, False, False, True],
        in_top_k=[True, True, True, True, False, False, True, True],
        switched=[False, True, True, False, False, True, False, True],
        seconds=[9, 1, 2, 2, 3, 4, 5, 6],
    )
    ends = {"steps": 2, "sequence": 2}
    pieces = [
        {key: values[: ends.get(key, 5)] for key, values in whole.items()},
        {key: values[ends.get(key, 5) :] for key, values in whole.items()},
    ]
    return Scores(pieces, settings)


def test_shares_on_drives(on_drives):
    """A step with no ray is an error and an outage, but no loss of lock."""
    result = on_drives.summary()
    expected = with_intervals(
        share_interval,
        [6, 2],
        tep=[4, 1],
        within_one_bin=[3, 1],  # 63 lies next to 0
        top_k_accuracy=[5, 0],
        within_1_db=[3, 1],
        out_of_lock=[3, 0],
        outage=[2, 1],  # An SNR of exactly 0 dB is no outage.
        beam_switches_per_tti=[4, 0],
    )
    assert_holds(result, expected)
    assert_holds(result, {"tep": 5 / 8, "beam_switches_per_second": 5, "line_of_sight": 0.5})
    assert result["beam_switches_per_second_ci95"] == pytest.approx(
        10 * np.array(expected["beam_switches_per_tti_ci95"])
    )
    assert result["tep_by_tti"] == pytest.approx([2 / 3, 2 / 3, 1 / 2])
    assert result["tep_by_tti_ci95"][1] == share_interval(np.array([2, 0]), np.array([2, 1]))[1]
    assert result["tep_by_tti_ci95"][2] == share_interval(np.array([1]), np.array([2]))[1]
    assert (result["lock_losses"], result["median_ttis_to_recover"]) == (2, 1.5)


def test_losses_on_drives(on_drives):
    result = on_drives.summary()
    assert_holds(result, with_intervals(positive_interval, [6, 2], gain_loss_db=[34, 0]))
    assert_holds(result, with_intervals(positive_interval, [3, 1], gain_loss_db_los=[1, 0]))
    assert_holds(result, with_intervals(positive_interval, [3, 1], gain_loss_db_nlos=[33, 0]))
    assert_holds(result, {"gain_loss_db": 4.25, "gain_loss_db_p95": 10 + 0.65 * 10})
    losses = np.array([0, 0, 0, 0, 1, 3, 10, 20])
    limits = quantile_interval(losses, 0.95, np.array([1, 0]), np.array([6, 2]))
    assert result["gain_loss_db_p95_ci95"] == pytest.approx(limits)
    tail = result["share_losing_over_db"]
    assert [8 * tail[step] for step in ("0.5", "1", "3", "10", "20")] == [4, 3, 2, 1, 0]


def test_rates_and_costs_on_drives(on_drives):
    result = on_drives.summary()
    expected = {
        "spectral_efficiency": 14 / 8,
        "ideal_spectral_efficiency": 3,
        "rate_share": 14 / 24,
        "rate_share_ci95": [0, 1],
        "spectral_efficiency_ci95": [0, mean_interval(np.array([13, 1]), np.array([6, 2]))[1][1]],
        "pilots_per_tti": 2,
        "pilot_overhead": 2 / 200,
        "probes_saved": 1 - 2 / 64,
        "seconds_per_decision": 3.5,
        "interval_unit": "site",
        "num_units": 2,
        "estimator": "drive",
        "told_the_truth": False,
    }
    assert_holds(result, expected)
    endings = ("", "_ci95", "_by_tti", "_by_tti_ci95")
    assert {
        result[name + end] for name in ("tep_bound", "tep_low_variance") for end in endings
    } == {None}
    assert on_drives.paired() == {
        "steps": [6, 2],
        "tep": [4, 1],
        "tep_counted": [4, 1],
        "gain_loss_db": [34, 0],
        "spectral_efficiency": [13, 1],
        "ideal_spectral_efficiency": [23, 1],
        "pilots_per_tti": [12, 4],
        "site": [7, 9],
    }


def test_a_first_sweep_counts_in_rates_and_pilots():
    own = records(
        [1] * 5,
        [1] * 5,
        steps=[2, 3],
        rate=[4, 4, 2, 2, 2.0],
        ideal_rate=[5.0] * 5,
        first_rate=[1, 2.0],
        first_ideal_rate=[5, 1.0],
        expected_error=[0.1, 0.2, 0.3, 0.4, 0.5],
        bound=[1, 1, 1, 1, 6.0],
    )
    settings = Settings.parse(
        "single", {"initial_pilots": 16, "sounding_period": 2, "num_beams": 5}
    )
    scores = Scores([own], settings)
    expected = {
        "spectral_efficiency": 17 / 7,
        "ideal_spectral_efficiency": 31 / 7,
        "rate_share": 17 / 31,
        "pilots_per_tti": 2.5,
        "pilot_overhead": (2 * 16 + 2 * 5) / 7 / 200,
        "tep_low_variance_by_tti": [0.2, 0.3, 0.5],
        "interval_unit": "episode",
        **dict.fromkeys(("line_of_sight", "gain_loss_db_los", "gain_loss_db_nlos_ci95")),
        **dict.fromkeys(("beam_switches_per_second", "median_ttis_to_recover")),
        **with_intervals(positive_interval, [2, 3], tep_low_variance=[0.3, 1.2], tep_bound=[2, 8]),
    }
    assert_holds(scores.summary(), expected)
    by_unit = {
        "spectral_efficiency": [9 * 2 / 3, 8 * 3 / 4],
        "tep": [0.3, 1.2],
        "tep_counted": [0, 0],
    }
    assert_holds(scores.paired(), by_unit)


def test_pilots_are_counted_as_they_were_sent():
    own = records([1] * 6, [1] * 6, steps=[2, 3, 1], pilots_per_tti=[0, 8, 1, 2, 0, 7])
    settings = Settings(variable_pilots=True, num_beams=8, channel_uses=20, initial_pilots=4)
    scores = Scores([own], settings)
    result = scores.summary()
    assert_holds(result, with_intervals(positive_interval, [2, 3, 1], pilots_per_tti=[8, 3, 7]))
    mean, (low, high) = positive_interval(np.array([12, 7, 11]), np.array([3, 4, 2]))
    expected = {
        "pilot_overhead": 30 / 9 / 20,
        "pilot_overhead_ci95": [low / 20, min(high / 20, 1)],
        "probes_saved": 1 - mean / 64,
        "probes_saved_ci95": [1 - high / 64, 1 - low / 64],
    }
    assert_holds(result, expected)
    assert scores.paired()["pilots_per_tti"] == [8, 3, 7]


def test_only_a_varying_number_of_pilots_is_printed_with_its_interval():
    parts = METRICS["pilots_per_tti"].parts
    assert parts(Estimate(2.0, [2.0, 2.0])) == parts(Estimate(2)) == ("2",)
    assert parts(Estimate(5.32, [4.9, 5.8])) == ("5.3", "0.5")
    assert parts(Estimate(5.32, [4.9, 7.1])) == ("5.3", "1.8", "0.4")


@pytest.mark.parametrize(
    ("agent", "arguments", "pilots", "overhead"),
    [
        ("top-prior", {"num_beams": 3, "sounding_period": 2}, 1.5, 3 * 4 / 9 / 200),
        ("top-prior", {"sounding_period": 20}, 0.1, 0),  # no episode is that long
        ("top-prior", {"feedback": "pilot"}, 2, 0.01),
        ("told-best", {"variable_pilots": True}, 0, 0),
    ],
)
def test_a_fixed_number_of_pilots_is_reported_exactly(agent, arguments, pilots, overhead):
    result = agents.evaluate(agent, make(**arguments), episodes=2, jobs=1)[agent]
    assert result["pilots_per_tti"] == pilots
    assert result["pilot_overhead"] == pytest.approx(overhead)


def test_a_comparison_counts_the_pilots_that_an_agent_chose():
    class Cycling:
        def reset(self):
            self.counts = iter([0, 1, 4, 2])

        def act(self, prior):
            return np.zeros((32, next(self.counts)))

    env = make(variable_pilots=True, num_beams=4, num_ttis=5, channel_uses=10)
    result = agents.evaluate({"cycling": Cycling()}, env, episodes=2, jobs=1)["cycling"]
    assert_holds(result, {"pilots_per_tti": 7 / 4, "pilot_overhead": 7 / 40})
    assert result["by_unit"]["pilots_per_tti"] == [7, 7]


def test_paths_are_found_in_any_order_and_powers_have_no_rate():
    own = records([[3, 9], [3, 3], [3, 30]], [[9, 3], [3, 4], [3, 4]], steps=[3])
    result = Scores([own], Settings.parse("multi-path", {"estimator": "told-best"})).summary()
    expected = {"tep": 1 / 3, "within_one_bin": 5 / 6, "out_of_lock": 1 / 3, "pilots_per_tti": 0}
    assert_holds(result, expected | {"told_the_truth": True, "pilot_overhead": 0})
    names = ("outage", "spectral_efficiency", "ideal_spectral_efficiency", "rate_share")
    assert {result[name + end] for name in names for end in ("", "_ci95")} == {None}


def test_users_are_averaged():
    own = records([1] * 2, [1] * 2, steps=[1, 1])
    own = {key: np.repeat(v, 2, 1) if v.ndim > 1 else v for key, v in own.items()}
    own["estimated_index"][0, 1] = 5
    result = Scores([own], Settings.parse("multi-user", {"num_beams": 300})).summary()
    assert result["tep_ci95"] == share_interval(np.array([0.5, 0]), np.ones(2), trials=2)[1]
    assert (result["tep"], result["pilot_overhead"]) == (0.25, 1)


def test_silence_has_no_share():
    own = records([1] * 2, [1] * 2, steps=[2], ideal_rate=[0.0] * 2, rate=[0.0] * 2)
    assert Scores([own], Settings()).summary()["rate_share"] is None


def test_units_without_a_kind_of_step_are_left_out_of_its_interval():
    own = records(
        [1] * 5,
        [1, 2, 1, 1, 2],
        steps=[1, 2, 2],
        sequence=[0, 1, 2],
        gain_loss_db=[0, 4, 4, 0, 4.0],
        line_of_sight=[True, False, False, True, False],
    )
    result = Scores([own], Settings()).summary()
    assert result["interval_unit"] == "drive"
    assert result["tep_by_tti_ci95"][1] == share_interval(np.array([0, 1]), np.ones(2))[1]
    assert result["gain_loss_db_nlos_ci95"] == [4, 4]
    assert result["gain_loss_db_p95_ci95"] == [0, 4]  # nothing lies above the percentile


def test_a_blockage_lasts_until_the_rate_is_back():
    """The four blockages last 2, 0, 1 and 1 time slots. The episode's end cuts the third short."""
    own = records(
        [0] * 8,
        [0] * 8,
        steps=[6, 2],
        sequence=[0, 1],
        ideal_rate=[5.0] * 8,
        rate=[1, 4.4, 4.5, 5, 5, 0, 0, 5],
        data_snr_db=[-6.9, 16, 16, 18, 18, -7.1, -100, 18],
        switched_panel=[True] * 2 + [False] * 6,
    )
    own["blocked"] = np.array([1, 1, 0, 1, 0, 1, 1, 1], bool)
    settings = Settings.parse("handset", {"rays": arriving_drives()})
    expected = {
        "blockages": 4,
        **with_intervals(positive_interval, [3, 1], blockage_recovery_ttis=[3, 1]),
        "blockage_recovery_seconds": 0.1,
        "outage": 2 / 8,
        "panel_switches_per_second": 2.5,
    }
    assert_holds(Scores([own], settings).summary(), expected)


@pytest.mark.parametrize(
    ("ideal_rate", "blockages", "wait"),
    [([0, 0, 5, 0, 5, 5], 1, 2), ([5, 0, 0, 0, 0, 0], 1, 1), ([0] * 6, 0, None)],
)
def test_a_dead_link_is_no_recovery(ideal_rate, blockages, wait):
    rate = [0] * 5 + ideal_rate[-1:]
    own = records([0] * 6, [0] * 6, steps=[6], ideal_rate=ideal_rate, rate=rate)
    own["blocked"] = np.ones(6, bool)
    result = Scores([own], Settings.parse("handset", {"rays": arriving_drives()})).summary()
    assert (result["blockages"], result["blockage_recovery_ttis"]) == (blockages, wait)
