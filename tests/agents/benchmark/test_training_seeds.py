"""Several agents under one label count as one agent that was trained with several seeds.

Such a set gets one result, whose intervals include the variation between the seeds.
"""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import agents
import beam_env
from agents.benchmark import Comparison, run_benchmark
from agents.benchmark.running.contestant import contestants
from agents.benchmark.running.evaluation import FewUnitsWarning
from agents.networks import shipped

COVERAGE = runpy.run_path(str(Path(__file__).parents[3] / "scripts/measure_coverage.py"))
RUN = {"episodes": 20, "jobs": 1}
# The fixture `runs` uses two different shipped networks as stand-ins for two seeds.
MIXED_RUNS = pytest.mark.filterwarnings("ignore:The runs under mine differ in their algorithm")


class Offset:
    def __init__(self, offset):
        self.offset = offset

    def act(self, prior):
        return beam_env.codebook(32, 64)[:, (prior.argmax() + np.array([-1, self.offset])) % 64]


def test_a_set_is_one_row_whose_intervals_cover_its_seeds(tmp_path):
    seeds = [Offset(offset) for offset in (1, 2, 9)]
    together = agents.evaluate({"mine": seeds, "told": "told-best"}, **RUN)
    apart = agents.evaluate(dict(enumerate(seeds)), **RUN).results
    row = together["mine"]
    assert len(together.results) == 2 and row["num_seeds"] == 3 and row["num_units"] == 20
    assert row["by_unit"]["steps"] == apart[0]["by_unit"]["steps"]
    for key in ("tep", "gain_loss_db", "spectral_efficiency"):
        totals = np.array([each["by_unit"][key] for each in apart])
        assert row["by_unit"][key] == pytest.approx(totals.mean(0))
        assert np.array([each[key] for each in row["by_seed"]]) == pytest.approx(totals)
    rates = np.array([each["by_unit"]["spectral_efficiency"] for each in apart]) / 9
    assert row["spectral_efficiency"] == pytest.approx(rates.mean())
    halves = [stats.sem(x) * stats.t.ppf(0.975, len(x) - 1) for x in (rates.mean(0), rates.mean(1))]
    arms = np.abs(np.subtract(row["spectral_efficiency_ci95"], rates.mean()))
    assert arms.min() == pytest.approx(np.hypot(*halves))  # skew lengthens the other arm
    teps = [each["tep_low_variance"] for each in apart]
    assert together["told"].gap.limits[0] < -np.mean(teps) - stats.sem(teps) * stats.t.ppf(0.975, 2)
    assert "mine: mean of 3 training seeds" in str(together)
    together.save_json(tmp_path / "set.json")
    together.save_csv(tmp_path / "set.csv")
    assert Comparison.load(tmp_path / "set.json") == together


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in ((2, "ppo-0.2-10.npz"), (10, "neural.npz")):
        Path(f"runs/seed-{seed}").mkdir(parents=True)
        shutil.copy(shipped.FOLDER / name, f"runs/seed-{seed}/policy.npz")
    return [str(Path(f"runs/seed-{seed}/policy.npz").absolute()) for seed in (2, 10)]


@MIXED_RUNS
@pytest.mark.parametrize("form", ["{}+{}", "[{},{}]", "runs/*/policy.npz", "runs", "runs/seed-*"])
def test_each_way_to_name_a_set(runs, form):
    mine, other = contestants(f"mine={form.format(*runs)},ekf[spacing=1]")
    assert mine.label == "mine" and [each.source for each in mine.players()] == runs
    assert other.players() == [other]


def test_plain_lists_and_odd_file_names_keep_their_meaning(runs):
    shutil.copy(runs[0], "a+b.npz")
    entries = contestants([*runs, "a+b.npz", "runs/seed-2", "tabu+ours"])
    assert len(entries) == 5 and not any(entry.seeds for entry in entries)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"x": []}, "under one label"),
        ([["ekf", "random"]], "under one label"),
        ({"x": ["random", "random"]}, "twice"),
        ({"x": ["ekf", "random"]}, "different env arguments"),
        ("x=none/*.npz", "No file matches"),
        ("x=..", "holds no policy.npz"),
    ],
)
def test_what_is_no_set_is_refused(runs, named, message):
    with pytest.raises(ValueError, match=message):
        agents.evaluate(named, **RUN)


@MIXED_RUNS
def test_a_set_on_the_command_line_and_in_the_benchmark(runs, command):
    code, output, _ = command("compare --agents mine=runs --episodes 12 --jobs 1 --json")
    assert code == 0 and [row["num_seeds"] for row in json.loads(output)["results"]] == [2]
    run = run_benchmark("mine=runs", suite=2, quick=True, tasks="paper", jobs=1, store="pieces")
    rows = {row.agent: row for row in run.tasks["paper"]["results"]}
    teps = [rows[label].estimate().value for label in ("ppo", "neural")]
    assert rows["mine"].seed_means("tep") == pytest.approx(teps, rel=0.02)
    (score,) = (entry for entry in run.overall() if entry["agent"] == "mine")
    assert np.diff(score["score_ci95"]) > 0.95 * stats.t.ppf(0.975, 1) * abs(np.diff(teps))


@pytest.mark.parametrize("sites", [5, 40])
@pytest.mark.parametrize("seeds", [2, 3, 5])
@pytest.mark.parametrize(
    "name",
    [
        "Mean of {} seeds",
        "Gap between {} seeds and a fixed agent",
        "Standings of two sets of {} seeds and two fixed agents, all equal",
    ],
)
def test_intervals_and_standings_hold_over_seeds_and_sites(name, seeds, sites):
    """Intervals that ignored the seeds would hold the truth in under 80% of the studies."""
    studies = 80
    held = COVERAGE["coverage"](COVERAGE["STUDIES"][name.format(seeds)], sites, studies)
    assert held > 0.95 - 3 * np.sqrt(0.95 * 0.05 / studies)


def test_two_seeds_draw_a_warning_and_a_sentence():
    with pytest.warns(FewUnitsWarning, match="Only 2 training seeds of mine: too few"):
        found = agents.evaluate({"mine": [Offset(1), Offset(2)]}, **RUN)
    assert "Only 2 training seeds of mine" in " ".join(str(found).split())


def test_a_counted_set_leaves_the_others_their_low_variance_estimate():
    def estimates(mine):
        rows = {"mine": mine, "theirs": "top-prior"}
        results = agents.evaluate(rows, beam_env.Settings(beta=0.6), episodes=3, jobs=1).results
        return [result["tep_estimate"] for result in results]

    assert estimates(["end-to-end-ppo", "end-to-end-recurrent-ppo"]) == ["counted", "low-variance"]
    assert estimates("end-to-end-ppo") == ["counted", "counted"]
