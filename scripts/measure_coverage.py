"""How often each kind of 95% interval holds the truth, in simulated studies of unequal sites.

python scripts/measure_coverage.py [STUDIES]
"""

import sys
from collections.abc import Callable

import numpy as np

from agents.benchmark import overall, ranking
from agents.benchmark.result import Result
from agents.common import statistics
from beam_env.common.types import Array

SITES = (5, 12, 30, 60)
Study = Callable[[np.random.Generator, Array], bool]
Trained = tuple[float, int, float]  # an agent's mean, its seeds, and their standard deviation


def holds(limits: list[float] | None, truth: float) -> bool:
    return limits is not None and limits[0] <= truth <= limits[1]


def rate(rng: np.random.Generator, steps: Array) -> bool:
    means = rng.normal(6, 1, len(steps))
    return holds(statistics.mean_interval(steps * means, steps)[1], 6)


def rate_share(rng: np.random.Generator, steps: Array) -> bool:
    ideal = steps * rng.uniform(4, 8, len(steps))
    return holds(statistics.mean_interval(ideal * rng.beta(9, 1.5, len(steps)), ideal)[1], 9 / 10.5)


def loss(rng: np.random.Generator, steps: Array) -> bool:
    means = rng.exponential(3, len(steps))
    return holds(statistics.positive_interval(steps * means, steps)[1], 3)


def heavy_tailed_loss(rng: np.random.Generator, steps: Array) -> bool:
    means = rng.lognormal(0, 1, len(steps))
    return holds(statistics.positive_interval(steps * means, steps)[1], np.exp(0.5))


def share(mean: float) -> Study:
    def study(rng: np.random.Generator, steps: Array) -> bool:
        chances = rng.beta(10 * mean, 10 * (1 - mean), len(steps))
        return holds(statistics.share_interval(rng.binomial(steps, chances), steps)[1], mean)

    return study


def percentile(rng: np.random.Generator, steps: Array) -> bool:
    """The logarithm of a loss is standard normal, with a third of its variance between sites."""
    site = np.arange(len(steps)).repeat(steps)
    between = rng.normal(0, np.sqrt(1 / 3), len(steps))
    losses = np.exp(between[site] + rng.normal(0, np.sqrt(2 / 3), len(site)))
    above = np.bincount(site, losses > np.quantile(losses, 0.95))
    return holds(statistics.quantile_interval(losses, 0.95, above, steps), np.exp(1.64485))


def gaps(*means: float) -> Study:
    def study(rng: np.random.Generator, steps: Array) -> bool:
        noise = rng.normal(0, 0.1, (len(means), len(steps))) + rng.normal(6, 1, len(steps))
        limits = statistics.gaps_to_best(steps * (np.array(means)[:, None] + noise), steps)[1]
        return limits is not None and all(map(holds, limits.tolist(), means))

    return study


def _trained(
    rng: np.random.Generator, sites: Array, mean: float, seeds: int, spread: float
) -> Array:
    """Shares (seeds, sites). A seed has luck of its own, and further luck at each site."""
    return (
        mean + sites + rng.normal(0, spread, (seeds, 1)) + rng.normal(0, 0.05, (seeds, len(sites)))
    )


def _row(agent: str, shares: Array, steps: Array) -> Result:
    """As much of a result as rankings and overall scores read."""
    totals = shares * steps
    by_unit = dict.fromkeys(("steps", "ideal_spectral_efficiency"), steps.tolist())
    return Result(
        agent=agent,
        rate_share=totals.mean(0).sum() / steps.sum(),
        by_unit=by_unit | {"spectral_efficiency": totals.mean(0)},
        by_seed=[{"spectral_efficiency": each} for each in totals],
        interval_unit="site",
        pilots_per_tti=1,
        is_baseline=True,
        told_the_truth=False,
        tep_low_variance=None,
    )


def mean_of_seeds(seeds: int, spread: float) -> Study:
    def study(rng: np.random.Generator, steps: Array) -> bool:
        row = _row("a", _trained(rng, rng.normal(0, 0.1, len(steps)), 0.6, seeds, spread), steps)
        mean, limits = statistics.mean_interval(*row.unit_totals("rate_share"))
        arm = statistics.seed_arm(row.seed_means("rate_share"))
        return holds(limits and statistics.widened(mean, limits, arm), 0.6)

    return study


def _ranked(rng: np.random.Generator, steps: Array, agents: tuple[Trained, ...]) -> list[Result]:
    sites = rng.normal(0, 0.1, len(steps))
    rows = [_row(f"{n}", _trained(rng, sites, *each), steps) for n, each in enumerate(agents)]
    return ranking.rank(rows, "rate_share")


def gaps_of_seeds(*agents: Trained) -> Study:
    def study(rng: np.random.Generator, steps: Array) -> bool:
        truths = [each[0] - agents[0][0] for each in agents]
        return all(map(holds, (row.gap.limits for row in _ranked(rng, steps, agents)), truths))

    return study


def overall_of_seeds(key: str, truth: float, *agents: Trained) -> Study:
    def study(rng: np.random.Generator, steps: Array) -> bool:
        task = {"metric": "rate_share", "config": {"num_beams": 1}}
        entries = overall.scores({"task": task | {"results": _ranked(rng, steps, agents)}})
        return holds(next(x for x in entries if x.agent == "0").stored(key).limits, truth)

    return study


_PAIR = (0.6, 3, 0.03), (0.55, 1, 0.0)
_WINS = 0.7425  # Φ(0.05 / √(0.03² + 2 × 0.05²))
STUDIES: dict[str, Study] = {
    "Mean rate, normal over sites": rate,
    "Share of the genie's rate, skewed": rate_share,
    "Mean loss, exponential over sites": loss,
    "Mean loss, log-normal over sites with σ = 1": heavy_tailed_loss,
    "A TEP of 0.25": share(0.25),
    "An outage of 0.05, mostly at a few sites": share(0.05),
    "95th percentile of the loss": percentile,
    "Gap between two agents": gaps(0, 0.3),
    "All gaps of four agents at once": gaps(0, 0.02, 0.05, 0.3),
    "Mean of 3 training seeds that differ much": mean_of_seeds(3, 0.1),
    "Mean of 5 seeds that differ little": mean_of_seeds(5, 0.01),
    "Gap between 3 seeds and a fixed agent": gaps_of_seeds((0.7, 3, 0.03), (0.4, 1, 0.0)),
    "All gaps of two such sets and two fixed agents": gaps_of_seeds(
        (0.6, 1, 0.0), (0.59, 3, 0.03), (0.55, 5, 0.03), (0.4, 1, 0.0)
    ),
    "The same, all equally good": gaps_of_seeds(
        (0.6, 3, 0.02), (0.6, 3, 0.04), (0.6, 1, 0.0), (0.6, 1, 0.0)
    ),
    "Overall score of 3 seeds": overall_of_seeds("score", 0.6, *_PAIR),
    "Their overall lead": overall_of_seeds("lead", 0.05, *_PAIR),
    "Their probability of improvement": overall_of_seeds(
        "probability_of_improvement", _WINS, *_PAIR
    ),
}


def coverage(study: Study, num_sites: int, num_studies: int) -> float:
    """A site has from 1 to 8 drives, of 60 to 130 steps."""
    rng = np.random.default_rng(num_sites)
    sizes = (num_studies, num_sites)
    steps = rng.integers(1, 9, sizes) * rng.integers(60, 131, sizes)
    return float(np.mean([study(rng, each) for each in steps]))


def main(num_studies: int = 4000) -> None:
    print("| Interval |", " | ".join(f"{count} sites" for count in SITES), "|")
    print("|---" * (1 + len(SITES)) + "|")
    for name, study in STUDIES.items():
        cells = [f"{coverage(study, count, num_studies):.1%}" for count in SITES]
        print(f"| {name} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
