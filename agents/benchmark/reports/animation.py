"""Saves one episode as a GIF, for `beam-env demo`.

Each frame is the env's own picture of one time slot (TTI). If the agent can draw what it knows of
the streets around the base station (the site), a map is shown beside that picture.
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

MAX_FRAMES = 200
_MARGIN_M = 25.0  # the space around the user's route on the map
_DPI = 100
_NUM_COLORS = 64  # a small palette keeps the file small
_SLOWED_SECOND_MS = 1400  # the GIF runs 1.4 times slower than the env's frame rate


def _from_above(agent: Any, route: Array, tti: int, height: int) -> Array:
    """The agent's map with the site and the true route so far, as RGB (height, height, 3).

    `route` has the shape (positions, 2), as `_route` gives it, and is drawn up to the index `tti`.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((height / _DPI,) * 2, _DPI)
    axes = figure.add_axes((0.15, 0.2, 0.8, 0.76), aspect="equal")
    agent.draw_from_above(axes)
    axes.plot(*route[: tti + 1].T, "k-o", markevery=[-1], fillstyle="none", lw=1, label="User")
    axes.plot(0, 0, "k>", markersize=9, label="Site")
    # The map is a square around the whole route and the site, which lies at the origin.
    low = np.minimum(route.min(0), 0)
    high = np.maximum(route.max(0), 0)
    reach = ((high - low).max() / 2 + _MARGIN_M) * np.array([-1, 1])
    ahead, left = (low + high)[:, None] / 2 + reach
    axes.set(xlim=ahead, ylim=left, xlabel="Ahead (m)", ylabel="To the left (m)")
    figure.legend(loc="lower center", ncols=3, frameon=False, fontsize="small")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def _route(settings: Settings, info: dict[str, Any]) -> Array | None:
    """The user's positions, in metres ahead of and to the left of the site, if they are known."""
    drives = settings.recording
    if getattr(drives, "position", None) is None or "sequence" not in info:
        return None
    # `sequence` is the number of the recorded trajectory that this episode replays.
    return drives.select([info["sequence"]]).places()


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
    route = _route(settings, info) if hasattr(agent, "draw_from_above") else None
    steps = play(env, agent, contestant.label, observation, info)
    for tti, _ in enumerate(itertools.islice(steps, MAX_FRAMES), 1):
        frame = np.asarray(env.render())
        if route is not None:
            above = _from_above(agent, route, tti, len(frame))
            frame = np.hstack([frame[: len(above)], above])
        frames.append(Image.fromarray(frame).quantize(_NUM_COLORS))
    env.close()
    with files.atomic(path) as scratch:
        timing = {"duration": _SLOWED_SECOND_MS // env.metadata["render_fps"], "loop": 0}
        frames[0].save(scratch, "GIF", save_all=True, append_images=frames[1:], **timing)
    return len(frames)
