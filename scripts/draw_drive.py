"""Paint the README's animation, for a reader who has never heard of a beam.

scripts/draw_envs.py calls this. The drive is one of the shipped ones, and the beam is the data beam
that a built-in agent and the env's tracker really chose in each time slot.
"""

import itertools
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from PIL import Image

import agents
from agents.common.playing import play
from beam_env.common import files
from beam_env.common.types import Array
from beam_env.envs.viewers.base import DATA_COLOR
from beam_env.envs.viewers.maps import AZIMUTHS, station_gains
from beam_env.recordings.street_map import paint_buildings, seen_from_station, strongest_path

RAYS, SEQUENCE, AGENT, SEED = "train", 133, "neural-loss", 2
FIRST_STEP, LAST_STEP = 35, 112  # the part of the drive that is shown
VIEW_M = {"xlim": (-18, 134), "ylim": (-20, 46.5)}  # ahead of the base station, and to its left
MAX_LOSS_DB = 3.0  # a beam that loses more has missed the signal's path
HALF_WIDTH = np.radians(1.6)  # of the beam of 32 antennas, at half its peak power
FRAME_MS, PAUSE_MS = 110, 1500  # the animation pauses wherever its caption changes
CAR_M = np.array([[3, 0.9], [2.3, 1.5], [-3, 1.5], [-3, -1.5], [2.3, -1.5], [3, -0.9]])
CAR_COLOR = "#1565c0"
IN_SIGHT = "The base station keeps a narrow radio beam on a moving car"
MISSED = "A building comes between them, and the beam has lost the car"
REFLECTED = "With a building in the way, the beam reaches the car by a reflection"


def label(axes: Any, text: str, place: Any, color: str = "0.15") -> None:
    """Write on the map, with a white rim that keeps the text legible over anything."""
    rim = [withStroke(linewidth=3, foreground="white")]
    axes.text(*place, text, color=color, size=12, ha="center", va="center", path_effects=rim)


def paint_car(axes: Any, route: Array, step: int) -> None:
    """Draw the car at one point of its route, facing the way that it drives."""
    heading = np.gradient(route, axis=0)[step]
    ahead = heading / np.linalg.norm(heading)
    corners = route[step] + CAR_M @ np.array([ahead, [-ahead[1], ahead[0]]])
    axes.plot(*route.T, color="0.55", linestyle=":", zorder=1)
    axes.fill(*corners.T, facecolor=CAR_COLOR, edgecolor="white", zorder=5)
    label(axes, "car", route[step] + [7, 3], CAR_COLOR)


def paint_beam(axes: Any, azimuth: float, path: Array, has_missed: bool) -> None:
    """Draw the beam as a widening band: along its own direction, and then along the reflection."""
    first_leg = np.linalg.norm(path[1]) * np.array([np.cos(azimuth), np.sin(azimuth)])
    corners = np.array([path[0], first_leg] if has_missed else [path[0], first_leg, *path[2:]])
    travelled = 0.0
    for start, end in itertools.pairwise(corners):
        length = float(np.linalg.norm(end - start))
        sideways = (end - start)[::-1] * [-1, 1] / length * np.tan(HALF_WIDTH)
        near, far = travelled * sideways, (travelled + length) * sideways
        band = np.array([start + near, end + far, end - far, start - near])
        alpha = 0.5 if travelled else 0.85  # a reflection is weaker
        # The buildings are drawn over the beam, since they stop it.
        axes.fill(*band.T, color=DATA_COLOR, alpha=alpha, linewidth=0.8, zorder=-1)
        travelled += length
    label(axes, "beam", first_leg / 2 + [-4, 5], DATA_COLOR)
    if len(corners) > 2:
        label(axes, "reflection", (first_leg[0], first_leg[1] + 5), DATA_COLOR)


def picture(settings: Any, step: int, info: dict[str, Any]) -> tuple[str, Image.Image]:
    """Return the caption and the picture of the time slot at one position of the drive."""
    drives = settings.rays
    first, end = drives.bounds[SEQUENCE : SEQUENCE + 2]
    sample = first + step
    route = seen_from_station(drives, sample, drives.position[first:end])
    path = strongest_path(drives, sample)
    assert path is not None, "Choose a drive whose strongest ray bounces at most once"
    zenith = drives.zenith_t[sample, np.abs(drives.gain[sample]).argmax()]
    gains = station_gains(settings.antenna_array(), info["estimated_index"], zenith)
    has_missed = info["gain_loss_db"] > MAX_LOSS_DB

    figure = Figure((8, 4), dpi=110)
    axes = figure.add_axes((0, 0, 1, 0.875), **VIEW_M)
    axes.set_axis_off()
    paint_buildings(axes, drives, sample)
    paint_car(axes, route, step)
    paint_beam(axes, AZIMUTHS[gains.argmax()], path, has_missed)
    axes.plot(0, 0, "k^", markersize=14, markeredgecolor="white", zorder=5)
    label(axes, "base station", (0, -6))
    label(axes, "building", (62, 37), "0.35")
    caption = IN_SIGHT
    if not drives.los[sample]:
        caption = MISSED if has_missed else REFLECTED
        axes.plot(*np.array([[0, 0], route[step]]).T, "--", color="0.25", linewidth=1, zorder=2)
        label(axes, "direct path blocked", (82, -4), "0.25")
    figure.text(0.5, 0.937, caption, size=14, ha="center", va="center")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return caption, Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])


def save_drive(path: Path) -> None:
    """Play the drive, and write it as a GIF."""
    env: Any = gymnasium.make("beam_env:SceneBeamTracking-v0", rays=RAYS)
    agent = agents.make(AGENT, env, seed=SEED)
    steps = play(env, agent, AGENT, *env.reset(seed=SEED, options={"sequence": SEQUENCE}))
    # The reset has used the drive's first position, so the first step is at the second.
    shown = itertools.islice(enumerate(steps, 1), FIRST_STEP - 1, LAST_STEP)
    drawn = [picture(env.unwrapped.settings, number, step.info) for number, step in shown]
    captions, pictures = zip(*drawn, strict=True)
    is_new = [now != before for before, now in zip((None, *captions), captions, strict=False)]
    # With one palette for all frames, the GIF stores only what changes between them.
    palette = pictures[-1].quantize(128, Image.Quantize.MAXCOVERAGE)
    frames = [each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures]
    durations = [PAUSE_MS if new else FRAME_MS for new in is_new]
    durations[-1] = PAUSE_MS
    with files.atomic(path) as scratch:
        frames[0].save(scratch, save_all=True, append_images=frames[1:], duration=durations, loop=0)
