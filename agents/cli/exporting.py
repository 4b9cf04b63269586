"""The command `export`, which writes an env's data as arrays for other programs.

The function's docstring is its help text. The parameter `drive_settings` stands for the flags that
describe the env, which options.py declares.
"""

from pathlib import Path
from typing import Annotated, NamedTuple

from typer import Option

import beam_env
from agents.cli import printing
from agents.cli.outputs import writable
from beam_env import Settings
from beam_env.common import checks
from beam_env.envs import EXPORT_SUFFIXES, save_export


class _ExportLayout(NamedTuple):
    """What the export of one kind of env looks like.

    Attributes:
        suffixes: The formats in which it can be written.
        takes_seed: Whether --seed has an effect on it.
        entries: What its first axis counts, in the plural.
        powers: The name of its array of beam powers, shaped (entries, ..., beams).
    """

    suffixes: tuple[str, ...]
    takes_seed: bool
    entries: str
    powers: str


_POSITIONS = _ExportLayout(EXPORT_SUFFIXES, takes_seed=True, entries="positions", powers="power")
_WINDOWS = _ExportLayout(
    (*EXPORT_SUFFIXES, ".csv"), takes_seed=False, entries="windows", powers="targets"
)
# The prediction env measures "windows": a few reports, with the beam powers to predict from them.
# The layout of an env's export, by what its agents measure.
_LAYOUTS = {"pilots": _POSITIONS, "powers": _POSITIONS, "windows": _WINDOWS}


def export(
    *,
    output: Annotated[Path, Option(help="The .npz or .mat file to write")] = Path("export.npz"),
    seed: Annotated[int, Option(help="The seed of the blockers and of a handset's rotation")] = 0,
    drive_settings: Settings,
) -> None:
    """Write an env's channels, powers and best beams as arrays. The default env is scene.

    For the prediction env, it writes the inputs and targets of every prediction, and the file may
    also be a .csv.
    """
    layout = _LAYOUTS[drive_settings.family.measures]
    writable(output, layout.suffixes)
    if seed and not layout.takes_seed:
        raise ValueError("The env itself fixes its windows. Pass --report-seed in place of --seed")
    arrays = beam_env.export(drive_settings, checks.whole("seed", seed, 0, 2**31))
    save_export(arrays, output)
    count, *_, beams = arrays[layout.powers].shape
    printing.note(f"Wrote {count:,} {layout.entries}, with {beams} beams each, to {output}")
