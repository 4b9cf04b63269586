"""Turns docstrings and values into Markdown that reads alike on the site and in the repository."""

import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

_DOCS = Path(__file__).parents[2] / "docs"
_WIDTH = 120
# In a docstring of Google's style: a heading such as "Args:", and one "name: meaning" under it.
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n", re.MULTILINE)
_ENTRY = re.compile(r"^([*\w]+):(.*(?:\n +.*)*)", re.MULTILINE)
_PAGE_PATH = re.compile(r"\bdocs/([\w/-]+\.md)")


def paragraph(text: str) -> str:
    """Wrap a text to the width of the manual's other pages."""
    words = " ".join(text.split())
    return textwrap.fill(words, _WIDTH, break_on_hyphens=False, break_long_words=False)


def names(items: Iterable[Any]) -> str:
    """List names as code, with commas between them."""
    return ", ".join(f"`{item}`" for item in items)


def literal(value: Any) -> str:
    """Write a value as code, as a user would type it in Python."""
    if isinstance(value, str):
        return f"`{json.dumps(value)}`"
    if isinstance(value, float):
        return f"`{value:g}`"
    return f"`{value!r}`".replace("'", '"')


def keywords(values: Mapping[str, Any]) -> str:
    """List values as the keyword arguments of a call."""
    return names(f"{name}={literal(value).strip('`')}" for name, value in values.items())


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Make a table. A cell may have line breaks and vertical bars."""

    def line(cells: Sequence[str]) -> str:
        texts = [" ".join(cell.split()).replace("|", "\\|") for cell in cells]
        return f"| {' | '.join(texts)} |"

    return "\n".join([line(headings), "|---" * len(headings) + "|", *map(line, rows)])


def link(page: str) -> str:
    """Link to a page of docs/ by its title. Every generated page lies one folder below docs/."""
    title = re.findall(r"^# (.*)", (_DOCS / page).read_text("utf-8"), re.MULTILINE)[0]
    return f"[{title}](../{page})"


def sections(documented: Any) -> dict[str, str]:
    """Split an object's own docstring by Google's headings. The text before them has the key ""."""
    first, *rest = _SECTION.split(inspect.cleandoc(documented.__doc__ or ""))
    bodies = [textwrap.dedent(body).strip() for body in rest[1::2]]
    return {"": first.strip(), **dict(zip(rest[::2], bodies, strict=True))}


def description(documented: Any, level: int = 2) -> str:
    """The free text of a docstring, whose own `##` headings are moved to the given level."""
    text = _PAGE_PATH.sub(lambda path: link(path[1]), sections(documented)[""])
    return re.sub(r"^## (.*)\n+", "#" * level + r" \1\n\n", text, flags=re.MULTILINE)


def meanings(documented: Any) -> Mapping[str, str]:
    """The text of each entry under a docstring's `Args:`, by name."""
    return dict(_ENTRY.findall(sections(documented).get("Args", "")))


def arguments(documented: Any) -> str:
    """A table of the entries under a docstring's `Args:`, with the defaults of its signature."""
    defaults = {
        name: literal(each.default)
        for name, each in inspect.signature(documented).parameters.items()
        if each.default is not each.empty
    }
    rows = [
        (f"`{name}`", defaults.get(name, ""), text) for name, text in meanings(documented).items()
    ]
    return table(("Argument", "Default", "Meaning"), rows)


def example(documented: Any) -> list[str]:
    """A docstring's example as a block of code, if it has one.

    The block is marked `pycon`, which the tests of the pages skip. It already runs as a doctest.
    """
    code = sections(documented).get("Example")
    return [f"```pycon\n{code}\n```"] if code else []


def headed_part(documented: Any, level: int = 2) -> str:
    """A docstring from its first `##` heading on. What comes before is for readers of the code."""
    text = description(documented, level)
    return text[text.index("\n##") + 1 :]
