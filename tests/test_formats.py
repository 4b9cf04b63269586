"""Tests that the files which a release wrote still open, and that damaged files are refused.

The samples in tests/data stand for users' stored files, so never regenerate them.
"""

import dataclasses
import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import (
    DATA,
    SCENE,
    SELECTION,
    drive_arrays,
    episode,
    first_prior,
    make,
    passing_sweeps,
    random_drives,
)

import agents
import beam_env
from agents.benchmark import Benchmark, Comparison, Sweep
from agents.benchmark.suites import suite_2
from agents.networks import container
from agents.networks.container import load_policy
from beam_env import load_motion_model
from beam_env.common.store import Store
from beam_env.recordings import SHIPPED, SHIPPED_POWERS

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
    assert len(POLICIES) == 29 and all(file.stat().st_size < 1.5e6 for file in POLICIES)
    for file in POLICIES:
        assert load_policy(file).training["command"].startswith("beam-env train"), file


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


def test_a_new_kind_of_network_is_saved_loaded_and_played(tmp_path, monkeypatch):
    monkeypatch.setattr(container, "_KINDS", dict(container._KINDS))

    class Table(container.NamedWeights):
        FORMAT = "toy-table"

    @container.runs(Table)
    class Lookup(agents.Agent):
        def __init__(self, env, seed=None, *, policy):
            super().__init__(env, seed)
            self.phases = policy.weights["phases"]

        def design(self, priors):
            return self.phases

    phases = np.linspace(-3, 3, 64).reshape(32, 2)
    Table(weights={"phases": phases}, settings={}, training={}).save(tmp_path / "table.npz")
    agent = agents.make(tmp_path / "table.npz", make())
    np.testing.assert_allclose(agent.act(first_prior()), phases, atol=1e-6)


def test_a_changed_policy_file_gets_a_new_score(tmp_path):
    policy, file = load_policy(POLICIES[0].with_name("neural.npz")), tmp_path / "policy.npz"
    run = {"episodes": 1, "jobs": 1, "store": tmp_path / "pieces"}
    policy.save(file)
    before = agents.evaluate(file, **run).results[0]
    dataclasses.replace(policy, scale=2 * policy.scale).save(file)
    assert agents.evaluate(file, **run).results[0]["tep_bound"] != before["tep_bound"]


@pytest.mark.parametrize(("name", "value"), [("frequency", 28.0), ("period", 80.0)])
def test_drives_in_a_likely_wrong_unit_open_with_a_warning(name, value):
    with pytest.warns(UserWarning, match=f"'{name}' is read as {value:g}"):
        assert getattr(beam_env.Drives.from_arrays(drive_arrays() | {name: value}), name) == value


def test_drives_v1():
    drives = beam_env.load_drives(DATA / "drives-v1.npz")
    assert np.diff(drives.bounds).tolist() == [6, 3, 9] and drives.period == 0.1
    np.testing.assert_array_equal(drives.gain, drive_arrays()["gain"])


def test_shipped_drives_are_credited():
    files = list(Path(beam_env.__file__).parent.glob("recordings/shipped/*.npz"))
    assert {file.stem for file in files} == {*SHIPPED, *SHIPPED_POWERS}
    for name in SHIPPED_POWERS:
        assert all(credit in beam_env.load_powers(name).note for credit in ("38.843", "Sionna"))
    for name in SHIPPED:
        note = beam_env.load_drives(name).note
        is_generated = name.startswith("uma")
        credits = ("38.901", "Sionna") if is_generated else ("OpenStreetMap", "beam-env raytrace")
        assert all(credit in note for credit in credits)


def test_tracker_v1():
    model = beam_env.load_tracker_model(DATA / "tracker-v1.npz")
    assert model.speed == 1.5 and model.tables.visits.sum() == 2 * 17
    assert (
        len(
            episode(
                make(SCENE, num_antennas=4, num_angles=8, rays=random_drives(), tracker_model=model)
            )
        )
        > 1
    )


def test_power_model_v1():
    powers = beam_env.load_powers(passing_sweeps(beams=8))
    env = make(SELECTION, powers=powers, power_model=DATA / "power-model-v1.npz", num_beams=2)
    assert agents.evaluate("adaptive", env, episodes=2, jobs=1)["adaptive"]["gain_loss_db"] < 0.3


def test_argument_v1():
    env = gymnasium.make(EnvSpec.from_json((DATA / "spec-v1.json").read_text()))
    assert env.unwrapped.settings.trace.aod_deg.tolist() == [70, 72, 75]


def test_benchmark_v1(tmp_path):
    stored = Benchmark.load(DATA / "benchmark-v1.json")
    assert stored.to_dict() == json.loads((DATA / "benchmark-v1.json").read_text())
    stored.save(tmp_path)
    assert "psa-tep" in (tmp_path / "table.tex").read_text()


def test_benchmark_v2(tmp_path):
    stored = Benchmark.load(DATA / "benchmark-v2.json")
    written = json.loads((DATA / "benchmark-v2.json").read_text())["overall"]
    for key in ("score", "probability_of_improvement"):
        assert [each[key] for each in stored.overall()] == pytest.approx([x[key] for x in written])
    stored.save(tmp_path)
    assert "version 2 of the task suite (validation" in (tmp_path / "table.tex").read_text()


def test_tuned_v1(tmp_path, monkeypatch):
    monkeypatch.setattr(suite_2, "TUNED", DATA / "tuned-v1.json")
    options = {row.label: row.options for row in suite_2._tuned_baselines("fast")}
    assert options["spread-beams"]["spacing"] == 0.422 and options["wide-beams"] == {}
    assert agents.make("spread-beams", make(), **options["spread-beams"]).mass == 0.9
    later = json.loads(suite_2.TUNED.read_text()) | {"version": 2}
    monkeypatch.setattr(suite_2, "TUNED", tmp_path / "later.json")
    suite_2.TUNED.write_text(json.dumps(later))
    with pytest.raises(ValueError, match="Upgrade"):
        suite_2._tuned_baselines("fast")


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("tracker", beam_env.load_tracker_model),
        ("power-model", beam_env.load_power_model),
        ("drives", beam_env.load_drives),
        ("pair-powers", beam_env.load_powers),
    ],
)
def test_later_and_damaged_models_are_refused(name, load, tmp_path):
    with np.load(DATA / f"{name}-v1.npz") as content:
        arrays = dict(content)
    np.savez(tmp_path / "later.npz", **arrays | {"version": 2})
    with pytest.raises(ValueError, match="Upgrade"):
        load(tmp_path / "later.npz")
    (tmp_path / "cut.npz").write_bytes((DATA / f"{name}-v1.npz").read_bytes()[:-100])
    with pytest.raises(ValueError, match="damaged"):
        load(tmp_path / "cut.npz")
