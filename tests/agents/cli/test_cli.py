"""The `beam-env` command: its main subcommands, its help, and its messages for bad input."""

import importlib.util
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import agents
from agents.benchmark import Comparison, Sweep
from agents.benchmark.suites import task_named
from beam_env.envs import FAMILIES

BOTH = ("belief", "measurement")


@pytest.mark.slow
def test_json_is_all_that_reaches_standard_output(command):
    Path("chatty_agent.py").write_text(
        "import agents\ndef build(env, seed):\n    print('hello')\n"
        "    return agents.make('top-prior', env)\n"
    )
    code, output, _ = command(
        "compare --agents chatty_agent:build,top-prior --episodes 60 --seed 2 --snr-db 5 "
        "--json --jobs 2 --output out"
    )
    content = json.loads(output)
    own, builtin = content["results"]
    assert code == 0 and set(content) == {"config", "results"} and content["config"]["snr_db"] == 5
    assert own["tep"] == builtin["tep"] and len(own["tep_by_tti"]) == 9
    assert own["tep_ci95"][0] < own["tep"] < own["tep_ci95"][1]
    assert Comparison.load("out/compare.json").to_dict() == content
    assert Path("out/compare.csv").exists() and Path("out/compare.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.parametrize(
    ("flags", "has_policies"),
    [
        ("", True),
        ("--num-antennas 8", False),
        ("--env multi-path", False),
        ("--env multi-user --beta 0.2,0.6", True),
    ],
)
def test_the_default_comparison_runs_what_fits(command, flags, has_policies):
    code, output, _ = command(f"compare --episodes 1 --num-ttis 2 --jobs 1 {flags}")
    assert code == 0 and "psa-tep" in output and ("neural" in output) == has_policies


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare --agents psa", "Did you mean 'psa-tep'"),
        ("compare --agents random,random", "each once"),
        ("compare --agents psa-tep[inertia=2]", "inertia"),
        ("compare --agents missing.npz", "not a file"),
        ("compare --agents model.zip", "--trust-zip"),
        ("compare --beta 2", "beta"),
        ("compare --beta high", "beta"),
        ("compare --episodes 0", "episodes"),
        ("compare --episodes 99999999", "over the limit"),
        ("compare --seed -1", "seed"),
        ("compare --trace missing.csv", "not a file"),
        ("compare --plot plot.bmp", ".png"),
        ("compare --env multipath", "Did you mean 'multi-path'"),
        ("compare --task narow", "Did you mean 'narrow'"),
        ("compare --task narrow --env handset", "Drop --env"),
        ("fit train --kind drives --task handset", "for the scene env"),
        ("sweep --over beta", "beta=0.2,0.6"),
        ("sweep --over bta=1", "Did you mean 'beta'"),
        ("reproduce --figures x", "Unknown figure"),
        ("demo --output x.png", ".gif"),
    ],
)
def test_bad_input_gets_one_line(command, line, message):
    code, output, errors = command(line)
    assert code == 2 and not output and message in errors and len(errors.splitlines()) == 1


def test_missing_extras_name_their_install_command(command, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *a: None if name == "torch" else find_spec(name, *a),
    )
    monkeypatch.delitem(sys.modules, "agents.learning", raising=False)
    monkeypatch.delattr("agents.learning", raising=False)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[rl]"' in command("train")[2]
    assert 'pip install ".[cluster]"' in command("compare --agents random --scheduler unused")[2]


@pytest.mark.slow
def test_a_malformed_scheduler_address_gets_one_line(command):
    pytest.importorskip("distributed")
    code, _, errors = command("compare --agents random --scheduler nonsense://")
    assert code == 2 and "check the address" in errors and len(errors.splitlines()) == 1


def test_sweep(command):
    line = (
        "sweep --over beta=0.1,0.9 --over estimator=map,omp --agents random --episodes 3 --jobs 1"
    )
    assert command(line)[0] == 0
    rows = Sweep.load("results/sweep/sweep.json").rows()
    assert [(row["beta"], row["estimator"]) for row in rows] == [
        (0.1, "map"),
        (0.1, "omp"),
        (0.9, "map"),
        (0.9, "omp"),
    ]
    assert "other settings" in command(f"{line} --sigma 3")[2]


@pytest.mark.slow
def test_reproduce_writes_three_figures_with_their_numbers(command):
    assert command("reproduce --quick --episodes 1 --jobs 1 --output out")[0] == 0
    assert len(list(Path("out").glob("tep-*"))) == 12
    assert len({row["agent"] for row in Sweep.load("out/tep-tti.json").rows()}) == 6


@pytest.mark.parametrize("env", ["single", "multi-path", "multi-user"])
def test_demo(command, env):
    assert command(f"demo --agent top-prior --num-ttis 4 --env {env}")[0] == 0
    with Image.open("results/demo.gif") as gif:
        assert gif.n_frames == 3


def test_measured_drives_replay(command, shared_data):
    trace = shared_data / "deepsense/scenario9-test.csv"
    code, output, _ = command(
        [
            "compare",
            "--trace",
            trace,
            "--beta",
            0.45,
            "--agents",
            "neural,random",
            "--json",
            "--jobs",
            1,
        ]
    )
    neural, random = json.loads(output)["results"]
    assert code == 0 and neural["tep_ci95"][1] < random["tep_ci95"][0]


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp932", "gbk", "ascii"])
def test_a_legacy_console_gets_the_table_and_the_files(encoding, tmp_path):
    line = ["compare", "--agents", "top-prior", "--episodes", "5", "--output", str(tmp_path)]
    variables = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run(
        [sys.executable, "-m", "agents.cli", *line], capture_output=True, env=variables
    )
    assert done.returncode == 0 and b" us" in done.stdout and (tmp_path / "compare.json").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare --episodez 3", "--episodes"),
        ("compare --episodes x", "Invalid value for '--episodes'"),
        ("sweep", "Missing option '--over'"),
        ("fit", "Missing argument"),
        ("compare --array 8x4", "--env scene"),
    ],
)
def test_bad_flags_are_named(command, line, message):
    code, _, errors = command(line)
    assert code == 2 and message in errors and "Traceback" not in errors and "('" not in errors


@pytest.mark.parametrize(
    ("env", "names"),
    [
        ("single", "top-prior,random"),
        ("scene", "posterior-matching,periodic-sweep,told-last"),
        ("selection", "neighbour-search,fixed"),
    ],
)
def test_one_table_fits_80_columns(command, env, names):
    code, output, errors = command(
        f"compare --env {env} --agents {names} --episodes 2 --jobs 1 --output out"
    )
    assert code == 0 and output.count("Agent") == 1 and max(map(len, output.splitlines())) <= 80
    assert all(f"\n{name} " in output for name in names.split(",")) and "100%" in errors


def test_list_and_help(command):
    code, output, _ = command("list")
    assert code == 0 and all(
        f"  {name} " in output for name in (*agents.NAMES, "scene", "fine", "munich", "panel")
    )
    start = output.partition("\n\n")[0]
    assert "scene                 min-loss, directional" in start and "tabu" not in start


@pytest.mark.parametrize(
    "name", ["compare", "sweep", "throughput", "demo", "train", "fit", "export"]
)
def test_help_is_short_and_help_all_has_every_env_argument(command, name):
    short, whole = (
        set(re.findall(r"^  (?:-h, )?(--[a-z-]+)", command(f"{name} {flag}")[1], re.MULTILINE))
        for flag in ("--help", "--help-all")
    )
    assert {"--task", "--help-all"} < short < whole and len(short) <= 28
    arguments = {each for family in FAMILIES.values() for each in family.arguments}
    lacking = {each for each in arguments if f"--{each.replace('_', '-')}" not in whole}
    assert lacking == {"trace_options", *["trace", "rays", "powers"] * (name == "fit")}


@pytest.mark.parametrize(
    ("flags", "task", "split", "changes"),
    [
        ("--task narrow", "narrow", "test", {}),
        ("--task narrow --snr-db 5 --rays validation", "narrow", "validation", {"snr_db": 5}),
        ("--task fast --observations belief,measurement", "fast", "test", {"observations": BOTH}),
        (
            "--task two-paths --path-powers-db 0,-3",
            "two-paths",
            "test",
            {"path_powers_db": (0, -3)},
        ),
    ],
)
def test_a_task_is_an_env_that_further_flags_change(command, flags, task, split, changes):
    output = command(f"compare {flags} --agents told-best --episodes 1 --jobs 1 --json")[1]
    expected = task_named(task, split).settings().replace(**changes).describe()
    assert json.loads(output)["config"].items() >= json.loads(json.dumps(expected)).items()


def test_a_task_trains_on_its_training_drives(command, monkeypatch):
    pytest.importorskip("stable_baselines3")
    given = []
    monkeypatch.setattr("agents.learning.train", lambda algo, env, **_: given.append(env))
    assert command("train --task narrow")[0] == 0
    assert given[0].describe() == task_named("narrow", "train").settings().describe()


@pytest.mark.parametrize("name", ["", "compare", "list"])
def test_h_is_help(command, name):
    assert command(f"{name} -h") == command(f"{name} --help")


def test_the_handset_has_a_link_budget_in_place_of_an_snr(command):
    code, _, errors = command("compare --env handset --snr-db 5")
    assert code == 2 and "eirp_dbm" in errors and "min_snr_db" not in errors
