"""A benchmark as a booktabs table that plain pdfLaTeX can set."""

import unicodedata
from typing import Any

from agents.benchmark import ranking, wording

_SPECIAL = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "[": "{[}",  # or one that starts a row would be the argument of the line break before it
    "*": "{*}",
    "±": r"$\pm$",
    "ß": r"\ss{}",
}
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0308": '"',
    "\u0327": "c",
    "\u030c": "v",
}
_GREEK = dict(
    zip(
        "αβγδεζηθκλμνξπρστφχψω",
        [
            "alpha",
            "beta",
            "gamma",
            "delta",
            "epsilon",
            "zeta",
            "eta",
            "theta",
            "kappa",
            "lambda",
            "mu",
            "nu",
            "xi",
            "pi",
            "rho",
            "sigma",
            "tau",
            "phi",
            "chi",
            "psi",
            "omega",
        ],
        strict=True,
    )
)
_TASKS_PER_TABLE = 4


def _letter(letter: str) -> str:
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if letter in _SPECIAL or letter.isascii():
        return _SPECIAL.get(letter, letter if letter.isprintable() else " ")
    if base in _GREEK:
        return f"$\\{_GREEK[base]}$"
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(letter):04X}]"


def escape(text: str) -> str:
    """Text as text. A letter that pdfLaTeX lacks appears as its code point."""
    return "".join(map(_letter, unicodedata.normalize("NFC", text))).replace("--", "-{}-{}")


def _cell(result: dict[str, Any] | None) -> str:
    if result is None:
        return "--"
    text = escape(wording.with_interval(result, result["ranked_by"]).replace(" ±", "±"))
    return f"\\textbf{{{text}}}" if ranking.leads(result) else text


def _tabular(tasks: dict[str, Any]) -> list[str]:
    rows = [
        ["", *map(escape, tasks)],
        ["Agent", *(wording.SHORT_NAMES[t["metric"]] for t in tasks.values())],
    ]
    rows += [
        [escape(agent), *map(_cell, results)] for agent, results in wording.by_agent(tasks).items()
    ]
    lines = [" & ".join(row) + r" \\" for row in rows]
    columns = "l" + "r" * len(tasks)
    return [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        *lines[:2],
        r"\midrule",
        *lines[2:],
        r"\bottomrule",
        r"\end{tabular}",
    ]


def table(title: str, tasks: dict[str, Any]) -> str:
    caption = (
        f"{escape(title)}. Means with half of their 95\\% interval. Bold is best or tied with the "
        "best. Rows named told are given the truth, and are not ranked."
    )
    lines = [
        r"% Needs \usepackage{booktabs}",
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{caption}}}",
    ]
    entries = list(tasks.items())
    for first in range(0, len(entries), _TASKS_PER_TABLE):
        lines += [*_tabular(dict(entries[first : first + _TASKS_PER_TABLE])), r"\par\medskip"]
    return "\n".join([*lines, r"\end{table*}", ""])
