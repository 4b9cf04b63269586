import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from agents.benchmark import Benchmark, run_benchmark, shipped, wording
from agents.benchmark.evaluation import Job
from agents.benchmark.suites import SUITES
from agents.benchmark.suites.task import SEEDS
from agents.benchmark.task_run import TaskRun
from agents.common import plotting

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
    assert mine["standing"] == "behind" and len(results) == 1 + len(
        SUITES[1].tasks()["paper"].baselines
    )
    assert {result["tep_estimate"] for result in results.values()} == {"low-variance"}
    assert mine["tep_minus_best"] == pytest.approx(
        mine["tep_low_variance"] - results[mine["best_agent"]]["tep_low_variance"]
    )
    assert command("benchmark --agents gradient-tp")[0] == 2


def test_an_agent_that_is_named_like_a_baseline_is_run():
    task = run_benchmark({"ekf": "top-prior"}, suite=1, quick=True, tasks="paper", jobs=1).tasks[
        "paper"
    ]
    results = {result["agent"]: result for result in task["results"]}
    assert results["ekf (yours)"]["estimator"] != results["ekf"]["estimator"]


@pytest.mark.parametrize(("suite", "split", "quick"), SHIPPED_RUNS)
def test_every_listed_row_is_shipped(suite, split, quick):
    stored = shipped.results(suite, split, quick)
    for name, task in SUITES[suite].tasks(split).items():
        rows = shipped.current_rows(stored.get(name), task, quick)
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
        (1, "drives", "neural-loss"),
        (1, "panel", "periodic-sweep"),
        (1, "selection", "adaptive"),
        *((2, name, "top-prior") for name in ("fast", "drives", "narrow", "one-pilot", "panel")),
        *((2, name, "adaptive") for name in ("selection", "handset")),
    ],
)
def test_a_sample_of_the_shipped_results_is_what_the_code_gives(suite, name, label):
    task = SUITES[suite].tasks()[name]
    (baseline,) = (row for row in task.baselines if row.label == label)
    count = 4 if "rays" in task.arguments else 50
    for quick in (True, False) if task.episodes else (True,):
        stored = shipped.current_rows(shipped.results(suite, "test", quick).get(name), task, quick)
        theirs = stored[label]["by_unit"]["gain_loss_db"]
        run = TaskRun(seed=SEEDS["test"], jobs=1, passes=(task.passes(quick)[0][:count],))
        ours = run.score(name, baseline, task.settings(), Job())["by_unit"]["gain_loss_db"]
        # Another processor rounds differently, which can send single episodes another way.
        same = np.isclose(np.array(ours)[:, None], theirs, rtol=1e-3, atol=1e-6).any(1)
        assert same.mean() >= 0.5 and sum(ours) > 0


def test_the_readmes_headline_figures_are_the_shipped_results():
    readme = (Path(__file__).parents[3] / "README.md").read_text("utf-8")
    tasks = shipped.results(2, "test", quick=False)
    table = readme.split("## Results")[1].split("\n## ")[0]
    rows = [
        [cell.strip(" *") for cell in line.split("|")[1:-1]]
        for line in table.splitlines()
        if line.startswith("|")
    ]
    columns, checked = [re.search(r"`(.*?)`", cell)[1] for cell in rows[0][1:]], 0
    for label, *cells in rows[2:]:
        results = wording.by_agent({name: tasks[name] for name in columns})[
            re.search(r"`(.*?)`", label)[1]
        ]
        assert cells == [wording.with_interval(r, r["ranked_by"]) if r else "" for r in results]
        checked += sum(map(bool, cells))
    assert checked > 15


def test_the_page_in_a_browser(report, tmp_path):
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
    page = subprocess.run(
        [browser, *flags, "--dump-dom", (report / "report.html").as_uri()],
        capture_output=True,
        timeout=100,
    ).stdout.decode()
    assert (
        "<title>beam-env benchmark" in page
        and "<script" not in page
        and "&lt;script&gt;" in page
        and "北京" in page
    )
    assert page.count("<table>") == 3 and not re.search(r'(src|href)="(?!data:)', page)


def test_table_and_figures_fit_an_ieee_paper(report):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("LaTeX is not installed")
    Benchmark.load(report / "benchmark.json").select("paper").draw(report / "one")
    (report / "main.tex").write_text(
        r"\documentclass[conference]{IEEEtran}\usepackage{booktabs,graphicx}\begin{document}"
        r"Text.\input{table}\input{one/table}"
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
    looks = {(line.get_marker(), line.get_linestyle()) for line in axes.get_lines()}
    assert len(looks) == 14 and figure.get_figwidth() == 3.5
    assert b"/Type3" not in plotting.rendered(figure, "pdf")
