"""Commands never overwrite their inputs, and report a failed write in one line."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import few_drives, trace_of

import beam_env
from agents.networks import shipped

QUICK = "--episodes 1 --jobs 1"
AGENT = "import agents\ndef build(env, seed, table=None):\n    return agents.make('random', env)\n"


def codebook(file):
    np.savez(file, codebook=beam_env.codebook(32, 64))


def trace(file):
    trace_of([1, 2, 3, 4], [9, 9, 8, 7, 7], [5, 6, 6]).save(file)


def orientations(file):
    file.write_text("time_s,yaw_deg\n0,0\n1,90\n")


def drives(file):
    few_drives().save(file)


def policy(file):
    shutil.copy(min(shipped.FOLDER.glob("ppo*.npz")), file)


def agent(file):
    file.write_text(AGENT)


def files_here():
    """Return the content of each file under the working folder, apart from bytecode."""
    found = Path().rglob("*")
    return {file: file.read_bytes() for file in found if file.is_file() and file.suffix != ".pyc"}


@pytest.mark.parametrize(
    ("write", "name", "line"),
    [
        (codebook, "a.npz", "export --rays validation --codebook {} --output {}"),
        (codebook, "a.npz", "export --rays validation --codebook {} --output new/../{}"),
        (drives, "model.npz", "fit {} --kind drives"),
        (trace, "a.csv", f"compare --trace {{}} --csv {{}} {QUICK}"),
        (trace, "out/compare.csv", f"compare --trace {{}} --output out {QUICK}"),
        (trace, "out/sweep.csv", f"sweep --over snr_db=1,2 --trace {{}} --output out {QUICK}"),
        (trace, "out/sweep.csv", f"sweep --over trace={{}} --output out {QUICK}"),
        (trace, "out/throughput.csv", f"throughput --trace {{}} --output out {QUICK}"),
        (trace, "out/curve.csv", "train --trace {} --output out --steps 1"),
        (orientations, "a.csv", f"compare --env handset --orientations {{}} --csv {{}} {QUICK}"),
        (policy, "a.npz", f"compare --agents {{}} --csv {{}} {QUICK}"),
        (agent, "kept_one.py", f"compare --agents kept_one:build --csv {{}} {QUICK}"),
        (orientations, "a.csv", f"compare --agents kept_two:build[table={{}}] --csv {{}} {QUICK}"),
        (orientations, "out/table.tex", "report {}"),
    ],
)
def test_an_input_is_not_written_over(command, write, name, line):
    if line.startswith("train"):
        pytest.importorskip("stable_baselines3")
    Path("out").mkdir()
    agent(Path("kept_two.py"))
    write(Path(name))
    before = files_here()
    code, _, errors = command(line.replace("{}", name))
    assert code == 2 and "would overwrite the input" in errors.splitlines()[-1]
    assert files_here() == before


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(("read", "written"), [("a.csv", "b.csv"), ("b.csv", "a.csv")])
def test_a_link_is_the_file_that_it_leads_to(command, link, read, written):
    trace(Path("a.csv"))
    link("a.csv", "b.csv")
    assert "overwrite" in command(f"compare --trace {read} --csv {written} {QUICK}")[2]


@pytest.mark.slow
def test_a_result_of_an_earlier_command_can_be_read_and_then_replaced(command):
    for line in ("drive-by", f"compare --agents random --trace drives.csv {QUICK}", "drive-by"):
        assert command(line)[0] == 0
    for _ in range(2):
        assert command("benchmark --quick --tasks paper --jobs 1")[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("drive-by", "drives.csv"),
        ("export --rays validation --output a.npz", "a.npz"),
        ("export --rays validation --output a.mat", "a.mat"),
        (f"compare --agents random --plot a.png {QUICK}", "a.png"),
        (f"sweep --agents random --over beta=0.1,0.2 --output out {QUICK}", "out"),
        ("demo --agent random --num-ttis 2 --output a.gif", "a.gif"),
        ("train --algo dqn --num-antennas 4 --num-angles 12 --steps 1", "runs/dqn/curve.png"),
        ("compile --env single --jobs 1", "kernels"),
    ],
)
def test_a_full_disk_gets_one_line_with_the_path(line, name, tmp_path):
    pytest.importorskip("resource")
    if line.startswith("train"):
        pytest.importorskip("stable_baselines3")
    code = (
        "import resource, matplotlib.font_manager, agents.cli;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); agents.cli.main()"
    )
    done = subprocess.run(
        [sys.executable, "-B", "-c", code, *line.split()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    last = done.stderr.splitlines()[-1]
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert last.startswith("Error: Cannot write") and name in last and "Free some space" in last
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs a device that is always full")
def test_standard_output_on_a_full_disk_gets_one_line():
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "agents.cli", "--version"],
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
            env=variables,
        )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and "standard output" in line
