"""`beam-env compare` and `sweep` with `--task`: the choice of a split, and the options that a
task's baselines bring with them.
"""

import json

import pytest

import agents
from agents.benchmark.running.contestant import contestants
from agents.benchmark.suites import task_named
from agents.benchmark.suites.task import SEEDS
from agents.benchmark.suites.task_rows import as_listed

QUICK = "--episodes 2 --jobs 1 --json"
COMMANDS = pytest.mark.parametrize("name", ["compare", "sweep --over snr_db=10"])


def comparison(output):
    """Parse the JSON output of `compare`, or the first point in that of `sweep`."""
    content = json.loads(output)
    return content["points"][0] if "points" in content else content


@COMMANDS
def test_a_split_chooses_the_drives(command, name):
    output = command(f"{name} --task drives --split validation --agents told-best {QUICK}")[1]
    config = comparison(output)["config"]
    expected = task_named("drives", "validation").settings().describe()
    assert config["rays_sha256"] == expected["rays_sha256"] and config["seed"] == 0


@COMMANDS
@pytest.mark.parametrize(
    ("flags", "seed"),
    [("", 0), ("--split validation", SEEDS["validation"]), ("--split validation --seed 0", 0)],
)
def test_a_split_of_simulated_users_is_a_seed(command, name, flags, seed):
    output = command(f"{name} --task fast {flags} --agents random {QUICK}")[1]
    assert comparison(output)["config"]["seed"] == seed


@COMMANDS
@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--split validation", "Add --task"),
        ("--task drives --split valid", "Did you mean 'validation'"),
        ("--task drives --split train --rays test", "Give only one"),
    ],
)
def test_a_split_that_cannot_apply_is_refused(command, name, flags, remedy):
    code, _, errors = command(f"{name} {flags}")
    assert code == 2 and remedy in errors


@COMMANDS
def test_a_listed_agent_plays_as_its_row_and_the_output_says_so(command, name):
    task = task_named("fast", "test")
    rows = [row for row in task.baselines if row.label in ("spread-beams", "ekf+ours")]
    expected = agents.evaluate(rows, task.settings().replace(snr_db=10), episodes=2, jobs=1)
    line = f"{name} --task fast --snr-db 10 --agents spread-beams,ekf+ours {QUICK}"
    _, output, errors = command(line)
    for result in comparison(output)["results"]:
        assert result["tep_low_variance"] == expected[result["agent"]]["tep_low_variance"]
    assert "spread-beams plays as in its row of the task fast, with width=" in errors


def listed(text, task, *own_arguments):
    """Return the agent that `text` names, with the options that the task lists for it."""
    return as_listed(contestants(text)[0], task_named(task, "test"), own_arguments)


def test_what_the_user_sets_wins_over_the_row():
    row, changed = (listed(x, "fast") for x in ("spread-beams", "Wide=spread-beams[width=7]"))
    assert len(row.options) > 1 and changed.options == row.options | {"width": 7}
    assert changed.label == "Wide"
    assert "estimator" in listed("ekf+ours", "fast").scheme
    assert "estimator" not in listed("ekf+ours", "fast", "estimator").scheme
    assert len(listed("mlp", "uma-space").players()) > 1
    (player,) = listed("mlp[training_seed=1]", "uma-space").players()
    assert player.options == {"training_seed": 1}
