"""The raytrace command."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

import beam_env
from agents.benchmark.running.contestant import literal
from agents.cli import printing
from agents.cli.outputs import writable

_NO_OPTIONS = ("scene", "output", "help_all")
_fine = partial(Option, rich_help_panel="Fine points")


def raytrace(
    *,
    context: Context,
    scene: Annotated[str, Argument(help="A scene of Sionna RT, such as munich, or a Mitsuba file")],
    output: Annotated[Path, Option(help="The drives file to write")] = Path("drives.npz"),
    sites: Annotated[str, Option(help="How many base stations to draw, or their table")] = "4",
    routes: Annotated[str, Option(help="How many drives to draw per site, or their table")] = "8",
    seed: Annotated[int, Option(help="Seed of the sites, the routes and the solver")] = 0,
    frequency_hz: Annotated[float, Option(help="The carrier")] = 28e9,
    speed_m_per_s: Annotated[str, Option(help="One speed, or the lowest and highest")] = "8,17",
    period_s: Annotated[float, Option(help="Time between positions")] = 0.08,
    length_m: Annotated[float, _fine(help="Typical length of a drawn route")] = 90.0,
    reach_m: Annotated[float, _fine(help="Its greatest distance from the site")] = 130.0,
    site_height_m: Annotated[float, _fine(help="Above the ground")] = 10.0,
    user_height_m: Annotated[float, _fine(help="Above the ground")] = 1.5,
    num_rays: Annotated[int, _fine(help="Rays kept per position, strongest first")] = 12,
    max_depth: Annotated[int, _fine(help="Most interactions of a ray")] = 3,
    num_samples: Annotated[int, _fine(help="Rays that the solver launches")] = 100_000,
    scattering: Annotated[float, _fine(help="Coefficient of diffuse scattering; 0 is none")] = 0.0,
    area_m: Annotated[str, _fine(help="Where to draw: lowest x,y, then highest x,y")] = "",
) -> None:
    """Ray-trace drives through a scene, for --env scene. Needs the raytrace extra."""
    options = {name: context.params[name] for name in context.params if name not in _NO_OPTIONS}
    spelt = {"sites": sites, "routes": routes, "speed_m_per_s": speed_m_per_s}
    options |= {name: literal(text) for name, text in spelt.items()}
    options |= {"area_m": literal(area_m or "none"), "command": printing.command_line(context)}
    try:
        with printing.progress_bar("Tracing") as progress:
            output = writable(output, (".npz",))
            drives = beam_env.raytrace(scene, output, progress=progress, **options)
    except KeyboardInterrupt:
        printing.note("Interrupted. Finished drives are kept, and the same command resumes")
        raise
    assert drives.los is not None
    printing.note(
        f"Wrote {len(drives)} drives to {output}: {len(drives.los):,} positions, "
        f"{drives.los.mean():.0%} of them in line of sight"
    )
