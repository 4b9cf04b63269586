"""The sentences that open a report, and the reports of a user's comparisons and sweeps.

A track is a group of tasks with an overall score of its own.
"""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from test_overall import row, task

from agents.benchmark import run_benchmark
from agents.benchmark.reports import latex, report, verdicts, views, wording
from agents.benchmark.results import overall, ranking

WOBBLE = np.resize([0.1, -0.1], 40)
LABEL = "<b>a_b</b>"


def sentences(**tasks):
    return verdicts.of_track(tasks, overall.scores(tasks))


def test_the_sentences_say_who_leads_and_whether_significantly():
    level = np.full(40, 0.8)
    clear = task(row("a", level), row("b", level - 0.2), row("mine", level - 0.3, side="yours"))
    close = task(row("a", level), row("b", level + 0.01 + WOBBLE), row("mine", level, side="yours"))
    leaders, own = sentences(clear=clear, close=close)
    assert leaders == (
        "a has the highest relative rate in clear, and all others are significantly behind. "
        "b has the highest relative rate in close, but it is not significantly better than a or "
        "mine."
    )
    assert own.startswith(
        "mine is not significantly behind any other agent in close. "
        "It is significantly behind in clear. Its score is 0.650, which is its result as a "
        "fraction of the oracle's, averaged over the 2 tasks. "
    )
    assert "(a and b), the difference in score is -0.155 [" in own
    assert own.endswith("so it is significantly worse.")
    assert "which is not significant." in sentences(close=close)[1]
    few = task(row("a", level[:4]), row("b", level[:4] - 0.2))
    assert "too few for the intervals to be trusted" in sentences(few=few)[0]
    greedy = task(row("a", level), row("mine", level + 0.1, side="yours", pilots_per_tti=8))
    leaders, own = sentences(greedy=greedy)
    assert "takes 8 measurements per time slot in place of 2" in leaders and "has no score" in own


def test_each_track_has_its_own_score_and_one_line_for_who_cannot_play_it():
    rows = row("steady", [0.5, 0.5]), row("floor", [0.1, 0.1])
    refusing = {"track": "y", "cannot_play": {"picky": "why"}}
    tasks = {
        "a": task(row("picky", [0.9, 0.9]), *rows) | {"track": "x"},
        "b": task(*rows) | {"track": "x"},
        **dict.fromkeys("cd", task(*rows) | refusing),
    }
    found = [(each["track"], each.agent) for each in overall.scores(tasks)]
    assert found == [
        ("x", "picky"),
        ("x", "steady"),
        ("x", "floor"),
        ("y", "steady"),
        ("y", "floor"),
    ]
    lines = wording.track_refusals("y", overall.by_track(tasks)["y"])
    assert lines == ["picky cannot play the y track. In c: why"]


def test_a_row_that_was_played_less_often_is_paired_by_its_means():
    rng = np.random.default_rng(0)
    often, once = rng.uniform(0.5, 0.9, (2, 30))
    rows = [row("often", often), row("once", once - 0.2)]
    plain = ranking.rank(rows, "rate_share")[1].gap
    rows[0]["by_unit"] = {key: [4 * x for x in each] for key, each in rows[0]["by_unit"].items()}
    for ranked in (ranking.rank(rows, "rate_share"), ranking.rank(rows[::-1], "rate_share")[::-1]):
        assert np.hstack(ranked[1].gap) == pytest.approx(np.hstack(plain))


@pytest.mark.slow
def test_compare_and_sweep_end_in_a_table_and_figures(command):
    run = ["--agents", f"{LABEL}=top-prior,random", "--episodes", "12", "--jobs", "1", "--output"]
    assert command(["compare", *run, "one"])[0] == 0
    assert command(["sweep", "--over", "beta=0.2,0.6", *run, "many"])[0] == 0
    stored = json.loads(Path("many/sweep.json").read_text())["points"][1]["results"][1]
    assert command("report one")[0] == command("report many/sweep.json")[0] == 0
    for folder in ("one", "many"):
        page = Path(folder, "report.html").read_text("utf-8")
        assert "&lt;b&gt;a_b&lt;/b&gt;</code> has the lowest" in page and LABEL not in page
        assert Path(folder, "curves.pdf").exists()
    line = next(x for x in Path("many/table.tex").read_text().splitlines() if x.startswith("0.6 &"))
    assert f"{stored['tep_low_variance']:.4f}" in line and Path("one/standings.pdf").exists()
    assert "alone" in command("report one --agents New=random --output two")[1]
    assert "holds none of" in command("report .")[2]
    Path("one/compare.json").write_text(
        json.dumps({"config": {"format": "beam-env-results", "version": 1}, "results": []})
    )
    assert "is incomplete" in command("report one")[2]
    if shutil.which("pdflatex"):
        Path("main.tex").write_text(
            r"\documentclass[conference]{IEEEtran}\usepackage{booktabs}\begin{document}"
            r"Text.\input{one/table}\input{many/table}\end{document}"
        )
        assert b"Overfull" not in subprocess.check_output(
            ["pdflatex", "-halt-on-error", "main.tex"]
        )


def test_a_comparison_on_a_task_is_ranked_as_the_task_is(command):
    line = "compare --task drives --agents random --episodes 1 --jobs 1 --json"
    assert json.loads(command(line)[1])["results"][0]["ranked_by"] == "rate_share"


def test_only_data_that_we_know_is_credited():
    def credits(name, **config):
        return " ".join(report.credits({name: {"config": config}}))

    assert "OpenStreetMap" in credits("narrow", rays="test")
    assert "38.901" in credits("uma-time", rays="uma-test") == report.TRACKS_CREDIT
    assert "Alkhateeb" in credits("deepsense-1-time", powers="scenario1.npy")
    assert credits("standings", rays="mine.npz") == credits("standings", powers="mine.csv") == ""


def test_a_score_is_not_called_significant_while_every_standing_is_open():
    level = np.full(40, 0.8)
    others = [row(f"b{n}", level - 0.3 + np.roll(WOBBLE, n)) for n in range(4)]
    mine = row("mine", level - 0.036 + WOBBLE, side="yours")
    own = sentences(one=task(row("a", level), *others, mine))[1]
    assert "not significantly behind" in own and "not significant once the number" in own


def test_a_single_task_is_summed_up_in_its_metric_against_a_named_agent():
    loss = "gain_loss_db"
    rows = row("net", np.full(40, 1.0), loss, "ours"), row("lstm", 1.5 + WOBBLE, loss)
    tasks = {"t": task(*rows, metric=loss)}
    _, net, lstm = verdicts.of_track(tasks, overall.scores(tasks), named=["net", "lstm"])
    assert "is 1.00 dB, against 1.50 dB for lstm, the best other built-in agent" in net
    assert "difference is -0.50 [" in net and net.endswith("significantly better.")
    assert "difference is +0.50 [" in lstm and lstm.endswith("significantly worse.")
    assert wording.kind(tasks["t"]["results"][0]) == "beam-env"


def test_a_tied_leader_is_shown_with_the_agent_that_it_is_tied_with():
    run = run_benchmark(tasks="paper", suite=3, split="validation", quick=True)
    lines = str(views.benchmark(run.about, run.tasks, ())).splitlines()
    tied = [line.split()[1] for line in lines if line.startswith("paper ") and " tied " in line]
    assert tied == ["gradient-tep", "neural"]


def test_a_latex_table_names_the_best_and_explains_its_intervals():
    run = run_benchmark(tasks="uma-time", suite=3, split="validation", quick=True)
    table = latex.table("", run.tasks)
    assert "& best" in table and "$+$0.00 " not in table
    assert "asymmetric interval" in table and "A site is one base station" in table
