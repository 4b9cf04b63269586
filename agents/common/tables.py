"""Tables as text, as HTML and as CSV. Users' text stays text in each."""

import csv
import html
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from beam_env.common import files

Columns = dict[str, Callable[[Any], Any]]  # by heading, what gives an entry's cell
WIDTH = 80


@dataclass(frozen=True)
class Table:
    entries: Sequence[Any]
    labels: Columns  # the leading columns, whose text may fold
    columns: Columns
    style: Callable[[Any], str] = lambda entry: ""  # an entry's class in HTML

    def _cells(self) -> list[list[Any]]:
        shown = [*self.labels.values(), *self.columns.values()]
        return [[show(entry) for show in shown] for entry in self.entries]

    def __str__(self) -> str:
        import rich.table
        from rich import box, console, text

        cells = [list(map(str, line)) for line in self._cells()]
        drawn = rich.table.Table(
            box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True
        )
        for heading in self.labels:
            drawn.add_column(text.Text(heading), overflow="fold")
        room = WIDTH  # for the labels
        for place, heading in enumerate(self.columns, len(self.labels)):
            width = max([6, *(len(line[place]) for line in cells)])
            folded = textwrap.fill(heading, width, break_long_words=False)
            room -= 2 + max([width, *map(len, folded.splitlines())])
            drawn.add_column(text.Text(folded), justify="right", no_wrap=True)
        for line in cells:
            drawn.add_row(*map(text.Text, line))
        screen = console.Console(color_system=None, force_jupyter=False)
        # In a file, a table keeps to the usual width where short labels need hardly fold for it.
        is_narrow = len(self.labels) == 1 and all(len(line[0]) <= 20 for line in cells)
        lacking = max((len(word) for line in cells for word in line[0].split()), default=0) - room
        is_narrow &= lacking <= len(self.columns)
        if is_narrow and lacking > 0:
            drawn.padding = 0  # which leaves one space between columns in place of two
        screen.width = screen.width if screen.is_terminal else WIDTH if is_narrow else 200
        with screen.capture() as captured:
            screen.print(drawn)
        return captured.get()

    def html(self) -> str:
        def text(cell: Any) -> str:
            return ("<b>{}</b>" if isinstance(cell, Bold) else "{}").format(html.escape(str(cell)))

        # A cell carries its heading, for screens too narrow for columns.
        forms = [("th", 'scope="row"')] * len(self.labels)
        forms += [("td", f'data-heading="{text(heading)}"') for heading in self.columns]
        body = "".join(
            f'<tr class="{self.style(entry)}">'
            + "".join(f"<{x} {y}>{text(z)}</{x}>" for (x, y), z in zip(forms, line, strict=True))
            + "</tr>"
            for entry, line in zip(self.entries, self._cells(), strict=True)
        )
        headings = "".join(f'<th scope="col">{text(x)}</th>' for x in (*self.labels, *self.columns))
        head = f"<thead><tr>{headings}</tr></thead>"
        return f'<div class="scroll"><table>{head}<tbody>{body}</tbody></table></div>'


class Bold(str):
    """A cell that stands out in HTML."""


class Page(list[Table | str]):
    """Tables and paragraphs."""

    def __str__(self) -> str:
        fill = textwrap.TextWrapper(WIDTH, break_long_words=False, break_on_hyphens=False).fill
        parts = (fill(part) if isinstance(part, str) else f"\n{part}" for part in self)
        return "\n".join(parts).replace("\n\n\n", "\n\n").strip("\n")

    def html(self) -> str:
        return "".join(
            f'<p class="quiet">{html.escape(part)}</p>' if isinstance(part, str) else part.html()
            for part in self
            if part
        )


class Shown:
    """`print` and notebooks show its page."""

    def _page(self) -> Page:
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self._page())

    def _repr_html_(self) -> str:
        return self._page().html()


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value


def _flatten(result: Mapping[str, Any]) -> dict[str, Any]:
    """Intervals become `_low` and `_high`; lists by TTI become `_tti_2`, `_tti_3` and so on."""
    flat: dict[str, Any] = {}
    later: dict[str, Any] = {}
    for key, value in result.items():
        name, by_tti, ending = key.partition("_by_tti")
        if by_tti:
            later |= {f"{name}_tti_{tti}{ending}": each for tti, each in enumerate(value or [], 2)}
        elif key == "share_losing_over_db":
            later |= {f"share_losing_over_{step}_db": share for step, share in value.items()}
        elif key.endswith("_changes"):
            flat[key] = "; ".join(f"{argument}={own}" for argument, own in value.items())
        elif key not in ("by_unit", "by_seed"):
            flat[key] = value
    row = {}
    for key, value in (flat | later).items():
        if key.endswith("_ci95"):
            row[f"{key}_low"], row[f"{key}_high"] = value or (None, None)
        else:
            row[key] = _cell(value)
    return row


def write_csv(path: files.PathLike, results: Sequence[Mapping[str, Any]]) -> None:
    rows = [_flatten(result) for result in results]
    with files.atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
