"""One result for an agent that was trained several times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.benchmark.running.pieces import Records
from agents.common import statistics
from agents.common.metrics import METRICS, Scores
from agents.common.metrics.scores import bounds_of
from beam_env import Settings
from beam_env.common.types import Array

_SAME_FOR_ALL = ("steps", "site")


def result_of(seeds: Sequence[list[Records]], settings: Settings, batches: Any) -> dict[str, Any]:
    """seeds: the pieces of each training seed, on the same episodes. batches: as `Scores` takes."""
    scores = [Scores(pieces, settings, batches) for pieces in seeds]
    if len(scores) == 1:
        return scores[0].summary() | {"by_unit": scores[0].paired()}
    result = Scores.pooled(scores).summary()
    summaries = [each.summary() for each in scores]
    for key in [key.removesuffix("_ci95") for key in result if key.endswith("_ci95")]:
        metric = METRICS[key.removesuffix("_by_tti")]
        bounds = bounds_of(metric)
        found = result[key], result[f"{key}_ci95"], *(each[key] for each in summaries)
        if key == metric.name:
            result[f"{key}_ci95"] = _over_seeds(bounds, *found)
        elif None not in found:
            result[f"{key}_ci95"] = [_over_seeds(bounds, *x) for x in zip(*found, strict=True)]
    by_seed = [each.paired() for each in scores]
    shared = {key: value for key, value in by_seed[0].items() if key in _SAME_FOR_ALL}
    by_seed = [{k: v for k, v in each.items() if k not in shared} for each in by_seed]
    means: dict[str, Array] = {key: np.mean([x[key] for x in by_seed], 0) for key in by_seed[0]}
    by_unit = shared | {key: mean.tolist() for key, mean in means.items()}
    return result | {"num_seeds": len(scores), "by_unit": by_unit, "by_seed": by_seed}


def _over_seeds(bounds: tuple[float, float], mean: Any, limits: Any, *values: Any) -> Any:
    if limits is None or None in values:
        return None
    return np.clip(statistics.widened(mean, limits, statistics.seed_arm(values)), *bounds).tolist()
