"""Check by simulation that the benchmark's confidence intervals and rankings are right.

Usage: python scripts/measure_coverage.py [STUDIES]

A study is one simulated evaluation whose true answer is known. It draws results at several base
stations (sites), each with a different number of steps, and passes them to the project's own
statistics. The script prints the share of studies that were right, which should be about 95%:

- An interval is right if it holds the true value.
- The standings of a ranking are right if no truly best agent is called "behind".

A learned agent is trained several times, and "seeds" are those training runs. A fixed agent has no
training. A gap is the paired difference between two agents. The gap to an agent with two very
different seeds gets no interval. Such a study makes no false claim, so it counts as right, and a
figure in brackets leaves those studies out.

The default is 1,000 studies for each case. docs/reference/statistics.md has the results.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.benchmark.results import overall, ranking
from agents.benchmark.results.result import Result
from agents.common import statistics
from beam_env.common.types import Array

SITES = (5, 12, 60)  # the numbers of sites to try
SEEDS = (2, 3, 5)  # the numbers of training seeds to try
# A study takes a generator and the number of steps at each site. It returns whether its claim was
# right, or None if it gave no interval.
Study = Callable[[np.random.Generator, Array], bool | None]


class SimulatedAgent(NamedTuple):
    """The truth about an agent, whose score is its rate as a share of an oracle's."""

    mean: float  # the expected score
    seeds: int = 1  # the number of training runs
    spread: float = 0.0  # the standard deviation of the score between training runs


def holds(limits: list[float] | None, truth: float) -> bool:
    """Return whether there is an interval, and the truth lies in it."""
    return limits is not None and limits[0] <= truth <= limits[1]


def rate(rng: np.random.Generator, steps: Array) -> bool:
    """Study a mean rate of 6 bit/s/Hz, which is normally distributed over the sites."""
    means = rng.normal(6, 1, len(steps))
    return holds(statistics.mean_interval(steps * means, steps)[1], 6)


def rate_share(rng: np.random.Generator, steps: Array) -> bool:
    """Study a rate relative to an oracle's, which is Beta(9, 1.5) over the sites."""
    ideal = steps * rng.uniform(4, 8, len(steps))
    return holds(statistics.mean_interval(ideal * rng.beta(9, 1.5, len(steps)), ideal)[1], 9 / 10.5)


def loss(rng: np.random.Generator, steps: Array) -> bool:
    """Study a mean loss of 3 dB, which is exponentially distributed over the sites."""
    means = rng.exponential(3, len(steps))
    return holds(statistics.positive_interval(steps * means, steps)[1], 3)


def heavy_tailed_loss(rng: np.random.Generator, steps: Array) -> bool:
    """Study a loss that is standard log-normal over the sites, and so has the mean √e."""
    means = rng.lognormal(0, 1, len(steps))
    return holds(statistics.positive_interval(steps * means, steps)[1], np.exp(0.5))


def share(mean: float) -> Study:
    """Make a study of an event's probability, which is beta-distributed around `mean`."""

    def study(rng: np.random.Generator, steps: Array) -> bool:
        chances = rng.beta(10 * mean, 10 * (1 - mean), len(steps))
        return holds(statistics.share_interval(rng.binomial(steps, chances), steps)[1], mean)

    return study


def percentile(rng: np.random.Generator, steps: Array) -> bool:
    """Study the 95th percentile of the loss over all steps.

    The loss's logarithm is standard normal, with a third of its variance between sites. The true
    percentile is therefore exp(1.64485).
    """
    site = np.arange(len(steps)).repeat(steps)
    between = rng.normal(0, np.sqrt(1 / 3), len(steps))
    losses = np.exp(between[site] + rng.normal(0, np.sqrt(2 / 3), len(site)))
    # The number of each site's steps that lie above the sample's percentile.
    above = np.bincount(site, losses > np.quantile(losses, 0.95))
    return holds(statistics.quantile_interval(losses, 0.95, above, steps), np.exp(1.64485))


def _draw_scores(rng: np.random.Generator, site_effects: Array, agent: SimulatedAgent) -> Array:
    """Draw an agent's scores, (seeds, sites).

    A score is the sum of the agent's mean, an effect of the site that all agents share, an effect
    of the seed, and noise for each pair of a seed and a site.
    """
    seed_effects = rng.normal(0, agent.spread, (agent.seeds, 1))
    noise = rng.normal(0, 0.05, (agent.seeds, len(site_effects)))
    return agent.mean + site_effects + seed_effects + noise


def _result(agent: str, shares: Array, steps: Array) -> Result:
    """Wrap scores, (seeds, sites), in a result with the fields that rankings read.

    The oracle's rate is taken as 1 in every step, so that a score is also a rate.
    """
    totals = shares * steps
    # `by_unit` holds totals for each site, averaged over the seeds, and `by_seed` each seed's own.
    by_unit = dict.fromkeys(("steps", "ideal_spectral_efficiency"), steps.tolist())
    return Result(
        agent=agent,
        rate_share=totals.mean(0).sum() / steps.sum(),
        by_unit=by_unit | {"spectral_efficiency": totals.mean(0)},
        by_seed=[{"spectral_efficiency": each} for each in totals],
        # The intervals are over sites, and the agent is a baseline with one pilot per time slot.
        interval_unit="site",
        pilots_per_tti=1,
        is_baseline=True,
        # The agent is no oracle, and has no low-variance estimate of its tracking error.
        told_the_truth=False,
        tep_low_variance=None,
    )


def mean_of_seeds(seeds: int, spread: float) -> Study:
    """Make a study of one agent's mean score, whose interval must also cover its seeds' spread."""

    def study(rng: np.random.Generator, steps: Array) -> bool:
        (result,) = _draw_results(rng, steps, (SimulatedAgent(0.6, seeds, spread),))
        mean, limits = statistics.mean_interval(*result.unit_totals("rate_share"))
        seed_half_width = statistics.seed_arm(result.seed_means("rate_share"))
        # Widen the interval over the sites, if there is one, by the interval over the seeds.
        return holds(limits and statistics.widened(mean, limits, seed_half_width), 0.6)

    return study


def _draw_results(
    rng: np.random.Generator, steps: Array, agents: tuple[SimulatedAgent, ...]
) -> list[Result]:
    """Draw the results of agents at the same sites. They are named "0", "1" and so on."""
    site_effects = rng.normal(0, 0.1, len(steps))
    return [
        _result(str(number), _draw_scores(rng, site_effects, agent), steps)
        for number, agent in enumerate(agents)
    ]


def _lead_holds(one: Result, other: Result, truth: float) -> bool | None:
    """Return whether the interval of one result's lead holds the truth, or None without one."""
    limits = ranking.lead(one, other, "rate_share").limits
    return None if limits is None else holds(limits, truth)


def gap(first: SimulatedAgent, second: SimulatedAgent) -> Study:
    """Make a study of the paired difference between two agents."""

    def study(rng: np.random.Generator, steps: Array) -> bool | None:
        one, other = _draw_results(rng, steps, (first, second))
        return _lead_holds(one, other, first.mean - second.mean)

    return study


def _skewed_and_fixed(rng: np.random.Generator, steps: Array, seeds: int) -> list[Result]:
    """Draw the results of a learned and a fixed agent, which both lose 5% of the rate on average.

    The learned agent's loss is log-normal over its seeds, with σ = 1, as when training sometimes
    goes badly. Both losses vary by a fifth between sites.
    """
    # Both random factors, the log-normal one and the gamma one, have the mean 1.
    lost = 0.05 * rng.lognormal(-0.5, 1, (seeds, 1))
    shares = [1 - each * rng.gamma(25, 1 / 25, (1, len(steps))) for each in (lost, 0.05)]
    return [_result(f"{n}", each, steps) for n, each in enumerate(shares)]


def skewed_gap(seeds: int) -> Study:
    """Make a study of the gap between the two agents of `_skewed_and_fixed`, which is truly 0."""

    def study(rng: np.random.Generator, steps: Array) -> bool | None:
        learner, fixed = _skewed_and_fixed(rng, steps, seeds)
        return _lead_holds(learner, fixed, 0.0)

    return study


def skewed_standing(seeds: int) -> Study:
    """Make a study of whether the learned agent of `_skewed_and_fixed` is wrongly called behind.

    The ranking uses a learned agent's best seed to bound how good its mean can be. Log-normal
    seeds with σ = 1 are the hardest case for that bound.
    """

    def study(rng: np.random.Generator, steps: Array) -> bool:
        learner, _ = ranking.rank(_skewed_and_fixed(rng, steps, seeds), "rate_share")
        return learner["standing"] != "behind"

    return study


def standings(*agents: SimulatedAgent) -> Study:
    """Make a study of whether a ranking calls any truly best agent behind."""
    best = max(agent.mean for agent in agents)

    def study(rng: np.random.Generator, steps: Array) -> bool:
        ranked = ranking.rank(_draw_results(rng, steps, agents), "rate_share")
        pairs = zip(ranked, agents, strict=True)
        return all(row["standing"] != "behind" for row, agent in pairs if agent.mean == best)

    return study


def overall_of_seeds(key: str, truth: float, *agents: SimulatedAgent) -> Study:
    """Make a study of the first agent's overall figure `key`, which combines several tasks.

    It uses two tasks with the same results, so that the intervals come from the bootstrap.
    """

    def study(rng: np.random.Generator, steps: Array) -> bool:
        ranked = ranking.rank(_draw_results(rng, steps, agents), "rate_share")
        # `num_beams` is the number of pilots per time slot.
        task = {"metric": "rate_share", "config": {"num_beams": 1}, "results": ranked}
        entries = overall.scores({"one": task, "other": task})
        first = next(entry for entry in entries if entry.agent == "0")
        return holds(first.stored(key).limits, truth)

    return study


def _studies_of_seeds(seeds: int) -> dict[str, Study]:
    """Return the studies of learned agents with this number of training seeds, by title."""
    return {
        f"Mean of {seeds} seeds": mean_of_seeds(seeds, 0.03),
        f"Gap between {seeds} seeds and a fixed agent": gap(
            SimulatedAgent(0.7, seeds, 0.03), _FIXED
        ),
        f"Gap between two sets of {seeds} seeds": gap(
            SimulatedAgent(0.7, seeds, 0.04), SimulatedAgent(0.6, seeds, 0.02)
        ),
        f"Gap of {seeds} log-normal seeds": skewed_gap(seeds),
        f"Standing of {seeds} log-normal seeds": skewed_standing(seeds),
        f"Standings of two sets of {seeds} seeds and two fixed agents, all equal": standings(
            SimulatedAgent(0.6, seeds, 0.02), SimulatedAgent(0.6, seeds, 0.04), _FIXED, _FIXED
        ),
    }


_FIXED = SimulatedAgent(0.6)
_PAIR = SimulatedAgent(0.6, 3, 0.03), SimulatedAgent(0.55)
# The probability that the first of that pair scores more than the second, with one seed at one
# site: Φ(0.05 / √(0.03² + 2 × 0.05²)).
_WINS = 0.7425
STUDIES: dict[str, Study] = {
    "Mean rate, normal over sites": rate,
    "Share of the genie's rate, skewed": rate_share,
    "Mean loss, exponential over sites": loss,
    "Mean loss, log-normal over sites with σ = 1": heavy_tailed_loss,
    # The TEP is the tracking error probability.
    "A TEP of 0.25": share(0.25),
    "An outage of 0.05, mostly at a few sites": share(0.05),
    "95th percentile of the loss": percentile,
    "Gap between two fixed agents": gap(SimulatedAgent(0.7), _FIXED),
    "Standings of five fixed agents, all equal": standings(*[_FIXED] * 5),
    "Standings of two equal agents and two poor ones": standings(
        _FIXED, _FIXED, SimulatedAgent(0.5), SimulatedAgent(0.3)
    ),
    **{name: study for seeds in SEEDS for name, study in _studies_of_seeds(seeds).items()},
    # Over several tasks: the mean score, its lead over the best other agent, and the probability of
    # beating that agent at one site.
    "Overall score of 3 seeds": overall_of_seeds("score", 0.6, *_PAIR),
    "Their overall lead": overall_of_seeds("lead", 0.05, *_PAIR),
    "Their probability of improvement": overall_of_seeds(
        "probability_of_improvement", _WINS, *_PAIR
    ),
}


def _outcomes(study: Study, num_sites: int, num_studies: int) -> list[bool | None]:
    """Repeat a study. Each site has from 1 to 8 drives, of 60 to 130 steps."""
    rng = np.random.default_rng(num_sites)
    sizes = (num_studies, num_sites)
    steps = rng.integers(1, 9, sizes) * rng.integers(60, 131, sizes)
    return [study(rng, each) for each in steps]


def _share_right(outcomes: list[bool | None]) -> float:
    return 1 - outcomes.count(False) / len(outcomes)


def coverage(study: Study, num_sites: int, num_studies: int) -> float:
    """Return the share of `num_studies` repeats of a study that made no false claim."""
    return _share_right(_outcomes(study, num_sites, num_studies))


def _cell(outcomes: list[bool | None]) -> str:
    """Format the share of right studies, and in brackets that among those with an interval."""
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
