"""Any text as plain pdfLaTeX can set it."""

import unicodedata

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
_GREEK = "αβγδεζηθκλμνξπρστφχψω"


def _letter(letter: str) -> str | None:
    """None if pdfLaTeX lacks it."""
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if letter in _SPECIAL or letter.isascii():
        return _SPECIAL.get(letter, letter if letter.isprintable() else " ")
    if base in _GREEK:
        name = unicodedata.name(base).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name}$"
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return None


def with_code_points(text: str) -> str:
    """A letter that pdfLaTeX lacks becomes its code point, which takes more room."""
    letters = unicodedata.normalize("NFC", text)
    return "".join(each if _letter(each) else f"[U+{ord(each):04X}]" for each in letters)


def escape(text: str) -> str:
    """Text as text."""
    return "".join(filter(None, map(_letter, with_code_points(text)))).replace("--", "-{}-{}")
