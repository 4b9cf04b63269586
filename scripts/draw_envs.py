"""Draw the manual's pictures of the envs.

Usage: python scripts/draw_envs.py [FILE ...] [--folder docs/figures]

Each env gets one picture from its own `render`. demo.gif is an episode of the paper's env, and
drive.gif is the README's animation, which scripts/draw_drive.py paints. The episodes were chosen
because they are easy to read, and none is from a test set.
"""

import argparse
import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
from draw_drive import save_drive
from PIL import Image

import agents
from agents.benchmark.reports.animation import save_episode
from agents.benchmark.running.contestant import contestants
from agents.common.playing import play
from beam_env import Settings
from beam_env.common import files


class Shot(NamedTuple):
    """One moment of one episode."""

    env_id: str
    agent: str
    steps: int
    arguments: dict[str, Any]
    sequence: int | None = None  # which recorded drive is played
    seed: int = 0


SHOTS = {
    "beam-tracking": Shot("BeamTracking-v0", "psa-tep", 4, {}),
    "multi-path": Shot("MultiPathBeamTracking-v0", "psa-tep", 4, {}),
    "multi-user": Shot("MultiUserBeamTracking-v0", "psa-tep", 4, {}),
    "scene": Shot("SceneBeamTracking-v0", "neural-loss", 104, {"rays": "train"}, 133, seed=2),
    "cell": Shot("CellBeamTracking-v0", "quantile-beams", 12, {"rays": "sites-validation"}),
    "selection": Shot("BeamSelection-v0", "adaptive", 70, {"rays": "train"}, 145),
    "handset": Shot("HandsetBeamTracking-v0", "adaptive", 70, {"rays": "train"}, 145),
    "prediction": Shot("BeamPrediction-v0", "predictor", 70, {"rays": "train"}, 145),
}


def save_picture(env: gymnasium.Env, path: Path) -> None:
    """Write what an env renders now."""
    picture: Any = env.render()
    with files.atomic(path) as scratch:
        Image.fromarray(picture).save(scratch, optimize=True)


def save_shot(shot: Shot, path: Path) -> None:
    """Let a built-in agent play up to a moment, and write the env's picture of it."""
    env = gymnasium.make(f"beam_env:{shot.env_id}", render_mode="rgb_array", **shot.arguments)
    agent = agents.make(shot.agent, env, seed=shot.seed)
    options = None if shot.sequence is None else {"sequence": shot.sequence}
    steps = play(env, agent, shot.agent, *env.reset(seed=shot.seed, options=options))
    list(itertools.islice(steps, shot.steps))
    save_picture(env, path)


def save_end_to_end(path: Path) -> None:
    """Play the simple rule of the end-to-end env's own example, and write a picture of it."""
    env = gymnasium.make("beam_env:EndToEnd/Drives-v0", render_mode="rgb_array")
    observation, _ = env.reset(seed=0, options={"sequence": 145})
    for _ in range(61):
        # Take the move that best explains the pilots, and send the next ones to both sides of it.
        observation, *_ = env.step([observation[:64].argmax(), 6, 1, 10, 1])
    save_picture(env, path)


def save_demo(path: Path) -> None:
    """Write the GIF of `beam-env demo --beta 0.6 --seed 3`."""
    save_episode(contestants(["psa-tep"])[0], Settings.parse("single", {"beta": 0.6}), 3, path)


PICTURES: dict[str, Callable[[Path], None]] = {
    **{f"env-{name}.png": functools.partial(save_shot, shot) for name, shot in SHOTS.items()},
    "env-end-to-end.png": save_end_to_end,
    "demo.gif": save_demo,
    "drive.gif": save_drive,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="FILE", help="by default, all the pictures")
    parser.add_argument("--folder", type=Path, default=Path("docs/figures"), help="where they go")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(PICTURES):
        parser.error(f"There is no picture {unknown.pop()!r}. Choose from {', '.join(PICTURES)}")
    for name in arguments.names or PICTURES:
        PICTURES[name](arguments.folder / name)
        print(f"Wrote {arguments.folder / name}", flush=True)


if __name__ == "__main__":
    main()
