"""Ranks the results of a comparison, and says how sure that ranking is.

Each result gets a gap, which is its mean minus the best mean, and a standing, such as "best",
"tied", "unclear" or "behind". Both come from paired differences over units, the independent samples
that all agents have met, such as base-station sites. The tests themselves are in
agents/common/differences.py.

The rivals are the results that are ranked against each other. They exclude an agent that changed
the task (`world_changes`), and an oracle that is told the true beam (`told_the_truth`). A row is
one agent's result.

A result's `unit_totals` are two arrays (units,): a metric's total in each unit, and the count, such
as of steps, that divides it. Its `costs` are those totals, signed so that lower is better, and its
`perfect_costs` are the lowest possible ones. A drive is one recorded trajectory of a user.

## Standings

An agent's `standing` says what a comparison has shown about it:

- `best` means that every other agent is behind. Tables say `alone` if there is no other.
- `tied` means that it is shown to trail no other agent by more than 5% of the best TEP or loss, or
  by more than 1% of the best net rate or relative rate.
- `unclear` means that the episodes or the seeds are too few to tell. That is no win, even for the
  agent with the best mean.
- `behind` means that another agent is significantly better.
- `unranked` means that it changed the env's arguments beyond those that an agent may set.
- `over-budget` marks a baseline of the benchmark that takes more pilots than the task allows.
- `reference` marks an oracle, which is told the truth.

A table compares many agents, and picks the best one after seeing the results, so standings use
stricter tests than a single gap's interval. Each agent is tested against every other one, with
one-sided paired tests and Bonferroni's correction, and Holm's step-down method combines the agents.
The aim is a chance of at most 5% that any truly best agent of a table is called `behind`. An agent
can therefore be `unclear` although its gap's interval just excludes zero.

In these tests, training seeds enter at Welch and Satterthwaite's degrees of freedom, but never with
less than Student's 97.5% interval over the seeds alone (95% in a table of two). The limit from the
best seed is not corrected for the number of agents.

## How often they are right

`python scripts/measure_coverage.py` simulates 1,000 studies of unequal sites for each case, which
takes about three minutes. An interval is right if it holds the truth, and standings are right if no
truly best agent is called `behind`. The table gives the percentage of the studies that were right,
and a range spans the cases of its row. A figure near 95% is measured to ±1.4 points.

| Case | 5 sites | 12 sites | 60 sites |
|---|---|---|---|
| Means, losses and proportions | 94.0 to 98.2 | 93.3 to 97.1 | 94.0 to 97.3 |
| A 95th percentile | 91.7 | 95.5 | 93.7 |
| A gap between agents without training seeds | 96.5 | 94.8 | 94.8 |
| Standings of four or five such agents | 98.5 to 98.8 | 95.8 to 97.9 | 95.0 to 98.5 |
| The mean of 2, 3 or 5 normal seeds | 98.3 to 99.4 | 96.6 to 98.7 | 96.6 to 98.4 |
| Their gaps, where there is an interval | 97.8 to 100 | 97.7 to 99.6 | 95.9 to 98.9 |
| Their standings, among four equal agents | 98.7 to 99.5 | 97.5 to 98.6 | 95.5 to 97.4 |
| A track's three statistics, with 3 seeds | 93.8 to 96.5 | 96.4 to 97.7 | 95.9 to 97.8 |
| The gap of 3 or 5 log-normal seeds | 88.8 to 89.3 | 84.1 to 86.8 | 81.1 to 82.7 |
| The standing of 2, 3 or 5 log-normal seeds | 98.7 to 99.9 | 98.5 to 100 | 98.3 to 100 |

A track's three statistics are the score, the lead and the probability of improvement, which the
next section defines.

The log-normal seeds have errors with σ = 1, as when training sometimes goes badly. A few seeds
often miss the bad runs, so their gap's interval holds the truth less often than it claims. Two such
seeds got an interval in under 10% of the studies, and only 33 to 56% of those intervals held the
truth. If your runs vary that much, train more seeds and report each one.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.benchmark.results.result import Result
from agents.common import differences, statistics
from agents.common.differences import Excess
from agents.common.metrics import METRICS, Estimate
from agents.common.metrics.scores import bounds_of

# Beside the gaps, these keys of a result depend on the other results.
_RANKING_KEYS = ("standing", "best_agent", "num_ranked", "needs_more_seeds")


def lead(result: Result, other: Result, metric: str) -> Estimate:
    """The paired difference between two results, with its 95% interval.

    Every gap and lead that a page shows comes from here, and depends on its two rows alone.

    Args:
        result: The result whose lead is wanted.
        other: A result on the same episodes.
        metric: The name of a metric that can rank agents.

    Returns:
        An estimate that is positive where `result` is the better. It has no interval if there is
        only one unit, if replays of a single drive all gave the same difference, or if a row has
        only two training seeds and they are far apart.
    """
    ahead = _excess(other, result, metric)
    behind = _excess(result, other, metric)
    is_erratic = any(_has_erratic_seeds(each, metric) for each in (result, other))
    if is_erratic or not _has_interval(result, other, metric):
        return Estimate(ahead.mean)
    widest = max(_widest_gap(_played_more(result, other), metric), abs(ahead.mean))
    # An excess offers only its lower limit. The upper one is minus that of the reverse excess.
    limits = np.clip([ahead.lower_limit(), -behind.lower_limit()], -widest, widest)
    return Estimate(ahead.mean, limits.tolist())


def _played_more(result: Result, other: Result) -> Result:
    """The result with more steps, whose units weigh the pair. Their order does not matter."""
    steps = [list(each["by_unit"]["steps"]) for each in (result, other)]
    # Equal sums are decided by the lists, so that swapping the arguments picks the same steps.
    return result if (sum(steps[0]), steps[0]) >= (sum(steps[1]), steps[1]) else other


def _excess(result: Result, other: Result, metric: str) -> Excess:
    """By how much the cost of `result` exceeds that of `other`, unit by unit."""
    base = _played_more(result, other)
    own, theirs = (
        np.array([seed.costs(metric, like=base) for seed in each.seeds()])
        for each in (result, other)
    )
    return Excess(own, theirs, base.unit_totals(metric)[1], base.perfect_costs(metric))


def _has_interval(result: Result, other: Result, metric: str) -> bool:
    """Whether the units are enough, and differ enough, to give the difference an interval."""
    counts = other.unit_totals(metric)[1]
    if result.is_of_one_drive:
        difference = result.costs(metric, like=other) - other.costs(metric)
        return statistics.has_spread(difference, counts)
    return bool(np.count_nonzero(counts) > 1)


def _has_erratic_seeds(result: Result, metric: str) -> bool:
    """Whether it has only two training seeds, whose interval reaches beyond a perfect result."""
    perfect = result.perfect_costs(metric)
    if not result.has_too_few_seeds or perfect is None:
        return False
    # The shortfall is the mean's distance from a perfect result, and `seed_arm` is half the width
    # of the interval over the seeds.
    shortfall = (result.costs(metric) - perfect).sum() / result.unit_totals(metric)[1].sum()
    return statistics.seed_arm(result.seed_means(metric)) > abs(shortfall)


def _widest_gap(result: Result, metric: str) -> float:
    """The largest possible gap, which is the metric's range. A rate ends at the oracle's rate."""
    lowest, highest = bounds_of(METRICS[metric])
    perfect = result.perfect_costs(metric)
    if np.isinf(highest) and METRICS[metric].higher_is_better and perfect is not None:
        # The perfect costs are minus the oracle's rates. Take the upper limit of their mean.
        highest = statistics.sample_mean(-perfect, result.unit_totals(metric)[1]).limits()[1]
    return highest - lowest


def _leader(rivals: Sequence[Result], metric: str) -> Result | None:
    """The rival with the best mean, provided that all of them have this metric."""
    tallies = [(each.costs(metric), each.unit_totals(metric)[1]) for each in rivals]
    if not rivals or not all(costs.size and counts.any() for costs, counts in tallies):
        return None
    return rivals[int(np.argmin([costs.sum() / counts.sum() for costs, counts in tallies]))]


def _gap(result: Result, leader: Result | None, metric: str) -> Estimate:
    """The result's mean minus the leader's. It is unknown for a result that played another task."""
    if leader is None or result.get("world_changes") or not result.costs(metric).size:
        return Estimate()
    if result is leader:  # zero exactly, since even its training seeds are paired
        return Estimate(0.0, [0.0, 0.0] if _has_interval(result, leader, metric) else None)
    value, limits = lead(leader, result, metric)
    sign = METRICS[metric].sign
    # Adding zero turns −0.0 into 0.0.
    return Estimate(sign * value + 0.0, limits and sorted(sign * end + 0.0 for end in limits))


def _set_standings(rivals: Sequence[Result], best: Result | None, metric: str) -> None:
    """Give each rival its `standing`, and each one with training seeds its `needs_more_seeds`."""
    excesses = {}
    margin = 0.0
    if best is not None:
        # An agent ties if it is shown to be within the fraction `tie_margin` of the best mean.
        margin = METRICS[metric].tie_margin * abs(best.estimate(metric).value)
        excesses = {
            (first, second): _excess(own, other, metric)
            for (first, own), (second, other) in itertools.permutations(enumerate(rivals), 2)
            if _has_interval(own, other, metric)
        }
    standings = differences.standings(excesses, len(rivals), margin)
    for own, standing in zip(rivals, standings, strict=True):
        own["standing"] = standing
    learners = {number: own for number, own in enumerate(rivals) if "num_seeds" in own}
    if learners:
        with_more_seeds = differences.standings(excesses, len(rivals), margin, over_seeds=False)
        for number, own in learners.items():
            # `over_seeds=False` ignored the spread between seeds, as if there were very many.
            would_be_settled = with_more_seeds[number] != "unclear"
            own["needs_more_seeds"] = own["standing"] == "unclear" and would_be_settled


def rank(results: Sequence[Mapping[str, Any]], metric: str) -> list[Result]:
    """Rank results on the same episodes against each other.

    Args:
        results: One result for each agent.
        metric: The name of the metric that decides the standings.

    Returns:
        Copies of the results, in the same order. Each has its `standing`, and its gap to the best
        in every metric that can rank.
    """
    ranked = list(map(Result, results))
    rivals = _rivals(ranked)
    _choose_tep_estimates(ranked, rivals)
    for name, each in METRICS.items():
        # The metrics that can rank agents are those with a `tie_margin`.
        if each.tie_margin is not None and (name == metric or any(name in own for own in ranked)):
            leader = _leader(rivals, name)
            for own in ranked:
                gap = _gap(own, leader, name)
                own[f"{name}_minus_best"], own[f"{name}_minus_best_ci95"] = gap
    best = _leader(rivals, metric)
    for own in ranked:
        own.update(ranked_by=metric, num_ranked=len(rivals), best_agent=best and best.agent)
        own["standing"] = _standing_if_no_rival(own)
    _set_standings(rivals, best, metric)
    return ranked


def _rivals(results: list[Result]) -> list[Result]:
    """The results to rank. Oracles and references with more pilots count only if no others do."""
    on_task = [result for result in results if not result.get("world_changes")]
    not_oracles = [result for result in on_task if not result["told_the_truth"]]
    # The side "reference" marks a baseline that takes more pilots than the task allows. It is
    # unrelated to the standing "reference", which is an oracle's.
    within_budget = [result for result in not_oracles if result.get("side") != "reference"]
    return within_budget or not_oracles or on_task


def _choose_tep_estimates(results: list[Result], rivals: list[Result]) -> None:
    """Set which estimate of the tracking error probability (TEP) each result is compared by.

    The low-variance estimate is used only if every rival has it, and otherwise errors are counted.
    A rival with several training seeds is exempt, and is counted by itself, as is a listed method
    of our own. Otherwise the end-to-end learners and `expert`, which do not use the env's tracker,
    would widen the intervals of every other row.
    """
    deciding = [own for own in rivals if "num_seeds" not in own and own.get("side") != "ours"]
    all_have_it = all(own["tep_low_variance"] is not None for own in deciding)
    for own in results:
        cannot_count = "tep_counted" not in own["by_unit"]  # results of 0.1.0 lack the counts
        uses_it = own["tep_low_variance"] is not None and (all_have_it or cannot_count)
        own["tep_estimate"] = "low-variance" if uses_it else "counted"


def _standing_if_no_rival(result: Result) -> str:
    """The standing that says why a result is not ranked. For a rival, it is replaced later."""
    if result.get("world_changes"):
        return "unranked"
    return "reference" if result["told_the_truth"] else "over-budget"


def unranked(result: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a result without its gaps and standing, which depend on the other results."""
    return {
        key: value
        for key, value in result.items()
        if "_minus_best" not in key and key not in _RANKING_KEYS
    }


def in_order(results: Sequence[Result]) -> list[Result]:
    """Sort ranked results: the rivals from best to worst, then the unranked, and oracles last."""

    def position(result: Result) -> tuple[int, float]:
        return result.standing.place, result.metric.sign * (result.estimate().value or 0)

    return sorted(results, key=position)
