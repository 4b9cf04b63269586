"""Frames of an episode. Import this package only to draw, since it loads matplotlib."""

from beam_env.envs.settings import Settings
from beam_env.envs.viewers.base import Viewer
from beam_env.envs.viewers.bins import BinViewer
from beam_env.envs.viewers.handset import HandsetViewer
from beam_env.envs.viewers.prediction import PredictionViewer
from beam_env.envs.viewers.scene import SceneViewer
from beam_env.envs.viewers.selection import SelectionViewer

VIEWERS = {
    "bins": BinViewer,
    "scene": SceneViewer,
    "selection": SelectionViewer,
    "handset": HandsetViewer,
    "prediction": PredictionViewer,
}


def make_viewer(settings: Settings, seconds_on_screen: float | None) -> Viewer:
    return VIEWERS[settings.family.viewer](settings, seconds_on_screen)
