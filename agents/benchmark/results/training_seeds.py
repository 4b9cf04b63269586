"""Computes one agent's result from its records, over all of its training seeds.

A learned agent may have been trained several times, and each trained policy plays the same
episodes. The result then has the mean over all of them. Its intervals cover two sources of error:
the spread between units (independent samples, such as base-station sites), and the spread between
the training seeds.

Records are the named arrays in which an evaluation stores what happened at each step. They come in
pieces, each of which covers a few episodes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.benchmark.running.pieces import Records
from agents.common import statistics
from agents.common.metrics import METRICS, Scores
from agents.common.metrics.scores import bounds_of
from beam_env import Settings

_SAME_FOR_ALL = ("steps", "site")  # the entries of `by_unit` that do not depend on the seed


def result_of(seeds: Sequence[list[Records]], settings: Settings, batches: Any) -> dict[str, Any]:
    """Compute all metrics of one agent.

    Args:
        seeds: For each training seed, its records of the same episodes, in pieces. An agent that
            was not trained several times has one entry.
        settings: The settings of the env in which it played.
        batches: The benchmark groups simulated episodes into batches, which then serve as the
            independent units of the intervals. This lists each episode's batch, or is None.

    Returns:
        The metrics, their intervals, and the totals `by_unit`. With several seeds, those totals are
        means over the seeds, and `by_seed` holds each seed's own.
    """
    scores = [Scores(pieces, settings, batches) for pieces in seeds]
    if len(scores) == 1:
        return scores[0].summary() | {"by_unit": scores[0].paired()}
    result = Scores.pooled(scores).summary()
    _widen_intervals(result, [each.summary() for each in scores])

    # `paired` gives each unit's totals, from which agents are later compared in pairs.
    totals = [each.paired() for each in scores]
    shared = {key: value for key, value in totals[0].items() if key in _SAME_FOR_ALL}
    by_seed = [{key: each[key] for key in each if key not in shared} for each in totals]
    means = {key: np.mean([each[key] for each in by_seed], 0).tolist() for key in by_seed[0]}
    return result | {"num_seeds": len(scores), "by_unit": shared | means, "by_seed": by_seed}


def _widen_intervals(result: dict[str, Any], summaries: list[dict[str, Any]]) -> None:
    """Widen every interval of a pooled result by the spread between the seeds' own summaries."""
    # A metric's 95% interval is under `<name>_ci95`, and its values by time slot under
    # `<name>_by_tti`.
    for key in [key.removesuffix("_ci95") for key in result if key.endswith("_ci95")]:
        metric = METRICS[key.removesuffix("_by_tti")]
        bounds = bounds_of(metric)
        inputs = [result[key], result[f"{key}_ci95"], *(each[key] for each in summaries)]
        if key == metric.name:  # a single value, and not a list by time slot
            result[f"{key}_ci95"] = _widened(bounds, *inputs)
        elif None not in inputs:  # each input is a list with an entry for each time slot
            by_slot = zip(*inputs, strict=True)
            result[f"{key}_ci95"] = [_widened(bounds, *each) for each in by_slot]


def _widened(bounds: tuple[float, float], mean: Any, limits: Any, *seed_values: Any) -> Any:
    """One interval, widened by the spread of the seeds' values and cut to the metric's range."""
    if limits is None or None in seed_values:
        return None
    half_width_of_seeds = statistics.seed_arm(seed_values)
    wider = statistics.widened(mean, limits, half_width_of_seeds)
    return np.clip(wider, *bounds).tolist()
