"""Every env id, built-in agent and command runs once, however many other tests are marked slow.

The cases come from the registries, so a new env or agent is covered as soon as it exists, and a
new command fails here until it has a line in `COMMANDS`.
"""

import sys

import gymnasium
import numpy as np
import pytest
import typer.main
from helpers import passing_sweeps, street_drives

import agents
import beam_env
from agents import making
from agents.benchmark import make_task
from agents.cli import app
from beam_env.envs import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::agents.OutsideTrainingWarning")

ENV_IDS = [
    spec.id for spec in gymnasium.registry.values() if str(spec.entry_point).startswith("beam_env")
]
ONE_EPISODE = "--agents random --episodes 1 --jobs 1"
BENCHMARK = "benchmark --quick --tasks paper --jobs 1 --output out"
# For each command, the lines to run in an empty folder, and a pattern of the files that they write.
COMMANDS = {
    "benchmark": ([BENCHMARK], "out/report.html"),
    "compare": ([f"compare {ONE_EPISODE} --csv out.csv"], "out.csv"),
    "compile": (["compile --env multi-path --jobs 1"], None),
    "deepsense": (["deepsense . --output out"], "out/scenario1-test.npz"),
    "demo": (["demo --agent random --num-ttis 2 --output out.gif"], "out.gif"),
    "drive-by": (["drive-by --output out.csv"], "out.csv"),
    "export": (["export --rays validation --ray-stride 8 --output out.npz"], "out.npz"),
    "fit": (["drive-by --drives 4", "fit drives.csv --output out.json"], "out.json"),
    "list": (["list"], None),
    "pilot-curves": ([f"pilot-curves --pilots 1,2 {ONE_EPISODE} --output out"], "out/*.png"),
    "report": ([BENCHMARK, "report out --output again"], "again/report.html"),
    "reproduce": (["reproduce --figures tti --episodes 1 --jobs 1 --output out"], "out/*.png"),
    "sweep": ([f"sweep --over beta=0.2,0.6 {ONE_EPISODE} --output out"], "out/sweep.csv"),
    "throughput": (["throughput --pilots 1,2 --episodes 1 --jobs 1 --output out"], "out/*.csv"),
    "train": (["train --num-antennas 4 --num-angles 12 --steps 1 --output out"], "out/policy.npz"),
}
# These need Sionna, which only `scripts/test --all` installs. tests/recordings runs them with it.
NEED_SIONNA = {
    "generate": ("generate uma --output out.npz", "tr38901"),
    "raytrace": ("raytrace munich --output out.npz", "raytrace"),
}


@pytest.fixture(scope="module")
def small_envs():
    """Return settings for each kind of env, with short episodes and all that any agent needs."""
    short_drives = {"rays": "sites-validation", "ray_stride": 8}
    aids = {"survey_drives": 2, "position_error_m": 3.0}
    envs = [make_task("uma-time", "validation").unwrapped.settings]
    envs.append(beam_env.Settings.parse("single", {"num_ttis": 3, "variable_pilots": True}))
    for name, family in FAMILIES.items():
        if "survey_drives" in family.arguments:
            envs.append(beam_env.Settings.parse(name, short_drives | aids))
        elif family.shares_pilots:
            few = {"rays": street_drives(drives=3, length=3), "num_users": 2, "num_beams": 4}
            envs.append(beam_env.Settings.parse(name, few))
        elif "rays" not in family.arguments:
            envs.append(beam_env.Settings.parse(name, {"num_ttis": 3}))
    return envs


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_env_id_steps(env_id):
    env = gymnasium.make(env_id)
    env.reset(seed=0)
    env.action_space.seed(0)
    observation, reward, *_ = env.step(env.action_space.sample())
    assert observation in env.observation_space and np.isfinite(reward)


@pytest.mark.parametrize("name", agents.NAMES)
def test_every_agent_plays_each_env_that_it_fits(name, small_envs):
    fitting = [settings for settings in small_envs if making.fits(name, settings)]
    assert fitting, f"Add an env that {name} can play to small_envs"
    for settings in fitting:
        (result,) = agents.evaluate(name, settings, episodes=1, jobs=1).results
        assert 0 <= result["tep"] <= 1


def test_no_env_or_command_is_left_out():
    assert len(ENV_IDS) > len(FAMILIES)  # each kind of env has an id, and so has each `EndToEnd/`
    assert {*COMMANDS, *NEED_SIONNA} == set(typer.main.get_command(app).commands)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_runs(name, command, tmp_path, request):
    if name == "train":
        request.getfixturevalue("short_validation")
    if name == "deepsense":
        sweeps = passing_sweeps(beams=64)
        np.save("scenario1_unit1_pwr_60ghz_1-200.npy", sweeps["power"])
        np.save("scenario1_seq_index_1-200.npy", sweeps["sequence"])
    lines, written = COMMANDS[name]
    for line in lines:
        code, output, errors = command(line)
        assert code == 0, errors
    if written:
        assert list(tmp_path.glob(written))
    else:
        assert output


@pytest.mark.parametrize("name", NEED_SIONNA)
def test_a_command_that_needs_sionna_names_its_extra(name, command, monkeypatch):
    for module in ("sionna", "sionna.phy"):
        monkeypatch.setitem(sys.modules, module, None)
    line, extra = NEED_SIONNA[name]
    code, _, errors = command(line)
    assert code == 2 and f'pip install ".[{extra}]"' in errors
