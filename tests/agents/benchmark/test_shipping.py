"""The scripts that store and plot the baselines' results, on a small suite.

A row is one baseline in one task, and a piece is one agent's run on a range of episodes.
"""

import csv
import dataclasses
import runpy
from pathlib import Path

import pytest
from helpers import random_drives, without_timing

import agents
from agents.benchmark import run_benchmark, suites
from agents.benchmark.running import workers
from agents.benchmark.suites import shipped
from agents.benchmark.suites.baseline import OUR_TRACKER, floor, ours, rival
from agents.benchmark.suites.task import SEEDS, Suite, Task

SCRIPTS = Path(__file__).parents[3] / "scripts"
ROWS = (ours("top-prior"), rival("neighbour-search", OUR_TRACKER), floor("random"))
pytestmark = pytest.mark.filterwarnings("ignore::agents.benchmark.FewUnitsWarning")


def script(name, line=""):
    runpy.run_path(str(SCRIPTS / f"{name}.py"))["main"]([*line.split(), "--jobs", "1"])


def update(line=""):
    script("update_baselines", f"--suite 2 --split test {line}")


def stored_tasks(quick):
    return shipped.tasks_in(shipped.file_of(2, "test", quick))


@pytest.fixture
def tasks(tmp_path, monkeypatch):
    drives = {"rays": random_drives(lengths=(6,) * 4)}
    tasks = {name: Task(name, "scene", drives, "rate_share", None, ROWS) for name in "ab"}
    monkeypatch.setitem(suites.SUITES, 2, Suite(2, tuple(SEEDS), lambda split: tasks, None))
    monkeypatch.setattr(shipped, "FOLDER", tmp_path / "shipped")
    monkeypatch.chdir(tmp_path)
    return tasks


@pytest.fixture
def played(monkeypatch):
    """A list that receives the agent's label each time that a piece is played."""
    labels = []
    run_piece = workers.run_piece

    def noting(piece):
        labels.append(piece.contestant.label)
        return run_piece(piece)

    monkeypatch.setattr(workers, "run_piece", noting)
    return labels


@pytest.mark.parametrize("quick", [True, False])
def test_stored_rows_are_those_of_a_run_and_quick_ones_cost_nothing(tasks, played, quick):
    update()
    assert len(played) == len(tasks) * len(ROWS) * 2  # the full run's two passes
    played.clear()
    stored = run_benchmark(suite=2, quick=quick, jobs=1)
    assert not played
    fresh = run_benchmark(suite=2, quick=quick, jobs=1, rerun_baselines=True)
    assert played and stored.overall() == fresh.overall()
    for name in tasks:
        ours, theirs = (without_timing(run.tasks[name]["results"]) for run in (stored, fresh))
        assert ours == theirs
    rows = {row["agent"]: row for row in stored.tasks["a"]["results"]}
    assert rows["neighbour-search+ours"]["estimator"] == rows["top-prior"]["estimator"]


def test_only_named_or_changed_rows_are_played_again(tasks, played):
    update()
    before = stored_tasks(quick=False)
    played.clear()
    update("--store other")
    update("--store other --all --dry-run")
    assert not played
    update("--store other --tasks b --rows random")
    after = stored_tasks(quick=False)
    assert played == ["random"] * 2 and after["a"] == before["a"]
    assert without_timing(after["b"]["results"]) == without_timing(before["b"]["results"])
    played.clear()
    tuned = (ROWS[0].tuned({"scheme": {"num_beams": 3}}), ROWS[1])
    tasks["a"] = Task("a", "scene", tasks["a"].arguments, "rate_share", None, tuned)
    update()
    rows = {row["agent"]: row for row in stored_tasks(quick=True)["a"]["results"]}
    assert played == ["top-prior"] * 2 and rows["top-prior"]["pilots_per_tti"] == 3
    assert "random" not in rows
    with pytest.raises(SystemExit):
        update("--rows randm")


def test_the_figure_leaves_out_what_an_agent_cannot_play(tasks, capsys):
    script("plot_tradeoffs", "top-prior,tabu --suite 2 --task a --output figure.png")
    points = list(csv.DictReader(Path("figure.csv").read_text().splitlines()))
    assert [(x["agent"], bool(x["seconds_per_tti"])) for x in points] == [("top-prior", True)]
    settings = tasks["a"].settings()
    direct = agents.evaluate("top-prior", settings, episodes=4, seed=SEEDS["test"], jobs=1)
    assert float(points[0]["rate_share"]) == pytest.approx(direct["top-prior"]["rate_share"])
    assert "Left out tabu" in capsys.readouterr().out and Path("figure.png").exists()


@pytest.fixture
def third(tasks, monkeypatch):
    """A suite with one simulated task, which stores its baselines in a file per task."""
    rows = ours("top-prior"), rival("random", is_extra=True)
    tasks = {"a": Task("a", "single", {}, "tep", (12, 24), rows, batches=12, track="t")}
    monkeypatch.setitem(suites.SUITES, 3, Suite(3, tuple(SEEDS), lambda split: tasks, None))
    return tasks


def rows_of(**run):
    task = run_benchmark(suite=3, jobs=1, all_rows=True, **run).tasks["a"]
    return {row.agent: row for row in task["results"]}


def test_an_update_keeps_the_rows_that_another_has_stored_meanwhile(third, monkeypatch):
    line = "--suite 3 --split test --missing --rows "
    run_piece = workers.run_piece

    def interleaved(piece):
        monkeypatch.setattr(workers, "run_piece", run_piece)
        script("update_baselines", line + "random")
        return run_piece(piece)

    monkeypatch.setattr(workers, "run_piece", interleaved)
    script("update_baselines", line + "top-prior")
    steps = {x["agent"]: x["by_unit"]["steps"] for x in shipped.rows(3, "test", False, "a")}
    assert steps == {"top-prior": [18] * 12, "random": [9] * 12}


def test_seeds_that_are_not_shipped_live_on_as_results(third, played):
    row = rival("wide-beams", label="trained", stored_seeds=2, note="1M steps")
    third["a"] = dataclasses.replace(third["a"], baselines=(row,))
    script("update_baselines", "--suite 3")
    assert not played and "num_seeds" not in rows_of()["trained"]
    line = "--suite 3 --split test --tasks a --rows trained --seeds "
    with pytest.raises(SystemExit, match="lists 2 stored seeds"):
        script("update_baselines", line + "wide-beams")
    script("update_baselines", line + "[wide-beams,wide-beams[width=9]]")
    played.clear()
    stored = rows_of(rerun_baselines=True)["trained"]
    assert not played and stored["num_seeds"] == 2 and stored["note"] == "1M steps"
    listed = rival(["wide-beams", "wide-beams[width=9]"], label="trained")
    third["a"] = dataclasses.replace(third["a"], baselines=(listed,))
    assert rows_of()["trained"]["by_seed"] == stored["by_seed"] and played
