"""A training run's folder, the drives that its learning curve is measured on, and the episode
statistics that reach Stable-Baselines3.
"""

import csv

import gymnasium
import pytest
from helpers import SCENE, SELECTION, make, random_drives

pytest.importorskip("stable_baselines3")

import torch

import agents
from agents.learning import SB3VecEnv, train, validation
from agents.learning.algorithms.learner import Learner
from agents.networks.container import load_policy
from beam_env import Settings

pytestmark = pytest.mark.usefixtures("short_validation")
TINY = {"num_antennas": 4, "num_angles": 12}


def test_a_folder_takes_one_training_at_a_time(tmp_path):
    refused = []

    def start_another(done, total):
        for resume in (False, True):
            with pytest.raises(ValueError, match="Another training is running") as refusal:
                train("dqn", make(**TINY), output=tmp_path, steps=1, seed=2, resume=resume)
            refused.append(refusal)

    path = train("dqn", make(**TINY), output=tmp_path, steps=1, seed=1, progress=start_another)
    assert refused and load_policy(path).training["seed"] == 1
    assert not list(tmp_path.glob(".*"))


def test_a_refused_training_leaves_no_folder(tmp_path):
    with pytest.raises(ValueError, match="ray-traced"):
        train("recurrent", make(), output=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("rays", ["train", "munich"])
def test_shipped_training_drives_give_way_to_the_validation_drives(rays):
    own = Settings.parse("scene", {"rays": rays, "ray_stride": 2, "snr_db": 3})
    expected = Settings.parse("scene", {"rays": "validation", "ray_stride": 2, "snr_db": 3})
    assert Learner(own, 1, 0).validation_settings.describe() == expected.describe()


def test_a_users_drives_are_not_said_to_be_validation_drives():
    learner = Learner(Settings.parse("scene", {"rays": random_drives()}), 1, 0)
    assert not learner.has_validation_drives and learner.validation_settings is learner.settings


@pytest.mark.slow
def test_ppos_curve_is_its_score_on_the_validation_drives(tmp_path, monkeypatch):
    monkeypatch.setattr(validation, "levels", lambda settings: {"random": 1.0})
    env = make(SELECTION, rays="munich")
    path = train("ppo", env, output=tmp_path, steps=1)
    apart = Settings.parse("selection", {"rays": "validation"})
    expected = validation.validate(agents.make(path, apart), apart)["rate_share"]

    def curve():
        rows = csv.DictReader((tmp_path / "curve.csv").read_text().splitlines())
        return [float(row["rate_share"]) for row in rows]

    assert curve()[1:] == [pytest.approx(expected, rel=1e-4)]  # point 0 is before training

    earlier = torch.load(tmp_path / "checkpoint.pt")
    del earlier["history"]["has_validation_drives"]  # its curve was of the training drives
    torch.save(earlier, tmp_path / "checkpoint.pt")
    train("ppo", env, output=tmp_path, steps=8192, resume=True)
    assert len(curve()) == 1


@pytest.mark.parametrize("full_infos", [True, False])
@pytest.mark.parametrize("as_list", [True, False])
def test_nested_infos_reach_the_env_whose_episode_ended(full_infos, as_list):
    wrappers = gymnasium.wrappers.vector
    batch = gymnasium.make_vec(SCENE, 3, autoreset_mode="SameStep", rays=random_drives())
    counted = wrappers.RecordEpisodeStatistics(batch)
    env = SB3VecEnv(wrappers.DictInfoToList(counted) if as_list else counted, full_infos)
    env.seed(0)
    env.reset()
    first_ends = {}
    for step in range(1, 12):
        *_, dones, infos = env.step(batch.action_space.sample())
        assert ["episode" in info for info in infos] == dones.tolist()
        for row in dones.nonzero()[0]:
            first_ends.setdefault(row, (step, infos[row]["episode"]["l"]))
    assert len(first_ends) == 3 and all(step == length for step, length in first_ends.values())
