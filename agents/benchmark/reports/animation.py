"""Saves one episode as a GIF, for `beam-env demo`.

Each frame is the env's own picture of one time slot (TTI). If the agent can draw what it knows of
the streets around the base station, a second map is shown beside that picture. Both maps show the
same square, in metres ahead of the base station and to its left.
"""

import itertools
from typing import Any

import numpy as np

from agents.benchmark.running.contestant import Contestant
from agents.common.playing import play
from beam_env import Settings
from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.envs import make_env
from beam_env.recordings import paint_streets

MAX_FRAMES = 200
_DPI = 100
_NUM_COLORS = 128  # a small palette keeps the file small
_SLOWED_SECOND_MS = 1400  # the GIF runs 1.4 times slower than the env's frame rate


def _from_above(agent: Any, drive: Any, sample: int, height: int) -> Array:
    """Draw what the agent knows over the streets, as RGB of shape (height, height, 3).

    `drive` holds the one trajectory that is played, and the user is at its position `sample`.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((height / _DPI,) * 2, _DPI)
    axes = figure.add_axes((0.15, 0.09, 0.8, 0.71))
    agent.draw_from_above(axes)
    # The legend is made first, since the env's picture already explains the streets.
    figure.legend(
        loc="upper center", bbox_to_anchor=(0.55, 0.945), ncols=2, frameon=False, fontsize=9
    )
    paint_streets(axes, drive, sample)
    figure.suptitle("What the agent knows", x=0.55, y=0.985, fontsize=12)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def _drive(settings: Settings, info: dict[str, Any]) -> Any:
    """The recorded trajectory that an episode replays, or None if it cannot be put on a map."""
    drives = settings.rays
    if drives is None or drives.places() is None:
        return None
    return drives.select([info["sequence"]])


def save_episode(contestant: Contestant, shared: Settings, seed: int, path: files.PathLike) -> int:
    """Play one episode, and write its first `MAX_FRAMES` steps as a GIF.

    Args:
        contestant: The agent that plays.
        shared: The env's settings, before the agent's own changes.
        seed: The seed of the episode and of the agent.
        path: The GIF file to write.

    Returns:
        The number of frames.
    """
    from PIL import Image

    settings = contestant.settings(shared)
    agent = contestant.agent(settings, checks.whole("seed", seed, 0, 2**64))
    env = make_env(settings, render_mode="rgb_array")
    frames: list[Image.Image] = []
    observation, info = env.reset(seed=seed)
    drive = _drive(settings, info) if hasattr(agent, "draw_from_above") else None
    steps = play(env, agent, contestant.label, observation, info)
    for sample, _ in enumerate(itertools.islice(steps, MAX_FRAMES), 1):
        frame = np.asarray(env.render())
        if drive is not None:
            above = _from_above(agent, drive, sample, len(frame))
            frame = np.hstack([frame[: len(above)], above])
        frames.append(Image.fromarray(frame).quantize(_NUM_COLORS, Image.Quantize.FASTOCTREE))
    env.close()
    with files.atomic(path) as scratch:
        timing = {"duration": _SLOWED_SECOND_MS // env.metadata["render_fps"], "loop": 0}
        frames[0].save(scratch, "GIF", save_all=True, append_images=frames[1:], **timing)
    return len(frames)
