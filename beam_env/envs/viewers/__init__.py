"""Viewers, which draw the pictures that `env.render()` returns or shows.

Each kind of env names its viewer by a key of `VIEWERS`. Import this package only when there is
something to draw, because it loads matplotlib.
"""

from beam_env.envs.settings import Settings
from beam_env.envs.viewers.base import Viewer
from beam_env.envs.viewers.bins import BinViewer
from beam_env.envs.viewers.cell import CellViewer
from beam_env.envs.viewers.end_to_end import EndToEndViewer
from beam_env.envs.viewers.handset import HandsetViewer
from beam_env.envs.viewers.prediction import PredictionViewer
from beam_env.envs.viewers.scene import SceneViewer
from beam_env.envs.viewers.selection import SelectionViewer

VIEWERS = {
    "bins": BinViewer,
    "scene": SceneViewer,
    "cell": CellViewer,
    "selection": SelectionViewer,
    "handset": HandsetViewer,
    "prediction": PredictionViewer,
    "end-to-end": EndToEndViewer,
}


def make_viewer(name: str, settings: Settings, seconds_on_screen: float | None) -> Viewer:
    """Make a viewer for an env.

    Args:
        name: A key of `VIEWERS`.
        settings: The env's settings.
        seconds_on_screen: How long a window shows each picture. With None, the viewer opens no
            window and returns its pictures as arrays.

    Returns:
        A viewer with an empty figure.
    """
    return VIEWERS[name](settings, seconds_on_screen)
