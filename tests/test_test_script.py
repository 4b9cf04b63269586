"""Tests that scripts/test installs the right packages and selects the right tests.

A small shell script stands in for Python, pip and pytest.
"""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not shutil.which("bash"), reason="the scripts need bash")

# This script acts as Python or pytest, depending on its name, and logs pip's and pytest's calls.
# A call of pip fails if its arguments match the pattern in MISSING.
STAND_IN = """#!/usr/bin/env bash
if [[ $0 == */pytest ]]; then
  echo "pytest $*" >>"$LOG"
elif [ "$2" = venv ]; then
  mkdir -p "$4/bin" && cp "$0" "$4/bin/python" && cp "$0" "$4/bin/pytest"
elif [ "$2" = pip ]; then
  [[ $* == $MISSING ]] && exit 1
  echo "pip $*" >>"$LOG"
fi
"""


def run_script(folder, *arguments, missing=""):
    """Run a copy of scripts/test, and return the installs that worked and pytest's command."""
    shutil.copytree(Path(__file__).parents[1] / "scripts", folder / "scripts")
    (folder / "pyproject.toml").touch()
    python, log = folder / "python", folder / "log"
    python.write_text(STAND_IN)
    python.chmod(0o755)
    variables = os.environ | {"PYTHON": str(python), "LOG": str(log), "MISSING": missing}
    subprocess.run([folder / "scripts/test", *arguments], env=variables, check=True)
    *installs, tests = log.read_text().splitlines()
    return "\n".join(installs), tests


def test_the_quick_run_leaves_out_the_slow_tests_and_the_peers(tmp_path):
    installs, tests = run_script(tmp_path, "-k", "bound")
    assert "[dev,rl]" in installs and "peers" not in installs
    assert "-m not slow" in tests and tests.endswith("-k bound")


def test_all_adds_them_even_without_a_cpu_build_of_torch(tmp_path):
    installs, tests = run_script(tmp_path, "--all", missing="*torch[=>]=*")
    assert "peers" in installs and "raytrace" in installs
    assert "slow" not in tests and "--all" not in tests


def test_another_release_of_torch_stands_in_for_the_tested_one(tmp_path):
    installs, _ = run_script(tmp_path, missing="*torch==*")
    assert "whl/cpu torch>=" in installs and "[dev,rl]" in installs


def test_the_quick_run_goes_without_torch_if_there_is_no_cpu_build(tmp_path):
    installs, tests = run_script(tmp_path, missing="*torch[=>]=*")
    assert installs.endswith("[dev]") and tests.startswith("pytest")
