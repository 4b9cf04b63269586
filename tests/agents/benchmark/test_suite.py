import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import agents
from agents.benchmark import Benchmark, run_benchmark, suite, wording
from agents.benchmark.suite_results import shipped_results
from agents.common import plotting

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
    run_benchmark({HOSTILE: "top-prior"}, quick=True, tasks=["paper", "two-paths"], jobs=1).save(
        folder
    )
    return folder


def test_an_own_agent_is_paired_with_the_shipped_results(command):
    Path("my_suite_agent.py").write_text(AGENT)
    line = (
        "benchmark --quick --tasks paper,selection --agents my_suite_agent:Mine --jobs 1 "
        "--output out"
    )
    code, output, _ = command(line)
    first = json.loads(Path("out/benchmark.json").read_text())
    results = {result["agent"]: result for result in first["tasks"]["paper"]["results"]}
    mine = results["my_suite_agent:Mine"]
    assert code == 0 and "cannot play selection" in output and Path("out/paper.pdf").exists()
    assert mine["standing"] == "behind" and len(results) == 1 + len(suite.TASKS["paper"].baselines)
    assert {result["tep_estimate"] for result in results.values()} == {"low-variance"}
    assert mine["tep_minus_best"] == pytest.approx(
        mine["tep_low_variance"] - results[mine["best_agent"]]["tep_low_variance"]
    )
    assert command("benchmark --agents gradient-tp")[0] == 2


def test_an_agent_that_is_named_like_a_baseline_is_run():
    task = run_benchmark({"ekf": "top-prior"}, quick=True, tasks="paper", jobs=1).tasks["paper"]
    results = {result["agent"]: result for result in task["results"]}
    assert results["ekf (yours)"]["estimator"] != results["ekf"]["estimator"]


@pytest.mark.parametrize("quick", [True, False])
@pytest.mark.parametrize(
    ("task", "agent"),
    [
        ("paper", "neural"),
        ("fast", "ppo"),
        ("off-grid", "posterior-matching"),
        ("two-paths", "top-prior"),
        ("drives", "neural-loss"),
        ("panel", "periodic-sweep"),
        ("selection", "adaptive"),
    ],
)
def test_a_sample_of_the_shipped_results_is_what_the_code_gives(task, agent, quick):
    shipped, count = (
        shipped_results(quick).tasks[task],
        4 if "rays" in suite.TASKS[task].arguments else 50,
    )
    assert sorted(r["agent"] for r in shipped["results"]) == sorted(suite.TASKS[task].baselines)
    assert shipped["config"]["episodes"] == suite.TASKS[task].episodes[not quick]
    stored = next(result for result in shipped["results"] if result["agent"] == agent)["by_unit"]
    ours = agents.evaluate(
        agent, suite.TASKS[task].settings(), episodes=count, seed=suite.SEED, jobs=1
    )[agent]["by_unit"]
    # Another processor rounds differently, which can send single episodes another way.
    same = np.isclose(
        np.array(ours["gain_loss_db"])[:, None], stored["gain_loss_db"], rtol=1e-3, atol=1e-6
    ).any(1)
    assert same.mean() >= 0.5 and sum(ours["gain_loss_db"]) > 0


def test_the_readmes_headline_figures_are_the_shipped_results():
    readme, tasks = (
        (Path(__file__).parents[3] / "README.md").read_text("utf-8"),
        shipped_results(False).tasks,
    )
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
