"""How often the intervals and the standings are right, in simulated studies of unequal sites.

    python scripts/measure_coverage.py [STUDIES]

A 95% interval should hold the truth in 95% of the studies. A study of standings is right if no
agent that is truly the best is called behind, which should be as frequent. A gap to two seeds
that are far apart has no interval. Such a study makes no false claim, so it counts as right, and a
figure in brackets leaves those studies out.
"""

import sys
from collections.abc import Callable

import numpy as np

from agents.benchmark.results import overall, ranking
from agents.benchmark.results.result import Result
from agents.common import statistics
from beam_env.common.types import Array

SITES = (5, 12, 60)
SEEDS = (2, 3, 5)
Study = Callable[[np.random.Generator, Array], bool | None]  # None if it gave no interval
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


def _rows(rng: np.random.Generator, steps: Array, agents: tuple[Trained, ...]) -> list[Result]:
    sites = rng.normal(0, 0.1, len(steps))
    return [_row(f"{n}", _trained(rng, sites, *each), steps) for n, each in enumerate(agents)]


def _lead_holds(one: Result, other: Result, truth: float) -> bool | None:
    limits = ranking.lead(one, other, "rate_share").limits
    return None if limits is None else holds(limits, truth)


def gap(first: Trained, second: Trained) -> Study:
    def study(rng: np.random.Generator, steps: Array) -> bool | None:
        one, other = _rows(rng, steps, (first, second))
        return _lead_holds(one, other, first[0] - second[0])

    return study


def _skewed_and_fixed(rng: np.random.Generator, steps: Array, seeds: int) -> list[Result]:
    """Two equally good agents. The first one's seeds lose log-normal shares, with σ = 1."""
    lost = 0.05 * rng.lognormal(-0.5, 1, (seeds, 1))
    shares = [1 - each * rng.gamma(25, 1 / 25, (1, len(steps))) for each in (lost, 0.05)]
    return [_row(f"{n}", each, steps) for n, each in enumerate(shares)]


def skewed_gap(seeds: int) -> Study:
    def study(rng: np.random.Generator, steps: Array) -> bool | None:
        learner, fixed = _skewed_and_fixed(rng, steps, seeds)
        return _lead_holds(learner, fixed, 0.0)

    return study


def skewed_standing(seeds: int) -> Study:
    """The hardest case for the limit that a learner's best seed sets on its mean."""

    def study(rng: np.random.Generator, steps: Array) -> bool:
        learner, _ = ranking.rank(_skewed_and_fixed(rng, steps, seeds), "rate_share")
        return learner["standing"] != "behind"

    return study


def standings(*agents: Trained) -> Study:
    best = max(mean for mean, _, _ in agents)

    def study(rng: np.random.Generator, steps: Array) -> bool:
        ranked = ranking.rank(_rows(rng, steps, agents), "rate_share")
        pairs = zip(ranked, agents, strict=True)
        return all(row["standing"] != "behind" for row, (mean, _, _) in pairs if mean == best)

    return study


def overall_of_seeds(key: str, truth: float, *agents: Trained) -> Study:
    """Of two tasks with the same results, so that the bootstrap gives the intervals."""

    def study(rng: np.random.Generator, steps: Array) -> bool:
        ranked = ranking.rank(_rows(rng, steps, agents), "rate_share")
        task = {"metric": "rate_share", "config": {"num_beams": 1}, "results": ranked}
        entries = overall.scores({"one": task, "other": task})
        return holds(next(x for x in entries if x.agent == "0").stored(key).limits, truth)

    return study


def _studies_of_seeds(seeds: int) -> dict[str, Study]:
    return {
        f"Mean of {seeds} seeds": mean_of_seeds(seeds, 0.03),
        f"Gap between {seeds} seeds and a fixed agent": gap((0.7, seeds, 0.03), _FIXED),
        f"Gap between two sets of {seeds} seeds": gap((0.7, seeds, 0.04), (0.6, seeds, 0.02)),
        f"Gap of {seeds} log-normal seeds": skewed_gap(seeds),
        f"Standing of {seeds} log-normal seeds": skewed_standing(seeds),
        f"Standings of two sets of {seeds} seeds and two fixed agents, all equal": standings(
            (0.6, seeds, 0.02), (0.6, seeds, 0.04), _FIXED, _FIXED
        ),
    }


_FIXED = (0.6, 1, 0.0)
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
    "Gap between two fixed agents": gap((0.7, 1, 0.0), _FIXED),
    "Standings of five fixed agents, all equal": standings(*[_FIXED] * 5),
    "Standings of two equal agents and two poor ones": standings(
        _FIXED, _FIXED, (0.5, 1, 0.0), (0.3, 1, 0.0)
    ),
    **{name: study for seeds in SEEDS for name, study in _studies_of_seeds(seeds).items()},
    "Overall score of 3 seeds": overall_of_seeds("score", 0.6, *_PAIR),
    "Their overall lead": overall_of_seeds("lead", 0.05, *_PAIR),
    "Their probability of improvement": overall_of_seeds(
        "probability_of_improvement", _WINS, *_PAIR
    ),
}


def _outcomes(study: Study, num_sites: int, num_studies: int) -> list[bool | None]:
    """A site has from 1 to 8 drives, of 60 to 130 steps."""
    rng = np.random.default_rng(num_sites)
    sizes = (num_studies, num_sites)
    steps = rng.integers(1, 9, sizes) * rng.integers(60, 131, sizes)
    return [study(rng, each) for each in steps]


def _share_right(outcomes: list[bool | None]) -> float:
    return 1 - outcomes.count(False) / len(outcomes)


def coverage(study: Study, num_sites: int, num_studies: int) -> float:
    """The share of the studies that made no false claim."""
    return _share_right(_outcomes(study, num_sites, num_studies))


def _cell(outcomes: list[bool | None]) -> str:
    with_interval: list[bool | None] = [each for each in outcomes if each is not None]
    text = f"{_share_right(outcomes):.1%}"
    if 0 < len(with_interval) < len(outcomes):
        text += f" ({_share_right(with_interval):.1%} of {len(with_interval)})"
    return text


def main(num_studies: int = 1000) -> None:
    print("| Study |", " | ".join(f"{count} sites" for count in SITES), "|")
    print("|---" * (1 + len(SITES)) + "|")
    for name, study in STUDIES.items():
        cells = [_cell(_outcomes(study, count, num_studies)) for count in SITES]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
