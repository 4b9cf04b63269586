"""One episode as a GIF."""

import itertools

from agents.benchmark.contestant import Contestant
from agents.common.playing import play
from beam_env import Settings
from beam_env.common import checks, files
from beam_env.envs import make_env

MAX_FRAMES = 200


def save_episode(contestant: Contestant, shared: Settings, seed: int, path: files.PathLike) -> int:
    """Draw up to `MAX_FRAMES` steps, and return how many there were."""
    from PIL import Image

    settings = contestant.settings(shared)
    agent = contestant.agent(settings, checks.whole("seed", seed, 0, 2**64))
    env = make_env(settings, render_mode="rgb_array")
    frames: list[Image.Image] = []
    steps = play(env, agent, contestant.label, *env.reset(seed=seed))
    for _ in itertools.islice(steps, MAX_FRAMES):
        frames.append(Image.fromarray(env.render()).quantize(64))  # type: ignore[arg-type]
    env.close()
    with files.atomic(path) as scratch:
        timing = {"duration": 1400 // env.metadata["render_fps"], "loop": 0}
        frames[0].save(scratch, "GIF", save_all=True, append_images=frames[1:], **timing)
    return len(frames)
