"""Every policy file that ships plays some episodes, and errs far less than a broken one would."""

import functools

import pytest

import agents
import beam_env
from agents.benchmark import make_task
from agents.networks.shipped import FOLDER

ON_THE_FILTER = {"estimator": "drive"}
# The task, changes to its env, and the highest tracking error probability that passes. Each limit
# lies about midway between the policy's error and that of the same weights in a shuffled order.
POLICIES = {
    "end-to-end-ppo-fast": ("fast", {}, 0.55),
    "end-to-end-ppo-drives": ("drives", {}, 0.65),
    "end-to-end-ppo-narrow": ("narrow", {}, 0.88),
    "end-to-end-ppo-selection": ("selection", {}, 0.65),
    "end-to-end-ppo-handset": ("handset", {}, 0.85),
    "end-to-end-recurrent-ppo-fast": ("fast", {}, 0.6),
    "end-to-end-recurrent-ppo-drives": ("drives", {}, 0.65),
    "end-to-end-recurrent-ppo-narrow": ("narrow", {}, 0.88),
    "end-to-end-recurrent-ppo-selection": ("selection", {}, 0.7),
    "end-to-end-recurrent-ppo-handset": ("handset", {}, 0.93),
    "end-to-end-ppo-priced": ("priced", {}, 0.65),
    "end-to-end-recurrent-ppo-priced": ("priced", {}, 0.65),
    "hybrid-narrow": ("narrow", {}, 0.68),
    "hybrid-one-pilot": ("one-pilot", {}, 0.7),
    "hybrid-panel": ("panel", {}, 0.46),
    "recurrent-scene": ("drives", {}, 0.65),
    "recurrent-narrow": ("narrow", {}, 0.75),
    "recurrent-panel": ("panel", {}, 0.65),
    "recurrent-selection": ("selection", {}, 0.6),
    "recurrent-handset": ("handset", {}, 0.7),
    "neural": ("fast", {}, 0.2),
    "neural-pilot": ("fast", {"feedback": "pilot"}, 0.22),
    "neural-loss-off-grid": ("off-grid", {}, 0.35),
    "neural-loss-drives": ("drives", ON_THE_FILTER, 0.34),
    "neural-loss-pilot": ("drives", ON_THE_FILTER | {"feedback": "pilot"}, 0.32),
    "ppo-drives": ("drives", ON_THE_FILTER, 0.36),
    "ppo-0.2-10": ("paper", {}, 0.048),
    "ppo-0.6-10": ("fast", {}, 0.13),
    "ppo-0.6-20": ("fast", {"snr_db": 20.0}, 0.026),
}


@functools.cache
def four_drives():
    return beam_env.load_drives("validation").select(slice(0, None, 12))


def test_every_shipped_policy_is_listed():
    assert set(POLICIES) == {file.stem for file in FOLDER.glob("*.npz")}


@pytest.mark.slow
@pytest.mark.parametrize("name", POLICIES)
def test_a_shipped_policy_tracks_its_user(name):
    task, changes, limit = POLICIES[name]
    settings, episodes = make_task(task, split="validation").unwrapped.settings, 60
    if settings.rays is not None:
        changes, episodes = changes | {"rays": four_drives()}, len(four_drives())
    file = FOLDER / f"{name}.npz"
    (result,) = agents.evaluate(
        file, settings.replace(**changes), episodes=episodes, jobs=1
    ).results
    assert result["tep"] < limit
