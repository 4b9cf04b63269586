"""A hook of MkDocs that typesets the manual's equations when the site is built.

They become MathML, which browsers draw by themselves, so the site needs no script or web font.
"""

import html
import re
from typing import Any

from latex2mathml.converter import convert

# pymdownx.arithmatex writes an equation as \(...\) in a span, or as \[...\] in a div.
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_BAR = re.compile(r"<mo([^>]*>&#x0007C;</mo>)")
_FUNCTION = re.compile(r"<mi>(cos|sin|exp|log)</mi>")


def _typeset(match: re.Match[str]) -> str:
    tag, latex = match.groups()
    mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
    # Browsers space a bar like an operator, and leave no room round a name such as cos.
    mathml = _BAR.sub(r'<mo lspace="0" rspace="0"\1', mathml)
    return _FUNCTION.sub(r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)


def on_page_content(content: str, **_: Any) -> str:
    """Replace each equation in a page's HTML. MkDocs calls the function of this name."""
    return _EQUATION.sub(_typeset, content)
