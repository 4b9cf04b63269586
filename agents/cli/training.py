"""The command `train`, which trains a policy with one or several training seeds.

The function's docstring is its help text. The parameter `training_settings` stands for the flags
that describe the env, which options.py declares. In an end-to-end env, the policy gets no tracker
and chooses the data beam itself.
"""

from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from agents.cli import printing
from agents.cli.outputs import writable_folder
from beam_env import Settings
from beam_env.wrappers import end_to_end_task


def _show(point: dict[str, Any]) -> None:
    """Print one point of the learning curve. The TEP is the tracking error probability."""
    seed = f"Seed {point['seed']}:" if "seed" in point else ""
    # `rate_share` is the rate relative to that of an oracle which always uses the best beam.
    rate = f", relative rate {point['rate_share']:.3f}" if "rate_share" in point else ""
    printing.note(
        f"{seed}{point['steps']:>11,} steps {point['seconds']:>5.0f} s  "
        f"validation TEP {point['tep']:.4f}, loss {point['gain_loss_db']:.2f} dB{rate}"
    )


def train(
    *,
    context: Context,
    algo: Annotated[
        str,
        Option(
            help="The algorithm: ppo, sac, dqn, neural, neural-loss, recurrent or hybrid. With an "
            "--env such as EndToEnd/Narrow-v0, use ppo, recurrent-ppo, sac or dqn. To learn "
            "without a tracker in any other env, put end-to-end- before one of those four"
        ),
    ] = "ppo",
    steps: Annotated[
        int | None, Option(help="The env steps to train for (default: a few minutes' worth)")
    ] = None,
    seed: Annotated[int, Option(help="The seed of the training")] = 0,
    seeds: Annotated[
        int | None,
        Option(
            help="Train this many times, with seeds that count up from --seed. `compare --agents` "
            "scores the whole folder as one agent"
        ),
    ] = None,
    jobs: Annotated[
        int, Option(help="The number of processes for --seeds, or -1 for one per core")
    ] = -1,
    scheduler: Annotated[
        str | None, Option(help="The address of a Dask scheduler to train --seeds on")
    ] = None,
    output: Annotated[
        Path | None, Option(help="The folder to write to (default: runs/ALGO)")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Continue from the folder's checkpoint")
    ] = False,
    reward: Annotated[
        str | None,
        Option(
            help="The reward to train on: correct, confidence, bound, rate, loss, entropy, lead, "
            "rate-shortfall or gain-shortfall"
        ),
    ] = None,
    action: Annotated[
        str | None,
        Option(
            help="The form of an EndToEnd/ env's action: multi-discrete, box or discrete "
            "(default: box for sac, discrete for dqn, and otherwise multi-discrete)"
        ),
    ] = None,
    training_settings: Settings,
) -> None:
    """Train a policy, and save it as a file for `compare --agents`. Needs the rl extra."""
    from agents import learning
    from agents.learning.data.vec_env import needs_training_drives

    settings = training_settings
    flags = context.params
    is_end_to_end = bool(end_to_end_task(flags["env"]))
    algorithm = learning.training.algorithm_for(algo, is_end_to_end)
    if scheduler and seeds is None:
        raise ValueError("A scheduler shares out training seeds. Add --seeds, such as --seeds 5")
    has_chosen_drives = flags["rays"] or flags["task"] or is_end_to_end
    if needs_training_drives(settings) and not has_chosen_drives:
        # The env replays the test data by default, so switch it to training data. An env with a
        # survey of each base station (`survey_drives`) gets the set that is made for that.
        drives = (
            "sites-train" if settings.survey_drives else learning.training.usual_drives(algorithm)
        )
        settings = settings.replace(rays=drives, ray_site=flags["ray_site"])
    folder = writable_folder(output or Path("runs") / algo, *learning.training.FILES)
    run: dict[str, Any] = {"output": folder, "steps": steps, "seed": seed, "resume": resume}
    run |= {"reward": reward, "action": action}
    run |= {"on_validation": _show, "command": printing.command_line(context)}
    try:
        with printing.progress_bar(f"Training {algorithm}") as progress:
            run["progress"] = progress
            if seeds is None:
                path = learning.train(algorithm, settings, **run)
            else:
                run |= {"seeds": seeds, "jobs": jobs, "scheduler": scheduler}
                learning.train_seeds(algorithm, settings, **run)
    except KeyboardInterrupt:
        checkpoint = learning.training.CHECKPOINT
        pattern = f"*/{checkpoint}" if seeds else checkpoint  # each seed has its own subfolder
        if any(folder.glob(pattern)):
            printing.note(f"Interrupted. Add --resume to continue from the checkpoint in {folder}")
        raise
    if seeds is None:
        printing.note(f"Wrote {path}, with curve.png and curve.csv beside it")
    else:
        printing.note(f"Wrote {folder}, with curve.png. Score its seeds with --agents {folder}")
