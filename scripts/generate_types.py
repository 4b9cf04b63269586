"""Write the envs' typed settings and signatures, from the arguments that their parts declare.

    python scripts/generate_types.py

A family is one kind of env. It is made of parts, each of which declares a few of its arguments.

Run it after you add, remove or change an env argument. mypy and editors read code without running
it, so they need the arguments spelt out in records.py and signatures.py, in beam_env/envs/typed. A
test fails while those files are out of date.
"""

import collections
import inspect
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from beam_env.common import files
from beam_env.envs import FAMILIES, Family
from beam_env.envs.documenting import arguments_of
from beam_env.envs.parts.base import FIELDS

FOLDER = Path(__file__).parents[1] / "beam_env/envs/typed"
NOTICE = "scripts/generate_types.py writes this file from the parts' declarations. Do not edit it."


class Source:
    """The text of one generated module, which collects the imports that its types need."""

    def __init__(self, docstring: str, imports: list[str]) -> None:
        self.docstring = docstring
        self.imports = set(imports)
        self.lines: list[str] = []

    def type_name(self, annotation: Any) -> str:
        """A type as source code, such as `Drives | None`."""

        def import_it(dotted: re.Match[str]) -> str:
            module, name = dotted.groups()
            self.imports.add(f"from {module} import {name}")
            return name

        text = (
            annotation.__qualname__ if annotation in (int, float, bool, str) else repr(annotation)
        )
        if inspect.isclass(annotation) and annotation.__module__ != "builtins":
            text = f"{annotation.__module__}.{annotation.__qualname__}"
        # Shorten each dotted name, such as `package.module.Class`, and import its class.
        return re.sub(r"([a-z_][\w.]*)\.([A-Z]\w*)", import_it, text)

    def text(self, path: Path) -> str:
        """The whole module, as ruff sorts and formats it."""
        header = [f'"""{self.docstring}\n\n{NOTICE}\n"""', "", *sorted(self.imports)]
        text = "\n".join([*header, *self.lines]) + "\n"
        for command in (["check", "--fix-only", "--select", "I"], ["format"]):
            ruff = [
                sys.executable,
                "-m",
                "ruff",
                *command,
                "--quiet",
                "--stdin-filename",
                str(path),
            ]
            text = subprocess.check_output(ruff, input=text, text=True, encoding="utf-8")
        return text


def class_prefix(family: Family[Any]) -> str:
    """`MultiPath` for the family "multi-path"."""
    return family.name.title().replace("-", "")


def records() -> Source:
    """A record of each family's settings, and the dataclass that merges them."""
    source = Source(
        "The typed settings of each family of env, with its arguments as checked and loaded.",
        [
            "from dataclasses import dataclass",
            "from typing import Any",
            "from beam_env.envs.typed.core import CoreSettings",
        ],
    )
    types_of_name = collections.defaultdict(set)
    for family in FAMILIES.values():
        source.lines.append(f"class {class_prefix(family)}Settings(CoreSettings):")
        source.lines.append(f'    """The settings of `{family.env_id}`."""\n')
        for name, field in family.fields.items():
            type_name = source.type_name(field.type)
            # Such an argument may also list one value for each user.
            if name in family.per_user:
                type_name = f"{type_name} | tuple[{type_name}, ...]"
            types_of_name[name].add(type_name)
            source.lines.append(f"    {name}: {type_name}")

    bases = ", ".join(f"{class_prefix(family)}Settings" for family in FAMILIES.values())
    source.lines += [
        "@dataclass(frozen=True, kw_only=True)",
        f"class MergedSettings({bases}):",
        '    """The arguments of all families together, for code that serves every env.\n',
        "    An argument that an env's family lacks is at its default. One whose type differs",
        '    between the families is `Any` here.\n    """\n',
    ]
    for name, type_names in sorted(types_of_name.items()):
        type_name = type_names.pop() if len(type_names) == 1 else "Any"
        source.lines.append(f"    {name}: {type_name} = {FIELDS[name].default!r}")
    return source


def signatures() -> Source:
    """For each env class, a base class that only shows its arguments to an editor."""
    source = Source(
        "The arguments of each env class, for editors and type checkers.\n\n"
        "These base classes are empty at run time, when `documenting.py` sets the same signatures.",
        ["from typing import TYPE_CHECKING"],
    )
    for family in FAMILIES.values():
        for is_vector in (False, True):
            parameters = ["self", "*"]
            for each in arguments_of(family, is_vector):
                type_name = source.type_name(each.accepts)
                if each.name in family.per_user:
                    source.imports.add("from collections.abc import Sequence")
                    type_name = f"{type_name} | Sequence[{type_name}]"
                parameter = f"{each.name}: {type_name} = {each.default!r}"
                # `num_envs` goes before the `*`, since it alone may be passed by position.
                parameters.insert(1 if each.name == "num_envs" else len(parameters), parameter)
            env_class = family.vector_class_name if is_vector else family.class_name
            source.lines += [
                f"class {class_prefix(family)}{'Vector' if is_vector else ''}Signature:",
                f'    """The arguments of `{env_class}`."""',
                "    if TYPE_CHECKING:",
                f"        def __init__({', '.join(parameters)},) -> None: ...",
            ]
    return source


def generated() -> dict[Path, str]:
    """The text that each file should have."""
    sources = {FOLDER / "records.py": records(), FOLDER / "signatures.py": signatures()}
    return {path: source.text(path) for path, source in sources.items()}


if __name__ == "__main__":
    for path, text in generated().items():
        with files.atomic(path) as scratch:
            scratch.write_text(text, "utf-8")
        print(f"Wrote {path}")
