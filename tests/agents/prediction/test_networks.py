"""The trained predictors: their training, their files and those that ship."""

import functools
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, make, passing_sweeps, street_drives

import agents
import beam_env
from agents.benchmark import make_task, run_benchmark
from agents.benchmark.suites import prediction_tasks, shipped
from agents.networks.container import load_policy
from agents.networks.operations import NUMPY
from agents.prediction.architectures import ARCHITECTURES, Centred, Features, LstmNetwork
from agents.prediction.trained import SHIPPED
from beam_env import Settings
from beam_env.common import files
from beam_env.recordings import deepsense_splits

PREDICTION = "beam_env:BeamPrediction-v0"
TASKS = list(prediction_tasks.tasks("test"))
SMALL = {"steps": 60, "batch_size": 64, "width": 24, "rate": 0.04}


@pytest.fixture
def learning():
    pytest.importorskip("stable_baselines3")
    from agents import learning

    return learning


def loss_of(agent, data):
    """Return the mean gain loss, in dB, of the beams that the agent scores highest."""
    scores = agent.scores({x: data.get(x, data["inputs"]) for x in agent._spaces})
    used = np.take_along_axis(data["targets"], scores.argmax(2)[..., None], 2)[..., 0]
    return (data["targets"].max(2) - used).mean()


@pytest.mark.parametrize("algorithm", ARCHITECTURES)
@pytest.mark.parametrize(
    "arguments",
    [{"history": 2, "horizon": 2}, {"set_b": "none", "position_error_m": 0}],
    ids=["reports", "position"],
)
def test_training_beats_the_untrained_network_and_survives_its_file(
    learning, tmp_path, algorithm, arguments
):
    sweeps = passing_sweeps()
    place = sweeps["power"].argmax(1)
    powers = beam_env.load_powers(sweeps | {"position": np.c_[place, 0 * place]})
    env, losses = make(PREDICTION, powers=powers, **arguments), []
    for options in (SMALL, SMALL | {"steps": 1, "rate": 0}):
        learning.fit_predictor(env, algorithm, **options).save(tmp_path / "mine.npz")
        agent = agents.make(tmp_path / "mine.npz", env)
        losses.append(loss_of(agent, beam_env.prediction_data(env)))
    assert losses[0] < 1.5 and losses[1] > 3


def test_fine_tuning_starts_from_the_given_network_and_leaves_it_alone(learning):
    env = make(PREDICTION, powers=beam_env.load_powers(passing_sweeps()))
    first = learning.fit_predictor(env, "mlp", **SMALL | {"steps": 2})
    before = {name: values.copy() for name, values in first.weights.items()}
    kept, moved = (
        learning.fit_predictor(env, "mlp", start=first, steps=2, seed=1, rate=x) for x in (0, 0.01)
    )
    np.testing.assert_equal([dict(first.weights), dict(kept.weights)], [before, before])
    assert not np.allclose(moved.weights["first"], before["first"])
    with pytest.raises(ValueError, match="'mlp' of the width 24"):
        learning.fit_predictor(env, "lstm", start=first)


def test_a_file_remembers_its_form(learning, tmp_path):
    env = make(PREDICTION, powers=beam_env.load_powers(passing_sweeps()))
    first = learning.fit_predictor(env, steps=1, width=4, blocks=2, centred=False)
    learning.fit_predictor(env, steps=1, start=first).save(tmp_path / "mine.npz")
    weights = agents.make(tmp_path / "mine.npz", env).policy.weights
    assert "out1" in weights and "out2" not in weights
    assert len(weights["first"]) == 2 * env.unwrapped.settings.num_beams + 1  # with no views
    with pytest.raises(ValueError, match="Leave out blocks"):
        learning.fit_predictor(env, "mlp", blocks=2)


def test_the_slope_is_that_of_the_stated_loss(learning):
    import torch

    from agents.learning.algorithms.predictors import FitOptions, slope

    rng = np.random.default_rng(0)
    targets, logits = rng.normal(0, 12, (5, 3, 7)), torch.tensor(rng.normal(size=(5, 3, 7)))
    losses = torch.tensor(targets.max(2, keepdims=True) - targets).clamp(max=30)
    logs = logits.requires_grad_().log_softmax(2)
    (0.7 * logs.exp() * losses - (-losses / 2.5).softmax(2) * logs).sum(2).mean().backward()
    found = slope(logits.detach(), targets, FitOptions(softness_db=2.5, loss_weight=0.7))
    np.testing.assert_allclose(found, logits.grad, atol=1e-12)


def test_the_lstm_is_pytorchs():
    torch = pytest.importorskip("torch")
    settings = Settings.parse("prediction", {"rays": street_drives(), "history": 3})
    network, rng = LstmNetwork(settings, ("reports",), 5), np.random.default_rng(0)
    weights = {name: rng.normal(size=shape) for name, shape in network.layers().items()}
    weights |= {f"{name}.bias": rng.normal(size=len(x.T)) for name, x in weights.items()}
    weights["memory.bias"] *= 0  # we add this bias only from the second report on
    theirs, inputs = torch.nn.LSTM(5, 5, batch_first=True).double(), rng.normal(size=(4, 3, 17))
    for values, name in zip(
        theirs.parameters(), ("gates", "memory", "gates.bias", "memory.bias"), strict=True
    ):
        values.data = torch.tensor(weights[name].T)

    def dense(name, values):
        return values @ weights[name] + weights[f"{name}.bias"]

    hidden = theirs(torch.tensor(dense("first", inputs).clip(0)))[0][:, -1].detach().numpy()
    expected = dense("last", dense("head", hidden).clip(0))
    np.testing.assert_allclose(network.forward(NUMPY, weights, inputs), expected, atol=1e-9)


def test_a_view_shows_a_moved_or_mirrored_pattern_alike():
    settings = Settings.parse("prediction", {"rays": street_drives(), "set_b": "all"})
    network, grid = Centred(settings, ("reports",), 8), np.zeros((3, 4, 16), np.float32)
    grid[0, 1, 4:7] = grid[1, 1, 9:12] = grid[2, 1, 2::-1] = [-3, -1, -8]
    features = Features(grid.reshape(3, 1, 64), np.zeros((3, 1)), np.zeros((3, 0)))
    view = network._view(features, np.array([2 * 5, 2 * 10, 2 * 1 + 1]))
    assert (view.inputs[:, :124] == view.inputs[0, :124]).all() and view.inputs[0].min() == -8
    assert view.outputs[0, 16 + 6] == view.outputs[1, 16 + 11] == view.outputs[2, 16]


def test_the_feed_without_copies_holds_the_envs_own_windows(learning):
    from agents.prediction.window_feed import WindowFeed

    arguments = {"rays": street_drives(), "history": 2, "horizon": 3, "report_error_db": 0}
    settings = Settings.parse("prediction", arguments)
    feed, data = WindowFeed([settings], 0), beam_env.prediction_data(settings)
    observed, targets = feed.batch(50, np.random.default_rng(0))
    known = {x.tobytes(): y for x, y in zip(data["inputs"], data["targets"], strict=True)}
    assert len(feed.windows) == len(known)
    np.testing.assert_array_equal([known[x.tobytes()] for x in observed["reports"]], targets)


def test_varied_windows_are_new_but_keep_reports_and_targets_together(learning):
    from agents.prediction.window_feed import WindowFeed

    arguments = {"rays": street_drives(), "set_b": [5, 22, 23, 41], "report_error_db": 0}
    settings = Settings.parse("prediction", arguments)
    observed, targets = WindowFeed([settings], 40).batch(500, np.random.default_rng(0))
    assert np.ptp(observed["reports"] - targets[..., [5, 22, 23, 41]], axis=2).max() < 1e-3
    own = beam_env.prediction_data(settings)["targets"]
    assert len(np.unique(targets.argmax(2))) > len(np.unique(own.argmax(2))) + 1


def test_predictor_v1():
    env = make(PREDICTION, rays=street_drives(), history=2, horizon=1)
    scores = agents.make(DATA / "predictor-v1.npz", env).act(env.reset(seed=0)[0])
    np.testing.assert_allclose(scores, np.load(DATA / "predictor-v1-action.npy"), rtol=1e-3)


def test_a_network_for_another_env_says_what_differs():
    drives = street_drives()
    for arguments, cause in (
        ({"history": 3}, "history=2"),
        ({"history": 2, "set_b": "all"}, "another set_b"),
    ):
        with pytest.raises(ValueError, match=cause):
            agents.make(
                DATA / "predictor-v1.npz", make(PREDICTION, rays=drives, horizon=1, **arguments)
            )
    other_shape = {"array": "32x4", "site_beams": "16x4", "history": 2, "horizon": 1}
    with pytest.raises(ValueError, match="array=16x8"):
        agents.make(DATA / "predictor-v1.npz", make(PREDICTION, rays=drives, **other_shape))
    with pytest.raises(ValueError, match="fit_predictor"):
        agents.make("predictor", make(PREDICTION, rays=drives, set_b=[1, 2]))
    with pytest.raises(ValueError, match="--env prediction"):
        agents.make("mlp", make())


def test_rivals_were_tuned_and_trained_as_much_as_ours():
    tuned = files.read_json(prediction_tasks.TUNED)["tasks"]
    for task in TASKS:
        records = [load_policy(x).training for x in SHIPPED.glob(f"*-{task}-*.npz")]
        assert len({(x["algorithm"], x["seed"]) for x in records}) == 9
        assert len({(x["steps"], x["batch_size"], x["copies"]) for x in records}) == 1
        assert len({tuned[task][name]["trials"] for name in (*ARCHITECTURES, "nearest")}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("task", TASKS)
def test_the_shipped_row_is_what_the_shipped_networks_score(task):
    stored = {x["agent"]: x for x in shipped.rows(3, "validation", True, task)}
    seeds = [f"predictor[training_seed={seed}]" for seed in range(3)]
    run = run_benchmark(
        {"again": seeds}, suite=3, split="validation", quick=True, tasks=task, jobs=1
    )
    (again,) = [x for x in run.tasks[task]["results"] if x["agent"] == "again"]
    assert again["gain_loss_db"] == pytest.approx(stored["predictor"]["gain_loss_db"], abs=0.02)
    assert again["gain_loss_db"] < 0.85 * stored["hold"]["gain_loss_db"]


@pytest.mark.slow
@pytest.mark.parametrize("task", TASKS)
def test_every_shipped_predictor_plays_well_ahead_of_hold(task):
    settings = make_task(task, "validation").unwrapped.settings
    few = settings.replace(rays=settings.arguments()["rays"].select(slice(0, None, 4)))
    names = [f"{name}[training_seed={seed}]" for name in ARCHITECTURES for seed in range(3)]
    found = agents.evaluate(["hold", *names], few, jobs=1)
    for name in names:
        assert found[name]["gain_loss_db"] < 0.9 * found["hold"]["gain_loss_db"], name
        assert found[name]["caveat"] is None


def test_a_task_gets_the_network_of_its_drives():
    for kind in ("city", "uma"):
        agent = agents.make("mlp", make_task(f"{kind}-space", "validation"))
        assert agent.policy.training["drives"] == kind


def test_the_networks_run_without_torch():
    program = (
        "import sys; sys.modules['torch'] = None; import agents, gymnasium; "
        "env = gymnasium.make('beam_env:BeamPrediction-v0'); seen = env.reset(seed=0)[0]; "
        "[env.step(agents.make(x, env).act(seen)) for x in ('predictor', 'mlp', 'lstm')]"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_deepsense_adds_prediction_tasks(shared_data):
    tasks = prediction_tasks.deepsense_tasks(shared_data / "deepsense")
    assert {"deepsense-1-space", "deepsense-7-time", "deepsense-9-position"} < set(tasks)
    name = "deepsense-7-position"
    run = run_benchmark(suite=3, deepsense=shared_data / "deepsense", tasks=name, jobs=1)
    losses = {x["agent"]: x["gain_loss_db"] for x in run.tasks[name]["results"]}
    assert 0 == losses["told-best"] < losses["nearest"] < losses["random"] / 2


def test_nearest_neighbours_reach_the_published_accuracy(shared_data):
    script = runpy.run_path(str(Path(__file__).parents[3] / "scripts/reproduce_position_table.py"))
    for number, halves in deepsense_splits(shared_data / "deepsense").items():
        (neighbours, published, _), scenario = (
            script["PUBLISHED"][number],
            script["ScenarioSamples"](halves),
        )
        learn = functools.partial(scenario.nearest, neighbours)
        found = list(scenario.accuracies(learn, False, {1: 10, 7: 30, 9: 6}[number]))
        assert abs(np.mean(found) - published) < 2 + 2 * np.std(found) / len(found) ** 0.5
