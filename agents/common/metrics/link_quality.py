"""The metrics of the data beam's SNR: its distribution, outages and beam failures.

A TTI is a time slot, which is one step. It is in *outage* if the data beam's SNR is under a
threshold, and a *beam failure* is an unbroken spell of such TTIs, for one user in one episode.

All read the record `data_snr_db`, of shape (steps, users), which holds each step's
`info["snr_db"]`. Measured powers and the prediction env have no SNR, and so lack that record.
`standard.py` explains what else a `Scores` offers.
"""

import math
from functools import partial

import numpy as np

from agents.common import statistics
from agents.common.metrics.base import Estimate, Metric, Tally, register
from agents.common.metrics.scores import Scores, seat_by_seat
from beam_env.common.types import Array
from beam_env.envs import MIN_SNR_DB

_SNR = "data_snr_db"
# The mean counts a lower SNR as this. A few nulls, at −100 dB each, would otherwise decide it.
_LOWEST_AVERAGED_DB = -30.0
_SNR_STEPS_DB = range(-10, 45, 5)  # where results give the SNR's distribution function


def _mean_snr(scores: Scores) -> Array:
    """The SNRs in dB as they enter the mean."""
    return np.maximum(scores.records[_SNR], _LOWEST_AVERAGED_DB)


def _snr_p5(scores: Scores) -> Estimate:
    """The 5th percentile of the SNR in dB, with its interval."""
    snrs = scores.records[_SNR]
    percentile = float(np.quantile(snrs, 0.05))
    # The interval is made for an upper tail, so it is given the SNRs with their signs changed.
    below = scores.totals(snrs < percentile)
    low, high = statistics.quantile_interval(-snrs, 0.95, below, scores.counts)
    return Estimate(percentile, [min(-high, percentile), max(-low, percentile)])


def _snr_distribution(scores: Scores) -> dict[str, float]:
    """For each threshold in dB, the fraction of steps with a lower SNR."""
    return {str(db): float((scores.records[_SNR] < db).mean()) for db in _SNR_STEPS_DB}


def _threshold_db(scores: Scores) -> float:
    """The SNR under which a link is in outage: the user's, or else that of the env's links."""
    settings = scores.settings
    if settings.outage_snr_db is not None:
        return settings.outage_snr_db
    return round(settings.family.links.outage_snr_db(settings.link_options()), 9)


def _outage(scores: Scores) -> Array:
    """Whether each step and user is in outage. Without a signal it is, at any threshold."""
    snrs = scores.records[_SNR]
    return (snrs < _threshold_db(scores)) | (snrs <= MIN_SNR_DB)


def _onsets(scores: Scores) -> Array:
    """Whether a beam failure starts, for each step and user."""
    outage, steps = _outage(scores), scores.stays.steps
    continues = np.roll(seat_by_seat(outage), 1)
    continues[np.cumsum(steps) - steps] = False  # a user's first step
    return outage & ~continues.reshape(outage.T.shape).T


def _mean_length(scores: Scores) -> Tally:
    """The TTIs in outage, divided by the number of beam failures."""
    return Tally(scores.totals(_outage(scores)), scores.totals(_onsets(scores)))


def _lengths(scores: Scores) -> dict[str, int]:
    """For each length in TTIs that occurs, the number of beam failures that have it."""
    outage = _outage(scores)
    spells, _ = scores.spells(outage, absent=np.zeros_like(outage))
    lengths, counts = np.unique(spells, return_counts=True)
    return dict(zip(map(str, lengths), counts.tolist(), strict=True))


_metric = partial(Metric, needs=_SNR, shown="details")
# The positional arguments of a metric are its name, heading, format, measure and kind of interval.
register(
    _metric(
        _SNR,
        "SNR (dB)",
        ".1f",
        _mean_snr,
        label="The mean SNR of the data beam",
        from_info=lambda info: info["snr_db"],
        applies=lambda settings: settings.powers is None,
        description="This is the mean of the data beam's SNR in dB. An SNR under −30 dB, as where "
        "no ray arrives, counts as −30 dB.",
    ),
    _metric(
        "data_snr_db_p5",
        "5% SNR (dB)",
        ".1f",
        _snr_p5,
        "own",
        label="The 5th percentile of the data beam's SNR",
        bounds=(MIN_SNR_DB, math.inf),
        description="This is the 5th percentile of the data beam's SNR in dB. It is −100 if that "
        "many time slots have no signal.",
    ),
    _metric(
        "share_under_snr_db",
        "Fraction under",
        "",
        _snr_distribution,
        "none",
        shown="never",
        description="For each threshold from −10 to 40 dB, this is the fraction of time slots in "
        "which the data beam's SNR is lower, which is the SNR's distribution function.",
    ),
    _metric(
        "outage_threshold_db",
        "Threshold (dB)",
        "g",
        _threshold_db,
        "none",
        label="The SNR under which the link is in outage",
        description="This is the SNR in dB under which a time slot is in outage. The env argument "
        "`outage_snr_db` sets it. By default it is 0, and in the handset env the least SNR that "
        "carries data.",
    ),
    # Every result has this key, with None where there is no SNR.
    Metric(
        "outage",
        "Outage",
        ".0%",
        lambda scores: _outage(scores) if _SNR in scores.records else None,
        "share",
        shown="never",
        description="This is the fraction of time slots in which the data beam's SNR is under that "
        "threshold. Even the oracle has some.",
    ),
    _metric(
        "beam_failures_per_tti",
        "Failures per slot",
        ".3f",
        _onsets,
        "share",
        label="How often a beam failure starts, which is a spell of time slots in outage",
        description="A beam failure is an unbroken spell of time slots in outage, for one user in "
        "one episode. This is how many start in a time slot, for each user.",
    ),
    _metric(
        "beam_failures_per_second",
        "Failures per second",
        ".2f",
        partial(Scores.in_seconds, name="beam_failures_per_tti", power=-1),
        "own",
        description="This is how many beam failures start in a second, if the recording states "
        "its period.",
    ),
    _metric(
        "beam_failure_ttis",
        "Slots per failure",
        ".1f",
        _mean_length,
        "positive",
        label="The mean length of a beam failure",
        bounds=(1, math.inf),
        description="This is the mean length of a beam failure in time slots. One that the end of "
        "its episode or drive cuts short counts with the length that it had reached.",
    ),
    _metric(
        "beam_failures_by_length",
        "Failures by length",
        "",
        _lengths,
        "none",
        shown="never",
        description="For each length in time slots that occurs, this is the number of beam "
        "failures that have it.",
    ),
)
