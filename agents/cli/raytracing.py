"""The raytrace command."""

import shlex
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

import beam_env
from agents.benchmark.contestant import literal
from agents.cli import printing
from agents.cli.outputs import writable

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
    try:
        with printing.progress_bar("Tracing") as progress:
            drives = beam_env.raytrace(
                scene,
                writable(output, (".npz",)),
                sites=literal(sites),
                routes=literal(routes),
                seed=seed,
                frequency_hz=frequency_hz,
                speed_m_per_s=literal(speed_m_per_s),
                period_s=period_s,
                length_m=length_m,
                reach_m=reach_m,
                site_height_m=site_height_m,
                user_height_m=user_height_m,
                num_rays=num_rays,
                max_depth=max_depth,
                num_samples=num_samples,
                scattering=scattering,
                area_m=literal(area_m) if area_m else None,
                progress=progress,
                command=shlex.join(["beam-env", *context.obj]),
            )
    except KeyboardInterrupt:
        printing.note("Interrupted. Finished drives are kept, and the same command resumes")
        raise
    assert drives.los is not None
    printing.note(
        f"Wrote {len(drives)} drives to {output}: {len(drives.los):,} positions, "
        f"{drives.los.mean():.0%} of them in line of sight"
    )
