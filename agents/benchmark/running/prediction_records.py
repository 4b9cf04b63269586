"""The records of a predictor on some drives. No action changes what comes next in this env."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.common.playing import blaming, without_gradients
from agents.prediction.adapters import count_parameters
from agents.prediction.scoring import forecast, ranking_of
from beam_env import Settings
from beam_env.arrays import AntennaArray
from beam_env.common.types import Array
from beam_env.envs import instants, losses_db, windows_of

_FEWEST_LISTED_BEAMS = 5  # so that results give the accuracy up to this K, whatever `top_k` is
_BEAMS_WITH_DISTANCES = 3  # as many as the distance-based accuracy looks at


def _nearest_best(targets: Array, beams: Array, array: AntennaArray) -> Array:
    """The best beam for each of some beams (windows, instants). Of tied ones, the nearest."""
    best = targets.argmax(2)
    is_best = targets == targets.max(2, keepdims=True)
    has_ties = is_best.sum(2) > 1
    distances = array.distance(beams[has_ties][:, None], np.arange(targets.shape[2]))
    best[has_ties] = np.where(is_best[has_ties], distances, np.inf).argmin(1)
    return best


def _judged(ranking: Array, targets: Array, top_k: int, array: AntennaArray) -> dict[str, Array]:
    """The records of each window. Axis 1 counts the instants, and the metrics average over it."""
    losses = losses_db(targets, ranking)
    best_is_listed = np.maximum.accumulate(losses == 0, axis=2)  # among the first 1, 2, ... beams
    leading = np.moveaxis(ranking[..., :_BEAMS_WITH_DISTANCES], 2, 0)
    best = [_nearest_best(targets, beams, array) for beams in leading]
    return {
        "true_index": targets.argmax(2, keepdims=True),
        "nearest_best_index": best[0][..., None],
        "estimated_index": ranking[..., :1],
        "gain_loss_db": losses[..., 0],
        "best_is_listed": best_is_listed,
        "in_top_k": best_is_listed[..., :top_k][..., -1:],
        "top_k_loss_db": losses[..., :top_k].min(2),
        "distance_from_best": np.moveaxis(array.distance(leading, np.array(best)), 0, 2),
    }


def _short_lists(ranking: Array, top_k: int) -> tuple[str, ...]:
    """The caveat of a predictor that lists several beams, but never as many as top-K counts."""
    longest = 1 + int((ranking != ranking[..., :1]).sum(-1).max())
    if 1 < longest < min(top_k, ranking.shape[-1]):
        return (f"it lists fewer than {top_k} beams, so its top-{top_k} accuracy is understated",)
    return ()


def forecast_records(
    agent: Any, label: str, settings: Settings, drives: Sequence[int], top_k: int, limit: int | None
) -> dict[str, Array]:
    """What `run_piece` gives, for the first `limit` windows of each drive, or for all of them."""
    windows = windows_of(settings, drives)
    if limit:
        windows = {name: values[windows["step"] < limit] for name, values in windows.items()}
    depth = min(max(top_k, _FEWEST_LISTED_BEAMS), settings.num_angles)
    with without_gradients(), blaming(label):
        ranking, seconds, caveats = forecast(agent, settings, windows, depth)
    if settings.estimator == "told-best":
        ranking = ranking_of(windows["targets"], depth)

    caveats += _short_lists(ranking, top_k)
    records = _judged(ranking, windows["targets"], top_k, settings.antenna_array())
    if (sight := getattr(settings.recording, "los", None)) is not None:
        records["line_of_sight"] = sight[windows["sample"] + instants(settings.own.horizon)[0]]
    starts = np.flatnonzero(windows["step"] == 0)
    by_drive = np.split(ranking[..., :_FEWEST_LISTED_BEAMS], starts[1:])
    parameters = count_parameters(agent)
    return records | {
        "seconds": seconds,
        "caveats": np.array(caveats, str),
        "steps": np.array([len(each) for each in by_drive]),
        "sequence": np.array(drives),
        "serves": np.ones(len(drives), bool),
        "parameters": np.full(len(drives), -1 if parameters is None else parameters),
        "play_digest": np.array([hashlib.sha256(each.tobytes()).hexdigest() for each in by_drive]),
    }
