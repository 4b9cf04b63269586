"""One agent's entry in a comparison, and the standings that it can have."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from agents.common import statistics
from agents.common.metrics import METRICS, Estimate, Metric
from agents.common.metrics.scores import REPLAY, bounds_of
from beam_env.common.types import Array


class Standing(NamedTuple):
    word: str  # in a table
    meaning: str  # in its legend
    key: str  # in a plot's legend
    marker: str  # shapes carry the meaning, so that grey loses nothing
    leads: bool = False  # it is bold in tables, and filled in plots
    mark: str = ""
    place: int = 0  # those who are no rivals come after the rest


FEWEST_SEEDS = 3  # of training. With two, Student's quantile is 12.7
_TOLD = "a reference that is told the truth, and is not ranked"
_UNCLEAR = (
    "neither shown to be behind nor to be as good as the best, once the number of comparisons is "
    "allowed for"
)
STANDINGS = {
    "best": Standing("best", "the best", "● best", "o", True),
    "tied": Standing(
        "tied", "shown to be within {} of the best", "● as good as the best", "o", True
    ),
    "unclear": Standing("unclear", _UNCLEAR, "○ cannot tell", "o", mark="?"),
    "alone": Standing("alone", "no other row is ranked", "◇ the only ranked row", "d"),
    "behind": Standing("behind", "", "□ behind", "s"),
    "unranked": Standing("unranked", "", "× changed the task", "x", mark="†", place=1),
    "over-budget": Standing("over budget", "", "+ more pilots, not ranked", "P", place=1),
    "reference": Standing("told", _TOLD, "△ told the truth", "^", place=2),
}


class Result(dict[str, Any]):
    """A dictionary with the keys of docs/evaluation.md, and typed ways to read them."""

    def __or__(self, changes: Any) -> "Result":  # type: ignore[override]
        return Result({**self, **changes})

    @property
    def agent(self) -> str:
        return self["agent"]

    @property
    def metric(self) -> Metric:
        """The one that it is ranked by."""
        return METRICS[self.get("ranked_by", "tep")]

    @property
    def standing(self) -> Standing:
        """The best of one has beaten nobody, so tables call it alone."""
        is_alone = self["standing"] == "best" and self.get("num_ranked") == 1
        return STANDINGS["alone" if is_alone else self["standing"]]

    @property
    def is_rival(self) -> bool:
        return not self.standing.place

    @property
    def is_of_one_drive(self) -> bool:
        """Whether all its episodes replay the same recorded drive."""
        return self.get("interval_unit") == REPLAY

    @property
    def has_too_few_seeds(self) -> bool:
        """Whether it was trained several times, but too few to tell how training varies."""
        return 1 < len(self.get("by_seed", ())) < FEWEST_SEEDS

    @property
    def side(self) -> str:
        """In a benchmark: yours, ours, a rival, the naive floor, the genie or a reference."""
        return self.get("side", "" if self["is_baseline"] else "yours")

    @property
    def tep_key(self) -> str:
        """Of the estimate of the TEP by which it is compared."""
        is_counted = self["tep_low_variance"] is None or self.get("tep_estimate") == "counted"
        return "tep" if is_counted else "tep_low_variance"

    def stored(self, key: str) -> Estimate:
        return Estimate(self.get(key), self.get(f"{key}_ci95"))

    def estimate(self, metric: str | None = None) -> Estimate:
        """A metric, by default the ranked one, as it is compared."""
        name = metric or self.metric.name
        return self.stored(self.tep_key if name == "tep" else name)

    @property
    def gap(self) -> Estimate:
        """The paired difference from the best mean. One who played another task has none."""
        return self.stored(f"{self.metric.name}_minus_best")

    def unit_totals(self, metric: str) -> tuple[Array, Array]:
        """Each unit's numerator and denominator of a metric; empty if the result lacks it."""
        by_unit = self["by_unit"]
        above, below = METRICS[metric].ratio or (metric, "steps")
        if metric == "tep" and self["tep_estimate"] == "counted" and "tep_counted" in by_unit:
            above = "tep_counted"
        return np.array(by_unit.get(above, [])), np.array(by_unit.get(below, []))

    def costs(self, metric: str, like: "Result | None" = None) -> Array:
        """Each unit's total, with lower as better.

        like: a result to pair with. If that played each unit more or less often, the totals are
        restated for its steps. They keep their own mean, and their own scatter around it.
        """
        totals, counts = self.unit_totals(metric)
        if like and totals.size and like["by_unit"]["steps"] != self["by_unit"]["steps"]:
            theirs = like.unit_totals(metric)[1]
            mean = totals.sum() / counts.sum()
            totals = mean * theirs + (totals - mean * counts) * theirs.sum() / counts.sum()
        return METRICS[metric].sign * totals

    def perfect_costs(self, metric: str) -> Array | None:
        """The `costs` of an agent that cannot be bettered, or None if the metric has no limit."""
        measure = METRICS[metric]
        lowest, highest = bounds_of(measure)
        limit = highest if measure.higher_is_better else lowest
        if np.isfinite(limit):
            return measure.sign * limit * self.unit_totals(metric)[1]
        if measure.scored_as is None:
            return None
        genie = self.unit_totals(measure.scored_as)[1]  # what a share of the rate is taken of
        return measure.sign * genie if genie.size else None

    def estimate_at(self, sites: Collection[int]) -> Estimate:
        """The ranked metric at some of its sites."""
        metric, chosen = self.metric, np.isin(self["by_unit"].get("site", []), list(sites))
        if not chosen.any():
            return Estimate()
        tallies = [[x[chosen] for x in each.unit_totals(metric.name)] for each in self.seeds()]
        is_positive = metric.interval == "positive"
        interval = statistics.positive_interval if is_positive else statistics.mean_interval
        mean, limits = interval(*np.mean(tallies, 0))
        if limits is None or self.is_of_one_drive:
            return Estimate(mean)
        arm = statistics.seed_arm([totals.sum() / counts.sum() for totals, counts in tallies])
        limits = np.clip(statistics.widened(mean, limits, arm), *bounds_of(metric)).tolist()
        return Estimate(mean, limits)

    def seeds(self) -> list["Result"]:
        """Itself with the `by_unit` of each training seed, or just itself."""
        by_seed = self.get("by_seed", ())
        return [self | {"by_unit": self["by_unit"] | each} for each in by_seed] or [self]

    def seed_means(self, metric: str) -> list[float]:
        """Of each training seed."""
        tallies = (seed.unit_totals(metric) for seed in self.seeds())
        return [float(totals.sum() / counts.sum()) for totals, counts in tallies]
