"""The generate command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

import beam_env
from agents.cli import printing
from agents.cli.outputs import writable
from beam_env.recordings import GenerationInterrupted

_NO_OPTIONS = ("scenario", "output", "help_all")


def generate(
    *,
    context: Context,
    scenario: Annotated[
        str, Argument(help="uma or umi: the urban macro cell, or the street canyon")
    ],
    output: Annotated[Path, Option(help="The drives file to write")] = Path("drives.npz"),
    tracks: Annotated[int, Option(help="How many. Each is a drop of its own")] = 100,
    positions: Annotated[int, Option(help="Of each track")] = 24,
    speed_m_per_s: Annotated[float, Option(help="The default is 30 km/h")] = 30 / 3.6,
    frequency_hz: Annotated[float, Option(help="The carrier")] = 30e9,
    period_s: Annotated[float, Option(help="Time between positions")] = 0.16,
    seed: Annotated[int, Option(help="The shipped sets have the seeds 1, 2 and 3")] = 0,
) -> None:
    """Make straight tracks on the channel of TR 38.901, as drives. Needs the tr38901 extra."""
    options = {name: context.params[name] for name in context.params if name not in _NO_OPTIONS}
    output = writable(output, (".npz",))
    try:
        with printing.progress_bar("Generating") as progress:
            drives = beam_env.generate(scenario.lower(), progress=progress, **options)
    except GenerationInterrupted as stop:
        if stop.finished is not None:
            stop.finished.save(output)
            printing.note(f"Interrupted. {output} holds {len(stop.finished)} finished tracks")
        raise
    drives.save(output)
    assert drives.los is not None
    printing.note(
        f"Wrote {len(drives)} tracks to {output}: {len(drives.los):,} positions, "
        f"{drives.los.mean():.0%} of them in line of sight"
    )
