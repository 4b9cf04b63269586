"""Files that a release wrote must open in every later one. Never regenerate these samples."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, first_prior, make

import agents
from agents.benchmark import Comparison, Sweep
from agents.policy_file import load_policy
from beam_env import load_motion_model
from beam_env.common.store import Store

POLICIES = sorted((Path(agents.__file__).parent / "policies").glob("*.npz"))


def test_motion_model_v1():
    stored, loaded = (
        json.loads((DATA / "motion-v1.json").read_text()),
        load_motion_model(DATA / "motion-v1.json"),
    )
    assert loaded.to_dict() == {key: value for key, value in stored.items() if key != "fit"}


def test_results_v1(tmp_path):
    for name, kind in (("results-v1.json", Comparison), ("sweep-v1.json", Sweep)):
        assert kind.load(DATA / name).to_dict() == json.loads((DATA / name).read_text())
    Comparison.load(DATA / "results-v1.json").save_plot(tmp_path / "plot.png")


def test_pieces_v1(tmp_path):
    folder = shutil.copytree(DATA / "pieces-v1", tmp_path / "pieces")
    store = Store(folder, json.loads((folder / "plan.json").read_text())["plan"])
    assert store.load("0-0-0")["steps"].tolist() == [2, 2]


def test_policy_v1():
    phases = agents.make(DATA / "policy-v1.npz", make(num_antennas=4, num_angles=12)).act(
        first_prior(center=3, num_angles=12)
    )
    expected = json.loads((DATA / "policy-v1-action.json").read_text())
    np.testing.assert_allclose(np.exp(1j * phases), np.exp(1j * np.array(expected)), atol=1e-4)


def test_shipped_policies_are_small_and_name_their_command():
    assert len(POLICIES) == 4 and sum(file.stat().st_size for file in POLICIES) < 3e6
    assert all(
        load_policy(file).training["command"].startswith("beam-env train") for file in POLICIES
    )


def test_policies_check_the_env():
    with pytest.raises(ValueError, match="num_antennas=32, but the env has 16"):
        agents.make("neural", make(num_antennas=16))
    with pytest.warns(agents.OutsideTrainingWarning, match=r"snr_db=40.0 \(trained on 0 to 25\)"):
        agents.make("neural", make(snr_db=40))


@pytest.mark.parametrize("damage", ["cut", "text", "pickle", "layers", "version"])
def test_damaged_policies(damage, tmp_path):
    file, source = tmp_path / "policy.npz", DATA / "policy-v1.npz"
    with np.load(source) as content:
        arrays = dict(content)
    if damage in ("cut", "text"):
        file.write_bytes(source.read_bytes()[:-200] if damage == "cut" else b"hello")
    else:
        changes = {
            "pickle": {"offset": np.array([{}])},
            "layers": {"bias_0": np.zeros(3)},
            "version": {"header": str(arrays["header"]).replace('"version": 1', '"version": 2')},
        }
        np.savez(file, **arrays | changes[damage])
    with pytest.raises(ValueError, match="Upgrade" if damage == "version" else "damaged"):
        agents.make(file, make())


def test_a_changed_policy_file_does_not_resume_a_sweep(tmp_path):
    policy, file = load_policy(POLICIES[0]), tmp_path / "policy.npz"
    run = {"episodes": 1, "jobs": 1, "store": tmp_path / "pieces"}
    policy.save(file)
    agents.evaluate(file, **run)
    dataclasses.replace(policy, scale=2 * policy.scale).save(file)
    with pytest.raises(ValueError, match="other settings"):
        agents.evaluate(file, **run)
