"""Reproduce Morais and Alkhateeb's accuracy of beam prediction from GPS positions alone.

Usage: python scripts/reproduce_position_table.py FOLDER

Their paper (arXiv 2205.09054) predicts the best of 64 beams in DeepSense 6G's measurements. It
shuffles the samples and tests on a fifth of them. This script does the same, and also tests on a
fifth of the whole drives, so that no test sample has a neighbour in time in the training set.

Each figure is the top-1 accuracy in percent: the mean over random splits, with the 95% interval
of that mean. The methods are nearest neighbours and our network `mlp`, which needs the `rl` extra.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import stats

import agents
import beam_env
from agents.prediction.trained import TrainedPredictor
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.recordings import deepsense_splits

# For each scenario of the paper: its number of nearest neighbours, the accuracy in percent that
# they reach, and the accuracy of its network.
PUBLISHED = {1: (5, 49.5, 55.6), 7: (13, 24.7, 27.8), 9: (54, 37.0, 38.7)}
_USUAL_NEIGHBOURS = 13  # for a scenario that is not listed above
_TEST_SHARE = 0.2


class ScenarioSamples:
    """All the samples of one scenario, each a position with the powers of all beams.

    Args:
        halves: The scenario's odd drives and its even drives, which are joined here in that order.
    """

    def __init__(self, halves: tuple[beam_env.Powers, ...]) -> None:
        # The predictor sees no beam reports, and sees the GPS positions without added noise.
        shown = {"set_b": "none", "position_error_m": 0}
        self.envs = [Settings.parse("prediction", {"powers": half, **shown}) for half in halves]
        odd, even = map(beam_env.prediction_data, self.envs)
        even["sequence"] += len(halves[0])  # gives each drive a number of its own
        # For each sample, `inputs` holds its position, `sequence` the number of its drive, and
        # `targets` the true powers in dB, with the shape (samples, 1, beams).
        self.data = {name: np.concatenate([odd[name], even[name]]) for name in odd}

    def accuracies(self, learn: Callable, by_drive: bool, count: int) -> Iterator[float]:
        """Yield the top-1 accuracy in percent on each of `count` random splits.

        Args:
            learn: Takes a mask of the training samples, and returns a predictor fitted to them.
            by_drive: Whether to keep each drive's samples together, or to shuffle single samples.
            count: The number of splits.
        """
        units = self.data["sequence"] if by_drive else np.arange(len(self.data["sequence"]))
        for seed in range(count):
            order = np.random.default_rng(seed).permutation(units.max() + 1)
            # A unit is a drive or a single sample. Those that are shuffled to the front are tested.
            is_test = order[units] < round(_TEST_SHARE * len(order))
            predicted = learn(~is_test).act(self.data["inputs"][is_test]).argmax(2)
            yield 100 * np.mean(predicted == self.data["targets"][is_test].argmax(2))

    def nearest(self, neighbours: int, is_training: Array) -> agents.Agent:
        """Return a predictor in which the nearest training samples vote for their best beams."""
        train = {name: values[is_training] for name, values in self.data.items()}
        # With no softness, a neighbour votes only for its best beam.
        options = {"neighbours": neighbours, "softness_db": 0}
        return agents.make("nearest", self.envs[0], train=train, **options)

    def network(self, is_training: Array) -> agents.Agent:
        """Return a small network that is trained with cross-entropy on the training samples."""
        from agents.learning.algorithms.predictors import FitOptions, fit
        from agents.prediction.window_feed import WindowFeed

        # The feed has one window for each sample, in the order of `data`, and no augmented copies.
        feed = WindowFeed(self.envs, copies=0)
        feed.windows = feed.windows[is_training]
        # These values make the labels all but one-hot, and leave only the cross-entropy.
        recipe = FitOptions(steps=1500, batch_size=256, width=96, softness_db=0.01, loss_weight=0)
        return TrainedPredictor(self.envs[0], policy=fit("mlp", feed, recipe, seed=0))


def cell(values: list[float]) -> str:
    """Format the mean of the values, with the half-width of its 95% Student-t interval."""
    return f"{np.mean(values):.1f} ±{stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", help="holds DeepSense 6G's .npy files of powers and positions")
    parser.add_argument(
        "--splits", type=int, default=50, help="random splits for nearest neighbours"
    )
    parser.add_argument(
        "--network-splits",
        type=int,
        default=8,
        help="random splits for the network; 0 leaves it out",
    )
    arguments = parser.parse_args()
    print("| Scenario | Method | Published | Shuffled | By drive |\n|---|---|---|---|---|")
    for number, halves in deepsense_splits(arguments.folder).items():
        scenario = ScenarioSamples(halves)
        neighbours, *published = PUBLISHED.get(number, (_USUAL_NEIGHBOURS, "", ""))
        methods = {
            f"{neighbours} neighbours": (partial(scenario.nearest, neighbours), arguments.splits),
            "Network": (scenario.network, arguments.network_splits),
        }
        for (name, (learn, count)), published_accuracy in zip(
            methods.items(), published, strict=True
        ):
            if count > 1:  # an interval needs two splits
                ours = [
                    cell(list(scenario.accuracies(learn, by_drive, count)))
                    for by_drive in (False, True)
                ]
                print(
                    f"| {number} | {name} | {published_accuracy} | {' | '.join(ours)} |", flush=True
                )


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError, ImportError) as error:
        raise SystemExit(f"Error: {error}") from None
