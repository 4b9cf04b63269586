"""The pilots that a method needs for a level, on made-up results whose truth is known."""

import numpy as np
import pytest

from agents.benchmark import pilots_needed
from agents.benchmark.results import needed_pilots


def point(pilots, rates, steps=None, seeds=()):
    """Make a result from each site's mean pilots and gross relative rate, of an oracle's 5."""
    rates = np.atleast_1d(rates)
    steps = np.full(len(rates), 10.0) if steps is None else np.array(steps, float)
    totals = {
        "steps": steps,
        "pilots_per_tti": pilots * steps,
        "gross_spectral_efficiency": 5 * rates * steps,
        "ideal_spectral_efficiency": 5 * steps,
    }
    by_seed = [{"gross_spectral_efficiency": (5 * rate * steps).tolist()} for rate in seeds]
    by_unit = {name: values.tolist() for name, values in totals.items()}
    return {"gross_rate_share": rates.mean(), "by_unit": by_unit, "by_seed": by_seed}


@pytest.mark.parametrize(
    ("curve", "level", "expected"),
    [
        ({8: 1.0, 1: 0.1, 2: 0.8}, 0.9, 4),  # halfway from 2 to 8, on a logarithmic axis
        ({1: 0.5, 16: 0.9}, 0.6, 2),
        ({1: 0.5, 4: 0.75, 8: 0.6, 16: 1.0}, 0.625, 2),  # the first crossing counts
        ({1: 0.5, 3: 0.75}, 0.75, 3),
    ],
)
def test_it_interpolates_between_the_points(curve, level, expected):
    found = pilots_needed([point(*each) for each in curve.items()], level)
    assert found == (pytest.approx(expected), None, False)


def test_it_never_goes_beyond_the_points():
    curve = [point(0, [0.1] * 2), point(2, [0.6] * 2), point(4, [0.8] * 2)]
    assert pilots_needed(curve, 0.9) == (None, [None, None], False)
    assert pilots_needed(curve, 0.5) == (2, [None, 2], True)


def test_an_interval_is_open_if_some_samples_miss_the_level():
    noise = np.linspace(-0.1, 0.1, 12)
    value, (low, high), _ = pilots_needed([point(1, 0.5 + noise), point(4, 0.89 + noise)])
    assert value is None and 3 < low < 4 and high is None


def test_sites_weigh_by_their_steps():
    curve = [point(np.array([1, 5]), [0.5, 0.9], [30, 10]), point(8, [1.0, 1.0], [30, 10])]
    assert pilots_needed(curve, 0.8).value == pytest.approx(4)  # from (2, 0.6) to (8, 1)


def test_training_seeds_widen_the_interval():
    def limits(seeds):
        return pilots_needed([point(2, [0.8] * 4), point(8, [0.95] * 4, seeds=seeds)]).limits

    value = 2 * 4 ** (2 / 3)
    assert limits([0.95] * 3) == pytest.approx([value, value])
    each = 2 * 4 ** (0.1 / np.array([0.14, 0.15, 0.16]))
    arm = 4.3027 * each.std(ddof=1) / np.sqrt(3)  # Student's quantile for three seeds
    assert limits([0.94, 0.95, 0.96]) == pytest.approx([value - arm, value + arm], abs=1e-3)
    assert limits([0.85, 1.0, 1.0])[1] is None  # one seed never reaches the level


def test_the_interval_holds_the_truth_in_most_studies(monkeypatch):
    monkeypatch.setattr(needed_pilots, "_RESAMPLES", 200)
    rng = np.random.default_rng(0)
    rates = {1: 0.5, 2: 0.6, 4: 0.7, 8: 0.8, 16: 0.9}
    truth = 4 * np.sqrt(2)  # for a level of 0.75
    studies, hits = 200, 0
    for _ in range(studies):
        sites = rng.normal(0, 0.04, 12)  # a hard site is hard at every point
        curve = [point(k, rate + sites + rng.normal(0, 0.01, 12)) for k, rate in rates.items()]
        low, high = pilots_needed(curve, 0.75).limits
        hits += low <= truth <= high
    assert hits / studies == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / studies))


@pytest.mark.parametrize(
    ("results", "level", "message"),
    [
        ([], 0.9, "one or more results"),
        ([{"tep": 0.1}], 0.9, "gross_rate_share"),
        ([point(1, [0.5]), point(2, [0.5, 0.6])], 0.9, "different episodes"),
        ([point(1, [0.5])], 90, "fraction of the oracle's rate"),
    ],
)
def test_bad_input_is_refused(results, level, message):
    with pytest.raises(ValueError, match=message):
        pilots_needed(results, level)
