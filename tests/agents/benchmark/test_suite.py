"""The tasks of benchmark suites 1 and 2, their shipped results, and the reports in a browser and in
LaTeX.

A row is one agent's result in one task.
"""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from agents.benchmark import Benchmark, make_task, run_benchmark
from agents.benchmark.running.changes import changes
from agents.benchmark.running.evaluation import Job
from agents.benchmark.suites import SUITES, shipped
from agents.benchmark.suites.suite_run import TaskRun
from agents.benchmark.suites.task import SEEDS
from agents.common import plotting
from agents.common.episodes import episode_options
from agents.common.expectations import expectations_for

SHIPPED_RUNS = [(2, "validation", True)] + [(n, "test", q) for n in (1, 2) for q in (True, False)]
HOSTILE = "[a]_b & 100% <script>document.title='x'</script> \\input{x} $β$ 北京 --"
AGENT = """
import beam_env

class Mine:
    def act(self, prior):
        return beam_env.codebook(32, 64)[:, [prior.argmax() - 1, (prior.argmax() + 1) % 64]]
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The folder of a saved benchmark whose agent's label needs escaping in HTML and LaTeX."""
    folder = tmp_path_factory.mktemp("report")
    run_benchmark(
        {HOSTILE: "top-prior"}, suite=1, quick=True, tasks=["paper", "two-paths"], jobs=1
    ).save(folder)
    return folder


def test_an_own_agent_is_paired_with_the_shipped_results(command):
    Path("my_suite_agent.py").write_text(AGENT)
    line = (
        "benchmark --suite 1 --quick --tasks paper,selection --agents my_suite_agent:Mine --jobs 1 "
        "--output out"
    )
    code, output, _ = command(line)
    first = json.loads(Path("out/benchmark.json").read_text())
    results = {result["agent"]: result for result in first["tasks"]["paper"]["results"]}
    mine = results["my_suite_agent:Mine"]
    assert code == 0 and "cannot play selection" in output and Path("out/paper.pdf").exists()
    assert mine["standing"] == "behind"
    assert len(results) == 1 + len(SUITES[1].tasks()["paper"].baselines)
    assert {result["tep_estimate"] for result in results.values()} == {"low-variance"}
    assert mine["tep_minus_best"] == pytest.approx(
        mine["tep_low_variance"] - results[mine["best_agent"]]["tep_low_variance"]
    )
    assert command("benchmark --agents gradient-tp")[0] == 2


def test_an_agent_that_is_named_like_a_baseline_is_run():
    run = run_benchmark({"ekf": "top-prior"}, suite=1, quick=True, tasks="paper", jobs=1)
    results = {result["agent"]: result for result in run.tasks["paper"]["results"]}
    assert results["ekf (yours)"]["estimator"] != results["ekf"]["estimator"]


@pytest.mark.parametrize(
    ("name", "antennas", "pilots", "snr_db", "period"),
    [
        ("drives", 32, 2, 10, 0.08),
        ("narrow", 128, 2, 0, 0.16),
        ("one-pilot", 128, 1, 10, 0.08),
        ("panel", 256, 2, 0, 0.16),
    ],
)
def test_a_tasks_env_by_name(name, antennas, pilots, snr_db, period):
    env = make_task(name, "validation")
    settings = env.unwrapped.settings
    assert env.action_space.shape == (antennas, pilots) and settings.snr_db == snr_db
    assert settings.recording.period == pytest.approx(period) and settings.estimator == "agile"
    assert settings.describe()["rays"] == "validation"
    assert make_task(name, num_envs=2, num_beams=3).action_space.shape == (2, antennas, 3)


def test_unknown_tasks_splits_and_suites_are_refused(command):
    with pytest.raises(ValueError, match="Did you mean 'narrow'"):
        make_task("narow")
    assert "Did you mean 'validation'" in command("benchmark --split validaton")[2]
    assert "split of suite 1" in command("benchmark --suite 1 --split validation")[2]
    assert command("benchmark --suite 99")[0] == 2


@pytest.mark.parametrize("split", ["validation", "test"])
def test_a_quick_run_meets_each_site_once_and_a_full_one_each_drive(split):
    task = SUITES[2].tasks(split)["narrow"]
    settings = task.settings()
    sites = settings.recording.site[settings.recording.bounds[:-1]]

    def drives(quick):
        episodes = (episode for each in task.passes(quick) for episode in each)
        return [episode_options(settings, SEEDS[split], each)["sequence"] for each in episodes]

    assert sorted(sites[drives(quick=True)]) == sorted(set(sites))
    assert sorted(drives(quick=False)) == list(range(len(sites)))


def test_no_row_of_suite_2_changes_the_world():
    for name, task in SUITES[2].tasks("validation").items():
        assert {"ours", "rival", "floor", "genie"} == {row.side for row in task.baselines}, name
        for row in task.baselines:
            own = row.settings(task.settings())
            assert not changes(task.settings(), own)["world_changes"], (name, row.label)


@pytest.mark.parametrize("name", ["paper", "fast"])
def test_no_baseline_forces_its_table_to_count_errors(name):
    task = SUITES[2].tasks()[name]
    for row in task.baselines:
        assert row.side == "genie" or expectations_for(row.settings(task.settings()), 0), row.label


@pytest.mark.parametrize(("suite", "split", "quick"), SHIPPED_RUNS)
def test_every_listed_row_is_shipped(suite, split, quick):
    stored = shipped.tasks_in(shipped.file_of(suite, split, quick))
    for name, task in SUITES[suite].tasks(split).items():
        rows = shipped.current_results(stored[name]["results"], task, quick)
        assert list(rows) == [row.label for row in task.baselines], name
        assert stored[name]["config"]["episodes"] == sum(map(len, task.passes(quick)))
    assert shipped.file_of(suite, split, quick).stat().st_size < 1.5e6


@pytest.mark.parametrize(
    ("suite", "name", "label"),
    [
        (1, "paper", "neural"),
        (1, "fast", "ppo"),
        (1, "off-grid", "posterior-matching"),
        (1, "two-paths", "top-prior"),
        (1, "drives", "neighbour-search"),
        (1, "panel", "periodic-sweep"),
        (1, "selection", "adaptive"),
        *((2, name, "top-prior") for name in ("fast", "drives", "narrow", "one-pilot", "panel")),
        *((2, name, "adaptive") for name in ("selection", "handset")),
    ],
)
def test_a_sample_of_the_shipped_results_is_what_the_code_gives(suite, name, label):
    task = SUITES[suite].tasks()[name]
    (baseline,) = (row for row in task.baselines if row.label == label)
    # Results are stored by site, so the sample must hold every episode of its sites. Suite 1's
    # quick run plays several drives at a site, so it needs the larger sample.
    on_drives = "rays" in task.arguments
    count = 4 if on_drives and suite == 2 else 50
    for quick in (True,) if on_drives else (True, False):
        stored = shipped.current_results(shipped.rows(suite, "test", quick, name), task, quick)
        theirs = stored[label]["by_unit"]["gain_loss_db"]
        run = TaskRun(seed=SEEDS["test"], jobs=1, passes=(task.passes(quick)[0][:count],))
        ours = run.score(name, baseline, task.settings(), Job())["by_unit"]["gain_loss_db"]
        # Another processor rounds differently, which can send single episodes another way.
        same = np.isclose(np.array(ours)[:, None], theirs, rtol=1e-3, atol=1e-6).any(1)
        assert same.mean() >= 0.5 and sum(ours) > 0


def in_a_browser(file, tmp_path):
    """Load an HTML file in headless Chromium, and return the page after its scripts have run."""
    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        f"--user-data-dir={tmp_path}",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    line = [browser, *flags, "--dump-dom", file.as_uri()]
    return subprocess.run(line, capture_output=True, timeout=100).stdout.decode()


@pytest.mark.slow
@pytest.mark.parametrize("tasks", [None, ["drives", "narrow", "handset", "city-time"]])
def test_nothing_is_cut_off_on_a_laptop_or_a_phone(report, tmp_path, tasks):
    if tasks:  # the shipped results with the most columns and the longest remarks
        report = tmp_path / "shipped"
        run_benchmark(tasks=tasks, all_rows=True).draw(report)
    page = html.escape(
        (report / "report.html").read_text("utf-8").replace("<details", "<details open")
    )
    frames = "".join(f'<iframe width={x} srcdoc="{page}"></iframe>' for x in (1280, 1024, 360))
    script = """onload = () => document.body.textContent = [...Array(3).keys()].map(n =>
        [...frames[n].document.querySelectorAll("html, .scroll")]
            .filter(box => box.scrollWidth > box.clientWidth).length)"""
    file = tmp_path / "frames.html"
    file.write_text(f'<meta charset="utf-8"><script>{script}</script>{frames}', "utf-8")
    assert "<body>0,0,0</body>" in in_a_browser(file, tmp_path)[-200:]


@pytest.mark.slow
def test_the_page_in_a_browser(report, tmp_path):
    page = in_a_browser(report / "report.html", tmp_path)
    assert (
        "<title>beam-env benchmark" in page
        and "<script" not in page
        and "&lt;script&gt;" in page
        and "北京" in page
    )
    assert page.index(" has the lowest ") < page.index("<img") < page.index("<table>")
    assert not re.search(r'(src|href)="(?!data:|#)', page)


@pytest.mark.slow
def test_table_and_figures_fit_an_ieee_paper(report):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("LaTeX is not installed")
    Benchmark.load(report / "benchmark.json").select("paper").draw(report / "one")
    predictions = run_benchmark(tasks=["uma-time", "city-space", "city-time"])
    predictions.draw(report / "predictions")
    (report / "main.tex").write_text(
        r"\documentclass[conference]{IEEEtran}\usepackage{booktabs,graphicx}\begin{document}"
        r"Text.\input{table}\input{one/table}\input{predictions/table}"
        r"\begin{figure}\includegraphics{paper}\end{figure}\end{document}"
    )
    log = subprocess.check_output(["pdflatex", "-halt-on-error", "main.tex"], cwd=report, text=True)
    text = subprocess.check_output(["pdftotext", "main.pdf", "-"], cwd=report, text=True)
    assert "100%" in text and "input{x}" in text and "gradient-tep" in text and "Pilots" in text
    assert all(float(excess) < 1 for excess in re.findall(r"Overfull .hbox .([\d.]+)pt", log))


def test_plots_suit_one_column_in_grey():
    figure, axes = plotting.canvas("x", "y", "title")
    for position in range(14):
        plotting.curve(
            axes, [1, 2], [1, 2], [None] * 2, f"{position}", **plotting.style("", position)
        )
    plotting.finish(figure)
    # get_linestyle() calls every pattern of dashes '--'.
    looks = {(line.get_marker(), str(line._unscaled_dash_pattern)) for line in axes.get_lines()}
    assert len(looks) == 14 and figure.get_figwidth() == 3.5
    assert b"/Type3" not in plotting.rendered(figure, "pdf")
