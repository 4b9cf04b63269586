"""Results as short text, for the console and for reports."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.benchmark import ranking

Result = Mapping[str, Any]
SHORT_NAMES = {
    "tep": "TEP",
    "gain_loss_db": "Loss (dB)",
    "spectral_efficiency": "Net bit/s/Hz",
    "rate_share": "Share",
}
ENOUGH_UNITS = 12  # from here on, the intervals' coverage was checked
_NEARLY_EVEN = 1.35
DIGITS = {"tep": 4, "gain_loss_db": 2, "spectral_efficiency": 2, "rate_share": 3}


def interval_parts(result: Result, metric: str) -> tuple[str, ...]:
    """The mean; then the longer arm of its 95% interval, or the upper and the lower if unlike."""
    if result.get(metric) is None:
        return ("-",)
    value, limits = ranking.value(result, metric)
    arms = [limits[1] - value, value - limits[0]] if limits else []
    digits = DIGITS[metric]
    if any(arms) and metric == "tep":  # which can be tiny
        digits = max(digits, min(-math.floor(math.log10(max(arms))), 6))
    if arms and max(arms) <= _NEARLY_EVEN * min(arms) + 10**-digits / 2:
        arms = [max(arms)]
    return tuple(f"{number:.{digits}f}" for number in (value, *arms))


def with_interval(result: Result, metric: str) -> str:
    """'6.04 ±0.91', or '3.5 +2.9/-1.7' where the interval is lopsided."""
    parts = interval_parts(result, metric)
    return ("{}", "{} ±{}", "{} +{}/-{}")[len(parts) - 1].format(*parts)


def gap(result: Result) -> str:
    """The paired difference from the best, or '' if it played another task."""
    metric = result["ranked_by"]
    difference = result[f"{metric}_minus_best"]
    return "" if difference is None else f"{difference:+.{DIGITS[metric]}f}"


def gap_interval(result: Result) -> str:
    metric = result["ranked_by"]
    limits = result[f"{metric}_minus_best_ci95"]
    return "[{0:.{2}f}, {1:.{2}f}]".format(*limits, DIGITS[metric]) if limits else ""


def standing(result: Result) -> str:
    """The standing in a word, or the gap to the best."""
    if result["standing"] == "behind":
        return gap(result)
    return "told" if result["standing"] == "reference" else ranking.shown_standing(result)


def arguments(changes: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in changes.items())


def scheme(result: Result, but: Sequence[str] = ()) -> str:
    """What the agent does its own way, short of changing the task.

    but: the arguments that have a column of their own.
    """
    changes = {k: v for k, v in result.get("scheme_changes", {}).items() if k not in but}
    own_beam = ["its own data beam"] * result.get("names_data_beam", False)
    return ", ".join(filter(None, [arguments(changes), *own_beam]))


def scheme_beside_tracker(result: Result) -> str:
    return scheme(result, but=["estimator"])


def tracker(result: Result) -> str:
    """A user's tracker goes by its class."""
    return str(result.get("estimator", "")).rpartition(":")[2]


def side(result: Result) -> str:
    """Whose row it is: yours, ours, a rival, the naive floor or the genie."""
    return result.get("side", "" if result["is_baseline"] else "yours")


def unranked(result: Result) -> str:
    if not result.get("world_changes"):
        return ""
    if "genie" in result["world_changes"]:
        return (
            f"{result['agent']} was scored in another world, where the genie's result is not the "
            "task's, so it is not ranked. Look for code that edits the env's data or settings."
        )
    changed = arguments(result["world_changes"])
    return f"{result['agent']} changes the task itself ({changed}), so it is not ranked."


def refusal(task: Result, agent: str) -> str:
    """Why an agent has no row in a benchmark's task, to stand between their names."""
    return "crashed in" if agent in task.get("crashed", ()) else "cannot play"


def _unit_count(result: Result) -> int:
    return result.get("num_units") or len(result["by_unit"]["steps"])


def units(result: Result) -> str:
    """Such as '12 sites'."""
    count = _unit_count(result)
    return f"{count} {result['interval_unit']}{'s' * (count != 1)}"


def few_units(result: Result) -> str:
    if _unit_count(result) >= ENOUGH_UNITS:
        return ""
    return (
        f"Only {units(result)}: too few for the intervals to be trusted. Play {ENOUGH_UNITS} or "
        "more."
    )


def lacking_estimate(results: Sequence[Result]) -> list[str]:
    """The rivals whose want of a low-variance TEP makes the others' counted too."""
    rivals = [r for r in results if ranking.is_rival(r) and r["ranked_by"] == "tep"]
    lacking = [result["agent"] for result in rivals if result["tep_low_variance"] is None]
    return list(dict.fromkeys(lacking)) if len(lacking) < len(rivals) else []


def tep_estimate(results: Sequence[Result]) -> str:
    """Which estimate of the TEP a table shows, if it ranks by that."""
    rival = next(filter(ranking.is_rival, results), None)
    if rival is None or rival["ranked_by"] != "tep":
        return ""
    if lacking := ", ".join(lacking_estimate(results)):
        return f"The TEP is counted, since there is no low-variance estimate for {lacking}."
    is_counted = rival["tep_low_variance"] is None
    return "The TEP is counted." if is_counted else "The TEP is the low-variance estimate."


def legend(results: Sequence[Result]) -> list[str]:
    """What the standings in these rows mean."""
    margins = {ranking.MARGINS[result["ranked_by"]] for result in results}
    margin = " or ".join(f"{each:.0%}" for each in sorted(margins))
    meanings = {
        "tied": f"Tied: shown to be within {margin} of the best.",
        "unclear": "Unclear: these episodes cannot tell it from the best, which is no win.",
        "alone": "Alone: no other row is ranked.",
        "reference": "Told: a reference that is told the truth, and is not ranked.",
    }
    present = set(map(ranking.shown_standing, results))
    return [text for name, text in meanings.items() if name in present]


def differences(results: Sequence[Result], but: Sequence[str] = ()) -> list[str]:
    """A line for each agent that set env arguments of its own."""
    lines = []
    for result in results:
        if own := scheme(result, but):
            lines.append(f"{result['agent']} runs with {own}.")
        lines.append(unranked(result))
    return list(filter(None, dict.fromkeys(lines)))


def pilots(result: Result) -> str:
    return (
        f"{result['pilots_per_tti']:.4g}"
        if result["pilots_per_tti"] % 1 == 0
        else f"{result['pilots_per_tti']:.1f}"
    )


def duration(seconds: float) -> str:
    return f"{seconds * 1e6:.0f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"


def conditions(config: Result, varied: Sequence[str] = ()) -> str:
    recorded = {name: config[name] for name in ("trace", "rays", "powers") if config.get(name)}
    parts = {name: Path(source).name for name, source in recorded.items()}
    if "true_motion" in config:
        parts["beta"] = f"β = {config['beta']}"
    if "snr_db" in config and not config.keys() & {"powers", "tx_power_dbm"}:
        parts["snr_db"] = f"{config['snr_db']} dB"
    shown = [text for name, text in parts.items() if name not in varied]
    return ", ".join([*shown, f"{config['episodes']} episodes"])


OVERALL_NOTE = (
    "A score is the mean over an agent's tasks of its fraction of the genie's result, so compare "
    "scores only over the same tasks. Lead and probability are against each task's best other "
    "baseline. Intervals are 95%, by a bootstrap within each task."
)
OVERALL_HEADINGS = {
    "score": "Overall score",
    "lead": "Lead over best baseline",
    "probability_of_improvement": "Probability of improvement",
}


def overall_label(entry: Result) -> str:
    return entry["agent"] + " (feedback)" * bool(entry["feedback_in"])


def feedback_notes(entries: Sequence[Result]) -> list[str]:
    """What the mark of `overall_label` means, for each entry that has it."""
    return [
        f"{entry['agent']} gets feedback after each pilot in {', '.join(entry['feedback_in'])}, "
        "where other rows get none."
        for entry in entries
        if entry["feedback_in"]
    ]


def overall_cell(entry: Result, key: str) -> str:
    """Such as '0.812 [0.790, 0.833]'."""
    if entry[key] is None:
        return "-"
    form = {"score": ".3f", "lead": "+.3f"}.get(key, ".2f")
    limits = ", ".join(format(end, form) for end in entry[f"{key}_ci95"] or ())
    return format(entry[key], form) + f" [{limits}]" * bool(limits)


def suite_title(about: Result) -> str:
    """Whatever makes a run unfit for a paper is in its title."""
    split = about.get("split", "test")
    cautions = ", ".join([split] * (split != "test") + ["quick"] * about["quick"])
    return f"beam-env benchmark, suite {about['suite_version']}" + f" ({cautions})" * bool(cautions)


def by_agent(tasks: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each agent's result in each task, or None. Yours come first, and references last."""
    results = [result for task in tasks.values() for result in task["results"]]
    results.sort(key=lambda result: (result["standing"] == "reference", result["is_baseline"]))
    found = [{result["agent"]: result for result in task["results"]} for task in tasks.values()]
    return {result["agent"]: [own.get(result["agent"]) for own in found] for result in results}
