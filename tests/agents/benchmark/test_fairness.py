"""An agent that changes its task is not ranked, and a faulty agent gets a clear error.

An agent may change its scheme, such as its tracker or its number of pilots, but not the world, such
as the SNR or the user's motion.
"""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import SCENE, SELECTION, drive_arrays, make, random_drives

import agents
import beam_env
from agents.benchmark import Benchmark, FewUnitsWarning, run_benchmark
from agents.benchmark.running.contestant import contestants

FAULTY = """
import numpy as np
{at_import}

class Faulty:
    def __init__(self, env, seed):
        self.steps = 0
        {at_start}

    def act(self, prior):
        self.steps += 1
        {at_step}
        return np.zeros((32, 2))
"""


def changing(**changes):
    """Return a factory of `top-prior` agents that asks for these changes to the env."""

    def factory(env, seed):
        return agents.make("top-prior", env)

    factory.env_changes = lambda settings: changes
    return factory


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "changes"),
    [
        ({}, {"beta": 0.01}),
        ({}, {"snr_db": 40.0}),
        ({}, {"num_ttis": 3}),
        ({}, {"num_angles": 16}),
        ({}, {"channel_uses": 10**6}),
        ({"off_grid": True}, {"off_grid": False}),
        ({"phase_bits": 2}, {"phase_bits": None}),
        ({"initial_pilots": 4}, {"initial_pilots": None}),
        ({"env_id": SELECTION, "rays": random_drives(), "delay": 2}, {"delay": 0}),
        ({"env_id": SCENE, "rays": random_drives()}, {"rays": random_drives(lengths=(4, 4))}),
    ],
    ids=lambda each: "-".join(each),
)
def test_who_changes_the_world_runs_unranked(env, changes, tmp_path):
    entries = {"mine": changing(**changes), "theirs": "random"}
    with pytest.warns(UserWarning) as caught:
        results = agents.evaluate(entries, make(**env), episodes=3, jobs=1)
    assert any(f"task itself ({next(iter(changes))}=" in str(w.message) for w in caught)
    assert [row["standing"] for row in results.results] == ["unranked", "best"]
    assert results["mine"]["tep_minus_best"] is None and results["mine"]["best_agent"] == "theirs"
    results.save_plot(tmp_path / "plot.png")


def test_a_scheme_is_ranked_and_shown(tmp_path):
    own = {"num_beams": 4, "estimator": "particle"}
    results = agents.evaluate({"mine": changing(**own, beta=0.2)}, episodes=2, jobs=1)
    assert results["mine"]["scheme_changes"] == own and results["mine"]["standing"] == "best"
    results.save_csv(tmp_path / "r.csv")
    (row,) = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    assert row["scheme_changes"] == "num_beams=4; estimator=particle"


def test_every_output_of_a_benchmark_names_what_differs(tmp_path, command):
    entries = {"rich": changing(num_beams=7), "easy": changing(sigma=1)}
    with pytest.warns(UserWarning, match="sigma=1"):
        run_benchmark(entries, suite=1, quick=True, tasks="fast", jobs=1).save(tmp_path)
    texts = [
        (tmp_path / name).read_text().replace("\\_", "_") for name in ("table.tex", "report.html")
    ]
    for text in (*texts, command("report .")[1]):
        assert "num_beams=7" in text and "sigma=1" in text and "not ranked" in text
    assert "textbf" not in next(line for line in texts[0].splitlines() if line.startswith("easy"))


def test_no_built_in_agent_changes_the_world():
    from agents import making
    from agents.benchmark.running.changes import changes
    from agents.benchmark.suites import SUITES

    for task in SUITES[1].tasks().values():
        shared = beam_env.Settings.parse(task.kind, task.arguments)
        for name in (name for name in agents.NAMES if making.fits(name, shared)):
            own = shared.replace(**agents.env_changes(name, shared))
            assert not changes(shared, own)["world_changes"], name


@pytest.mark.parametrize(
    ("sites", "unit", "count"),
    [([0, 0, 5, 5], "site", 2), ([3, 3, 3, 3], "drive", 4), (None, "drive", 4)],
)
def test_the_unit_is_named_and_few_draw_a_warning(sites, unit, count):
    arrays = drive_arrays(lengths=(4,) * 4) | ({"site": np.repeat(sites, 4)} if sites else {})
    env = make(SCENE, rays=beam_env.Drives.from_arrays(arrays))
    with pytest.warns(FewUnitsWarning, match=f"Only {count} {unit}s"):
        (result,) = agents.evaluate("told-last", env, episodes=8, jobs=1).results
    assert (result["interval_unit"], result["num_units"]) == (unit, count)
    assert result["by_unit"]["steps"] == [24 / count] * count


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slot", "line", "verb"),
    [
        ("at_import", 3, "compare --jobs 1"),
        ("at_start", 8, "sweep --over beta=0.3 --jobs 1"),
        ("at_step", 12, "compare --jobs 2 --episodes 100"),
        ("at_step", 12, "benchmark --suite 1 --quick --tasks fast --jobs 1"),
    ],
)
def test_a_crash_gives_its_file_and_line(command, slot, line, verb):
    name = f"faulty_{slot}_{verb.split()[0]}"
    slots = dict.fromkeys(("at_import", "at_start", "at_step"), "")
    # The fault waits for step 21, so that the agent passes the benchmark's trial step.
    slots[slot] = "{9: 0}[0] if self.steps > 20 else 0" if slot == "at_step" else "np.ones(2)[5]"
    Path(f"{name}.py").write_text(FAULTY.format(**slots))
    code, output, errors = command(f"{verb} --agents {name}:Faulty")
    assert code == 2 and f"{name}.py, line {line}" in output + errors and "Traceback" not in errors


@pytest.mark.slow
def test_only_an_agent_that_played_nothing_fails_the_command(command):
    line = "benchmark --suite 1 --quick --jobs 1 --agents tabu --tasks fast"
    code, _, errors = command(line)
    assert code == 2 and "tabu played no task" in errors
    assert command(f"{line},selection")[0] == 0


def test_a_namesake_keeps_one_row_of_its_own_in_every_task():
    entries = {"psa-tep": "random", "psa-tep (yours)": "top-prior"}
    result = run_benchmark(entries, suite=1, quick=True, tasks=["fast", "two-paths"], jobs=1)
    for task in result.tasks.values():
        own = {row["agent"] for row in task["results"] if not row["is_baseline"]}
        assert own == {"psa-tep (yours)", "psa-tep (yours) (yours)"}


def test_labels_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lr=3.npz").touch()
    entries = contestants("Ours [3,4]=ekf[spacing=1], tabu[tenure=2],lr=3.npz,b=lr=3.npz")
    assert [each.label for each in entries] == ["Ours [3,4]", "tabu[tenure=2]", "lr=3.npz", "b"]
    assert (entries[0].source, entries[0].options) == ("ekf", {"spacing": 1})
    assert entries[2].source == entries[3].source == str(tmp_path / "lr=3.npz")


@pytest.mark.slow
def test_a_report_is_drawn_again_for_chosen_rows(command):
    assert command("benchmark --suite 1 --quick --tasks paper,fast --output out")[0] == 0
    stored = Path("out/benchmark.json").read_bytes()
    assert command("report out --tasks fast --agents Theirs=psa-tep,directional")[0] == 0
    table = Path("out/table.tex").read_text()
    assert Path("out/benchmark.json").read_bytes() == stored
    assert "\nTheirs &" in table and "neural" not in table and r"\label{tab:beam-env-fast}" in table
    chosen = Benchmark.load("out/benchmark.json").select("fast", ["directional", "psa-tep"])
    best, other = chosen.tasks["fast"]["results"]
    assert (best["standing"], other["best_agent"]) == ("best", "psa-tep")
    assert other["tep_estimate"] == "low-variance"
    assert "Did you mean 'neural'" in command("report out --agents neurl")[2]
    Path("out/benchmark.json").write_bytes(stored.replace(b'"by_unit"', b'"units"'))
    assert "lacks 'by_unit'" in command("report out")[2]


def test_no_tracker_and_no_serve_draws_a_warning():
    class Serving:
        def act(self, prior):
            return np.zeros((32, 2))

        def serve(self, measurement):
            return 0

    entries = {"blind": "random", "whole": Serving}
    with pytest.warns(UserWarning, match="has no `serve`") as caught:
        agents.evaluate(entries, make(estimator="none"), episodes=1, jobs=1)
    assert [str(each.message).split()[0] for each in caught] == ["blind"]


@pytest.mark.parametrize("mistake", [lambda self, settings: {}, lambda self: {}, {"num_beams": 1}])
def test_env_changes_that_is_not_static_gets_a_remedy(mistake):
    with pytest.raises(TypeError, match="@staticmethod"):
        agents.evaluate(type("Mine", (), {"env_changes": mistake}), episodes=1, jobs=1)


@pytest.mark.slow
def test_a_crash_within_one_task_fails_the_command(command):
    slots = {"at_import": "", "at_start": "self.fails = env.unwrapped.settings.beta > 0.5"}
    Path("late.py").write_text(FAULTY.format(**slots, at_step="1 / (self.steps * self.fails - 3)"))
    line = "benchmark --suite 1 --quick --jobs 1 --tasks paper,fast --agents late:Faulty --output o"
    code, output, errors = command(line)
    assert code == 2 and "late:Faulty crashed in fast" in errors and "line 12" in output
    stored = Benchmark.load("o/benchmark.json")
    assert "late:Faulty" in stored.select("paper").agents()
    assert stored.failures() == ["late:Faulty crashed in fast"]


@pytest.mark.slow
def test_a_report_says_what_it_leaves_out_and_bolds_no_lone_row(command):
    output = command("benchmark --suite 1 --quick --tasks paper,selection --agents tabu")[1]
    assert re.search("selection +tabu", output) and "more results of baselines" in output
    _, output, errors = command("report results/benchmark --agents psa-tep")
    assert "Left out selection" in errors and "alone" in output and "Not shown" not in output
    assert "textbf" not in Path("results/benchmark/table.tex").read_text()
    assert 'class="lead"' not in Path("results/benchmark/report.html").read_text("utf-8")
    line = "report results/benchmark --tasks paper --agents psa-tep,directional,tabu"
    _, output, errors = command(line)
    assert "Left out tabu" in errors and re.search("paper +directional", output)
    assert "textbf" in Path("results/benchmark/table.tex").read_text()
