"""A training with several seeds resumes after it is killed.

Scoring warns if a seed is unfinished, or if the runs are not seeds of one training.
"""

import contextlib
import dataclasses
import shutil

import pytest
from helpers import make

pytest.importorskip("stable_baselines3")

from stable_baselines3 import A2C, PPO

import agents
from agents.benchmark.running.contestant import contestants
from agents.benchmark.running.seed_checks import TrainingSeedsWarning
from agents.learning import curves, train, train_seeds, validation
from agents.learning.algorithms import end_to_end
from agents.networks.container import load_policy
from agents.networks.shipped import FOLDER
from beam_env.common import files

FAST = "EndToEnd/Fast-v0"
RUN = {"seeds": 2, "steps": 128, "jobs": 1}


@pytest.fixture
def short_runs(monkeypatch, short_validation):
    """Shorten training, and make the first rollout's policy validate best, so that it is kept."""

    def tuned(algorithm, settings):
        return dataclasses.replace(end_to_end.UNTUNED[algorithm], num_envs=4, batch_size=32)

    monkeypatch.setattr(end_to_end, "tuned", tuned)
    monkeypatch.setattr(end_to_end.EndToEndLearner, "validate", lambda x: {"tep": x.steps / 1000})
    monkeypatch.setattr(validation, "levels", lambda settings: {})
    monkeypatch.setattr(curves, "save", lambda *_: None)


@pytest.fixture
def kills(tmp_path, monkeypatch, short_runs):
    """Copies of a two-seed training's folder, as a kill after each write would leave it.

    The last copy is that of the finished training.
    """
    copies, atomic = [], files.atomic

    @contextlib.contextmanager
    def copying(*arguments, **options):
        with atomic(*arguments, **options) as scratch:
            yield scratch
        copies.append(shutil.copytree(tmp_path / "live", tmp_path / f"kill-{len(copies)}"))

    with monkeypatch.context() as patch:
        patch.setattr(files, "atomic", copying)
        train_seeds("ppo", FAST, output=tmp_path / "live", **RUN)
    assert len(copies) >= 8
    return copies


def test_seeds_resume_after_a_kill_at_any_moment(kills):
    for folder in kills:
        train_seeds("ppo", FAST, output=folder, resume=True, **RUN)
        assert len(contestants(str(folder))[0].seeds) == 2  # a warning would fail the test
        assert not list(folder.glob("*/earlier-*"))


def test_a_single_run_resumes_after_a_kill(kills):
    for folder in kills[:3]:
        path = train("ppo", FAST, output=folder / "seed-0", steps=128, resume=True)
        assert "unfinished" not in load_policy(path).training


def test_an_unfinished_seed_is_named(kills):
    begun = [folder for folder in kills[:-1] if (folder / "seed-1").exists()]
    assert len(begun) >= 3
    for folder in begun:
        with pytest.warns(TrainingSeedsWarning, match="seed-1.*--resume"):
            agents.evaluate(folder, make(beta=0.6), episodes=1, jobs=1)
    assert load_policy(kills[-1] / "seed-1/policy.npz").training["steps"] == 64


def test_a_run_that_is_given_more_steps_is_unfinished_again(tmp_path, short_runs):
    path, marks = train("ppo", FAST, output=tmp_path, steps=64), []

    def look(done, total):
        marks.append(load_policy(path).training.get("unfinished"))

    train("ppo", FAST, output=tmp_path, steps=192, resume=True, progress=look)
    look(192, 192)
    assert marks == [True, True, None]


def test_a_seed_without_a_checkpoint_starts_again_and_keeps_its_policy(tmp_path, short_runs):
    _, second = train_seeds("ppo", FAST, output=tmp_path, **RUN)
    before = second.read_bytes()
    second.with_name("checkpoint.pt").unlink()
    train_seeds("ppo", FAST, output=tmp_path, resume=True, **RUN)
    assert second.exists() and second.with_name("earlier-policy-1.npz").read_bytes() == before


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (("end-to-end-ppo-fast", "end-to-end-recurrent-ppo-fast"), "their algorithm"),
        (("ppo-0.2-10", "ppo-0.6-10"), "their env"),
        (("ppo-0.2-10", "ppo-0.2-10"), "same training seed"),
    ],
)
@pytest.mark.parametrize("form", ["{}", "{}/*/policy.npz"])
def test_runs_that_are_no_seeds_of_one_training_bring_a_warning(names, cause, form, tmp_path):
    for number, name in enumerate(names):
        (run := tmp_path / str(number)).mkdir()
        shutil.copy(FOLDER / f"{name}.npz", run / "policy.npz")
    with pytest.warns(TrainingSeedsWarning, match=cause):
        contestants(form.format(tmp_path))


def test_models_of_two_algorithms_bring_a_warning_live_or_zipped(tmp_path):
    models = [kind("MlpPolicy", make()) for kind in (PPO, PPO, A2C)]
    zips = [tmp_path / f"{number}.zip" for number in range(3)]
    for model, file in zip(models, zips, strict=True):
        model.save(file)
    for sources in (models, zips):
        contestants({"mine": sources[:2]}, trust_zip=True)
        with pytest.warns(TrainingSeedsWarning, match="PPO, A2C"):
            contestants({"mine": sources}, trust_zip=True)
