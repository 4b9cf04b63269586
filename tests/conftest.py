"""Settings and fixtures for all the tests. Plain helper functions are in helpers.py."""

import json
import os
from pathlib import Path

# The tests run in one process for each core, so numerical libraries must not add threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Silence the notice that kernels are being compiled. Otherwise a test's error output would depend
# on which tests ran before it.
os.environ["BEAM_ENV_QUIET"] = "1"

import pytest
from hypothesis import settings

from agents.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def shared_data():
    """The folder of third-party data sets, which are not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data is not beside this checkout")
    return folder


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """A function that runs `beam-env` in an empty folder, given its arguments as a string or list.

    It returns the exit code, the standard output and the error output.
    """
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split() if isinstance(line, str) else [str(part) for part in line])
        return stop.value.code, *capfd.readouterr()

    return run


@pytest.fixture(params=range(5))
def reference(request):
    """Each of the five cases in data/reference.json: settings and pilots, with expected results."""
    return json.loads((Path(__file__).parent / "data/reference.json").read_text())[request.param]


@pytest.fixture
def short_validation(monkeypatch):
    """Shorten the validation that training runs, and skip the test without Stable-Baselines3."""
    pytest.importorskip("stable_baselines3")
    for name, value in {
        "validation.TTIS": 18,
        "validation.LEVEL_TTIS": 1,
        "validation.COUNTED_TTIS": 18,
        "training._VALIDATIONS": 2,
    }.items():
        monkeypatch.setattr(f"agents.learning.{name}", value)
