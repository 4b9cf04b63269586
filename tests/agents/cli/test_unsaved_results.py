"""A run whose results cannot be written keeps its pieces, so that the same command resumes it.

A piece holds one agent's results on a range of episodes.
"""

import itertools
import json
import re
from pathlib import Path

import pytest

from beam_env.common import files

AGENT = "import agents\ndef build(env, seed):\n    return agents.make('random', env, seed)\n"
SMALL = "--episodes 3 --num-antennas 8 --num-angles 16"
NUMBERS = itertools.count()


@pytest.fixture
def agent(command):
    """Write an agent into a module with a new name, and return its name for `--agents`."""
    module = f"unsaved_{next(NUMBERS)}"
    Path(f"{module}.py").write_text(AGENT)
    return f"{module}:build"


def fill_the_disk_at(monkeypatch, suffix):
    """Make every write of a file with this suffix fail, except that of plan.json."""
    atomic = files.atomic

    def failing(path, *arguments, **options):
        if str(path).endswith(suffix) and Path(path).name != "plan.json":
            raise OSError(f"Cannot write {path}")
        return atomic(path, *arguments, **options)

    monkeypatch.setattr(files, "atomic", failing)


@pytest.mark.parametrize(
    ("line", "suffix"),
    [
        (f"compare {SMALL} --agents", ".json"),
        (f"sweep {SMALL} --over beta=0.1,0.2 --agents", ".json"),
        (f"sweep {SMALL} --over beta=0.1,0.2 --agents", ".png"),
        (f"throughput {SMALL} --pilots 2,4 --agent", ".json"),
        ("benchmark --suite 2 --quick --tasks paper --agents", ".json"),
    ],
)
def test_pieces_stay_until_the_results_are_written(command, agent, monkeypatch, line, suffix):
    line = f"{line} {agent} --jobs 1 --output out"
    with monkeypatch.context() as patch:
        fill_the_disk_at(patch, suffix)
        code, _, errors = command(line)
    assert code == 2 and "Cannot write" in errors
    code, _, errors = command(line)
    assert code == 0 and re.search(rf"Resuming {agent}.* with (\d+) of \1 pieces", errors)
    assert not list(Path("out").rglob("*.npz"))


def test_compare_prints_the_results_that_it_cannot_write(command, monkeypatch):
    fill_the_disk_at(monkeypatch, ".csv")
    code, output, _ = command(f"compare {SMALL} --agents random --jobs 1 --csv a.csv --json")
    assert code == 2 and json.loads(output)["results"][0]["agent"] == "random"


def test_an_unfinished_comparison_does_not_block_another(command, monkeypatch):
    line = f"compare {SMALL} --agents random --jobs 1 --output out"
    with monkeypatch.context() as patch:
        fill_the_disk_at(patch, ".json")
        assert command(line)[0] == 2
    code, _, errors = command(f"{line} --seed 1")
    assert code == 0 and "Resuming" not in errors
