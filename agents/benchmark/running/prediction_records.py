"""Scores a predictor on recorded drives, and records all that the metrics need.

A drive is one passage of a user past a base station. A window is a stretch of it: the latest
measurements, and the instants for which the best beam is to be predicted. No action changes what
comes next, so the env is never stepped, and the windows are scored in batches.

The records are named arrays. Their second axis counts the instants, and the metrics average over
it. A last axis of length 1 matches the axis of paths in the records of the tracking envs. These
have one entry for each window:

    true_index          (windows, instants, 1)  the best beam
    estimated_index     (windows, instants, 1)  the beam that the predictor ranked first
    nearest_best_index  (windows, instants, 1)  of beams that tie for the best, the nearest to it
    gain_loss_db        (windows, instants)     the loss of that beam against the best
    top_k_loss_db       (windows, instants)     the smallest loss among the top K beams
    in_top_k            (windows, instants, 1)  whether a best beam is among the top K
    best_is_listed      (windows, instants, k)  the same for the top 1, 2, ..., k beams
    distance_from_best  (windows, instants, 3)  how many beams each of the top 3 is from the best
    power_error_db      (windows, instants)     the first beam's predicted less true power, or NaN
    line_of_sight       (windows,)              whether the user is in sight at the first instant
    seconds             (windows,)              the time that the predictor took

For each drive, `sequence` is its number, `steps` its number of windows, `parameters` and `flops`
the model's size and cost (-1 if unknown), and `play_digest` a hash of the predictions. `serves` is
always true, since a predictor names its beams itself. `caveats` lists warnings about how the
predictor was scored.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.common.playing import blaming, without_gradients
from agents.prediction.adapters import count_parameters
from agents.prediction.flops import stated_flops
from agents.prediction.scoring import forecast, ranking_of
from beam_env import Settings
from beam_env.arrays import AntennaArray
from beam_env.common.types import Array
from beam_env.envs import instants, losses_db, windows_of

_FEWEST_LISTED_BEAMS = 5  # so that results give the accuracy up to this K, whatever `top_k` is
_BEAMS_WITH_DISTANCES = 3  # the distance-based accuracy looks at the top three beams


def _nearest_best(targets: Array, beams: Array, array: AntennaArray) -> Array:
    """The best beam of each window and instant. A tie goes to the one nearest to `beams`.

    `targets` holds the true powers in dB, (windows, instants, beams). `beams` and the result are
    indices of the shape (windows, instants).
    """
    best = targets.argmax(2)
    is_best = targets == targets.max(2, keepdims=True)
    has_ties = is_best.sum(2) > 1
    distances = array.distance(beams[has_ties][:, None], np.arange(targets.shape[2]))
    best[has_ties] = np.where(is_best[has_ties], distances, np.inf).argmin(1)
    return best


def _window_records(
    ranking: Array, targets: Array, top_k: int, array: AntennaArray
) -> dict[str, Array]:
    """Judge rankings (windows, instants, depth) by true dB powers (windows, instants, beams).

    A ranking lists the indices of the `depth` beams that the predictor finds best, the best first.
    """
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
        # Take entry K, or the last one if the ranking is shorter, and keep its axis.
        "in_top_k": best_is_listed[..., :top_k][..., -1:],
        "top_k_loss_db": losses[..., :top_k].min(2),
        "distance_from_best": np.moveaxis(array.distance(leading, np.array(best)), 0, 2),
    }


def _short_list_caveats(ranking: Array, top_k: int) -> tuple[str, ...]:
    """A caveat if the predictor lists several beams, but never as many as top-K counts."""
    # A short list is padded with its first beam.
    longest = 1 + int((ranking != ranking[..., :1]).sum(-1).max())
    if 1 < longest < min(top_k, ranking.shape[-1]):
        return (f"it lists fewer than {top_k} beams, so its top-{top_k} accuracy is understated",)
    return ()


def prediction_records(
    agent: Any, label: str, settings: Settings, drives: Sequence[int], top_k: int, limit: int | None
) -> dict[str, Array]:
    """Score a predictor on the windows of some drives.

    Args:
        agent: The predictor.
        label: Its name in error messages.
        settings: The settings of the prediction env.
        drives: The numbers of the drives.
        top_k: The K of the top-K accuracy.
        limit: If given, only this many windows from the start of each drive are scored.

    Returns:
        The records that this module's docstring lists.
    """
    # Each array has a leading axis of windows. `targets` holds the true powers, `step` a window's
    # number within its drive, and `sample` the index of its latest measurement in the recording.
    windows = windows_of(settings, drives)
    if limit:
        windows = {name: values[windows["step"] < limit] for name, values in windows.items()}
    # `num_angles` is the number of codewords, which are the beams to rank.
    depth = min(max(top_k, _FEWEST_LISTED_BEAMS), settings.num_angles)
    # PyTorch records no gradients here, and any `ValueError` gets the agent's label.
    with without_gradients(), blaming(label):
        ranking, power_db, seconds, caveats = forecast(agent, settings, windows, depth)
    true_db = np.take_along_axis(windows["targets"], ranking[..., :1], 2)[..., 0]
    if settings.estimator == "told-best":  # the oracle, whose ranking is the true one
        ranking = ranking_of(windows["targets"], depth)

    caveats += _short_list_caveats(ranking, top_k)
    records = _window_records(ranking, windows["targets"], top_k, settings.antenna_array())
    # `los` says for each recorded position whether the user is in line of sight. `instants` says
    # how many positions after the latest measurement each predicted instant lies.
    sight = getattr(settings.recording, "los", None)
    if sight is not None:
        records["line_of_sight"] = sight[windows["sample"] + instants(settings.horizon)[0]]
    starts = np.flatnonzero(windows["step"] == 0)
    by_drive = np.split(ranking[..., :_FEWEST_LISTED_BEAMS], starts[1:])
    parameters, flops = count_parameters(agent), stated_flops(agent)
    return records | {
        "power_error_db": power_db - true_db,
        "seconds": seconds,
        "caveats": np.array(caveats, str),
        "steps": np.array([len(each) for each in by_drive]),
        "sequence": np.array(drives),
        "serves": np.ones(len(drives), bool),
        "parameters": np.full(len(drives), -1 if parameters is None else parameters),
        "flops": np.full(len(drives), -1 if flops is None else flops),
        "play_digest": np.array([hashlib.sha256(each.tobytes()).hexdigest() for each in by_drive]),
    }
