"""The metrics that all envs share.

Each function computes one metric from an agent's `Scores`, and the call to `register` at the end
gives each its name, format and kind of interval. They read records, which are the named arrays
that an evaluation stores at each step. Those are listed in
agents/benchmark/running/tracking_records.py. In the prediction env, the axis of users counts
predicted instants.

A TTI is a time slot, which is one step. A bin is a point of the grid of angles, and has one beam of
the codebook. The tracking error probability (TEP) is the probability of estimating the wrong bin.
The genie is an oracle that always uses the best beam and sends no pilots. A unit is an independent
group of episodes, such as all those at one base station.

Of a `Scores`, `records` holds the arrays of all steps, `steps` each episode's length, `units` each
episode's unit, and `counts` each unit's steps. `totals` averages an array (steps, users) over the
users, and sums it over each unit. A `Tally` is a ratio of sums, with a numerator (`totals`) and a
denominator (`counts`) for each unit.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from agents.common import statistics
from agents.common.metrics.base import Estimate, Metric, Tally, register
from agents.common.metrics.scores import Scores, seat_by_seat
from beam_env.common.types import Array
from beam_env.envs import NEAR_BEST_DB, USUAL_CHANNEL_USES, found_paths

# Results give the fraction of steps whose gain loss exceeds each of these thresholds.
LOSS_STEPS_DB = (0.5, 1, 2, 3, 4, 6, 8, 10, 13, 16, 20, 25, 30)
RECOVERED_SHARE = 0.9  # a link has recovered from a blockage at this fraction of the genie's rate
_SWITCHING = {"beam": "data beam", "panel": "handset's serving panel"}
_detail = partial(Metric, shown="details")
_hidden = partial(Metric, shown="never")


def _recorded(key: str) -> Any:
    """Make a measure that returns the record of this name, or None if there is none."""
    return lambda scores: scores.records.get(key)


def _present(scores: Scores) -> Any:
    """Whether each path exists, shaped (steps, users, paths). A missing one has the index -1."""
    return scores.records["true_index"] >= 0


def _share_of_paths(scores: Scores, flags: Array) -> Array:
    """The fraction of the existing paths that are flagged, for each step and user. 0 if none."""
    return (flags & _present(scores)).sum(-1) / np.maximum(_present(scores).sum(-1), 1)


def _best_beams(scores: Scores) -> Array:
    """The true best beams, shaped (steps, users, paths). A tie goes in the estimate's favour."""
    return scores.records.get("nearest_best_index", scores.records["true_index"])


def _errors(scores: Scores) -> Array:
    """The fraction of paths whose bin was not estimated exactly, for each step and user."""
    found = found_paths(_best_beams(scores), scores.records["estimated_index"])
    return 1 - _share_of_paths(scores, found)


def _errors_by_unit(scores: Scores) -> dict[str, Array]:
    """Each unit's total errors: the low-variance estimate if there is one, and the count."""
    counted = _errors(scores)
    expected = scores.records.get("expected_error", counted)
    return {"tep": scores.totals(expected), "tep_counted": scores.totals(counted)}


def _distance(scores: Scores) -> Array:
    """The distance in bins from each path to the nearest estimate: (steps, users, paths)."""
    truth = _best_beams(scores)
    estimate = scores.records["estimated_index"]
    array = scores.settings.antenna_array()
    return array.distance(truth[..., None], estimate[..., None, :]).min(-1)


def _in_top_k(scores: Scores) -> Array | None:
    """The fraction of paths among the K highest-ranked beams, or None if no beams were ranked."""
    hits = scores.records.get("in_top_k")
    return None if hits is None else _share_of_paths(scores, hits)


def _within_one_bin(scores: Scores) -> Array:
    """The fraction of paths with an estimate at most one bin away."""
    return _share_of_paths(scores, _distance(scores) <= 1)


def _near_best(scores: Scores) -> Array:
    """Whether the data beam is within 1 dB of the best beam. A step without a path is a miss."""
    return (scores.records["gain_loss_db"] <= NEAR_BEST_DB) & _present(scores).any(-1)


def _out_of_lock(scores: Scores) -> Array:
    """Lock is lost when a path has no estimate within the array's first null."""
    # `beamwidth` is in bins. The floor of 2 keeps a neighbouring bin from counting as lost.
    far = _distance(scores) >= max(scores.settings.antenna_array().beamwidth, 2)
    return (far & _present(scores)).any(-1)


def _spells(scores: Scores) -> tuple[Array, Array]:
    """The length of each spell out of lock, and whether it ended before its user left."""
    return scores.spells(_out_of_lock(scores), ~_present(scores).any(-1))


def _ttis_to_lock(scores: Scores) -> float | None:
    """The median length of a spell out of lock."""
    return statistics.median_recovery(*_spells(scores))


def _loss_p95(scores: Scores) -> Estimate:
    """The 95th percentile of the gain loss in dB, with its interval."""
    losses = scores.records["gain_loss_db"]
    percentile = float(np.quantile(losses, 0.95))
    above = scores.totals(losses > percentile)
    return Estimate(percentile, statistics.quantile_interval(losses, 0.95, above, scores.counts))


def _loss_tail(scores: Scores) -> dict[str, float]:
    """For each threshold in dB, the fraction of steps that lose more."""
    return {f"{db:g}": float((scores.records["gain_loss_db"] > db).mean()) for db in LOSS_STEPS_DB}


def _line_of_sight_share(scores: Scores) -> float | None:
    """The fraction of steps with line of sight, or None if the env does not say."""
    sight = scores.records.get("line_of_sight")
    return None if sight is None else float(sight.mean())


def _loss_where(sight: bool, scores: Scores) -> Tally | None:
    """The gain loss over the steps with line of sight, or over those without it."""
    if "line_of_sight" not in scores.records:
        return None
    chosen = (scores.records["line_of_sight"] == sight).reshape(scores.steps.sum(), -1)
    return Tally(scores.totals(scores.records["gain_loss_db"] * chosen), scores.totals(chosen))


def _rate(scores: Scores, key: str = "rate") -> Any:
    """The `Tally` of the net spectral efficiency, or None if the env has no rates.

    An episode's first TTI belongs to the reset. It counts too if the env spends pilots on a beam
    sweep in it, in which case its rate was recorded as `first_rate` or `first_ideal_rate`.
    """
    if key not in scores.records:
        return None
    totals = scores.totals(scores.records[key])
    first = scores.records.get(f"first_{key}")
    if first is None:
        return Tally(totals, scores.counts)
    units = scores.units
    # Each episode adds its first rate, and one more TTI, to its unit.
    return Tally(totals + np.bincount(units, first), scores.counts + np.bincount(units))


_ideal_rate = partial(_rate, key="ideal_rate")  # the genie's rate
_RATES = ("spectral_efficiency", "ideal_spectral_efficiency")


def _rates_by_unit(scores: Scores) -> dict[str, Array]:
    """Each unit's mean rate and genie's rate, times its steps, like the totals of other metrics."""
    tallies = zip(_RATES, (_rate(scores), _ideal_rate(scores)), strict=True)
    return {name: rates * scores.counts / ttis for name, (rates, ttis) in tallies}


def _rate_share(scores: Scores) -> Tally | None:
    """The agent's total rate divided by the genie's."""
    rates = _rate(scores)
    return None if rates is None else Tally(rates.totals, _ideal_rate(scores).totals)


def _blockage_waits(scores: Scores) -> Tally:
    """From the start of each blockage, the TTIs until the rate is near the genie's again."""
    blocked, rate, ideal = (
        seat_by_seat(scores.records[key]) for key in ("blocked", "rate", "ideal_rate")
    )
    is_dead = ideal <= 0  # where even the genie has no link, matching its rate is no recovery
    stays, waits = statistics.waits_after_onsets(
        blocked, rate < RECOVERED_SHARE * ideal, scores.stays.steps, is_dead
    )
    units = scores.units[scores.stays.episodes[stays]]
    return Tally(np.bincount(units, waits), np.bincount(units))


def _switches(what: str, key: str, shown: Any) -> tuple[Metric, Metric]:
    """Make the metrics of how often the serving "beam" or "panel" changes, per TTI and second."""
    name, heading = f"{what}_switches_per", f"{what.title()} switches per"
    meaning = f"This is how often the {_SWITCHING[what]} changes in a"
    per_second = partial(Scores.in_seconds, name=f"{name}_tti", power=-1)
    return (
        _detail(
            f"{name}_tti",
            f"{heading} slot",
            ".2f",
            _recorded(key),
            "share",
            needs=key,
            description=f"{meaning} time slot.",
        ),
        Metric(
            f"{name}_second",
            f"{heading} second",
            ".1f",
            per_second,
            "own",
            needs=key,
            shown=shown,
            description=f"{meaning} second, if the recording states its period.",
        ),
    )


def _pilots_sent(scores: Scores) -> Tally:
    """The pilots that each unit sent in its steps, and its number of TTIs in whole periods.

    Pilots go out at the end of each sounding period, so the TTIs that are left over at the end of
    an episode have none. Leaving them out keeps the mean from depending on the episodes' lengths.
    """
    settings, period = scores.settings, scores.settings.sounding_period
    periods = np.bincount(scores.units, scores.steps // period)
    sent = scores.records.get("pilots_per_tti")
    if sent is not None:
        return Tally(scores.totals(sent), periods * period)
    # A predictor is scored without stepping its env, and always gets `num_beams` reports. An oracle
    # needs none. `tracker()` gives the tracker's class and its options.
    number = 0 if settings.tracker()[0].is_told else settings.num_beams
    return Tally(periods * number, periods * period)


def _pilots_per_tti(scores: Scores) -> Tally | Estimate:
    """The mean number of pilots per TTI. If none was ever due, it is what the settings allow."""
    sent, settings = _pilots_sent(scores), scores.settings
    if sent.counts.any():
        return sent
    is_told = settings.tracker()[0].is_told
    return Estimate(0.0 if is_told else settings.num_beams / settings.sounding_period)


def _pilots_by_unit(scores: Scores) -> dict[str, Array]:
    """Each unit's mean number of pilots, times its steps, like the totals of other metrics."""
    pilots, ttis = _pilots_sent(scores)
    return {"pilots_per_tti": pilots * scores.counts / np.maximum(ttis, 1)}


def _mean_pilots(scores: Scores) -> Estimate:
    """The mean number of pilots per TTI over whole episodes, including an initial beam sweep."""
    # With `initial_pilots`, each episode starts with one more TTI, which sends so many pilots.
    swept = scores.settings.initial_pilots or 0
    sweeps = np.bincount(scores.units) * bool(swept)
    totals = _pilots_sent(scores).totals + sweeps * swept
    return Estimate(*statistics.positive_interval(totals, scores.counts + sweeps))


def _overhead(scores: Scores) -> Estimate:
    """The fraction of a TTI's channel uses that the pilots take."""
    channel_uses = scores.settings.channel_uses or USUAL_CHANNEL_USES
    return _mean_pilots(scores).mapped(lambda pilots: min(pilots / channel_uses, 1.0))


def _saved(scores: Scores) -> Estimate:
    """The fraction of pilots saved against a sweep of the whole codebook in every TTI."""
    return _mean_pilots(scores).mapped(lambda pilots: 1 - pilots / scores.settings.num_angles)


def _median_seconds(scores: Scores) -> float | None:
    """The median time per decision. Unlike a mean, it ignores a first call that compiles code."""
    median = float(np.median(scores.records["seconds"]))
    return None if math.isnan(median) else median  # predictions from a file are not timed


def _format_count(value: float) -> str:
    """Write a mean number of pilots, with a decimal only if it is not whole."""
    return format(value, ".1f" if value % 1 else ".4g")


def _format_duration(seconds: float) -> str:
    """Write a time in microseconds or milliseconds."""
    return f"{seconds * 1e6:.0f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"


# Shorthands for groups of metrics. Only the tracking envs measure "pilots" or "powers".
_tracking_detail = partial(
    _detail, applies=lambda settings: settings.family.measures in ("pilots", "powers")
)
_expectation = partial(_hidden, interval="positive", by_tti=True)
_blockage = partial(Metric, needs="blocked")
_recovery_seconds = partial(Scores.in_seconds, name="blockage_recovery_ttis", power=1)
_ranked_rate = partial(
    _hidden, tie_margin=0.01, higher_is_better=True, by_unit=_rates_by_unit, scored_as="rate_share"
)
# The positional arguments of a metric are its name, heading, format, measure and kind of interval.
register(
    _hidden(
        name="tep",
        heading="TEP",
        form=".4f",
        measure=_errors,
        interval="share",
        label="Tracking error probability",
        by_tti=True,
        tie_margin=0.05,
        can_be_tiny=True,
        beside=("gain_loss_db", "spectral_efficiency", "seconds_per_decision"),
        by_unit=_errors_by_unit,
        of_genie=lambda tep: 1 - tep,
        description="The tracking error probability (TEP) is the fraction of time slots in which "
        "the estimate is not the true bin, or the named beam is not the best one. It is one "
        "minus the Top-1 accuracy.",
    ),
    _expectation(
        "tep_low_variance",
        "Low-variance TEP",
        ".4f",
        _recorded("expected_error"),
        description="This estimates the TEP from fresh measurements in every time slot, with a "
        "far smaller interval than counting gives. It is unknown unless the tracker's model is "
        "true.",
    ),
    _expectation(
        "tep_bound",
        "Bound",
        ".4f",
        _recorded("bound"),
        description="This is the paper's upper bound on the TEP, for the pilots that were sent.",
    ),
    _detail(
        name="gain_loss_db",
        heading="Loss (dB)",
        form=".2f",
        interval="positive",
        label="Mean beamforming loss",
        unit="dB",
        from_info=lambda info: info["gain_loss_db"],
        tie_margin=0.05,
        beside=("top_1", "top_k_accuracy", "within_1_db", "rate_share"),
        of_genie=lambda loss: 10 ** (-loss / 10),
        description="The beamforming loss is how many dB weaker the data beam is than the best "
        "codeword, on average. 3GPP calls it the L1-RSRP difference.",
    ),
    _detail(
        "gain_loss_db_p95",
        "95% loss (dB)",
        ".1f",
        _loss_p95,
        "own",
        description="This is the 95th percentile of the beamforming loss, in dB.",
    ),
    _hidden(
        "share_losing_over_db",
        "Fraction losing more",
        "",
        _loss_tail,
        "none",
        description="For each threshold from 0.5 to 30 dB, this is the fraction of steps with a "
        "larger beamforming loss, which is one minus the loss's distribution function.",
    ),
    _hidden(
        "line_of_sight",
        "LOS",
        ".0%",
        _line_of_sight_share,
        "none",
        description="This is the fraction of time slots with line of sight, if the env states it.",
    ),
    _detail(
        "gain_loss_db_los",
        "LOS loss (dB)",
        ".2f",
        partial(_loss_where, True),
        "positive",
        description="This is the mean beamforming loss over the time slots with line of sight.",
    ),
    _detail(
        "gain_loss_db_nlos",
        "NLOS loss (dB)",
        ".2f",
        partial(_loss_where, False),
        "positive",
        description="This is the mean beamforming loss over the time slots without line of sight.",
    ),
    _detail(
        "within_one_bin",
        "Within 1 bin",
        ".1%",
        _within_one_bin,
        "share",
        description="This is the fraction of time slots in which the estimate is at most one bin "
        "off.",
    ),
    _detail(
        "top_k_accuracy",
        "Top-K",
        ".1%",
        _in_top_k,
        "share",
        description="The Top-K accuracy is how often the best beam is among the K that a method "
        "ranks highest. `top_k` (`--top-k`) sets K, which is 3 by default.",
    ),
    _detail(
        "within_1_db",
        "Within 1 dB",
        ".1%",
        _near_best,
        "share",
        description="This is how often the beamforming loss is at most 1 dB, which is the Top-1 "
        "accuracy with a margin of 1 dB.",
    ),
    _tracking_detail(
        "out_of_lock",
        "Out of lock",
        ".1%",
        _out_of_lock,
        "share",
        description="This is the fraction of time slots in which the estimate lies outside the "
        "main lobe. On a uniform linear array, it is then off by `num_angles / num_antennas` "
        "bins or more, and by at least 2.",
    ),
    _hidden(
        "lock_losses",
        "Losses of lock",
        "d",
        lambda scores: len(_spells(scores)[0]),
        "none",
        description="This counts the spells in which the tracker was out of lock.",
    ),
    _tracking_detail(
        "median_ttis_to_recover",
        "Slots to recover",
        "g",
        _ttis_to_lock,
        "none",
        description="This is the Kaplan-Meier median of the length of a spell out of lock, in "
        "time slots. It is unknown if there are no spells, or if most never end.",
    ),
    _ranked_rate(
        name="spectral_efficiency",
        heading="Net rate (bit/s/Hz)",
        form=".2f",
        measure=_rate,
        label="Net rate",
        unit="bit/s/Hz",
        bounds=(0, math.inf),
        beside=("rate_share", "outage", "seconds_per_decision"),
        description="The net rate is the mean rate on the data beam in bit/s/Hz, after paying "
        "for the time that the pilots take.",
    ),
    _hidden(
        "ideal_spectral_efficiency",
        "Oracle's rate",
        ".2f",
        _ideal_rate,
        bounds=(0, math.inf),
        description="This is the mean rate of the oracle, which always uses the best beam and "
        "sends no pilots.",
    ),
    _ranked_rate(
        name="rate_share",
        heading="Relative rate",
        form=".3f",
        measure=_rate_share,
        bounds=(0, 1),
        ratio=_RATES,
        beside=("spectral_efficiency", "outage", "seconds_per_decision"),
        description="The relative rate is the mean net rate divided by that of the oracle.",
    ),
    *_switches("beam", "switched", "details"),
    *_switches("panel", "switched_panel", "always"),
    _blockage(
        "blockages",
        "Blockages",
        "d",
        lambda each: int(_blockage_waits(each).counts.sum()),
        "none",
        description="In an env with blockers, this counts the blockages. One starts when the "
        "blockers take 10 dB or more from the strongest ray.",
    ),
    _blockage(
        "blockage_recovery_ttis",
        "Recovery",
        ".1f",
        _blockage_waits,
        "positive",
        shown="never",
        description="This is the mean number of time slots from the start of a blockage until "
        "the rate is 90% of the oracle's, or the drive ends. Slots in which the oracle has no "
        "rate are skipped.",
    ),
    _blockage(
        "blockage_recovery_seconds",
        "Seconds to recover",
        ".2f",
        _recovery_seconds,
        "own",
        description="This is the same time to recover from a blockage, in seconds.",
    ),
    _hidden(
        "pilots_per_tti",
        "Pilots",
        _format_count,
        _pilots_per_tti,
        "positive",
        label="Pilots per time slot",
        from_info=lambda info: info["num_pilots"],
        by_unit=_pilots_by_unit,
        description="This is the mean number of pilots or probes that were sent in a time slot, "
        "without an opening sweep. With a `sounding_period`, it is taken over whole periods.",
    ),
    _tracking_detail(
        "pilot_overhead",
        "Pilot overhead",
        ".1%",
        _overhead,
        "own",
        bounds=(0, 1),
        description="This is the fraction of a time slot's `channel_uses` that the pilots take. "
        "Where probes are free, as by default in the handset env, it is the fraction that they "
        "would take of 200.",
    ),
    _tracking_detail(
        "probes_saved",
        "Probes saved",
        ".0%",
        _saved,
        "own",
        bounds=(-math.inf, 1),
        description="This is the fraction of pilots or probes saved against a sweep of the whole "
        "codebook in every time slot. 3GPP calls it the RS overhead reduction.",
    ),
    _hidden(
        "seconds_per_decision",
        "Time",
        _format_duration,
        _median_seconds,
        "none",
        description="This is the median time that the agent's `act` and `serve` take in a step, "
        "without the tracker's time.",
    ),
)
