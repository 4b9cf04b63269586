"""The wording of tables, verdicts, axis labels and captions, which must match what is shown."""

import dataclasses
import re

import numpy as np
import pytest

import agents
from agents.benchmark import Sweep, make_task, run_benchmark
from agents.benchmark.reports import experiments, figures, latex, legends, verdicts, views
from agents.common import plotting

pytestmark = pytest.mark.filterwarnings("ignore::agents.benchmark.FewUnitsWarning")


def texts(figure):
    """Return the note under a line plot, and the labels of its legend."""
    labels = [text.get_text() for text in figure.axes[-1].get_legend().get_texts()]
    return " ".join(figure.get_supxlabel().split()), labels


def test_a_prediction_table_has_accuracies_and_no_tracker_or_pilots(tmp_path):
    benchmark = run_benchmark(tasks="uma-time")
    benchmark.draw(tmp_path)
    best = benchmark.tasks["uma-time"]["results"][0]
    top_1, _, top_3, *_ = best["accuracy_by_k"]
    page = re.sub("<img.*?>", "", (tmp_path / "report.html").read_text("utf-8"))
    for text in (str(benchmark), page, (tmp_path / "table.tex").read_text("utf-8")):
        assert "Top-1" in text and "Top-3" in text and not re.search("Top-K|Tracker|Pilots", text)
        assert f"{100 * top_1:.1f}" in text and f"{100 * top_3:.1f}" in text


def test_a_comparison_of_predictors_names_its_own_k():
    env = make_task("uma-space", "validation")
    comparison = agents.evaluate("hold", env, episodes=2, top_k=5, jobs=1)
    text = str(views.comparison(comparison.config, comparison.results, details=True))
    assert "Top-5: how often the best beam is among the first 5." in " ".join(text.split())
    assert not re.search("Top-K|Pilots|TEP|Relative", text)


def test_a_verdict_counts_the_agents_that_are_not_significantly_behind():
    tasks = run_benchmark(suite=3, tasks=["narrow", "paper"]).tasks
    assert verdicts.who_leads(tasks) == (
        "hybrid has the highest relative rate in narrow, but it is not significantly better than "
        "four others. neural has the lowest tracking error probability in paper, but it is not "
        "significantly better than gradient-tep, which is shown to be within 5% of it."
    )


def test_no_baselines_label_is_cut_short():
    for task in run_benchmark(tasks=["drives", "narrow"], all_rows=True).tasks.values():
        labels = [tick.get_text() for tick in figures.standings(task).axes[0].get_yticklabels()]
        assert labels == [result.agent for result in task["results"]]


@pytest.mark.parametrize(("own_stride", "speeds"), [(1, [30, 90]), (3, [10, 30])])
def test_a_sweep_over_the_stride_shows_the_speed(tmp_path, own_stride, speeds):
    """The trajectories were generated at 30 km/h, which is the speed at the env's own stride."""
    env = make_task("uma-space", "validation", ray_stride=own_stride)
    agents.sweep("hold", {"ray_stride": [1, 3]}, env, episodes=2, jobs=1).save(tmp_path / "sweep")
    sweep = Sweep.load(tmp_path / "sweep.json")
    axes = figures.against(sweep.rows(), sweep.varied, sweep.comparisons[0].config).axes[0]
    assert axes.get_xlabel() == "Speed (km/h)"
    assert axes.get_lines()[0].get_xdata() == pytest.approx(speeds)
    assert re.search(f"3 +{speeds[1]} +hold", str(sweep))
    table = latex.sweep_table("", experiments.of_sweep(sweep).tasks)
    assert f"3 & {speeds[1]} &" in table and f"time slot of {160 * own_stride} ms" in table


def test_drives_without_positions_show_the_stride():
    env = make_task("uma-space", "validation").unwrapped.settings
    env = env.replace(rays=dataclasses.replace(env.rays, position=None))
    sweep = agents.sweep("hold", {"ray_stride": [1, 2]}, env, episodes=2, jobs=1)
    axes = figures.against(sweep.rows(), sweep.varied, sweep.comparisons[0].config).axes[0]
    assert axes.get_xlabel().startswith("Stride") and "km/h" not in str(sweep)


@pytest.mark.parametrize(
    ("values", "limits", "note", "labels"),
    [
        ([1, 2], None, "", ["first", "second"]),
        ([1, 2], [0.5, 3], "Bands are 95% intervals.", ["first", "second"]),
        ([1, 0], None, "A line stops where its value is zero.", ["first", "second"]),
        ([0, 0], [0, 0.1], "The value is always zero for second.", ["first"]),
    ],
)
def test_a_caption_and_a_legend_speak_only_of_what_is_drawn(values, limits, note, labels):
    figure, axes = plotting.canvas("x", "y", "title")
    plotting.curve(axes, [1, 2], np.ones(2), [None] * 2, "first", color="C0")
    plotting.curve(axes, [1, 2], values, [limits] * 2, "second", color="C1")
    assert texts(plotting.finish(figure)) == (note, labels)


def test_a_table_explains_its_columns():
    comparison = agents.evaluate("top-prior", episodes=12, jobs=1)
    table, line, *_ = views.ranked(comparison.results, comparison.config)
    assert all(f"{heading}: {legends.meaning(heading)}." in line for heading in table.columns)


def printed(tasks, named):
    """Return the quick validation run of these tasks, and its printout on one line."""
    run = run_benchmark(tasks=tasks, split="validation", quick=True)
    return run, " ".join(str(views.benchmark(run.about, run.tasks, named)).split())


def test_an_agent_in_a_single_task_is_printed_among_all_its_baselines():
    run, text = printed("drives", ["end-to-end-ppo"])
    assert all(f"drives {result.agent} " in text for result in run.tasks["drives"]["results"])
    assert "Not shown" not in text and "unclear" not in text.lower()
    assert text.count(" leads 24 sites") == 1 and " not sig. 24 sites" in text
    assert "Leads: " in text and "Not sig.: " in text
    assert "end-to-end-ppo baseline its own" in text
    assert re.search("choose the data beam themselves: [^.]*end-to-end-ppo", text)
    assert "means the agent neural-loss with the tracker “drive”" in text


def test_a_printout_of_several_tasks_says_where_the_other_rows_are():
    _, text = printed(["drives", "narrow"], ["min-loss"])
    assert "drives random" not in text and "report.html, which `--output FOLDER` writes" in text


def test_a_verdict_gives_a_loss_in_decibels():
    _, text = printed("uma-time", ["hold"])
    assert re.search(r"loss is [\d.]+ dB, against [\d.]+ dB for .*\] dB, ", text)
