"""The export command."""

from pathlib import Path
from typing import Annotated

from typer import Option

import beam_env
from agents.cli import printing
from agents.cli.outputs import writable
from beam_env import Settings
from beam_env.common import checks
from beam_env.envs import EXPORT_SUFFIXES, save_export


def export(
    *,
    output: Annotated[Path, Option(help="The .npz or .mat file to write")] = Path("export.npz"),
    seed: Annotated[int, Option(help="Of the blockers and of a handset's turning")] = 0,
    drive_settings: Settings,
) -> None:
    """Write an env's channels, powers and best beams as arrays. The default env is scene.

    For the prediction env it writes the windows, and takes .csv too.
    """
    has_windows = drive_settings.family.forecasts
    writable(output, (*EXPORT_SUFFIXES, *[".csv"] * has_windows))
    if has_windows and seed:
        raise ValueError("The env itself fixes its windows. Pass --report-seed in place of --seed")
    arrays = beam_env.export(drive_settings, checks.whole("seed", seed, 0, 2**31))
    save_export(arrays, output)
    rows, values = ("windows", "targets") if has_windows else ("positions", "power")
    count, *_, beams = arrays[values].shape
    printing.note(f"Wrote {count:,} {rows}, with {beams} beams each, to {output}")
