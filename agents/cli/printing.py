"""Tables on standard output; progress and notes on standard error."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

Result = Mapping[str, Any]
_Columns = dict[str, Callable[[Result], str]]


def note(message: str) -> None:
    Console(stderr=True).print(Text(message), soft_wrap=True)


def as_json(content: Any) -> None:
    print(json.dumps(content, allow_nan=False))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _interval(result: Result, key: str) -> str:
    if result[key] is None:
        return "-"
    limits = result[f"{key}_ci95"]
    if not limits:
        return f"{result[key]:.4f}"
    half = (limits[1] - limits[0]) / 2
    digits = 4 if half == 0 or half >= 1e-4 else 5 if half >= 1e-5 else 6
    return f"{result[key]:.{digits}f} ±{half:.{digits}f}"


def _duration(seconds: float) -> str:
    return f"{seconds * 1e6:.0f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"


_MAIN: _Columns = {
    "Pilots": lambda r: str(r["pilots_per_tti"]),
    "TEP, counted\n[95% interval]": lambda r: "{:.4f} [{:.4f}, {:.4f}]".format(
        r["tep"], *r["tep_ci95"]
    ),
    "TEP, low-\nvariance": lambda r: _interval(r, "tep_low_variance"),
    "Paired gap\nto best": lambda r: (
        "best" if r["agent"] == r["best_agent"] else _interval(r, "tep_minus_best")
    ),
}
_LINK: _Columns = {
    "Gain loss\n(dB)": lambda r: f"{r['gain_loss_db']:.2f}",
    "Net rate\n(b/s/Hz)": lambda r: f"{r['spectral_efficiency']:.2f}",
    "Out of\nlock": lambda r: f"{r['out_of_lock']:.1%}",
    "TTIs to\nrecover": lambda r: str(int(r["median_ttis_to_recover"] or 0) or "-"),
    "Time per\ndecision": lambda r: _duration(r["seconds_per_decision"]),
}
_DETAILS: _Columns = {
    "Within\n1 bin": lambda r: f"{r['within_one_bin']:.1%}",
    "Top-K": lambda r: f"{r['top_k_accuracy']:.1%}",
    "Within\n1 dB": lambda r: f"{r['within_1_db']:.1%}",
    "Pilot\noverhead": lambda r: f"{r['pilot_overhead']:.1%}",
}


def _table(rows: Sequence[Result], labels: Sequence[str], columns: _Columns) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for label in labels:
        table.add_column("Agent" if label == "agent" else label, overflow="fold")
    for heading in columns:
        table.add_column(Text(heading), justify="right", no_wrap=True)
    for row in rows:
        cells = [str(row[label]) for label in labels] + [show(row) for show in columns.values()]
        table.add_row(*map(Text, cells))
    console = Console()
    console.width = console.width if console.is_terminal else 200
    console.print(table)
    console.print()


def results(rows: Sequence[Result], varied: Sequence[str] = ()) -> None:
    _table(rows, [*varied, "agent"], _MAIN)
    if not varied:
        # Apart, so that each fits a terminal of 80 columns.
        _table(rows, ["agent"], _LINK)
        _table(rows, ["agent"], _DETAILS)


def rates(rows: Sequence[Result]) -> None:
    column: _Columns = {"Net rate (bit/s/Hz)": lambda r: _interval(r, "spectral_efficiency")}
    _table(rows, ["num_beams", "agent"], column)
