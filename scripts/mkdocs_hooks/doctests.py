"""An extension of Griffe, which reads the docstrings for the API page, to show examples as code."""

import re
from typing import Any

import griffe


class ExamplesAsCode(griffe.Extension):
    """Griffe finds doctests only under `Examples:`, and would take `>>>` for a quotation."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Rename the heading `Example:` in an object's docstring."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
