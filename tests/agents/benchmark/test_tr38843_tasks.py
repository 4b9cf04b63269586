"""The track `prediction` of suite 4: its baselines, its stored results, and the manual's table."""

import functools
from pathlib import Path

import measure_generalisation
import numpy as np
import pytest

import agents
import beam_env
from agents import making
from agents.benchmark import make_task, run_benchmark
from agents.benchmark.results import ranking
from agents.benchmark.suites import SUITES, prediction_tasks, tr38843_tasks
from agents.networks.container import load_policy
from agents.prediction.architectures import ARCHITECTURES
from agents.prediction.base import training_envs
from agents.prediction.trained import SHIPPED
from agents.prediction.window_feed import WindowFeed
from beam_env.common import files

CASES = ["case1-quarter", "case1-eighth", "case1-wide", "case2"]
TRACK = [*CASES, "city-space", "city-time"]
MAY_DIFFER = {"steps", "beam_env_version"}  # between a rival's two trainings


@pytest.fixture(scope="module")
def rows():
    tasks = run_benchmark(suite=4, track="prediction").tasks
    return {name: {row.agent: row for row in task["results"]} for name, task in tasks.items()}


def few(task, count=4):
    settings = make_task(task, "validation").unwrapped.settings
    return settings.replace(powers=settings.powers.select(slice(count)))


def test_the_track_has_its_six_tasks_and_the_uma_tasks_still_run_by_name():
    assert [x for x, task in SUITES[4].tasks().items() if task.track == "prediction"] == TRACK
    assert make_task("uma-wide", "validation").unwrapped.settings.num_angles == 64


def test_all_baselines_had_equal_trials_and_the_networks_their_measured_steps():
    pytest.importorskip("torch")
    from train_predictors import TIMED_STEPS

    tuned = files.read_json(prediction_tasks.TUNED)["tasks"]
    for task in TRACK:
        keys = [*ARCHITECTURES, *tr38843_tasks.rivals(task)]
        assert len({tuned[task][key]["trials"] for key in keys}) == 1, task
    for task in CASES:
        records = [load_policy(x).training for x in SHIPPED.glob(f"*-{task}-*.npz")]
        assert {(x["algorithm"], x["seed"], x["steps"]) for x in records} == {
            (name, seed, steps) for name, steps in TIMED_STEPS[task].items() for seed in range(3)
        }


@pytest.mark.parametrize("task", ["city-space", "city-time"])
def test_only_suite_4_plays_the_rivals_that_trained_for_longer(task):
    env = make_task(task, "validation")

    def trainings(suite, label):
        (row,) = [x for x in SUITES[suite].tasks()[task].baselines if x.label == label]
        return [agents.make(x.source, env, **x.options).policy.training for x in row.players()]

    for name in ARCHITECTURES:
        earlier = trainings(3, name)
        assert [(x["seed"], x["steps"]) for x in earlier] == [(seed, 4000) for seed in range(3)]
        assert agents.make(name, env).policy.training == earlier[0]
        steps = tr38843_tasks.EQUAL_TIME_STEPS[task].get(name, 4000)
        for before, now in zip(earlier, trainings(4, name), strict=True):
            assert now["steps"] == steps
            assert all(now[key] == before[key] for key in before.keys() - MAY_DIFFER)


def test_equal_time_is_a_flag_that_changes_nothing_in_other_tasks():
    for env in (few("case1-wide"), make_task("uma-space", "validation")):
        usual, timed = (agents.make("mlp", env, equal_time=x).policy for x in (False, True))
        assert timed.training == usual.training
    with pytest.raises(ValueError, match="equal_time must be True or False"):
        agents.make("mlp", env, equal_time="no")


def test_predictor_is_significantly_behind_no_rival(rows):
    for task in TRACK:
        for rival in (row for row in rows[task].values() if row.side == "rival"):
            lead = ranking.lead(rows[task]["predictor"], rival, "gain_loss_db")
            assert lead.limits[1] > 0, (task, rival.agent)


def test_the_test_sets_are_large_enough_to_tell_the_leaders_apart(rows):
    for task in CASES:
        leader, second, *_ = rows[task].values()
        limits = ranking.lead(leader, second, "gain_loss_db").limits
        assert np.diff(limits) / 2 <= 0.1 * leader["gain_loss_db"], task


def test_hold_is_the_best_beam_of_set_b():
    settings = few("case1-eighth")
    data = beam_env.prediction_data(settings)
    set_b = [beam for beam in range(32) if (beam % 8 + 2 * (beam // 8)) % 8 == 1]
    losses = data["targets"].max(2) - data["targets"][..., set_b].max(2)
    (row,) = [x for x in tr38843_tasks.tasks("test")["case1-eighth"].baselines if x.label == "hold"]
    result = agents.evaluate(row, settings, jobs=1)["hold"]
    assert result["gain_loss_db"] == pytest.approx(losses.mean())
    assert result["top_1_accuracy"] == pytest.approx((losses == 0).mean())


def test_the_feed_holds_each_drop_and_its_mirror_image():
    settings = few("case1-wide", 1)
    data = beam_env.prediction_data(settings)
    targets = data["targets"].reshape(-1, 4, 8)
    expected = np.concatenate([targets, targets[..., ::-1]]).reshape(-1, 32)
    _, found = WindowFeed([settings], copies=8).distinct(1000, np.random.default_rng(0))
    assert len(found) == 128
    np.testing.assert_allclose(np.unique(found[:, 0], axis=0), np.unique(expected, axis=0))


def test_the_baselines_learn_from_the_training_sets():
    for task, source in (("case1-wide", "case1-train"), ("case2", "case2-train")):
        (env,) = training_envs(few(task))
        assert env.powers.source == source and env.set_b == few(task).set_b


def test_a_default_comparison_leaves_out_nearest_where_no_shipped_powers_fit():
    shipped = few("case1-eighth")
    arrays = shipped.powers.arrays()
    other = beam_env.PairPowers.from_arrays(arrays | {"pairs": arrays["pairs"].repeat(8, 1)})
    unlike = shipped.replace(powers=other, receive_beam="random")
    assert "nearest" in making.usual_agents([shipped])
    assert "nearest" not in making.usual_agents([unlike])
    with pytest.raises(ValueError, match="Leave out lookup"):
        agents.make("hold", unlike, lookup=True)


@pytest.mark.slow
@pytest.mark.parametrize("task", CASES)
def test_the_stored_row_is_what_the_shipped_networks_score(task):
    seeds = [f"predictor[training_seed={seed}]" for seed in range(3)]
    run = run_benchmark({"again": seeds}, split="validation", quick=True, tasks=task, jobs=1)
    losses = {x.agent: x["gain_loss_db"] for x in run.tasks[task]["results"]}
    assert losses["again"] == pytest.approx(losses["predictor"], rel=0.01)


def test_the_manual_has_the_stored_accuracies(rows):
    page = (Path(__file__).parents[3] / "docs/models/tr38843.md").read_text("utf-8")
    for task in CASES:
        for key in ("top_1_accuracy", "within_1_db"):
            agents_shown = ("hold", "ray-model", "nearest", "mlp", "lstm", "predictor")
            cells = [f"{100 * rows[task][agent][key]:.1f}" for agent in agents_shown]
            assert f"| {' | '.join(cells)} |" in page, (task, key)


def test_each_case_of_generalisation_trains_on_its_own_data():
    drops = beam_env.load_powers("case1-validation")
    parts = {
        ("uma", "train"): range(20),
        ("umi", "train"): range(20, 40),
        ("umi", "test"): [40, 41],
    }
    seen = []

    class Model:
        def __init__(self, env, seed, start):
            own = env.unwrapped.settings.powers.power[::64]
            self.drives = [int((drops.power[::64] == row).all(1).argmax()) for row in own]
            seen.append((self.drives, start and start.drives))

        def predict(self, inputs):
            return np.full(len(inputs), self.drives[-1] % 32)

    shift = measure_generalisation.Shift("", "uma", "umi")
    powers_of = functools.cache(lambda *key: drops.select(list(parts[key])))
    results = measure_generalisation.results(shift, Model, powers_of, seeds=1)
    first, second = list(range(20)), list(range(20, 40))
    assert seen == [(second, None), (first, None), (first[:10] + second[:10], None), ([20], first)]
    targets = 10 * np.log10(powers_of("umi", "test").power)
    for result, beam in zip(results, (39 % 32, 19, 20, 29), strict=True):
        loss = np.minimum(targets.max(1) - targets[:, beam], 60).mean()
        assert result["gain_loss_db"] == pytest.approx(loss, rel=1e-4)
