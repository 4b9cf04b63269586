"""Tables of results as console text, as HTML and as CSV.

Labels come from users, so each format escapes them: they are never read as console markup, as HTML
or as a spreadsheet's formula.
"""

import csv
import html
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from beam_env.common import files

# Maps each column's heading to the function that computes its cell from an entry.
Columns = dict[str, Callable[[Any], Any]]
WIDTH = 80  # the usual width of printed text, in letters
_WIDE = 200  # the width for a table that does not fit into that
_MIN_HEADING_WIDTH = 6  # a heading is not folded into fewer letters, however short its cells
_COLUMN_GAP = 2
_SHORT_LABEL = 20  # a label up to this length may be wrapped to keep the usual width


@dataclass(frozen=True)
class Table:
    """A table with one row for each entry. `str` gives it as text, and `html` as HTML.

    Attributes:
        entries: The objects that the rows describe, such as the results of agents.
        labels: The leading columns, which name a row. They are aligned left, and may wrap.
        columns: The columns of values. They are aligned right, and never wrap.
        style: Gives the CSS class of an entry's row in HTML.
    """

    entries: Sequence[Any]
    labels: Columns
    columns: Columns
    style: Callable[[Any], str] = lambda entry: ""

    def _cells(self) -> list[list[Any]]:
        """The cells of each row, with the labels first."""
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
        room_for_labels = WIDTH
        for place, heading in enumerate(self.columns, len(self.labels)):
            width = max((len(line[place]) for line in cells), default=0)
            folded = textwrap.fill(heading, max(width, _MIN_HEADING_WIDTH), break_long_words=False)
            room_for_labels -= _COLUMN_GAP + max([width, *map(len, folded.splitlines())])
            drawn.add_column(text.Text(folded), justify="right", no_wrap=True)
        for line in cells:
            drawn.add_row(*map(text.Text, line))

        # The table keeps to the usual width if its labels are short, and none of their words has to
        # be broken. Narrower gaps can make up for one missing letter per column.
        are_short = all(len(line[0]) <= _SHORT_LABEL for line in cells)
        longest_word = max((len(word) for line in cells for word in line[0].split()), default=0)
        missing_letters = longest_word - room_for_labels
        is_narrow = len(self.labels) == 1 and are_short and missing_letters <= len(self.columns)
        if is_narrow and missing_letters > 0:
            drawn.padding = 0  # this leaves one space between columns in place of two

        screen = console.Console(color_system=None, force_jupyter=False)
        width_in_file = WIDTH if is_narrow else _WIDE
        screen.width = screen.width if screen.is_terminal else width_in_file
        with screen.capture() as captured:
            screen.print(drawn)
        return captured.get()

    def html(self) -> str:
        """The table as an HTML fragment."""
        rows = "".join(map(self._html_row, self.entries))
        headings = "".join(
            f'<th scope="col">{_html_text(heading)}</th>'
            for heading in (*self.labels, *self.columns)
        )
        head = f"<thead><tr>{headings}</tr></thead>"
        return f'<div class="scroll"><table>{head}<tbody>{rows}</tbody></table></div>'

    def _html_row(self, entry: Any) -> str:
        """One entry's row. Each cell carries its heading, for screens too narrow for columns."""
        labels = "".join(
            f'<th scope="row">{_html_text(show(entry))}</th>' for show in self.labels.values()
        )
        values = "".join(
            f'<td data-heading="{_html_text(heading)}">{_html_text(show(entry))}</td>'
            for heading, show in self.columns.items()
        )
        return f'<tr class="{self.style(entry)}">{labels}{values}</tr>'


class Bold(str):
    """The text of a cell that HTML shows in bold. On the console it is plain text."""


def _html_text(cell: Any) -> str:
    """A cell's content, escaped for HTML."""
    text = html.escape(str(cell))
    return f"<b>{text}</b>" if isinstance(cell, Bold) else text


class Page(list[Table | str]):
    """A list of tables and paragraphs. `str` gives it as text, and `html` as HTML."""

    def __str__(self) -> str:
        fill = textwrap.TextWrapper(WIDTH, break_long_words=False, break_on_hyphens=False).fill
        parts = (fill(part) if isinstance(part, str) else f"\n{part}" for part in self)
        return "\n".join(parts).replace("\n\n\n", "\n\n").strip("\n")

    def html(self) -> str:
        """The page as an HTML fragment, without its empty paragraphs."""
        return "".join(
            f'<p class="quiet">{html.escape(part)}</p>' if isinstance(part, str) else part.html()
            for part in self
            if part
        )


class Shown:
    """A base for results that `print` and notebooks show as tables. Subclasses write `_page`."""

    def _page(self) -> Page:
        """The result's tables and text, from which both the plain and the HTML form are made."""
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self._page())

    def _repr_html_(self) -> str:
        """The page as HTML. Notebooks call this method to show a result."""
        return self._page().html()


def _csv_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value


def _flatten(result: Mapping[str, Any]) -> dict[str, Any]:
    """Turn an agent's nested result into one CSV row.

    An interval becomes two columns that end in `_low` and `_high`. A list with a value for each
    time slot (TTI) becomes the columns `_tti_2`, `_tti_3` and so on, since an agent first acts in
    the second TTI. The raw totals under `by_unit` and `by_seed` are left out.
    """
    leading: dict[str, Any] = {}
    trailing: dict[str, Any] = {}  # long series, which go to the end of the row
    for key, value in result.items():
        name, by_tti, ending = key.partition("_by_tti")
        if by_tti:
            trailing |= {
                f"{name}_tti_{tti}{ending}": each for tti, each in enumerate(value or [], 2)
            }
        elif key in ("share_losing_over_db", "share_under_snr_db"):
            stem = key.removesuffix("_db")
            trailing |= {f"{stem}_{step}_db": share for step, share in value.items()}
        elif key.endswith(("_changes", "_by_length")):  # their entries differ from row to row
            leading[key] = "; ".join(f"{entry}={own}" for entry, own in value.items())
        elif key not in ("by_unit", "by_seed"):
            leading[key] = value
    row = {}
    for key, value in (leading | trailing).items():
        if key.endswith("_ci95"):
            row[f"{key}_low"], row[f"{key}_high"] = value or (None, None)
        else:
            row[key] = _csv_cell(value)
    return row


def write_csv(path: files.PathLike, results: Sequence[Mapping[str, Any]]) -> None:
    """Write results as CSV, one to a row, with a column for every key that any of them has."""
    rows = [_flatten(result) for result in results]
    with files.atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
