"""A first run says what it is waiting for, and compiles each kernel only once.

A kernel is a function that Numba compiles.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import agents
from agents.benchmark.running import rehearsal
from beam_env._kernels import cache, waiting

ROOT = Path(__file__).parents[2]
CODE = (
    "import numpy as np; from beam_env.channels.hardware import _errors; {before}; "
    "print(_errors(np.ones(1, np.uint64), 1, 1., 1.))"
)
TITLE = "channels.hardware._errors"
FAKE_PYTHON = """#!/bin/sh
case "$2" in
  venv) mkdir -p "$4/bin"; cp "$0" "$4/bin/python"; cp "$0" "$4/bin/beam-env" ;;
  pip) echo "Collecting numba>=0.60 (from beam-env)"; echo "  Using cached"; exit "$PIP_CODE" ;;
  "") echo "ran $1" ;;
esac
"""


def start(folder, *arguments, before="pass", quiet=""):
    """Start Python with `folder` as its kernel cache. Without arguments, it calls one kernel."""
    return subprocess.Popen(
        [sys.executable, *(arguments or ["-c", CODE.format(before=before)])],
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder), "BEAM_ENV_QUIET": quiet},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.slow
def test_only_a_first_run_says_that_it_compiles(tmp_path):
    output, errors = start(tmp_path).communicate()
    assert errors.startswith("Compiling kernel 1 ") and errors.endswith(f"{TITLE}\n")
    assert start(tmp_path).communicate() == (output, "")
    assert start(tmp_path / "other", quiet="1").communicate() == (output, "")


def test_a_terminal_shows_one_line_and_is_left_clean(tmp_path, monkeypatch):
    termios = pytest.importorskip("termios")
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 50))
    with open(terminal, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        patch.delenv("BEAM_ENV_QUIET")
        for _ in range(2):
            with waiting.announce(TITLE, tmp_path):
                pass
        print("end", file=stream, flush=True)
        with open(screen) as reader:
            shown = reader.buffer.readline().decode()
    *lines, last = shown.split("\r\x1b[K")
    assert last == "end\r\n" and [len(line) for line in lines] == [0, 49, 0, 49]


@pytest.mark.slow
def test_a_process_waits_for_a_kernel_that_another_is_compiling(tmp_path):
    pytest.importorskip("fcntl")
    output, _ = start(tmp_path).communicate()
    (file,) = (tmp_path / "kernels").iterdir()
    aside = file.rename(tmp_path / "aside")
    with waiting.claim(file, TITLE):
        process = start(tmp_path)
        first_line = process.stderr.readline()
        time.sleep(0.5)  # a process that did not wait would start compiling in this time
        aside.rename(file)
    assert process.communicate() == (output, "") and first_line.startswith("Waiting")


def test_it_does_not_wait_for_ever(tmp_path, monkeypatch):
    pytest.importorskip("fcntl")
    monkeypatch.setattr(waiting, "_PATIENCE_S", 0.1)
    with waiting.claim(tmp_path / "a.nbc", "a"), waiting.claim(tmp_path / "a.nbc", "a"):
        assert [file.name for file in tmp_path.iterdir()] == ["a.lock"]
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_cache_that_has_become_read_only_is_read(tmp_path):
    read_only = "from beam_env._kernels import cache; cache._is_writable = lambda folder: False"
    output, _ = start(tmp_path).communicate()
    assert start(tmp_path, before=read_only).communicate() == (output, "")


@pytest.mark.slow
def test_after_the_compile_command_a_comparison_compiles_nothing(tmp_path):
    def errors_of(line):
        process = start(tmp_path, "-m", "agents.cli", *line.split(), "--env", "selection")
        errors = process.communicate()[1]
        assert process.returncode == 0, errors
        return errors

    assert "Compiling" in errors_of("compile --jobs 1")
    assert "Compiling" not in errors_of("compare --agents adaptive,tabu --episodes 2 --jobs 1")


def test_the_compile_command_plays_every_agent(command, monkeypatch):
    played = set()
    monkeypatch.setattr(rehearsal, "_play", lambda name, settings: played.add(name))
    monkeypatch.setattr(rehearsal, "_step_envs", lambda settings: None)
    assert command("compile --jobs 1")[0] == 0 and played == set(agents.NAMES)


def test_the_compile_command_refuses_what_cannot_work(command, monkeypatch):
    assert "Did you mean 'scene'" in command("compile --env scen")[2]
    monkeypatch.setattr(cache, "writable_folder", lambda: None)
    code, _, errors = command("compile")
    assert code == 2 and "NUMBA_CACHE_DIR" in errors


@pytest.mark.skipif(not shutil.which("bash"), reason="the scripts need bash")
def test_the_run_script_shows_its_install_until_one_has_worked(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (tmp_path / "pyproject.toml").touch()
    (python := tmp_path / "python").write_text(FAKE_PYTHON)
    python.chmod(0o755)
    failed, first, later = (
        subprocess.run(
            [tmp_path / "scripts/run", "-h"],
            env=os.environ | {"PYTHON": str(python), "PIP_CODE": code},
            capture_output=True,
            text=True,
        )
        for code in "100"
    )
    assert failed.returncode == 1 and first.stdout == later.stdout == "ran -h\n"
    assert first.stderr.startswith("Installing") and first.stderr.endswith("  fetching numba\n")
    assert later.stderr == ""
