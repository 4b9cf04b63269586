"""How often each kind of 95% interval holds the truth, in simulated studies of unequal sites.

python scripts/measure_coverage.py [STUDIES]
"""

import sys
from collections.abc import Callable

import numpy as np

from agents.common import statistics
from beam_env.common.types import Array

SITES = (5, 12, 30, 60)
Study = Callable[[np.random.Generator, Array], bool]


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
