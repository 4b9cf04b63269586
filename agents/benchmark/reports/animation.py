"""One episode as a GIF."""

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
_MARGIN_M = 25.0
_DPI = 100


def _from_above(agent: Any, route: Array, tti: int, height: int) -> Array:
    """A square picture of what the agent draws, with the site and the true route so far."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((height / _DPI,) * 2, _DPI)
    axes = figure.add_axes((0.15, 0.2, 0.8, 0.76), aspect="equal")
    agent.draw_from_above(axes)
    axes.plot(*route[: tti + 1].T, "k-o", markevery=[-1], fillstyle="none", lw=1, label="User")
    axes.plot(0, 0, "k>", markersize=9, label="Site")
    low, high = np.minimum(route.min(0), 0), np.maximum(route.max(0), 0)
    reach = ((high - low).max() / 2 + _MARGIN_M) * np.array([-1, 1])
    ahead, left = (low + high)[:, None] / 2 + reach
    axes.set(xlim=ahead, ylim=left, xlabel="Ahead (m)", ylabel="To the left (m)")
    figure.legend(loc="lower center", ncols=3, frameon=False, fontsize="small")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def _route(settings: Settings, info: dict[str, Any]) -> Array | None:
    drives = settings.recording
    if getattr(drives, "position", None) is None or "sequence" not in info:
        return None
    return drives.select([info["sequence"]]).places()


def save_episode(contestant: Contestant, shared: Settings, seed: int, path: files.PathLike) -> int:
    """Draw up to `MAX_FRAMES` steps, and return how many there were."""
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
        frames.append(Image.fromarray(frame).quantize(64))
    env.close()
    with files.atomic(path) as scratch:
        timing = {"duration": 1400 // env.metadata["render_fps"], "loop": 0}
        frames[0].save(scratch, "GIF", save_all=True, append_images=frames[1:], **timing)
    return len(frames)
