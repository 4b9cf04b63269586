"""Results print as tables, and a new metric can be added in one file."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import agents
from agents.benchmark import Benchmark, Comparison, Result
from agents.benchmark.suites import shipped

ROOT = Path(__file__).parents[3]
LABEL = "<i>a&b</i>[red]"
PROGRAM = """
import contextlib, dataclasses, warnings, gymnasium, numpy as np, agents
from agents.benchmark import run_benchmark, suites
from agents.benchmark.suites.baseline import floor
from agents.benchmark.suites.task import Task
from agents.cli import main
from agents.common import metrics

class Still:
    def act(self, prior):
        return np.outer(np.arange(32), [0.3, 1.1]).astype(np.float32) % 3

result = agents.evaluate(Still(), episodes=12, jobs=1)["Still"]
envs, found = gymnasium.make_vec("BeamTracking-v0", 12), []
envs.reset(seed=0)
for _ in range(9):
    info = envs.step(np.array([Still().act(None)] * 12))[4]
    found.append(metrics.from_info(info, envs.unwrapped.settings)["within_3_db"])
low, high = result["within_3_db_ci95"]
assert 0 < low < result["within_3_db"] < high < 1
assert np.isclose(result["within_3_db"], np.mean(found))
assert np.isclose(result["within_3_db"], 1 - result["share_losing_over_db"]["3"])

warnings.simplefilter("ignore")
other = agents.evaluate("fixed", "BeamSelection-v0", episodes=1, jobs=1)["fixed"]
assert not any("within_3_db" in key for key in other)
with contextlib.suppress(SystemExit):
    main("compare --agents top-prior,random --episodes 3 --jobs 1".split())

# It ranks one task, and stands in another beside shipped results that lack it.
toy = Task("Toy", "single", {}, "within_3_db", (30, 30), (floor("random"),))
second = suites.SUITES[2]
tasks = {"toy": toy, "paper": second.tasks()["paper"]}
suites.SUITES[2] = dataclasses.replace(second, standard_tasks=lambda split: tasks)
run_benchmark({"Mine": "top-prior"}, suite=2, quick=True, jobs=1).save("out")
"""


@pytest.mark.slow
def test_a_metric_is_one_file(tmp_path):
    for package in ("agents", "beam_env"):
        shutil.copytree(ROOT / package, tmp_path / package)
    shutil.copy(ROOT / "tests/toys/toy_metric.py", tmp_path / "agents/common/metrics")
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, text=True)
    assert "3 dB" in output and output.count("top-prior") == 2
    tasks = Benchmark.load(tmp_path / "out/benchmark.json").tasks
    first, second = tasks["toy"]["results"]
    assert first["within_3_db"] > second["within_3_db"] and first["ranked_by"] == "within_3_db"
    assert second["within_3_db_minus_best"] == pytest.approx(
        second["within_3_db"] - first["within_3_db"], abs=1e-5
    )
    (mine,) = (each for each in tasks["paper"]["results"] if each.agent == "Mine")
    section = (tmp_path / "out/report.html").read_text("utf-8").partition('id="paper"')[2]
    assert "Within 3 dB" in section and f"{mine['within_3_db']:.3f}" in section
    assert "Within 3 dB" in (tmp_path / "out/table.tex").read_text("utf-8")


@pytest.fixture(scope="module", params=["comparison", "sweep", "benchmark"])
def results(request):
    entries = {LABEL: "top-prior", "random": "random"}
    if request.param == "comparison":
        return agents.evaluate(entries, episodes=12, jobs=1)
    if request.param == "sweep":
        return agents.sweep(entries, {"beta": [0.2, 0.6]}, episodes=12, jobs=1)
    stored = Benchmark.load(shipped.file_of(2, "test", quick=True))
    return stored.select("paper", {LABEL: "gradient-tep", "other": "directional"})


def test_print_shows_the_table_and_repr_is_short(results):
    text = str(results)
    assert LABEL in text and "Agent" in text and "Intervals are 95%" in text
    assert len(text) < 2500 and len(repr(results)) < 120


@pytest.mark.slow
def test_a_notebook_shows_the_table_with_labels_as_text(results):
    formatters = pytest.importorskip("IPython.core.formatters")
    page = formatters.DisplayFormatter().format(results)[0]["text/html"]
    assert "<table>" in page and "&lt;i&gt;a&amp;b&lt;/i&gt;" in page and "<i>" not in page


def test_a_wide_table_keeps_its_labels_whole():
    stored = Benchmark.load(shipped.file_of(2, "test", quick=True)).select("narrow")
    assert "\nposterior-matching " in str(stored).partition("Overall")[2]


def test_a_result_is_typed_and_still_a_dictionary(tmp_path):
    comparison = agents.evaluate("top-prior,random", episodes=12, jobs=1)
    comparison.save_json(tmp_path / "compare.json")
    for each in (
        Comparison.load(tmp_path / "compare.json"),
        pickle.loads(pickle.dumps(comparison)),
    ):
        result = each["random"]
        assert isinstance(result, Result) and result == json.loads(json.dumps(comparison["random"]))
        assert result.estimate() == (result["tep_low_variance"], result["tep_low_variance_ci95"])
        assert result.gap.value == result["tep_minus_best"] and result.metric.name == "tep"
    assert type(comparison.to_dict()["results"][0]) is dict
