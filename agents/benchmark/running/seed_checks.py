"""Warns if the policies under one label are not what their result will claim.

Several policies under one label are scored as one agent that was trained several times. That is
sound only if they are finished runs of the same training, each with its own training seed.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from agents import making
from agents.networks.container import UNFINISHED, load_policy
from agents.networks.model_agent import Snapshot
from beam_env.recordings import holds_predictions


class TrainingSeedsWarning(UserWarning):
    """The agents under one label are not finished, independent runs of one training."""


def _record(source: Any, options: dict[str, Any]) -> dict[str, Any]:
    """What an agent's file or model says about its training. Other sources say nothing."""
    # A `Snapshot` is a serialised Stable-Baselines3 model, and its `kind` names the algorithm.
    if isinstance(source, Snapshot):
        return {"algorithm": source.kind}
    if not isinstance(source, str) or not making.is_file(source) or holds_predictions(source):
        return {}
    making.check_name(source, options)
    if source.lower().endswith(".zip"):
        return {"algorithm": making.algorithm_of_zip(source)}
    policy = load_policy(source)
    # `training` is the file's record of its run, with keys such as "algorithm" and "seed".
    return {**policy.training, "env": policy.settings, "file": source}


def _doubts(label: str, records: list[dict[str, Any]]) -> list[str]:
    """The warnings for one label: each unfinished run, and the first mismatch between runs."""
    unfinished = [
        f"{record['file']} counts as a seed of {label}, but its training has not finished. Run "
        "`beam-env train` again with --resume, or name only the finished seeds"
        for record in records
        if record.get(UNFINISHED)
    ]
    for key in ("algorithm", "env", "reward"):
        stated = [record[key] for record in records if key in record]
        if any(each != stated[0] for each in stated):
            shown = "" if key == "env" else f" ({', '.join(dict.fromkeys(map(str, stated)))})"
            return [
                *unfinished,
                f"The runs under {label} differ in their {key}{shown}, so they are not training "
                "seeds of one agent, and their row mixes them. Give each kind a label of its own",
            ]
    seeds = [record["seed"] for record in records if record.get("seed") is not None]
    if len(set(seeds)) < len(seeds):
        return [
            *unfinished,
            f"Some runs under {label} have the same training seed, so they are not independent. "
            "Train with --seeds, or give each run a --seed of its own",
        ]
    return unfinished


def warn_of_odd_seeds(label: str, seeds: Sequence[tuple[Any, dict[str, Any]]]) -> None:
    """Warn of runs that are unfinished, repeated, or of different trainings.

    Args:
        label: The label that they share.
        seeds: The source and the options of each agent under that label.
    """
    for doubt in _doubts(label, [_record(*seed) for seed in seeds]):
        warnings.warn(doubt, TrainingSeedsWarning, stacklevel=2)


def warn_of_missing_seeds(folder: str, policy_name: str) -> None:
    """Warn of seeds of `beam-env train --seeds` that were begun, but have no policy yet."""
    for run in sorted(Path(folder).glob("seed-*/")):
        if not (run / policy_name).exists():
            warnings.warn(
                f"{run} has no policy yet, and is left out of the seeds. Run `beam-env train` "
                "again with --resume to finish it",
                TrainingSeedsWarning,
                stacklevel=2,
            )
