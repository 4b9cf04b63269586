"""The metrics that only the beam prediction env has.

In the terms of 3GPP TR 38.843, a predictor sees measurements of the beams in Set B, and ranks the
beams in Set A. One step is a window: the last `history` measurements, and the best beams at the
`horizon` later instants, or at the present one if the horizon is 0.

These metrics read records, which are the named arrays that an evaluation stores, and that `Scores`
holds. They have the shape (windows, instants, ...), and are listed in
agents/benchmark/running/prediction_records.py.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from agents.common.metrics.base import METRICS, Metric, register
from agents.common.metrics.scores import Scores
from agents.common.metrics.standard import LOSS_STEPS_DB
from beam_env.common.types import Array
from beam_env.envs import NEAR_BEST_DB

_DBA_BEAMS = 3  # the distance-based accuracy averages over the top 1, 2 and 3
_DBA_REACH = 5  # a beam this far from the best one, or farther, earns nothing
_PERCENTAGES = range(0, 101, 5)
# Only a predictor's records have `best_is_listed`, so other envs' results lack these metrics.
_metric = partial(Metric, needs="best_is_listed")


def _dba(scores: Scores) -> Array:
    """The distance-based accuracy (DBA) of each window and instant.

    It is the mean over K = 1, 2, 3 of 1 − min(d / 5, 1), where d is the smallest distance in beams
    from any of the top K predictions to the best beam. On a two-dimensional grid of beams, the
    distance counts along the axis on which two beams differ most.
    """
    # The last axis holds the distances of the top predictions, in their order of rank.
    distances = scores.records["distance_from_best"]
    ranks = np.minimum(np.arange(_DBA_BEAMS), distances.shape[2] - 1)  # Set A may have 2 beams
    misses = np.minimum(distances[..., ranks] / _DBA_REACH, 1)
    return 1 - np.minimum.accumulate(misses, axis=2).mean(2)


def _top_k_near_best(scores: Scores) -> Array:
    """Whether any of the top K beams is within 1 dB of the best beam."""
    return scores.records["top_k_loss_db"] <= NEAR_BEST_DB


def _accuracy_by_k(scores: Scores) -> list[float]:
    """The top-K accuracy for K = 1, 2 and so on."""
    # Entry k of the record's last axis says whether a best beam is among the top k + 1.
    return scores.records["best_is_listed"].mean((0, 1)).tolist()


def _caveat(scores: Scores) -> str | None:
    """The distinct warnings about how the predictor was scored, or None if there are none."""
    return "; ".join(dict.fromkeys(scores.records["caveats"].tolist())) or None


def _saved(scores: Scores) -> float:
    """The fraction of measurements saved against a sweep of Set A at every instant of a window."""
    settings = scores.settings
    # `num_beams` is the size of Set B, and `num_angles` that of Set A.
    measured = settings.history * settings.num_beams if "reports" in settings.observations else 0
    return 1 - measured / ((settings.history + settings.horizon) * settings.num_angles)


def _count(record: str, scores: Scores) -> int | None:
    """The model's "parameters" or "flops", or None if they are unknown (recorded as -1)."""
    count = int(scores.records[record].max())
    return None if count < 0 else count


def _power_error(scores: Scores) -> Array | None:
    """How many dB the first beam's predicted power is off, or None if no power was predicted."""
    errors = scores.records["power_error_db"]
    return None if np.isnan(errors).any() else np.abs(errors)


def _loss_percentiles(scores: Scores) -> dict[str, float]:
    """Points of the loss's distribution function: the loss in dB at each percentage."""
    losses = np.percentile(scores.records["gain_loss_db"], _PERCENTAGES)
    return dict(zip(map(str, _PERCENTAGES), losses.tolist(), strict=True))


def _by_horizon(name: str) -> Callable[[Scores], list[float]]:
    """Make a measure that gives the named metric's mean for each predicted instant."""

    def means(scores: Scores) -> list[float]:
        measure = METRICS[name].measure
        return (measure(scores) if measure else scores.records[name]).mean(0).tolist()

    return means


def _loss_tails(scores: Scores) -> dict[str, list[float]]:
    """For each threshold in dB, the fraction of windows that lose more, at each instant."""
    losses = scores.records["gain_loss_db"]
    return {f"{db:g}": (losses > db).mean(0).tolist() for db in LOSS_STEPS_DB}


# A list or a text that results hold, but that has no column in tables.
_listed = partial(_metric, form="", interval="none", shown="never")
# The metrics that results also give for each predicted instant, as `<name>_by_horizon`.
_OF_EACH_INSTANT = (
    "gain_loss_db",
    "tep",
    "top_k_accuracy",
    "within_1_db",
    "top_k_within_1_db",
    "dba_score",
)
# The positional arguments of a metric are its name, heading, format, measure and kind of interval.
register(
    _metric(
        "top_1_accuracy",
        "Top-1",
        ".1%",
        lambda scores: scores.records["best_is_listed"][..., 0],
        "share",
        shown="never",  # tables take it from `tep`, which the results of all releases have
        description="The Top-1 accuracy is how often the first beam is the best one.",
    ),
    _metric(
        "top_k_within_1_db",
        "Top-K, 1 dB",
        ".1%",
        _top_k_near_best,
        "share",
        shown="details",
        description="This is how often one of the top K beams is within 1 dB of the best beam.",
    ),
    _metric(
        "dba_score",
        "DBA",
        ".3f",
        _dba,
        bounds=(0, 1),
        label="Distance-based accuracy",
        description="DeepSense's distance-based accuracy is the mean over K = 1, 2, 3 of 1 − "
        "min(d / 5, 1), where d is the least distance in beams from the top K to the best beam. "
        "On a grid of beams, d counts columns or rows, whichever is more.",
    ),
    _metric(
        "measurements_saved",
        "Saved",
        ".0%",
        _saved,
        "none",
        label="Measurements saved",
        description="This is the fraction of measurements saved against a sweep of Set A at "
        "every position of a window. 3GPP calls it the RS (reference signal) overhead reduction.",
    ),
    _metric(
        "parameters",
        "Size",
        ",d",
        partial(_count, "parameters"),
        "none",
        label="Parameters",
        description="This is the number of the model's parameters, if it is known.",
    ),
    _metric(
        "flops",
        "FLOPs",
        ",d",
        partial(_count, "flops"),
        "none",
        needs="flops",
        description="This is the number of floating-point operations for one window, if it is "
        "known. Only products of matrices and convolutions count, with two operations for each "
        "multiplication.",
    ),
    _metric(
        "power_error_db",
        "Power error (dB)",
        ".2f",
        _power_error,
        "positive",
        needs="power_error_db",
        unit="dB",
        description="This is the mean absolute difference between the predicted and the true power "
        "of the first beam, in dB, which 3GPP calls the predicted L1-RSRP difference. It is known "
        'only for a predictor that sets `beam_outputs = "powers"`.',
    ),
    _listed(
        "gain_loss_db_percentiles",
        "Percentiles of the loss",
        measure=_loss_percentiles,
        description="For each percentage from 0 to 100, in steps of 5, this is that percentile of "
        "the beamforming loss in dB. These are points of the cumulative distribution function "
        "(CDF) of 3GPP's L1-RSRP difference.",
    ),
    _listed(
        "caveat",
        "Caveat",
        measure=_caveat,
        description="This text says what you must know to trust a predictor's score, if anything.",
    ),
    _listed(
        "accuracy_by_k",
        "Top-K by K",
        measure=_accuracy_by_k,
        description="This lists the Top-K accuracy for each K from 1 to `top_k`, and at least to "
        "5. 3GPP calls it Top-K/1.",
    ),
    _listed(
        "share_losing_over_db_by_horizon",
        "Fraction losing more",
        measure=_loss_tails,
        description="This is `share_losing_over_db` for each predicted instant.",
    ),
    *(
        _listed(
            f"{name}_by_horizon",
            "By horizon",
            measure=_by_horizon(name),
            description=f"This is `{name}` for each predicted instant.",
        )
        for name in _OF_EACH_INSTANT
    ),
)
