"""The train command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from agents.cli import printing
from agents.cli.outputs import writable_folder
from beam_env import Settings


def _show(point: dict[str, Any]) -> None:
    printing.note(
        f"{point['steps']:>11,} steps {point['seconds']:>5.0f} s  validation TEP {point['tep']:.4f}"
        f", loss {point['gain_loss_db']:.2f} dB"
        + (f", share {point['rate_share']:.3f}" if "rate_share" in point else "")
    )


def train(
    *,
    context: Context,
    algo: Annotated[
        str, Option(help="ppo, sac, dqn, neural, neural-loss, recurrent or hybrid")
    ] = "ppo",
    steps: Annotated[int | None, Option(help="Env steps (default: a few minutes' worth)")] = None,
    seed: Annotated[int, Option(help="Seed of the training")] = 0,
    output: Annotated[Path | None, Option(help="Folder of the run (default runs/ALGO)")] = None,
    resume: Annotated[
        bool, Option("--resume", help="Continue from the folder's checkpoint")
    ] = False,
    reward: Annotated[
        str | None, Option(help="correct, confidence, bound, rate, loss or entropy")
    ] = None,
    training_settings: Settings,
) -> None:
    """Train a policy that `compare --agents` takes as a file. Needs the rl extra."""
    from agents import learning

    settings = training_settings
    if settings.rays is not None and not (context.params["rays"] or context.params["task"]):
        # The env's default drives are for testing.
        settings = settings.replace(
            rays=learning.training.usual_drives(algo), ray_site=context.params["ray_site"]
        )
    folder = writable_folder(output or Path("runs") / algo, *learning.training.FILES)
    try:
        with printing.progress_bar(f"Training {algo}") as progress:
            path = learning.train(
                algo,
                settings,
                output=folder,
                steps=steps,
                seed=seed,
                resume=resume,
                reward=reward,
                progress=progress,
                on_validation=_show,
                command=printing.command_line(context),
            )
    except KeyboardInterrupt:
        if (folder / learning.training.CHECKPOINT).exists():
            printing.note(f"Interrupted. Add --resume to continue from the checkpoint in {folder}")
        raise
    printing.note(f"Wrote {path}, with curve.png and curve.csv beside it")
