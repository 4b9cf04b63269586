"""The further metrics of beam prediction. docs/prediction.md says what each means."""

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
_metric = partial(Metric, needs="best_is_listed")


def _dba(scores: Scores) -> Array:
    """The mean over K of 1 − min over the top K of min(distance from the best beam / 5, 1).

    On a grid of beams, the distance counts along the axis on which two beams differ most.
    """
    distances = scores.records["distance_from_best"]
    ranks = np.minimum(np.arange(_DBA_BEAMS), distances.shape[2] - 1)  # Set A may have only two
    misses = np.minimum(distances[..., ranks] / _DBA_REACH, 1)
    return 1 - np.minimum.accumulate(misses, axis=2).mean(2)


def _top_k_near_best(scores: Scores) -> Array:
    return scores.records["top_k_loss_db"] <= NEAR_BEST_DB


def _accuracy_by_k(scores: Scores) -> list[float]:
    return scores.records["best_is_listed"].mean((0, 1)).tolist()


def _caveat(scores: Scores) -> str | None:
    return "; ".join(dict.fromkeys(scores.records["caveats"].tolist())) or None


def _saved(scores: Scores) -> float:
    """Against a sweep of Set A at every position of a window."""
    settings, own = scores.settings, scores.settings.own
    measured = own.history * settings.num_beams * ("reports" in settings.observations)
    return 1 - measured / ((own.history + own.horizon) * settings.num_angles)


def _parameters(scores: Scores) -> int | None:
    count = int(scores.records["parameters"].max())
    return None if count < 0 else count


def _by_horizon(name: str) -> Callable[[Scores], list[float]]:
    def means(scores: Scores) -> list[float]:
        measure = METRICS[name].measure
        return (measure(scores) if measure else scores.records[name]).mean(0).tolist()

    return means


def _loss_tails(scores: Scores) -> dict[str, list[float]]:
    losses = scores.records["gain_loss_db"]
    return {f"{db:g}": (losses > db).mean(0).tolist() for db in LOSS_STEPS_DB}


_listed = partial(_metric, form="", interval="none", shown="never")
_OF_EACH_INSTANT = (
    *("gain_loss_db", "tep", "top_k_accuracy"),
    *("within_1_db", "top_k_within_1_db", "dba_score"),
)
register(
    _metric("top_k_within_1_db", "Top-K, 1 dB", ".1%", _top_k_near_best, "share", shown="details"),
    _metric("dba_score", "DBA", ".3f", _dba, bounds=(0, 1), label="Distance-based accuracy"),
    _metric("measurements_saved", "Saved", ".0%", _saved, "none", label="Measurements saved"),
    _metric("parameters", "Size", ",d", _parameters, "none", label="Parameters"),
    _listed("caveat", "Caveat", measure=_caveat),
    _listed("accuracy_by_k", "Top-K by K", measure=_accuracy_by_k),
    _listed("share_losing_over_db_by_horizon", "Share losing more", measure=_loss_tails),
    *(_listed(f"{x}_by_horizon", "By horizon", measure=_by_horizon(x)) for x in _OF_EACH_INSTANT),
)
