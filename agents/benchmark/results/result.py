"""One agent's result in a comparison, and the standings that a ranking can give it.

Beside its means and intervals, a result keeps its totals for each unit, under `by_unit`. Units are
the independent samples of a comparison, such as base-station sites, and the totals let any two
results be compared in pairs. The TEP is the tracking error probability. The genie is an oracle that
is told the best beam.

A learned agent may have been trained several times, each with its own training seed. Its `by_seed`
then holds the totals of each training. A row is one result in a table.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from agents.common import statistics
from agents.common.metrics import METRICS, Estimate, Metric
from agents.common.metrics.scores import REPLAY, bounds_of
from beam_env.common.types import Array


class Standing(NamedTuple):
    """How tables and plots show one outcome of a ranking.

    Attributes:
        word: Its name in a table.
        meaning: Its explanation in the table's legend, where `{}` stands for the tie margin.
        key: Its entry in a plot's legend.
        marker: Its Matplotlib marker. Shapes carry the meaning, so that plots work in grey.
        leads: Whether it is bold in tables, and has a filled marker in plots.
        mark: A superscript for it in LaTeX tables.
        place: Its group in the order of a table. Ranked results have 0, and come first.
    """

    word: str
    meaning: str
    key: str
    marker: str
    leads: bool = False
    mark: str = ""
    place: int = 0


# The fewest training seeds that give a useful interval. With two, Student's quantile is 12.7.
FEWEST_SEEDS = 3
_TOLD = "an oracle, which is told the true beams and is not ranked"
_UNCLEAR = (
    "not significantly behind any other agent, allowing for the number of comparisons, but not "
    "shown to be as good as the best either"
)
STANDINGS = {
    "best": Standing(
        "best", "all other ranked agents are significantly behind", "● best", "o", True
    ),
    "tied": Standing(
        "tied", "shown to be within {} of the best", "● as good as the best", "o", True
    ),
    "unclear": Standing("unclear", _UNCLEAR, "○ not significantly behind", "o", mark="?"),
    "alone": Standing("alone", "no other agent is ranked", "◇ the only ranked agent", "d"),
    "behind": Standing("behind", "", "□ significantly behind", "s"),
    "unranked": Standing("unranked", "", "× changed the task", "x", mark="†", place=1),
    "over-budget": Standing("over budget", "", "+ more pilots, not ranked", "P", place=1),
    "reference": Standing("oracle", _TOLD, "△ oracle", "^", place=2),
}


class Result(dict[str, Any]):
    """One agent's result: a dictionary with the keys of the manual, and ways to read it."""

    def __or__(self, changes: Any) -> "Result":  # type: ignore[override]
        return Result({**self, **changes})

    @property
    def agent(self) -> str:
        """The agent's label."""
        return self["agent"]

    @property
    def metric(self) -> Metric:
        """The metric by which the result is ranked."""
        return METRICS[self.get("ranked_by", "tep")]

    @property
    def standing(self) -> Standing:
        """The outcome of its ranking. The only ranked result has beaten nobody, and is "alone"."""
        is_alone = self["standing"] == "best" and self.get("num_ranked") == 1
        return STANDINGS["alone" if is_alone else self["standing"]]

    @property
    def is_rival(self) -> bool:
        """Whether it is ranked against the other results."""
        return not self.standing.place

    @property
    def is_of_one_drive(self) -> bool:
        """Whether all its episodes replay the same drive, which is one recorded trajectory."""
        return self.get("interval_unit") == REPLAY

    @property
    def has_too_few_seeds(self) -> bool:
        """Whether it was trained several times, but too few to tell how training varies."""
        return 1 < len(self.get("by_seed", ())) < FEWEST_SEEDS

    @property
    def side(self) -> str:
        """Its kind of method in a benchmark, or "" for a baseline that states none.

        It is "yours" (the user's), "ours" (this project's), "rival" (anyone else's), "floor"
        (random or untrained), "genie" (an oracle) or "reference" (it takes more pilots than the
        task allows). The side "rival" is unrelated to `is_rival`.
        """
        return self.get("side", "" if self["is_baseline"] else "yours")

    @property
    def tep_key(self) -> str:
        """The key of the estimate of the TEP by which it is compared."""
        # `tep` counts the errors that happened. `tep_low_variance` averages the probability of an
        # error in each time slot, and exists only where the tracker's model is exact enough.
        is_counted = self["tep_low_variance"] is None or self.get("tep_estimate") == "counted"
        return "tep" if is_counted else "tep_low_variance"

    def stored(self, key: str) -> Estimate:
        """The value under a key, with the interval that is stored beside it, if any.

        Args:
            key: Any key of the result, such as "gain_loss_db".

        Returns:
            The `value` and its `limits`. Either is None if the result lacks it.
        """
        return Estimate(self.get(key), self.get(f"{key}_ci95"))

    def estimate(self, metric: str | None = None) -> Estimate:
        """A metric with its 95% interval, as the ranking uses it.

        Args:
            metric: The metric's name. By default, it is the one that the result is ranked by. For
                "tep", the low-variance estimate is given where the ranking uses that.

        Returns:
            The `value` and its `limits`.
        """
        name = metric or self.metric.name
        return self.stored(self.tep_key if name == "tep" else name)

    @property
    def gap(self) -> Estimate:
        """Its mean minus the best mean, with a paired interval. Unknown if it changed the task."""
        return self.stored(f"{self.metric.name}_minus_best")

    def unit_totals(self, metric: str) -> tuple[Array, Array]:
        """The two sums for each unit whose overall ratio is a metric.

        Args:
            metric: The name of a metric that can rank agents.

        Returns:
            The numerators and the denominators, each of shape (units,). The numerators are empty if
            the result lacks the metric.
        """
        by_unit = self["by_unit"]
        numerator, denominator = METRICS[metric].ratio or (metric, "steps")
        if metric == "tep" and self["tep_estimate"] == "counted" and "tep_counted" in by_unit:
            numerator = "tep_counted"
        return np.array(by_unit.get(numerator, [])), np.array(by_unit.get(denominator, []))

    def costs(self, metric: str, like: "Result | None" = None) -> Array:
        """Each unit's total of a metric, with its sign chosen so that lower is better.

        Args:
            metric: The name of a metric that can rank agents.
            like: A result to pair with. If that one played each unit more or less often, the totals
                are rescaled to its steps. They keep their own mean, and their own scatter around
                it.

        Returns:
            The costs, of shape (units,).
        """
        totals, counts = self.unit_totals(metric)
        if like and totals.size and like["by_unit"]["steps"] != self["by_unit"]["steps"]:
            theirs = like.unit_totals(metric)[1]
            mean = totals.sum() / counts.sum()
            # The first term is this result's mean on the other's counts. The second is each unit's
            # deviation from that mean, scaled by the ratio of the total counts.
            totals = mean * theirs + (totals - mean * counts) * theirs.sum() / counts.sum()
        return METRICS[metric].sign * totals

    def perfect_costs(self, metric: str) -> Array | None:
        """The `costs` that a perfect agent would have on the same units.

        Args:
            metric: The name of a metric that can rank agents.

        Returns:
            The costs, of shape (units,), or None if the metric has no best possible value.
        """
        measure = METRICS[metric]
        lowest, highest = bounds_of(measure)
        limit = highest if measure.higher_is_better else lowest
        if np.isfinite(limit):
            return measure.sign * limit * self.unit_totals(metric)[1]
        if measure.scored_as is None:
            return None
        # A rate has no fixed limit, but cannot exceed the genie's, the denominator of `rate_share`.
        genie = self.unit_totals(measure.scored_as)[1]
        return measure.sign * genie if genie.size else None

    def estimate_at(self, sites: Collection[int]) -> Estimate:
        """The ranked metric over some of the sites, such as those of one city.

        Args:
            sites: The numbers of the base-station sites.

        Returns:
            The `value` and its `limits`. Both are None if none of these sites was played.
        """
        metric = self.metric
        chosen = np.isin(self["by_unit"].get("site", []), list(sites))
        if not chosen.any():
            return Estimate()
        by_seed = (seed.unit_totals(metric.name) for seed in self.seeds())
        tallies = [(totals[chosen], counts[chosen]) for totals, counts in by_seed]
        is_positive = metric.interval == "positive"
        interval = statistics.positive_interval if is_positive else statistics.mean_interval
        # `tallies` is (seeds, 2, sites), so this passes the totals and counts, averaged over seeds.
        mean, limits = interval(*np.mean(tallies, 0))
        if limits is None or self.is_of_one_drive:
            return Estimate(mean)
        # The arm is half the width of the interval over the training seeds.
        arm = statistics.seed_arm([totals.sum() / counts.sum() for totals, counts in tallies])
        limits = np.clip(statistics.widened(mean, limits, arm), *bounds_of(metric)).tolist()
        return Estimate(mean, limits)

    def seeds(self) -> list["Result"]:
        """One copy for each training seed, with that seed's `by_unit`. Without seeds, itself."""
        by_seed = self.get("by_seed", ())
        return [self | {"by_unit": self["by_unit"] | each} for each in by_seed] or [self]

    def seed_means(self, metric: str) -> list[float]:
        """The mean of a metric for each training seed.

        Args:
            metric: The name of a metric that can rank agents.

        Returns:
            One mean for each seed, or a single one if the agent was not trained several times.
        """
        tallies = (seed.unit_totals(metric) for seed in self.seeds())
        return [float(totals.sum() / counts.sum()) for totals, counts in tallies]
