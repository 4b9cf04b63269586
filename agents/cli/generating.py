"""The command `generate`, which simulates users on the channel model of 3GPP TR 38.901.

It writes the rays along tracks as a drives file, or with `--case`, the beam powers of TR 38.843.
The envs can replay both. The function's docstring is its help text.
"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

import beam_env
from agents.cli import printing
from agents.cli.outputs import writable
from beam_env.recordings import GenerationInterrupted

# Every other parameter of the command is passed on to `beam_env.generate` under its own name.
_NOT_PASSED_ON = ("scenario", "output", "help_all")


def _contents(data: Any) -> str:
    """Say how many users and positions generated drives or powers hold."""
    # `los` says for each position of all users whether it has line of sight.
    if data.period is None:
        return f"{len(data.los):,} drops, {data.los.mean():.0%} of them in line of sight"
    return (
        f"{len(data):,} tracks with {len(data.los):,} positions, {data.los.mean():.0%} of them in "
        "line of sight"
    )


def generate(
    *,
    context: Context,
    scenario: Annotated[
        str, Argument(help="uma for the urban macrocell, or umi for the urban street canyon")
    ],
    case: Annotated[
        int | None,
        Option(
            help="Make the beam powers of TR 38.843 in place of rays: 1 for drops, which are "
            "independent users, or 2 for tracks"
        ),
    ] = None,
    output: Annotated[
        Path | None, Option(help="The file to write: drives.npz, or with --case, powers.npz")
    ] = None,
    tracks: Annotated[
        int, Option(help="The number of tracks, each with an independent channel")
    ] = 100,
    positions: Annotated[
        int, Option(help="The number of positions along each track. In case 2, the most")
    ] = 24,
    speed_m_per_s: Annotated[
        float, Option(help="The user's speed on a track. The default is 30 km/h")
    ] = 30 / 3.6,
    frequency_hz: Annotated[float, Option(help="The carrier frequency")] = 30e9,
    period_s: Annotated[float, Option(help="The time between a track's positions")] = 0.16,
    drops: Annotated[int, Option(help="The number of users in case 1")] = 10_000,
    site_distance_m: Annotated[
        float, Option(help="With --case, the distance between neighbouring base stations")
    ] = 200.0,
    indoor_fraction: Annotated[
        float | None,
        Option(help="The fraction of the users who are indoors: 0.8 in case 1, and 0 in case 2"),
    ] = None,
    site_beams: Annotated[
        str, Option(help="With --case, the grid of Set A, as columns by rows")
    ] = "8x4",
    wide_beams: Annotated[
        str, Option(help="With --case, the grid of wide beams that can serve as Set B")
    ] = "4x2",
    seed: Annotated[int, Option(help="The seed of the users. The shipped rays use 1, 2 and 3")] = 0,
) -> None:
    """Simulate users on TR 38.901's channel, as rays or as beam powers. Needs the tr38901 extra."""
    # A flag at its default is left out, since each case takes only some of them.
    options = {
        flag.name: context.params[flag.name]
        for flag in context.command.params
        if flag.name in context.params
        and flag.name not in _NOT_PASSED_ON
        and context.params[flag.name] != flag.default
    }
    output = writable(output or Path("drives.npz" if case is None else "powers.npz"), (".npz",))
    try:
        with printing.progress_bar("Generating") as progress:
            data = beam_env.generate(scenario.lower(), progress=progress, **options)
    except GenerationInterrupted as stop:
        if stop.finished is not None:
            stop.finished.save(output)
            printing.note(f"Interrupted. {output} holds the finished {_contents(stop.finished)}")
        raise
    data.save(output)
    printing.note(f"Wrote {output}: {_contents(data)}")
