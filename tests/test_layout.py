"""Tests the code's structure: its import rules, and that an extension needs only one new file.

The extensions, such as an env or an agent, are the examples in tests/toys.
"""

import graphlib
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
PROGRAM = """
import contextlib, gymnasium, numpy as np, beam_env
from agents.cli import main

for target, reward in ((0, 1), (30, 0)):
    for env in (gymnasium.make("ToyTracking-v0", target_rate=target),
                gymnasium.make_vec("ToyTracking-v0", 2, target_rate=target)):
        env.reset(seed=0)
        assert np.all(env.step(env.action_space.sample())[1] == reward)
        env = beam_env.make_learnable(env)
        env.reset(seed=0)
        assert np.all(env.step(env.action_space.sample())[1] > 0)
for line in ("list", "compare --env toy --target-rate 3 --agents stare,random --episodes 2 --json"):
    with contextlib.suppress(SystemExit):
        main([*line.split(), *["--jobs", "1"] * (line != "list")])
"""


@pytest.mark.slow
def test_a_family_and_an_agent_are_one_file_each(tmp_path):
    for package in ("agents", "beam_env"):
        shutil.copytree(ROOT / package, tmp_path / package)
    shutil.copy(ROOT / "tests/toys/toy_family.py", tmp_path / "beam_env/envs/families")
    shutil.copy(ROOT / "tests/toys/toy_agent.py", tmp_path / "agents/classical/baselines")
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, text=True)
    assert "ToyTracking-v0. Reach a target rate." in output
    assert re.search(r"stare +Sends every pilot at the likeliest angle. \[toy\]", output)
    comparison = json.loads(output.splitlines()[-1])
    stare = comparison["results"][0]
    assert (comparison["config"]["target_rate"], comparison["config"]["beta"]) == (3, 0.5)
    assert (stare["estimator"], stare["ranked_by"]) == ("strongest", "spectral_efficiency")


TOYS = """
import gymnasium, numpy as np
import beam_env
from agents.cli import main

for name in ("SceneBeamTracking", "HandsetBeamTracking"):
    envs = gymnasium.make_vec(
        f"{name}-v0", 2, channel="circling", num_drives=3, observations="belief,lap", lap_ttis=5
    )
    envs.reset(seed=0)
    seen = envs.step(envs.action_space.sample())[0]
    assert np.allclose(seen["lap"], 0.4) and seen in envs.observation_space
    assert beam_env.make_learnable(envs).reset(seed=0)[0][0, -1] > 0
toys = "--channel circling --num-drives 3 --blockers 1 --observations belief,lap --lap-ttis 5"
main(f"compare --env scene {toys} --agents top-prior,random --episodes 3 --jobs 1 --json".split())
"""


@pytest.mark.slow
def test_an_observation_and_a_source_of_rays_are_one_file_each(tmp_path):
    for package in ("agents", "beam_env"):
        shutil.copytree(ROOT / package, tmp_path / package)
    shutil.copy(ROOT / "tests/toys/toy_observation.py", tmp_path / "beam_env/envs/observations")
    shutil.copy(ROOT / "tests/toys/toy_rays.py", tmp_path / "beam_env/channels")
    output = subprocess.check_output([sys.executable, "-c", TOYS], cwd=tmp_path, text=True)
    comparison = json.loads(output.splitlines()[-1])
    assert (comparison["config"]["lap_ttis"], comparison["config"]["channel"]) == (5, "circling")
    tracked, blind = comparison["results"]
    assert tracked["rate_share"] > 0.8 and tracked["rate_share"] > blind["rate_share"]


NEW_INPUT = """
import gymnasium, numpy as np
import agents, beam_env
from agents.learning import fit_predictor

drives = beam_env.load_drives("validation").select(slice(0, 96, 8))
env = gymnasium.make("BeamPrediction-v0", rays=drives, observations="reports,lap", lap_ttis=5)
shown = [env.reset(seed=0, options={"sequence": 0})[0]["lap"]]
shown += [env.step(env.action_space.sample())[0]["lap"] for _ in range(5)]
for data in (beam_env.prediction_data(env), beam_env.export(env)):
    for laps in (shown, data["lap"][:6], data["inputs"][:6, :1]):
        assert np.allclose(laps, [[0.2], [0.4], [0.6], [0.8], [0], [0.2]])


class LapAsBeam:
    def predict(self, inputs):
        return np.rint(5 * inputs[:, 0])


fit_predictor(env, "mlp", steps=2, batch_size=8, width=8).save("mine.npz")
rows = {"lap": LapAsBeam(), "fitted": "mine.npz", "hold": "hold"}
rows["nearest"] = lambda env: agents.make("nearest", env, train=data, neighbours=1)
found = agents.evaluate(rows, env, jobs=1)
is_right = np.rint(5 * data["lap"][:, 0]) == data["targets"][:, 0].argmax(1)
assert np.isclose(found["lap"]["tep"], 1 - is_right.mean())
assert found["nearest"]["gain_loss_db"] == 0
assert found["fitted"]["parameters"] == (16 + 1 + 1 + 1) * 8 + 9 * 8 + 9 * 64
"""


@pytest.mark.slow
def test_a_new_input_for_prediction_is_one_file(tmp_path):
    pytest.importorskip("stable_baselines3")
    for package in ("agents", "beam_env"):
        shutil.copytree(ROOT / package, tmp_path / package)
    shutil.copy(ROOT / "tests/toys/toy_observation.py", tmp_path / "beam_env/envs/observations")
    subprocess.run([sys.executable, "-c", NEW_INPUT], cwd=tmp_path, check=True)


def test_nothing_asks_which_kind_an_env_is():
    asks = re.compile(r"(settings|self)\._?kind (==|!=|in|not in) |family\.name (==|!=|in) ")
    files = [file for package in ("agents", "beam_env") for file in (ROOT / package).rglob("*.py")]
    assert [file.name for file in files if asks.search(file.read_text("utf-8"))] == []


def test_only_the_compilers_folder_imports_numba_or_llvmlite():
    graph = grimp.build_graph("agents", "beam_env", include_external_packages=True, cache_dir=None)
    users = {
        x for name in ("numba", "llvmlite") for x in graph.find_modules_that_directly_import(name)
    }
    assert {module.rpartition(".")[0] for module in users} == {"beam_env._kernels"}


def test_no_files_import_each_other_in_a_circle():
    """Imports for type checking and imports within functions count too."""
    graph = grimp.build_graph("agents", "beam_env", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 300
