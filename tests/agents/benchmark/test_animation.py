"""The second map of `beam-env demo`, which shows what an agent knows."""

import gymnasium
import numpy as np

import beam_env
from agents.benchmark.reports.animation import save_episode
from agents.benchmark.running.contestant import Contestant
from agents.classical.site.mapped import Mapped


def test_both_maps_show_the_same_square_and_user(tmp_path):
    agents_maps = []

    class Watched(Mapped):
        def draw_from_above(self, axes):
            agents_maps.append(axes)
            super().draw_from_above(axes)

    drives = beam_env.load_drives("validation").select([0])
    drives = drives.strided((len(drives.gain) - 1) // 2)
    env = gymnasium.make("beam_env:SceneBeamTracking-v0", rays=drives, render_mode="rgb_array")
    env = env.unwrapped
    player = Contestant("mapped", Watched, {}, scheme={"estimator": "none"})
    save_episode(player, env.settings, 0, tmp_path / "demo.gif")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    env.render()

    def shown(axes):
        (user,) = (line for line in axes.lines if line.get_label() == "user")
        return [axes.get_xlim(), axes.get_ylim(), user.get_xydata()[0]]

    np.testing.assert_allclose(shown(agents_maps[0]), shown(env._viewer._axes["map"]))
