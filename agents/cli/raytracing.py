"""The command `raytrace`, which computes the rays along users' routes through a 3D scene.

A site is a base station, and a drive is one passage of a user along a route past it. The function's
docstring is its help text.
"""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

import beam_env
from agents.benchmark.running.contestant import literal
from agents.cli import printing
from agents.cli.outputs import writable

# Every other parameter of the command is passed on to `beam_env.raytrace` under its own name.
_NOT_PASSED_ON = ("scene", "output", "help_all")
# An option that only --help-all shows.
_advanced = partial(Option, rich_help_panel="Advanced")


def raytrace(
    *,
    context: Context,
    scene: Annotated[str, Argument(help="A scene of Sionna RT, such as munich, or a Mitsuba file")],
    output: Annotated[Path, Option(help="The drives file to write")] = Path("drives.npz"),
    sites: Annotated[
        str,
        Option(help="The number of base stations to place at random, or a file that lists them"),
    ] = "4",
    routes: Annotated[
        str, Option(help="The number of random routes per base station, or a file of waypoints")
    ] = "8",
    seed: Annotated[
        int, Option(help="The seed of the base stations, the routes and the ray tracer")
    ] = 0,
    frequency_hz: Annotated[float, Option(help="The carrier frequency")] = 28e9,
    speed_m_per_s: Annotated[
        str, Option(help="The users' speed, or the lowest and the highest speed")
    ] = "8,17",
    period_s: Annotated[float, Option(help="The time between positions")] = 0.08,
    length_m: Annotated[float, _advanced(help="The typical length of a random route")] = 90.0,
    reach_m: Annotated[
        float, _advanced(help="The greatest distance of a random route from its base station")
    ] = 130.0,
    site_height_m: Annotated[
        float, _advanced(help="The base station's height above ground")
    ] = 10.0,
    user_height_m: Annotated[float, _advanced(help="The user's height above ground")] = 1.5,
    num_rays: Annotated[int, _advanced(help="The number of rays to store for each position")] = 12,
    max_depth: Annotated[
        int, _advanced(help="The most reflections and other interactions of one ray")
    ] = 3,
    num_samples: Annotated[
        int, _advanced(help="The number of rays launched to find the paths")
    ] = 100_000,
    scattering: Annotated[
        float, _advanced(help="The coefficient of diffuse scattering, or 0 for none")
    ] = 0.0,
    area_m: Annotated[
        str, _advanced(help="The area for random base stations and routes, as xmin,ymin,xmax,ymax")
    ] = "",
) -> None:
    """Ray-trace users' routes through a 3D scene, for --env scene. Needs the raytrace extra."""
    options = {name: context.params[name] for name in context.params if name not in _NOT_PASSED_ON}
    # These flags arrive as text, since each can hold a number, several numbers or a file's name.
    texts = {"sites": sites, "routes": routes, "speed_m_per_s": speed_m_per_s}
    options |= {name: literal(text) for name, text in texts.items()}
    options |= {"area_m": literal(area_m or "none"), "command": printing.command_line(context)}
    try:
        with printing.progress_bar("Tracing") as progress:
            output = writable(output, (".npz",))
            drives = beam_env.raytrace(scene, output, progress=progress, **options)
    except KeyboardInterrupt:
        printing.note("Interrupted. Finished drives are kept, and the same command resumes")
        raise
    # `los` says for each position of all drives whether it has line of sight.
    assert drives.los is not None
    printing.note(
        f"Wrote {len(drives)} drives to {output}: {len(drives.los):,} positions, "
        f"{drives.los.mean():.0%} of them in line of sight"
    )
