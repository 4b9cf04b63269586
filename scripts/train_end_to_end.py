"""Train the end-to-end RL baselines, and store their policies and learning curves in the package.

In an end-to-end env, the policy chooses both the pilots and the serving beam, with no tracker.
Each algorithm is trained on each of these envs with several seeds. The package gets the learning
curves of all seeds, and the policy of the first seed. It needs the `rl` extra.

An interrupted run resumes with the same command. The script ends by printing the commands that
score all the seeds and store their benchmark results.
"""

import argparse
import json
import shlex
from pathlib import Path

from agents.benchmark.suites import suite_for
from agents.common import shipped_curves
from agents.learning import train_seeds, training
from agents.networks.shipped import END_TO_END_SEEDS, FOLDER
from beam_env.common import files
from beam_env.wrappers import END_TO_END_IDS, end_to_end_task

# The id of each end-to-end env, by the name of the benchmark task that it plays.
IDS = {str(end_to_end_task(name)): name for name in END_TO_END_IDS}


def ship(task: str, algorithm: str, policies: list[Path]) -> None:
    """Store all seeds' learning curves, and the first seed's policy, in the package.

    Args:
        task: The name of the benchmark task.
        algorithm: The name of the learning algorithm.
        policies: The policy file of each seed. Its run's checkpoint lies in the same folder.
    """
    histories = [training.read_checkpoint(each.parent)["history"] for each in policies]
    # A history's `curve` has a point for each validation, and `measure` names the point's score.
    measure = histories[0]["measure"]
    stored = shipped_curves.shipped()
    stored.setdefault(IDS[task], {})[algorithm] = {
        "measure": measure,
        "steps": [point["steps"] for point in histories[0]["curve"]],
        "seeds": [[round(point[measure], 4) for point in each["curve"]] for each in histories],
    }
    content = {"format": shipped_curves.FORMAT, "version": shipped_curves.VERSION, "curves": stored}
    with files.atomic(shipped_curves.SHIPPED) as scratch:
        scratch.write_text(json.dumps(content, sort_keys=True) + "\n", "utf-8")
    with files.atomic(FOLDER / f"{algorithm}-{task}.npz") as scratch:
        scratch.write_bytes(policies[0].read_bytes())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tasks", nargs="+", choices=IDS, default=list(IDS))
    parser.add_argument("--algos", nargs="+", choices=END_TO_END_SEEDS, default=END_TO_END_SEEDS)
    parser.add_argument(
        "--runs", type=Path, default=Path("runs/end-to-end"), help="the folder of the runs"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    options = parser.parse_args()
    scoring = []
    for algorithm in options.algos:
        for task in options.tasks:
            folder = options.runs / f"{algorithm}-{task}"
            seeds = END_TO_END_SEEDS[algorithm]
            policies = train_seeds(
                algorithm,
                IDS[task],
                output=folder,
                seeds=seeds,
                jobs=options.jobs,
                resume=any(folder.glob(f"*/{training.CHECKPOINT}")),
                on_validation=lambda point, folder=folder: print(folder.name, point, flush=True),
                command=f"beam-env train --env {IDS[task]} --algo {algorithm} --seeds {seeds}",
            )
            ship(task, algorithm, policies)
            row = f"--suite {suite_for([task]).number} --tasks {task} --rows {algorithm}"
            scoring.append(f"{row} --seeds {shlex.quote(str(folder))}")
    for flags in scoring:
        print(f"python scripts/update_baselines.py {flags}")


if __name__ == "__main__":
    main()
