"""The command `generate`, which simulates moving users on the channel model of 3GPP TR 38.901.

Each track is one user on a straight line, and is stored as one drive of a drives file, which the
envs can replay. The function's docstring is its help text.
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

import beam_env
from agents.cli import printing
from agents.cli.outputs import writable
from beam_env.recordings import GenerationInterrupted

# Every other parameter of the command is passed on to `beam_env.generate` under its own name.
_NOT_PASSED_ON = ("scenario", "output", "help_all")


def generate(
    *,
    context: Context,
    scenario: Annotated[
        str, Argument(help="uma for the urban macrocell, or umi for the urban street canyon")
    ],
    output: Annotated[Path, Option(help="The drives file to write")] = Path("drives.npz"),
    tracks: Annotated[
        int, Option(help="The number of tracks, each with an independent channel")
    ] = 100,
    positions: Annotated[int, Option(help="The number of positions along each track")] = 24,
    speed_m_per_s: Annotated[float, Option(help="The user's speed. The default is 30 km/h")] = 30
    / 3.6,
    frequency_hz: Annotated[float, Option(help="The carrier frequency")] = 30e9,
    period_s: Annotated[float, Option(help="The time between positions")] = 0.16,
    seed: Annotated[
        int, Option(help="The seed of the tracks. The shipped data sets use 1, 2 and 3")
    ] = 0,
) -> None:
    """Simulate users on straight tracks in the channel of TR 38.901. Needs the tr38901 extra."""
    options = {name: context.params[name] for name in context.params if name not in _NOT_PASSED_ON}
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
    # `los` says for each position of all tracks whether it has line of sight.
    assert drives.los is not None
    printing.note(
        f"Wrote {len(drives)} tracks to {output}: {len(drives.los):,} positions, "
        f"{drives.los.mean():.0%} of them in line of sight"
    )
