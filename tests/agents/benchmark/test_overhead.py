"""Suite 4's track `overhead`, and comparisons of agents that choose their number of pilots."""

import dataclasses
import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import agents
from agents.benchmark import make_task, run_benchmark, suites
from agents.benchmark.reports import verdicts
from agents.benchmark.results import overall
from agents.benchmark.suites import SUITES, shipped
from agents.benchmark.suites.baseline import rival
from agents.benchmark.suites.task import SEEDS
from beam_env import Settings

VARIABLE = {"variable_pilots": True, "num_beams": 6}


class Cycling:
    """Sends its likeliest codewords, in each of the forms that an action may have."""

    def __init__(self, env, counts=(0, 1, 5, 2)):
        self.settings = env.unwrapped.settings
        self.counts = counts

    def reset(self):
        self.turns = enumerate(itertools.cycle(self.counts))

    def act(self, belief):
        turn, count = next(self.turns)
        beams = np.argsort(-self.settings.angle_prior(belief).ravel())[: self.settings.num_beams]
        if self.settings.family.measures == "pilots":
            beams = self.settings.antenna_array().codebook[:, beams]
        if turn % 3 == 2:
            return {"count": count, "beams": beams}
        return beams[..., :count] if count or turn % 3 else None


def test_suite_4_adds_a_track_and_reuses_the_stored_results():
    earlier, tasks = SUITES[3].tasks(), SUITES[4].tasks()
    assert {name: task.track for name, task in tasks.items() if name not in earlier} == {
        "priced": "overhead",
        "crowded": "overhead",
        "cell": "overhead",
    } | dict.fromkeys(["case1-quarter", "case1-eighth", "case1-wide", "case2"], "prediction")
    for name, task in earlier.items():
        if task.track != "prediction":
            kept = tuple(row for row in tasks[name].baselines if row.label != "expert")
            same = dataclasses.replace(tasks[name], baselines=kept)
            if task.track == "paper":
                assert same.seed not in (None, *SEEDS.values())
                assert SUITES[4].tasks("validation")[name].seed is None
                same = dataclasses.replace(same, seed=None, episodes=task.episodes)
            assert same == task
    expert, *reused = shipped.rows(4, "test", True, "narrow")
    assert expert["agent"] == "expert"
    assert reused == shipped.rows(3, "test", True, "narrow") != []


@pytest.mark.parametrize(("name", "uses"), [("priced", 200), ("crowded", 50)])
def test_a_task_is_narrow_at_a_price(name, uses):
    expected = make_task("narrow", variable_pilots=True, num_beams=32, channel_uses=uses)
    assert make_task(name).unwrapped.settings.describe() == expected.unwrapped.settings.describe()


@pytest.mark.parametrize(
    ("names", "asked", "found"),
    [
        ([], 4, 4),
        (["narrow", "prediction"], 4, 4),
        (["narrow", "no-such-task"], 4, 4),
        (["narrow", "uma-space"], 4, 3),
        (["overhead"], 4, 4),
        (["priced"], 3, 3),
    ],
)
def test_the_default_suite_gives_way_only_for_a_name_that_it_lacks(names, asked, found):
    assert suites.suite_for(names, asked).number == found


def test_a_simulated_task_meets_other_users_than_in_suite_3():
    earlier, latest = (
        run_benchmark("Mine=top-prior", suite=suite, tasks="paper", quick=True, jobs=1).tasks[
            "paper"
        ]
        for suite in (3, 4)
    )
    assert (earlier["config"]["seed"], latest["config"]["seed"]) == (7001, 8001)
    own = [
        next(row for row in each["results"] if row.agent == "Mine") for each in (earlier, latest)
    ]
    assert own[0]["by_unit"] != own[1]["by_unit"]
    (stored,) = (row for row in latest["more_results"] if row["agent"] == "top-prior")
    assert own[1]["tep"] == pytest.approx(stored["tep"], abs=0.005)


def test_the_report_names_the_seed_that_was_played(tmp_path):
    run_benchmark(tasks="paper", quick=True).draw(tmp_path)
    assert ", seed 8001." in (tmp_path / "report.html").read_text("utf-8")


@pytest.fixture
def small_track(monkeypatch):
    """Give suite 4 short simulated tasks with one baseline, of which `priced` is variable."""
    task = dataclasses.replace(
        SUITES[3].tasks()["paper"],
        metric="rate_share",
        episodes=(8, 8),
        batches=None,
        baselines=(rival("top-prior", scheme={"num_beams": 2}),),
    )
    tasks = {
        "priced": dataclasses.replace(task, arguments=VARIABLE, track="overhead"),
        "two-pilots": task,
    }
    monkeypatch.setitem(SUITES, 4, dataclasses.replace(SUITES[4], standard_tasks=lambda _: tasks))


def bringing(counts, **changes):
    """A factory of agents that send these numbers of pilots in turn, and change the env."""

    def factory(env):
        return Cycling(env, counts)

    factory.env_changes = lambda settings: changes
    return factory


def test_an_agent_counts_if_its_most_pilots_are_within_the_tasks(small_track):
    saving = (0, 0, 0, 6)
    mine = {
        "within": bringing((0, 2), variable_pilots=True),
        "saving": bringing(saving, **VARIABLE),
        "beyond": bringing(saving, variable_pilots=True, num_beams=7),
        "neural": "neural",
    }
    tasks = run_benchmark(mine, tasks=["priced", "two-pilots"], split="validation", jobs=1).tasks
    counted = {name: {row.agent for row in overall.contenders(x)} for name, x in tasks.items()}
    assert counted["priced"] == {"top-prior", "within", "saving", "neural"}
    assert counted["two-pilots"] == {"top-prior", "within", "neural"}
    task = tasks["two-pilots"]
    (row,) = (row for row in task["results"] if row.agent == "saving")
    assert row["pilots_per_tti"] < 2
    led = task | {"results": [row, *(each for each in task["results"] if each is not row)]}
    assert "takes up to 6 measurements per time slot in place of 2" in verdicts.who_leads(
        {"a": led}
    )


def test_the_commands_take_variable_pilots(small_track, command):
    flags = "--variable-pilots --num-beams 6 --num-ttis 4"
    some = f"{flags} --agents entropy-threshold[few=0],neural,hierarchical --episodes 2 --jobs 1"
    for line in (
        f"compare {some}",
        f"sweep --over channel_uses=50,200 {some} --output swept",
        f"demo {flags} --agent entropy-threshold[few=0] --output out.gif",
        "benchmark --track overhead --agents perplexity-rule --jobs 1 --output out",
    ):
        code, _, errors = command(line)
        assert code == 0, errors
    stored = json.loads(Path("out/benchmark.json").read_text("utf-8"))
    assert (stored["suite_version"], list(stored["tasks"])) == (4, ["priced"])


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        ("single", {"estimator": "strongest"}),
        ("single", {"estimator": "fine", "off_grid": True}),
        ("selection", {"estimator": "strongest", "rays": "validation"}),
    ],
)
def test_any_count_is_recorded(kind, arguments):
    settings = Settings.parse(kind, VARIABLE | arguments)
    (result,) = agents.evaluate(Cycling, settings, episodes=2, jobs=1).results
    assert result["pilots_per_tti"] == pytest.approx(2, abs=0.3)
    assert result["top_k_accuracy"] >= 1 - result["tep"] - 1e-9


@pytest.mark.parametrize("estimator", ["map", "ekf"])
@pytest.mark.parametrize("counts", [(0,), (0, 1, 5, 2)])
def test_the_low_variance_error_agrees_with_the_counted_one(estimator, counts):
    settings = Settings.parse("single", VARIABLE | {"estimator": estimator, "num_ttis": 5})
    (result,) = agents.evaluate(bringing(counts), settings, episodes=300, jobs=1).results
    low, high = result["tep_ci95"]
    assert result["tep_low_variance"] == pytest.approx(result["tep"], abs=high - low)
    if estimator == "map":
        assert result["tep_low_variance"] - 1e-6 <= result["tep_bound"] < np.inf
