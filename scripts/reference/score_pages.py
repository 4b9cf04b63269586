"""The pages of the metrics and of the statistical methods, from their records and docstrings."""

from agents.benchmark.results import overall, ranking
from agents.benchmark.running import top_k
from agents.common import differences, expectations, statistics
from agents.common.metrics import METRICS, Metric
from reference import markup


def _metric_table(metrics: list[Metric]) -> str:
    rows = []
    for metric in metrics:
        notes = []
        if metric.tie_margin is not None:
            notes.append("It can rank agents.")
        if metric.by_tti:
            notes.append(f"`{metric.name}_by_tti` lists it for each time slot.")
        rows.append((f"`{metric.name}`", " ".join([metric.description, *notes])))
    return markup.table(("Key", "Meaning"), rows)


def metrics_page() -> list[str]:
    """Every metric's key and meaning."""
    # Only the records of a predictor have `best_is_listed`.
    of_predictors = [each for each in METRICS.values() if each.needs == "best_is_listed"]
    of_all = [each for each in METRICS.values() if each not in of_predictors]
    return [
        "# Metrics",
        markup.paragraph(
            """This page explains each metric that a [comparison](../how-to/compare-agents.md)
            reports, by its key in an agent's result. [Concepts](../concepts.md) explains the terms.
            A key with `_ci95` added holds the metric's 95% confidence interval, and a key with
            `_minus_best` added holds its gap to the best agent. [Statistics](statistics.md) says
            how those are found. A metric that an env cannot give is missing or `None`."""
        ),
        "## In all envs",
        _metric_table(of_all),
        "## In the prediction env",
        markup.paragraph(
            """A predictor sees the reports of the beams in Set B, and ranks the beams in Set A. Its
            results have these metrics too."""
        ),
        _metric_table(of_predictors),
    ]


def statistics_page() -> list[str]:
    """The methods behind intervals, gaps, standings and scores."""
    blocks = [
        "# Statistics",
        markup.paragraph(
            """This page says how a [comparison](../how-to/compare-agents.md) finds the confidence
            intervals of its [metrics](metrics.md), how it decides which agents are significantly
            better, and how often those methods are right."""
        ),
    ]
    for module in (statistics, differences, ranking, overall, expectations, top_k):
        blocks.append(markup.headed_part(module))
    return blocks
