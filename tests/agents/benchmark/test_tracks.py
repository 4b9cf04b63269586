"""Benchmark suite 3: its tracks, its oracle, and the results that are shipped and printed.

A track is a group of tasks. A row is one agent's result, and an extra row is shown only on request.
"""

import dataclasses
import re
import runpy
from pathlib import Path

import headline
import numpy as np
import pytest
import readme_results

import agents
import beam_env
from agents.benchmark import Benchmark, make_task, run_benchmark
from agents.benchmark.results import ranking
from agents.benchmark.running.evaluation import Job
from agents.benchmark.suites import SUITES, shipped
from agents.benchmark.suites.suite_run import TaskRun
from agents.benchmark.suites.task import SEEDS
from agents.common.episodes import episode_options

ROOT = Path(__file__).parents[3]
TRACKS = {
    "paper": ["paper", "fast", "off-grid", "two-paths"],
    "city": ["drives", "narrow", "one-pilot", "panel", "selection", "handset"],
    "site": ["site", "position", "site-position"],
    "prediction": ["uma-space", "uma-wide", "uma-time", "city-space", "city-time"],
}


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "scripts/write_results.py"))


@pytest.fixture(scope="module")
def tasks(script):
    return script["shipped_tasks"]()


def test_the_tracks_have_short_tables():
    listed = SUITES[3].tasks()
    assert {x: [name for name in listed if listed[name].track == x] for x in TRACKS} == TRACKS
    for name, task in listed.items():
        shown = [row.side for row in task.baselines if not row.is_extra]
        references = 1 if name == "narrow" else 0
        assert shown.count("reference") == references, name
        assert len(shown) <= 12 + references, name
        assert all(row.side == "ours" for row in task.baselines if row.source == "recurrent")


@pytest.mark.parametrize(
    ("split", "quick"), [("test", False), ("test", True), ("validation", True)]
)
def test_every_row_is_shipped(split, quick):
    for number in (3, 4):
        for name, task in SUITES[number].tasks(split).items():
            rows = shipped.current_results(shipped.rows(number, split, quick, name), task, quick)
            assert list(rows) == [row.label for row in task.baselines], (number, name)


def test_the_results_page_and_the_readme_hold_the_shipped_results(script, tasks):
    """If this fails, run scripts/write_results.py."""
    for path, text in script["texts"](tasks).items():
        assert path.read_text("utf-8") == text


def test_the_readme_refuses_a_finding_that_the_results_do_not_bear_out(tasks):
    rows = {row.agent: row for row in tasks["narrow"]["results"]}
    leader, twin, floor = rows["hybrid"], rows["untrained-hybrid"], rows["random"]
    readme_results.require_lead(leader, floor)
    readme_results.require_no_lead(leader, twin)
    for first, second in ((floor, leader), (leader, twin)):
        with pytest.raises(ValueError, match="not significantly ahead"):
            readme_results.require_lead(first, second)
    with pytest.raises(ValueError, match="differ significantly"):
        readme_results.require_no_lead(leader, floor)


def test_unsettled_tasks_are_named(tasks):
    unclear = [name for name, task in tasks.items() if task["results"][0]["standing"] == "unclear"]
    assert re.findall(r"^- `(.*?)`:", headline.page(tasks), re.MULTILINE) == unclear


def test_four_pilots_beat_the_leader_of_narrow(tasks):
    leader, *others = tasks["narrow"]["results"]
    (reference,) = [row for row in others if row.side == "reference"]
    assert (leader["pilots_per_tti"], reference["pilots_per_tti"]) == (2, 4)
    assert ranking.lead(reference, leader, "rate_share").limits[0] > 0


def test_there_is_enough_play_to_decide(tasks):
    for name in (*TRACKS["paper"], "narrow", "one-pilot", "panel"):
        leader, second, *_ = tasks[name]["results"]
        lead = ranking.lead(leader, second, tasks[name]["metric"])
        limit = 0.1 * leader.estimate().value if name in TRACKS["paper"] else 0.025
        assert np.diff(lead.limits) / 2 <= limit, name


def test_every_drive_is_played_equally_often_with_other_noise():
    task = SUITES[3].tasks()["narrow"]
    episodes = [episode for each in task.passes(quick=False) for episode in each]
    drives = [episode_options(task.settings(), SEEDS["test"], x)["sequence"] for x in episodes]
    assert len(set(episodes)) == len(episodes) and np.bincount(drives).tolist() == [4] * 128


@pytest.mark.parametrize(("name", "label"), [("two-paths", "random"), ("narrow", "told-past")])
def test_a_shipped_unit_is_what_the_code_gives(name, label):
    task = SUITES[3].tasks()[name]
    (row,) = (row for row in task.baselines if row.label == label)
    stored = shipped.current_results(shipped.rows(3, "test", False, name), task, False)[label]
    # Replay two whole entries of `by_unit`: batches 0 and 1 of a simulated task, or else the sites
    # of drives 2 and 4, with each of their drives played four times.
    turns, firsts = (100, (0, 1)) if task.batches else (128, np.arange(2, 6) - SEEDS["test"] % 128)
    run = TaskRun(seed=SEEDS["test"], jobs=1).of(task, quick=False)
    passes = tuple(range(int(first) % turns, run.episodes, turns) for first in firsts)
    played = dataclasses.replace(run, passes=passes).score(name, row, task.settings(), Job())
    units = slice(0, 2) if task.batches else slice(1, 3)
    key = "spectral_efficiency"
    assert played["by_unit"][key] == pytest.approx(stored["by_unit"][key][units], rel=0.01)


def test_extra_rows_are_one_flag_or_one_name_away(command):
    assert command("benchmark --suite 3 --tasks narrow --output out")[0] == 0
    stored = Benchmark.load("out/benchmark.json")
    assert "top-prior" not in stored.agents()
    assert "top-prior" not in Path("out/report.html").read_text("utf-8")
    code, output, _ = command("report out --all-rows --track city")
    assert code == 0 and "top-prior" in Path("out/table.tex").read_text("utf-8")
    assert "The city track: " in output
    named = run_benchmark("top-prior", suite=3, tasks="narrow")
    for each in (named, stored.select(agents=["top-prior", "hybrid"])):
        rows = {row.agent: row for row in each.tasks["narrow"]["results"]}
        extra, best = rows["top-prior"], rows["hybrid"]
        assert extra["note"] == "only 128 episodes" and extra["standing"] == "behind"
        assert extra.gap.value == pytest.approx(extra["rate_share"] - best["rate_share"], abs=1e-5)
    assert "Did you mean 'city'" in command("benchmark --suite 3 --track cty")[2]
    assert "Suites 1 and 2 have no tracks" in command("benchmark --suite 2 --track city")[2]


def test_cities_split_the_sites_as_they_were_traced(tasks):
    cities = runpy.run_path(str(ROOT / "scripts/make_cities.py"))
    for name in ("narrow", "site"):
        task = tasks[name]
        parts = [part for part in cities["PARTS"] if part[0] == task["config"]["rays"]]
        firsts = [sites[0] for sites in task["cities"].values()]
        assert firsts == list(map(cities["first_site"], parts)) and parts[0].scene == "etoile"
        best = task["results"][0]
        paris, other = (best.estimate_at(sites).value for sites in task["cities"].values())
        rates = np.reshape(best.unit_totals("rate_share"), (2, 2, -1)).sum(2)
        assert [paris, other] == pytest.approx(rates[0] / rates[1])


def test_the_oracle_of_the_past_against_the_exported_powers():
    env = make_task("narrow", "validation", ray_stride=4)
    data = beam_env.export(env)
    earned = ideal = 0.0
    for drive in np.unique(data["sequence"]):
        powers, bests = (data[key][data["sequence"] == drive] for key in ("power", "best"))
        last, move = max(bests[0], 0), 0
        for power, best in zip(powers[1:], bests[1:], strict=True):
            earned += np.log2(1 + power[(last + move + np.arange(-2, 3)) % 256].max())
            ideal += np.log2(1 + power.max())
            if best >= 0:
                move, last = (best - last + 128) % 256 - 128, best
                move *= abs(move) <= 16
    count = len(np.unique(data["sequence"]))
    results = agents.evaluate("told-past,random", env, episodes=count, jobs=1)
    assert results["told-past"]["rate_share"] == pytest.approx(earned / ideal, abs=1e-4)
    assert results["told-past"]["standing"] == "reference"
