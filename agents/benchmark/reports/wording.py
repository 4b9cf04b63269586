"""Puts results into short texts, for the cells and notes of tables, plots and reports.

A function that has nothing to say about a result returns an empty text. These terms recur:

- A row is one agent's result. Its standing is the outcome of its ranking, such as "best".
- Its gap is its mean minus the best mean.
- Units are the independent samples behind an interval: base-station sites, recorded drives,
  simulated episodes, or batches of episodes. A drive is one passage of a user past a site.
- A rival (`is_rival`) is a row that is ranked against the others.
- A row's `scheme_changes` are the env arguments that its agent may fairly choose, such as its
  tracker. Its `world_changes` are any others that it changed, which make it another task.
- The TEP is the tracking error probability. It is either counted from errors, or worked out with
  less variance from the tracker's posterior.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.benchmark.results.result import STANDINGS, Result, Standing
from agents.common.metrics import METRICS, Estimate, Metric
from agents.common.tables import Bold

ENOUGH_UNITS = 12  # with fewer units, intervals come with a warning
ADVISED_SEEDS = 5  # the number of training seeds that users are advised to have
# How tables name each stored `side`, where that is not the word itself.
_KINDS = {
    "ours": "beam-env",  # a user would take "ours" for their own method
    "rival": "baseline",
    "reference": "baseline",
    "floor": "trivial",
    "genie": "oracle",
}
# The kinds of unit whose names do not explain themselves.
_UNIT_MEANINGS = {
    "batch": "A batch is a group of simulated episodes.",
    "site": "A site is one base station, with the users that move past it.",
}
_PERCENTAGE = Metric("percentage", "%", ".1f")  # only formats the accuracies
# The plain names of the env arguments that are often varied, with their units.
_ARGUMENT_NAMES = {
    "beta": "Mobility β",
    "sigma": "Longest move (bins per time slot)",
    "snr_db": "SNR (dB)",
    "num_beams": "Pilots per time slot",
    "num_antennas": "Antennas",
    "num_angles": "Codewords",
    "num_paths": "Paths",
    "num_users": "Users",
    "phase_bits": "Phase resolution (bits)",
    "phase_error_deg": "Phase error (degrees)",
    "gain_error_db": "Gain error (dB)",
    "report_error_db": "Report error (dB)",
    "position_error_m": "Position error (m)",
    "tx_power_dbm": "Transmit power (dBm)",
    "sounding_period": "Sounding period (time slots)",
    "survey_drives": "Surveyed drives",
    "history": "Past reports",
    "horizon": "Predicted instants",
    "estimator": "Tracker",
    "ray_stride": "Stride (positions per time slot)",
    "speed_kmh": "Speed (km/h)",
}


def plain(result: Result, metric: str) -> str:
    """The value of the named metric, without its interval."""
    return METRICS[metric].text(result.get(metric))


def _shown(result: Result, estimate: Estimate) -> Estimate:
    """An estimate as tables show it. An oracle's perfect score is exact, and needs no interval."""
    is_exact = result.get("told_the_truth") and estimate.value in (0, 1)
    return Estimate(estimate.value) if is_exact else estimate


def interval_parts(result: Result, metric: str | None = None) -> tuple[str, ...]:
    """A metric's value and the arms of its interval. The default is the ranked metric."""
    definition = METRICS[metric] if metric else result.metric
    return definition.parts(_shown(result, result.estimate(metric)))


def joined(parts: Sequence[str]) -> str:
    """Join `interval_parts` as '6.04 ±0.91', or as '3.5 +2.9/-1.7' if the interval is lopsided."""
    form_by_length = {1: "{}", 2: "{} ±{}", 3: "{} +{}/-{}"}
    return form_by_length[len(parts)].format(*parts)


def with_interval(result: Result, metric: str | None = None) -> str:
    """A metric with its interval. The default is the ranked metric, in bold if the row leads."""
    text = joined(interval_parts(result, metric))
    return Bold(text) if metric is None and result.standing.leads else text


def are_predictions(results: Sequence[Result]) -> bool:
    """Whether these are results of beam predictors, which have no tracker and choose no pilots."""
    return all("dba_score" in result for result in results)  # only predictors have this metric


def heading(metric: str, config: Mapping[str, Any]) -> str:
    """A metric's heading, with the K of a top-K accuracy replaced by its value in this run."""
    return METRICS[metric].heading.replace("Top-K", f"Top-{config.get('top_k', 'K')}")


def accuracies(result: Result, config: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    """The top-1 and top-K accuracy in percent, by heading, each in the form of `interval_parts`."""
    errors, limits = result.stored("tep")
    top_1 = Estimate(1 - errors, limits and [1 - end for end in reversed(limits)])
    fractions = {"Top-1": top_1, heading("top_k_accuracy", config): result.stored("top_k_accuracy")}
    parts = {}
    for name, fraction in fractions.items():
        value, ends = _shown(result, fraction)
        percent = Estimate(100 * value, ends and [100 * end for end in ends])
        parts[f"{name} (%)"] = _PERCENTAGE.parts(percent)
    return parts


def gap(result: Result) -> str:
    """The paired gap to the best mean. The leader's is zero by definition, so has no interval."""
    is_leader = result.agent == result.get("best_agent")
    shown = result.gap._replace(limits=None) if is_leader else result.gap
    return shown.text(f"+{result.metric.form}", str(result.metric.form))


def standing(result: Result) -> str:
    """A cell of the column of gaps: the gap if it is significant, and otherwise a word or two."""
    if result["standing"] == "unclear":
        # These are short, so that a table fits 80 columns.
        return "leads" if result.agent == result.get("best_agent") else "not sig."
    return gap(result).split()[0] if result["standing"] == "behind" else result.standing.word


def arguments(changes: Mapping[str, Any]) -> str:
    """Env arguments as 'name=value, name=value'."""
    return ", ".join(f"{name}={value}" for name, value in changes.items())


def argument_name(name: str) -> str:
    """The plain name of an env argument, with its unit. A rarely varied one keeps its own name."""
    return _ARGUMENT_NAMES.get(name, name)


def speed(config: Mapping[str, Any]) -> dict[str, float]:
    """The entry `speed_kmh` of one point of a parameter sweep, or nothing if it shows no speed."""
    return {"speed_kmh": config["speed_kmh"]} if "speed_kmh" in config else {}


def speed_note(config: Mapping[str, Any]) -> str:
    """A sentence on what the speed means, for a parameter sweep that shows one."""
    if "speed_kmh" not in config:
        return ""
    return (
        "Skipping positions stands for a faster user. The speed is the mean distance between the "
        f"positions played, per time slot of {1000 * config['speed_slot_s']:g} ms."
    )


def kind(result: Result) -> str:
    """The kind of method: "yours", "beam-env", "baseline", "trivial", "oracle", or nothing."""
    return _KINDS.get(result.side, result.side)


def _own_arguments(result: Result, but: Sequence[str]) -> str:
    """The env arguments that an agent chose for itself, except those in `but`."""
    changes = result.get("scheme_changes", {})
    return arguments({name: value for name, value in changes.items() if name not in but})


def _picks_beam(result: Result) -> bool:
    """Whether an agent picks the data beam. Every predictor does, so that is worth no remark."""
    return bool(result.get("names_data_beam")) and not are_predictions([result])


def scheme(result: Result, but: Sequence[str] = ()) -> str:
    """What an agent does its own way: its env arguments, and whether it picks the data beam.

    Args:
        result: The agent's result.
        but: The arguments to leave out, because they have a column of their own.
    """
    parts = [_own_arguments(result, but)]
    if _picks_beam(result):
        parts.append("its own data beam")
    return ", ".join(filter(None, parts))


def scheme_beside_tracker(result: Result) -> str:
    """Like `scheme`, for a table that already has a column for the tracker."""
    return scheme(result, but=["estimator"])


def remark(result: Result) -> str:
    """What a reader must know of how a row was trained or played."""
    seeds = result.get("num_seeds")
    parts = [result.get("note"), seeds and f"mean of {seeds} training seeds", result.get("caveat")]
    return ", ".join(filter(None, parts))


def tracker(result: Result) -> str:
    """The name of a row's tracker. A user's 'module:Class' is shortened to its class."""
    if result.get("names_data_beam") and result.get("estimator") == "none":
        return "its own"  # the env runs no tracker, because the agent does that job
    return str(result.get("estimator", "")).rpartition(":")[2]


def label_meaning(results: Sequence[Result]) -> str:
    """A sentence that explains the first baseline's label of the form 'agent+tracker', if any."""
    for result in results:
        agent, _, suffix = result.agent.partition("+")
        if result["is_baseline"] and suffix in ("ours", result.get("estimator")):
            which = "the task's tracker" if suffix == "ours" else f"the tracker “{suffix}”"
            return f"A label such as {result.agent} means the agent {agent} with {which}."
    return ""


def unranked(result: Result) -> str:
    """A sentence that says why a row which changed the task is not ranked."""
    if not result.get("world_changes"):
        return ""
    # This entry is no env argument. It says that an oracle's beams or rates came out differently in
    # this row's env than in the task's (running/genie.py).
    if "genie" in result["world_changes"]:
        return (
            f"{result['agent']} was scored in another world, where the oracle's result is not the "
            "task's, so it is not ranked. Look for code that edits the env's data or settings."
        )
    changed = arguments(result["world_changes"])
    return f"{result['agent']} changes the task itself ({changed}), so it is not ranked."


def track_refusals(track: str, tasks: Mapping[str, Any]) -> list[str]:
    """Say why some agents have no result in some tasks of a track.

    Args:
        track: The name of the track, which is a group of benchmark tasks.
        tasks: Its entries of `Benchmark.tasks`, by name.

    Returns:
        One line for each such agent and task, or a single line for an agent that can play none.
    """
    lines = []
    for agent in dict.fromkeys(agent for task in tasks.values() for agent in task["cannot_play"]):
        reasons = {
            name: task["cannot_play"][agent]
            for name, task in tasks.items()
            if agent in task["cannot_play"]
        }
        crashes = [name for name in reasons if agent in tasks[name].get("crashed", ())]
        refused_all = len(reasons) == len(tasks) and not crashes
        if track and refused_all and len(tasks) > 1:
            name, why = next(iter(reasons.items()))
            lines.append(f"{agent} cannot play the {track} track. In {name}: {why}")
            continue
        for name, why in reasons.items():
            verb = "crashed in" if name in crashes else "cannot play"
            lines.append(f"{agent} {verb} {name}: {why}")
    return lines


def _unit_count(result: Result) -> int:
    """The number of units. Older results do not state it, so it is counted from their totals."""
    return result.get("num_units") or len(result["by_unit"]["steps"])


def units(result: Result) -> str:
    """The number and kind of the units behind a row's intervals, such as '12 sites'."""
    count = _unit_count(result)
    unit = result["interval_unit"]
    if result.is_of_one_drive:
        return f"{count} replays of a single drive"
    plural = "batches" if unit == "batch" else f"{unit}s"
    return f"{count} {unit if count == 1 else plural}"


def unit_meanings(results: Sequence[Result]) -> list[str]:
    """The sentences that say what the units behind these rows' intervals are."""
    present = {result["interval_unit"] for result in results}
    return [meaning for unit, meaning in _UNIT_MEANINGS.items() if unit in present]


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
    if result.get("is_baseline"):  # the user cannot train more seeds of a baseline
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
    """The ranked agents that have no low-variance TEP, and so make the others' counted too."""
    rivals = [result for result in results if result.is_rival and result["ranked_by"] == "tep"]
    # A row with several training seeds (`num_seeds`) is counted alone, and leaves the others their
    # low-variance estimate.
    lacking = [
        result["agent"]
        for result in rivals
        if result["tep_low_variance"] is None and "num_seeds" not in result
    ]
    # If no rival has the estimate, then none is to blame for the counting.
    return list(dict.fromkeys(lacking)) if len(lacking) < len(rivals) else []


def tep_estimate(results: Sequence[Result]) -> str:
    """A sentence on which estimate of the TEP a table shows, if the table ranks by the TEP."""
    rival = next((result for result in results if result.is_rival), None)
    if rival is None or rival["ranked_by"] != "tep":
        return ""
    if lacking := ", ".join(lacking_estimate(results)):
        return f"The TEP is counted, since there is no low-variance estimate for {lacking}."
    rivals = [result for result in results if result.is_rival]
    counted = [result["agent"] for result in rivals if result["tep_low_variance"] is None]
    if len(counted) == len(rivals):
        return "The TEP is counted from errors."
    but = f", but counted for {', '.join(dict.fromkeys(counted))}" if counted else ""
    return (
        f"The TEP is a low-variance estimate{but}. The estimate averages each time slot's "
        "probability of an error, which is less noisy than counting errors."
    )


def meanings(results: Sequence[Result]) -> dict[Standing, str]:
    """The explanation of each standing that occurs among these results and needs one."""
    margins = sorted({result.metric.tie_margin or 0 for result in results})
    margin = " or ".join(f"{each:.0%}" for each in margins)
    present = {result.standing for result in results}
    return {
        each: each.meaning.format(margin)
        for each in STANDINGS.values()
        if each in present and each.meaning
    }


def legend(results: Sequence[Result]) -> list[str]:
    """The sentences under a table that explain its standings."""
    return [f"{each.word.capitalize()}: {text}." for each, text in meanings(results).items()]


def differences(results: Sequence[Result], but: Sequence[str] = ()) -> list[str]:
    """A line for each agent that set env arguments of its own, or has a remark.

    A last line names the agents that choose the data beam themselves.
    """
    lines = []
    for result in results:
        if own := _own_arguments(result, but):
            lines.append(f"{result['agent']} runs with {own}.")
        if text := remark(result):
            lines.append(f"{result['agent']}: {text}.")
        lines.append(unranked(result))
    if choosers := ", ".join(dict.fromkeys(row.agent for row in results if _picks_beam(row))):
        lines.append(f"Agents that choose the data beam themselves: {choosers}.")
    return list(filter(None, dict.fromkeys(lines)))


def conditions(config: Mapping[str, Any], varied: Sequence[str] = ()) -> str:
    """The main conditions of a run, such as 'β = 0.2, SNR 10.0 dB, 200 episodes'.

    Args:
        config: The description of the run that a `Comparison` holds.
        varied: The arguments to leave out, because a sweep varies them.
    """
    recorded = {name: config[name] for name in ("trace", "rays", "powers") if config.get(name)}
    parts = {name: Path(source).name for name, source in recorded.items()}
    # Only an env that can simulate the user's motion has this argument. β is its mobility.
    if "true_motion" in config:
        parts["beta"] = f"β = {config['beta']}"
    # The SNR argument plays no part on measured powers, or under a link budget.
    if "snr_db" in config and not config.keys() & {"powers", "tx_power_dbm"}:
        parts["snr_db"] = f"SNR {config['snr_db']} dB"
    shown = [text for name, text in parts.items() if name not in varied]
    return ", ".join([*shown, f"{config['episodes']} episodes"])


def suite_title(about: Mapping[str, Any]) -> str:
    """A benchmark's title. It says if the run was quick or not on the test split."""
    if "title" in about:  # a user's own comparison or sweep brings its title
        return about["title"]
    title = f"beam-env benchmark, version {about['suite_version']} of the task suite"
    split = about.get("split", "test")
    cautions = [] if split == "test" else [split]
    if about["quick"]:
        cautions.append("quick")
    return f"{title} ({', '.join(cautions)})" if cautions else title


def track_meaning(tasks: Mapping[str, Any]) -> str:
    """A sentence that says what a track is, if these tasks are grouped into tracks."""
    has_tracks = any(task.get("track") for task in tasks.values())
    return "A track is a group of related tasks." if has_tracks else ""


def track_title(track: str) -> str:
    """The heading of a track. A suite without tracks has none."""
    return f"The {track} track" if track else ""


def by_agent(tasks: Mapping[str, Any]) -> dict[str, list[Any]]:
    """For each agent, its result in each task or None. The user's come first, and oracles last."""
    results = [result for task in tasks.values() for result in task["results"]]
    results.sort(key=lambda result: (result["standing"] == "reference", result["is_baseline"]))
    found = [{result["agent"]: result for result in task["results"]} for task in tasks.values()]
    return {result["agent"]: [own.get(result["agent"]) for own in found] for result in results}
