"""Results as short text, for the console and for reports."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.benchmark.results.result import STANDINGS, Result, Standing
from agents.common.metrics import METRICS
from agents.common.tables import Bold

ENOUGH_UNITS = 12  # from here on, the intervals' coverage was checked
ADVISED_SEEDS = 5  # of training


def plain(result: Result, metric: str) -> str:
    return METRICS[metric].text(result.get(metric))


def interval_parts(result: Result, metric: str | None = None) -> tuple[str, ...]:
    return (METRICS[metric] if metric else result.metric).parts(result.estimate(metric))


def joined(parts: Sequence[str]) -> str:
    """'6.04 ±0.91', or '3.5 +2.9/-1.7' where the interval is lopsided."""
    return ("{}", "{} ±{}", "{} +{}/-{}")[len(parts) - 1].format(*parts)


def with_interval(result: Result, metric: str | None = None) -> str:
    text = joined(interval_parts(result, metric))
    return Bold(text) if metric is None and result.standing.leads else text


def gap(result: Result) -> str:
    """The paired gap to the best mean. The leader's is zero by definition, so has no interval."""
    is_leader = result.agent == result.get("best_agent")
    shown = result.gap._replace(limits=None) if is_leader else result.gap
    return shown.text(f"+{result.metric.form}", str(result.metric.form))


def standing(result: Result) -> str:
    """The standing in a word, or the gap to the best."""
    return gap(result).split()[0] if result["standing"] == "behind" else result.standing.word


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


def remark(result: Result) -> str:
    """What a reader must know of how a row was trained or played."""
    seeds = result.get("num_seeds")
    parts = [result.get("note"), seeds and f"mean of {seeds} training seeds", result.get("caveat")]
    return ", ".join(filter(None, parts))


def tracker(result: Result) -> str:
    """A user's tracker goes by its class."""
    return str(result.get("estimator", "")).rpartition(":")[2]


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


def track_refusals(track: str, tasks: Mapping[str, Any]) -> list[str]:
    """Why some agents lack results. One line serves an agent that the track is not for."""
    lines = []
    for agent in dict.fromkeys(agent for task in tasks.values() for agent in task["cannot_play"]):
        reasons = {
            x: t["cannot_play"][agent] for x, t in tasks.items() if agent in t["cannot_play"]
        }
        crashes = [name for name in reasons if agent in tasks[name].get("crashed", ())]
        if track and len(reasons) == len(tasks) > 1 and not crashes:
            name, why = next(iter(reasons.items()))
            lines.append(f"{agent} cannot play the {track} track. In {name}: {why}")
            continue
        for name, why in reasons.items():
            lines.append(
                f"{agent} {'crashed in' if name in crashes else 'cannot play'} {name}: {why}"
            )
    return lines


def _unit_count(result: Result) -> int:
    return result.get("num_units") or len(result["by_unit"]["steps"])


def units(result: Result) -> str:
    """Such as '12 sites'."""
    count = _unit_count(result)
    unit = result["interval_unit"]
    if result.is_of_one_drive:
        return f"{count} replays of a single drive"
    return f"{count} {unit}{('es' if unit == 'batch' else 's') * (count != 1)}"


def few_seeds(result: Result) -> str:
    """A sentence for a row with too few training seeds to judge it by, and otherwise nothing."""
    count = len(result.get("by_seed", ()))
    if result.has_too_few_seeds:
        purpose = "to tell how training varies, so gaps to it may have no interval"
    elif result.get("needs_more_seeds"):
        purpose = "to settle its standing"
    else:
        return ""
    finding = f"Only {count} training seeds of {result.agent}: too few {purpose}."
    if result.get("is_baseline"):  # which is not the user's to train
        return finding
    advice = f"Train {ADVISED_SEEDS} or more." if count < ADVISED_SEEDS else "Train more."
    return f"{finding} {advice}"


def few_units(result: Result) -> str:
    """A sentence for a row whose intervals rest on too few units, and otherwise nothing."""
    if result.is_of_one_drive:
        return (
            "Only a single drive was played: too few to say anything of other drives. Intervals "
            "cover the noise between its replays, and are left out where the replays agree. Play "
            f"{ENOUGH_UNITS} or more drives."
        )
    if _unit_count(result) >= ENOUGH_UNITS:
        return ""
    return (
        f"Only {units(result)}: too few for the intervals to be trusted. Play {ENOUGH_UNITS} or "
        "more."
    )


def lacking_estimate(results: Sequence[Result]) -> list[str]:
    """The rivals whose want of a low-variance TEP makes the others' counted too."""
    rivals = [r for r in results if r.is_rival and r["ranked_by"] == "tep"]
    lacking = [r["agent"] for r in rivals if r["tep_low_variance"] is None and "num_seeds" not in r]
    return list(dict.fromkeys(lacking)) if len(lacking) < len(rivals) else []


def tep_estimate(results: Sequence[Result]) -> str:
    """Which estimate of the TEP a table shows, if it ranks by that."""
    rival = next((result for result in results if result.is_rival), None)
    if rival is None or rival["ranked_by"] != "tep":
        return ""
    if lacking := ", ".join(lacking_estimate(results)):
        return f"The TEP is counted, since there is no low-variance estimate for {lacking}."
    rivals = [result for result in results if result.is_rival]
    counted = [result["agent"] for result in rivals if result["tep_low_variance"] is None]
    if len(counted) == len(rivals):
        return "The TEP is counted."
    but = f", but counted for {', '.join(dict.fromkeys(counted))}" * bool(counted)
    return f"The TEP is the low-variance estimate{but}."


def meanings(results: Sequence[Result]) -> dict[Standing, str]:
    """Of the standings among these results."""
    margins = sorted({result.metric.tie_margin or 0 for result in results})
    margin = " or ".join(f"{each:.0%}" for each in margins)
    present = {result.standing for result in results}
    return {x: x.meaning.format(margin) for x in STANDINGS.values() if x in present and x.meaning}


def legend(results: Sequence[Result]) -> list[str]:
    return [
        f"{x.word.title()}: {text}." for x, text in meanings(results).items() if x.word != "best"
    ]


def differences(results: Sequence[Result], but: Sequence[str] = ()) -> list[str]:
    """A line for each agent that set env arguments of its own, or has a remark."""
    lines = []
    for result in results:
        if own := scheme(result, but):
            lines.append(f"{result['agent']} runs with {own}.")
        if text := remark(result):
            lines.append(f"{result['agent']}: {text}.")
        lines.append(unranked(result))
    return list(filter(None, dict.fromkeys(lines)))


def conditions(config: Mapping[str, Any], varied: Sequence[str] = ()) -> str:
    recorded = {name: config[name] for name in ("trace", "rays", "powers") if config.get(name)}
    parts = {name: Path(source).name for name, source in recorded.items()}
    if "true_motion" in config:
        parts["beta"] = f"β = {config['beta']}"
    if "snr_db" in config and not config.keys() & {"powers", "tx_power_dbm"}:
        parts["snr_db"] = f"{config['snr_db']} dB"
    shown = [text for name, text in parts.items() if name not in varied]
    return ", ".join([*shown, f"{config['episodes']} episodes"])


def suite_title(about: Mapping[str, Any]) -> str:
    """Whatever makes a run unfit for a paper is in its title."""
    if "title" in about:  # of a user's own experiment
        return about["title"]
    split = about.get("split", "test")
    cautions = ", ".join([split] * (split != "test") + ["quick"] * about["quick"])
    return f"beam-env benchmark, suite {about['suite_version']}" + f" ({cautions})" * bool(cautions)


def track_title(track: str) -> str:
    return f"The {track} track" if track else ""


def by_agent(tasks: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each agent's result in each task, or None. Yours come first, and references last."""
    results = [result for task in tasks.values() for result in task["results"]]
    results.sort(key=lambda result: (result["standing"] == "reference", result["is_baseline"]))
    found = [{result["agent"]: result for result in task["results"]} for task in tasks.values()]
    return {result["agent"]: [own.get(result["agent"]) for own in found] for result in results}
