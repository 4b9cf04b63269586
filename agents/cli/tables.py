"""Which results the console shows."""

import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

from agents.benchmark import Benchmark, ranking, wording
from agents.cli.printing import Columns, Result, paragraphs, table


def _shown(key: str, form: str) -> Callable[[Result], str]:
    return lambda result: "-" if result.get(key) is None else format(result[key], form)


def _with_interval(metric: str) -> Callable[[Result], str]:
    return partial(wording.with_interval, metric=metric)


_STANDING: Columns = {"Gap to\nbest": wording.standing}
_TIME: Columns = {"Time": lambda result: wording.duration(result["seconds_per_decision"])}
_MAIN: dict[str, Columns] = {
    "tep": {
        "Pilots": wording.pilots,
        "Tracking error\nprobability": _with_interval("tep"),
        **_STANDING,
        "Loss\n(dB)": _shown("gain_loss_db", ".2f"),
        "Net\nrate": _shown("spectral_efficiency", ".2f"),
        **_TIME,
    },
    "spectral_efficiency": {
        "Pilots": wording.pilots,
        "Net rate\n(b/s/Hz)": _with_interval("spectral_efficiency"),
        **_STANDING,
        "Rate\nshare": _shown("rate_share", ".3f"),
        "Out-\nage": _shown("outage", ".0%"),
        **_TIME,
    },
    "gain_loss_db": {
        "Probes": wording.pilots,
        "Mean loss\n(dB)": _with_interval("gain_loss_db"),
        **_STANDING,
        "Top-1": lambda result: f"{1 - result['tep']:.0%}",
        "Top-K": _shown("top_k_accuracy", ".0%"),
        "Within\n1 dB": _shown("within_1_db", ".0%"),
        "Rate\nshare": _shown("rate_share", ".3f"),
    },
}
_BLOCKAGE: Columns = {
    "Blockages": _shown("blockages", "d"),
    "Seconds to\nrecover": _shown("blockage_recovery_seconds", ".2f"),
    "Beam switches\nper s": _shown("beam_switches_per_second", ".1f"),
    "Panel switches\nper s": _shown("panel_switches_per_second", ".1f"),
}
_DETAILS: tuple[Columns, ...] = (
    {
        "TEP, counted\n[95% interval]": lambda r: "{:.4f} [{:.4f}, {:.4f}]".format(
            r["tep"], *r["tep_ci95"]
        ),
        "Within\n1 bin": _shown("within_one_bin", ".1%"),
        "Top-K": _shown("top_k_accuracy", ".1%"),
        "Within\n1 dB": _shown("within_1_db", ".1%"),
        "Pilot\noverhead": _shown("pilot_overhead", ".1%"),
        "Probes\nsaved": _shown("probes_saved", ".0%"),
    },
    {
        "Mean\nloss": _shown("gain_loss_db", ".2f"),
        "95%\nloss": _shown("gain_loss_db_p95", ".1f"),
        "In\nsight": _shown("gain_loss_db_los", ".2f"),
        "Out of\nsight": _shown("gain_loss_db_nlos", ".2f"),
        "Switches\nper TTI": _shown("beam_switches_per_tti", ".2f"),
        "Switches\nper s": _shown("beam_switches_per_second", ".1f"),
        "Out of\nlock": _shown("out_of_lock", ".1%"),
        "TTIs to\nrecover": _shown("median_ttis_to_recover", "g"),
    },
)


def footnotes(rows: Sequence[Result]) -> None:
    """What a reader needs beside a table: its units, its words and what differs between rows."""
    played = [row for row in rows if not row.get("world_changes")] or rows
    counts = " or ".join(dict.fromkeys(map(wording.units, played)))
    simulated = [row for row in played if row["interval_unit"] == "episode"]  # others get a warning
    about = [
        f"Intervals are 95%, over {counts}.",
        *dict.fromkeys(map(wording.few_units, simulated)),
        wording.tep_estimate(rows),
        *wording.legend(rows),
    ]
    paragraphs(" ".join(filter(None, about)), *wording.differences(rows))


def results(rows: list[Any], details: bool = False) -> None:
    rows = ranking.in_order(rows)
    table(rows, ["agent"], _MAIN[rows[0]["ranked_by"]])
    footnotes(rows)
    extra = [_BLOCKAGE] * any("blockages" in row or "panel_switches_per_tti" in row for row in rows)
    for columns in [*extra, *_DETAILS * details]:
        print()
        table(rows, ["agent"], columns)


def grid(rows: Sequence[Result], varied: Sequence[str]) -> None:
    table(rows, [*varied, "agent"], dict(list(_MAIN[rows[0]["ranked_by"]].items())[:4]))
    footnotes(rows)


def rates(rows: Sequence[Result]) -> None:
    table(
        rows, ["num_beams", "agent"], {"Net rate (bit/s/Hz)": _with_interval("spectral_efficiency")}
    )
    paragraphs(f"Intervals are 95%, over {wording.units(rows[0])}.", *wording.differences(rows))


def benchmark(result: Benchmark, named: Collection[str] = ()) -> None:
    """The leaders, the user's agents and the baselines that the user named."""
    paragraphs(wording.suite_title(result.about), "")
    _tasks(result.tasks, named)
    _overall(result, named)


def _overall(result: Benchmark, named: Collection[str]) -> None:
    entries = result.overall()
    chosen = [each for each in entries if not each["is_baseline"] or each["agent"] in named]
    widely_played = [each for each in entries if 2 * len(each["tasks"]) > len(result.tasks)]
    if not (rows := chosen or widely_played):
        return
    columns: Columns = {
        textwrap.fill(heading, 16): partial(wording.overall_cell, key=key)
        for key, heading in wording.OVERALL_HEADINGS.items()
    }
    counted = [
        row
        | {
            "agent": wording.overall_label(row),
            "Tasks": f"{len(row['tasks'])} of {len(result.tasks)}",
        }
        for row in rows
    ]
    print()
    table(counted, ["agent", "Tasks"], columns)
    paragraphs(wording.OVERALL_NOTE, *wording.feedback_notes(rows))


def _tasks(by_name: Mapping[str, Any], named: Collection[str]) -> None:
    rows = [
        {**result, "Task": name}
        for name, task in by_name.items()
        for place, result in enumerate(task["results"])
        if place == 0 or not result["is_baseline"] or result["agent"] in named
    ]
    columns: Columns = {
        "Tracker": wording.tracker,
        "Kind": wording.side,
        "Pilots": wording.pilots,
        "Measure": lambda row: wording.SHORT_NAMES[row["ranked_by"]],
        "Result": lambda row: wording.with_interval(row, row["ranked_by"]),
        **_STANDING,
        "Interval\nover": wording.units,
    }
    table(rows, ["Task", "agent"], columns)
    notes = [
        " ".join(["Intervals are 95%.", *wording.legend(rows)]),
        *wording.differences(rows, but=["estimator"]),
    ]
    if hidden := sum(len(task["results"]) for task in by_name.values()) - len(rows):
        notes.append(f"Not shown here: {hidden} more of the baselines' rows. report.html has all.")
    for name, task in by_name.items():
        if estimate := wording.tep_estimate(task["results"]):
            notes.append(f"{name}: {estimate}")
    if any(wording.lacking_estimate(task["results"]) for task in by_name.values()):
        notes.append("For narrower intervals, leave such rows out with `beam-env report --agents`.")
    paragraphs(*notes)
    for name, task in by_name.items():
        for agent, reason in task["cannot_play"].items():
            print(f"{agent} {wording.refusal(task, agent)} {name}: {reason}")
