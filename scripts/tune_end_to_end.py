"""Tune the hyperparameters of the end-to-end RL baselines, and store every trial in the package.

In an end-to-end env, the policy chooses both the pilots and the serving beam, with no tracker. A
trial trains PPO or RecurrentPPO with one entry of `CHANGES`, and scores it on the env's validation
episodes. It has half the training steps of a shipped baseline, and a seed that none of those uses.
scripts/train_end_to_end.py then trains with the settings of the best trial.

Trials that are already stored are not run again. It needs the `rl` extra.
"""

import argparse
import dataclasses
import json
import time
from pathlib import Path
from typing import Any

import torch

from agents.learning.algorithms import end_to_end
from beam_env.common import files
from beam_env.wrappers import END_TO_END_IDS, end_to_end_settings

# Each trial's changes to the untuned hyperparameters, under Stable-Baselines3's names.
CHANGES: list[dict[str, Any]] = [
    {},
    {"ent_coef": 0.01},
    {"gamma": 0.9, "gae_lambda": 0.8},
    {"n_steps": 8, "n_epochs": 2},
]
SEED = 100


def trial(algorithm: str, env_id: str, changes: dict[str, Any], steps: int) -> dict[str, Any]:
    """Train once, and return the trial's record, whose score is the share of an oracle's rate."""
    chosen = dataclasses.replace(end_to_end.UNTUNED[algorithm], **changes)
    settings: Any = end_to_end_settings(env_id)
    learner = end_to_end.EndToEndLearner(algorithm, settings, steps, SEED, chosen)
    while learner.steps < learner.total_steps:
        learner.advance()  # trains for a few more steps
    share = round(learner.validate()["rate_share"], 4)
    return {"changes": changes, "steps": steps, "rate_share": share}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--algos", nargs="+", choices=end_to_end.ALGORITHMS)
    parser.add_argument("--steps", type=int, default=500_000, help="training steps of each trial")
    parser.add_argument("--output", type=Path, default=end_to_end.TUNED)
    options = parser.parse_args(arguments)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    stored = end_to_end.read_trials(options.output) if options.output.exists() else {}
    content = {"format": end_to_end.TUNED_FORMAT, "version": end_to_end.TUNED_VERSION}
    for algorithm in options.algos or end_to_end.ALGORITHMS:
        for env_id in END_TO_END_IDS:
            trials = stored.setdefault(algorithm, {}).setdefault(env_id, [])
            # Trials of another length cannot be compared with the new ones, so they are dropped.
            trials[:] = [each for each in trials if each["steps"] == options.steps]
            done = [each["changes"] for each in trials]
            for changes in CHANGES:
                if changes in done:
                    continue
                start = time.process_time()
                trials.append(trial(algorithm, env_id, changes, options.steps))
                print(algorithm, trials[-1], f"{time.process_time() - start:.0f} s", flush=True)
                with files.atomic(options.output) as scratch:
                    scratch.write_text(json.dumps(content | {"trials": stored}, indent=1) + "\n")


if __name__ == "__main__":
    main()
