"""Tests that every env, tracker and agent gives the same results without Numba's compiler."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import agents
from beam_env.envs.families import FAMILIES
from beam_env.trackers import TRACKERS

pytestmark = pytest.mark.slow


def seeded_steps(file, disable_jit):
    """Run seeded_steps.py with this value of NUMBA_DISABLE_JIT, and return its results."""
    program = Path(__file__).with_name("seeded_steps.py")
    variables = os.environ | {"NUMBA_DISABLE_JIT": disable_jit}
    subprocess.run([sys.executable, "-W", "error", program, file], env=variables, check=True)
    with np.load(file) as results:
        return dict(results)


def test_everything_runs_without_the_compiler_and_gives_the_same_results(tmp_path):
    plain, compiled = (seeded_steps(tmp_path / f"{flag}.npz", flag) for flag in "10")
    words = {word.strip("{':}") for case in plain for word in case.split()}
    assert words >= {*FAMILIES, *TRACKERS.parts, *agents.NAMES} and plain.keys() == compiled.keys()
    for case in plain:
        np.testing.assert_allclose(plain[case], compiled[case], rtol=1e-3, atol=1e-4, err_msg=case)
