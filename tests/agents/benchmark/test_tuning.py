"""The search for baselines' options in scripts/tune_agents.py, and the values that ship."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import agents
from agents.benchmark.suites import suite_2
from agents.benchmark.suites.suite_2_baselines import BASELINES

SCRIPT = runpy.run_path(str(Path(__file__).parents[3] / "scripts/tune_agents.py"))
OptionRange, OptionSearch = SCRIPT["OptionRange"], SCRIPT["OptionSearch"]
RANGES = {"x": OptionRange(0.0, 1.0), "y": OptionRange(1.0, 100.0)}


def searched(play, count, ranges=RANGES):
    """Run up to `count` trials of a search that `play` scores, and return the search."""
    search = OptionSearch(ranges, {"x": 0.2, "y": 3.0}, [])
    list(search.run(play, count, 0))
    return search


def test_the_search_climbs_a_hill():
    def play(options):
        values = {"x": 0.2, "y": 3.0} | options
        return np.full(4, -((values["x"] - 0.7) ** 2) - np.log10(values["y"] / 20) ** 2 / 4)

    best = searched(play, 20).winner()["options"]
    assert best["x"] == pytest.approx(0.7, abs=0.1) and 12 < best["y"] < 32


@pytest.mark.parametrize(("parts", "wins"), [([5, -4, 3, -3], False), ([0.3, 0.2, 0.2, 0.3], True)])
def test_a_gain_within_the_noise_leaves_the_row_as_it_was(parts, wins):
    search = searched(lambda options: np.array(parts) * bool(options), 4)
    assert bool(search.winner()["options"]) == wins


def test_it_stops_when_every_value_was_tried():
    search = searched(lambda options: np.zeros(2), 10, {"y": OptionRange(1, 3)})
    assert sorted(trial["options"].get("y", 3) for trial in search.trials) == [1, 2, 3]


def test_a_stopped_run_goes_on_to_the_same_result_which_evaluate_confirms(tmp_path):
    def run(name, trials):
        log, output = tmp_path / f"{name}-log.json", tmp_path / f"{name}.json"
        rows = ["--tasks", "paper", "--agents", "spread-beams", "--trials", str(trials)]
        SCRIPT["main"]([*rows, "--log", str(log), "--output", str(output)])
        return json.loads(log.read_text()), json.loads(output.read_text())

    run("stopped", 2)
    log, output = run("stopped", 4)
    assert (log, output) == run("whole", 4)
    entry = output["tasks"]["paper"]["spread-beams"]
    (result,) = agents.evaluate("spread-beams", episodes=20, seed=7002, jobs=1).results
    assert entry["trials"] == 4
    assert entry["untuned"] == pytest.approx(result["tep_low_variance"], abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--tasks deepsense", "no task"),
        ("--agents told-best", "no row"),
        ("--trials 0", "at least 1"),
    ],
)
def test_bad_flags_are_named(flags, cause, capsys):
    with pytest.raises(SystemExit):
        SCRIPT["main"](flags.split())
    assert cause in capsys.readouterr().err


def test_no_task_is_tuned_on_the_test_drives():
    for name in set(BASELINES) - {"deepsense"}:
        (task,) = SCRIPT["tuning_tasks"](name, None)
        assert task.arguments.get("rays", "validation") == "validation"


def test_the_shipped_values_belong_to_rows_and_lie_in_their_ranges():
    for name, entries in json.loads(suite_2.TUNED.read_text())["tasks"].items():
        rows = {row.label: row for row in SCRIPT["BASELINES"][name]}
        for label, entry in entries.items():
            ranges = SCRIPT["ranges_of"](name, rows[label])
            assert entry["trials"] <= SCRIPT["TRIALS"][name]
            values = entry["options"] | entry.get("scheme", {})
            assert all(ranges[k].low <= v <= ranges[k].high for k, v in values.items())
