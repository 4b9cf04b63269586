"""The same predictions get the same score from an agent, a fitted model or a file.

The prediction metrics are checked against their definitions.
"""

import dataclasses

import numpy as np
import pytest
from helpers import make, street_drives
from scipy.io import savemat

import agents
import beam_env

PREDICTION = "beam_env:BeamPrediction-v0"
# The first window ids in release 0.3, of "validation" with ray_stride=8 and of "uma-validation".
OLD_FIRST_IDS = [404000000, 1839000000]
WEIGHTS = np.random.default_rng(0).normal(size=(2 * 16, 3 * 64)).astype(np.float32)


class Model:
    def predict(self, inputs):
        rows = inputs.reshape(len(inputs), -1)
        return (rows - rows.mean(1, keepdims=True)) @ WEIGHTS


class Actor:
    def act(self, observation):
        return Model().predict(observation[None]).reshape(3, 64)


@pytest.fixture(scope="module")
def env():
    return make(PREDICTION, rays=street_drives(3, 2), history=2, horizon=3)


@pytest.fixture(scope="module")
def data(env):
    data = beam_env.prediction_data(env)
    return data | {"scores": Model().predict(data["inputs"]).reshape(-1, 3, 64)}


def score(agent, env):
    return agents.evaluate({"mine": agent}, env, episodes=6, seed=1, jobs=1).results[0]


def losses_of(data, beams):
    """Return the gain loss of each of these beams, in dB, capped at 60."""
    used = np.take_along_axis(data["targets"], beams, 2)
    return np.minimum(data["targets"].max(2, keepdims=True) - used, 60)


def expected_loss(data):
    return pytest.approx(losses_of(data, data["scores"].argmax(2)[..., None]).mean(), rel=1e-5)


def test_the_measures_follow_their_definitions(env, data):
    result, top = score(Model(), env), np.argsort(-data["scores"], 2)[..., :3]
    losses, best = losses_of(data, top), data["targets"].argmax(2)[..., None]
    apart = np.maximum(abs(top % 16 - best % 16), abs(top // 16 - best // 16))  # Set A is 16x4
    nearest = [np.minimum(apart[..., :k].min(2) / 5, 1) for k in (1, 2, 3)]
    by_window = {
        "gain_loss_db": losses[..., 0],
        "tep": top[..., 0] != best[..., 0],
        "top_k_accuracy": (top == best).any(2),
        "within_1_db": losses[..., 0] <= 1,
        "top_k_within_1_db": losses.min(2) <= 1,
        "dba_score": 1 - np.mean(nearest, 0),
    }
    for name, values in by_window.items():
        assert result[name] == pytest.approx(values.mean(), rel=1e-5), name
        assert result[f"{name}_by_horizon"] == pytest.approx(values.mean(0), rel=1e-5), name
    for db, shares in result["share_losing_over_db_by_horizon"].items():
        assert shares == pytest.approx((losses[..., 0] > float(db)).mean(0))
    assert result["measurements_saved"] == pytest.approx(1 - 2 * 16 / (5 * 64))


def test_an_agent_and_a_torch_module_score_as_the_model_does(env, data):
    assert score(Actor(), env)["gain_loss_db"] == expected_loss(data)
    torch = pytest.importorskip("torch")
    layer = torch.nn.Linear(32, 192, bias=False)
    layer.weight.data = torch.from_numpy((WEIGHTS - WEIGHTS.mean(0)).T.copy())
    result = score(torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Dropout(), layer), env)
    assert (result["gain_loss_db"], result["parameters"]) == (expected_loss(data), WEIGHTS.size)


def write(path, window, name, values, **more):
    """Write a file of predictions in the format that its suffix names, and return its path."""
    if path.suffix == ".csv":
        columns = ["_".join([name[:-1], *map(str, at)]) for at in np.ndindex(values.shape[1:])]
        rows = np.c_[
            window, values.reshape(len(window), -1), np.tile([*more.values()], (len(window), 1))
        ]
        np.savetxt(
            path, rows, "%.10g", ",", header=",".join(["window", *columns, *more]), comments=""
        )
    elif path.suffix == ".mat":
        savemat(path, {"window": window.astype(float), name: values, **more})
    else:
        np.savez(path, window=window, **{name: values}, **more)
    return str(path)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
def test_a_shuffled_or_one_based_file_scores_as_the_model_does(env, data, tmp_path, suffix):
    order = np.random.default_rng(0).permutation(len(data["window"]))
    window, scores = data["window"][order], data["scores"][order]
    for file in (
        write(tmp_path / f"scores{suffix}", window, "scores", scores),
        write(tmp_path / f"beams{suffix}", window + 1, "beams", scores.argmax(2) + 1, first_beam=1),
    ):
        assert score(file, env)["gain_loss_db"] == expected_loss(data)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda window, beams: (window[2:], beams[2:]), "missing 2 of the 48 windows"),
        (lambda window, beams: (window.clip(window[1]), beams), "2 times"),
        (lambda window, beams: (np.arange(48), beams), "numbers its windows by itself"),
        (lambda window, beams: (window + 10**6, beams), "is for other windows"),
        (lambda window, beams: (window, beams.clip(1, 63)), "from 0 or from 1"),
        (lambda window, beams: (window, beams * np.nan), "missing value"),
    ],
)
def test_a_faulty_file_gets_its_cause(env, data, tmp_path, change, cause):
    window, beams = change(data["window"], data["scores"].argmax(2))
    with pytest.raises(ValueError, match=cause):
        score(write(tmp_path / "mine.npz", window, "beams", beams), env)


def test_hold_names_the_strongest_of_the_latest_report(env, data):
    set_b = [beam for beam in range(64) if (beam % 16 + 2 * (beam // 16)) % 4 == 1]
    held = np.take(set_b, data["inputs"][:, -1].argmax(1))
    assert (agents.make("hold", env).act(data["inputs"]).argmax(2) == held[:, None]).all()


def test_one_nearest_neighbour_recalls_its_training_windows(env, data):
    agent = agents.make("nearest", env, train=data, neighbours=1)
    assert losses_of(data, agent.act(data["inputs"]).argmax(2)[..., None]).max() == 0


def test_export_takes_a_tasks_split(command):
    assert command("export --task uma-time --split validation --output a.npz")[0] == 0
    expected = beam_env.prediction_data(agents.benchmark.make_task("uma-time", "validation"))
    with np.load("a.npz") as written:
        np.testing.assert_array_equal(written["window"], expected["window"])
    assert "Add --task" in command("export --split train")[2]
    assert "validation" in command("export --task uma-time --split val")[2]


def test_a_deepsense_task_asks_for_its_data(command):
    code, _, error = command("benchmark --tasks deepsense-7-space --agents hold")
    assert code == 2 and "--deepsense FOLDER" in error


def test_a_shipped_network_warns_on_another_kind_of_drives():
    env = agents.benchmark.make_task("city-space", "validation", set_b="4x2")
    with pytest.warns(agents.OutsideTrainingWarning, match="only met uma drives"):
        agents.make("predictor", env)


@pytest.mark.parametrize("top_k", [1, 8, 64, 100])
def test_top_k_goes_to_any_k(env, data, top_k):
    result = agents.evaluate({"mine": Model()}, env, top_k=top_k, jobs=1)["mine"]
    best = data["targets"].argmax(2)[..., None]
    place = (data["scores"] > np.take_along_axis(data["scores"], best, 2)).sum(2)
    expected = [(place < k).mean() for k in range(1, min(max(top_k, 5), 64) + 1)]
    assert result["accuracy_by_k"] == pytest.approx(expected)
    assert result["top_k_accuracy"] == pytest.approx((place < top_k).mean())


def test_a_file_with_a_horizon_is_marked_as_unchecked(env, data, tmp_path):
    file = write(tmp_path / "mine.npz", data["window"], "scores", data["scores"])
    comparison = agents.evaluate({"file": file, "model": Model()}, env, jobs=1)
    assert "cannot be checked" in comparison["file"]["caveat"]
    assert "cannot be checked" in " ".join(str(comparison).split())
    assert comparison["model"]["caveat"] is None


def in_space(drives, **arguments):
    """Return a prediction env with no horizon on these drives, and its data."""
    env = make(PREDICTION, rays=drives, **arguments)
    return env, beam_env.prediction_data(env)


@pytest.mark.parametrize("field", ["gain", "azimuth_t", "zenith_t", "position"])
def test_window_ids_follow_the_data(field):
    drives = street_drives()
    other = dataclasses.replace(drives, **{field: getattr(drives, field) * 1.01})
    first, second = (in_space(x, position_error_m=1.0)[1]["window"] for x in (drives, other))
    assert not set(first) & set(second)


def test_window_ids_follow_the_order_of_the_drives_and_survive_rounding(tmp_path):
    drives = street_drives()
    ids = in_space(drives)[1]["window"]
    assert ids.max() < 2**31
    assert not set(ids) & set(in_space(drives.select(slice(None, None, -1)))[1]["window"])
    drives.save(tmp_path / "renamed.npz")
    nudged = dataclasses.replace(drives, gain=drives.gain * (1 + 1e-12))
    for same in (tmp_path / "renamed.npz", nudged):
        np.testing.assert_array_equal(in_space(same)[1]["window"], ids)


def test_files_with_the_ids_of_release_0_3_are_scored_unless_their_drives_are_gone(tmp_path):
    env, data = in_space("validation", ray_stride=8)
    numbers = np.arange(len(data["window"]))
    file = write(tmp_path / "old.npz", OLD_FIRST_IDS[0] + numbers, "scores", data["targets"])
    result = score(file, env)
    assert result["gain_loss_db"] == 0 and "release 0.3" in result["caveat"]
    file = write(tmp_path / "uma.npz", OLD_FIRST_IDS[1] + numbers, "scores", data["targets"])
    with pytest.raises(ValueError, match="were replaced"):
        score(file, make(PREDICTION, rays="uma-validation"))


def test_nearest_says_when_it_learns_at_another_speed():
    with pytest.warns(agents.OutsideTrainingWarning, match="0.32 s"):
        agents.make("nearest", make(PREDICTION, rays="uma-validation", ray_stride=2, horizon=1))
