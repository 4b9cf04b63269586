import json
import os
from pathlib import Path

# Tests run in parallel, one per core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Whether a test finds the kernels compiled must not change its error output.
os.environ["BEAM_ENV_QUIET"] = "1"

import pytest
from hypothesis import settings

from agents.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data is not beside this checkout")
    return folder


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs `beam-env` in an empty folder; returns its exit code, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split() if isinstance(line, str) else [str(part) for part in line])
        return stop.value.code, *capfd.readouterr()

    return run


@pytest.fixture(params=range(5))
def reference(request):
    return json.loads((Path(__file__).parent / "data/reference.json").read_text())[request.param]


@pytest.fixture
def short_validation(monkeypatch):
    pytest.importorskip("stable_baselines3")
    for name, value in {
        "validation.TTIS": 18,
        "validation.LEVEL_TTIS": 1,
        "validation.COUNTED_TTIS": 18,
        "training._VALIDATIONS": 2,
    }.items():
        monkeypatch.setattr(f"agents.learning.{name}", value)
