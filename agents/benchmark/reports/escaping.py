"""Escapes any text, such as a user's label, so that pdfLaTeX sets it without extra packages."""

import unicodedata

# The LaTeX for characters that it would otherwise read as commands, or set wrongly.
_SPECIAL = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    # At the start of a table's row, these two would become part of the line break before them.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "ß": r"\ss{}",
}
# The LaTeX accent for each of Unicode's combining marks.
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
    """The LaTeX for one character, or None if pdfLaTeX cannot set it."""
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if letter in _SPECIAL or letter.isascii():
        return _SPECIAL.get(letter, letter if letter.isprintable() else " ")
    if base in _GREEK:
        # Unicode spells the name of λ without a b.
        name = unicodedata.name(base).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name}$"
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return None


def with_code_points(text: str) -> str:
    """Replace each character that pdfLaTeX cannot set by its code point, as in '[U+4E2D]'."""
    letters = unicodedata.normalize("NFC", text)
    return "".join(each if _letter(each) else f"[U+{ord(each):04X}]" for each in letters)


def escape(text: str) -> str:
    """The LaTeX source that prints this text literally."""
    source = "".join(filter(None, map(_letter, with_code_points(text))))
    return source.replace("--", "-{}-{}")  # LaTeX would join two hyphens into a dash
