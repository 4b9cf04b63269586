"""The inputs that a prediction model gets, and the outputs that it may return.

A window is one sample of past reports, and no model may gain from seeing other windows in its
batch.
"""

import numpy as np
import pytest
from helpers import SELECTION, make

import agents
import beam_env

PREDICTION = "beam_env:BeamPrediction-v0"
NUM_BEAMS, NUM_DRIVES, LENGTH = 8, 12, 10


def jumping_powers(num_drives=NUM_DRIVES):
    """The best beam is drawn anew at each position, so no honest model can see it coming."""
    best = np.random.default_rng(0).integers(NUM_BEAMS, size=num_drives * LENGTH)
    power_db = -60.0 - 4 * np.abs(np.arange(NUM_BEAMS) - best[:, None])
    return {"power_db": power_db, "sequence": np.arange(num_drives).repeat(LENGTH)}


def env_on(powers=None, **arguments):
    powers = beam_env.load_powers(powers or jumping_powers())
    return make(PREDICTION, powers=powers, **{"set_b": "all", **arguments})


class Model:
    """A model with the given `predict` function and attributes."""

    def __init__(self, predict, **attributes):
        vars(self).update(attributes, predict=predict)


def score(model, env, **run):
    return agents.evaluate({"mine": model}, env, jobs=1, **run)["mine"]


@pytest.mark.parametrize("num_drives", [1, 2, NUM_DRIVES])
def test_a_copy_of_the_next_row_scores_as_holding_does_and_is_named(num_drives):
    env = env_on(jumping_powers(num_drives), horizon=1)
    copier = Model(lambda inputs: np.roll(inputs[:, -1], -1, 0) + np.arange(len(inputs))[:, None])
    with pytest.warns(UserWarning) as warned:
        result = score(copier, env)
    assert any("other windows in its batch" in str(each.message) for each in warned)
    assert "scored alone" in result["caveat"]
    data = beam_env.prediction_data(env)
    assert result["tep"] == pytest.approx(
        np.mean(data["inputs"].argmax(2) != data["targets"].argmax(2))
    )


def test_no_call_shows_a_window_before_the_earlier_ones_of_its_drive_are_answered():
    """Each report carries its drive and its position, so the model can note what it has seen."""
    drive, position = np.divmod(np.arange(NUM_DRIVES * LENGTH), LENGTH)
    power_db = -np.stack([drive + 10.0, position + 10.0], 1)
    env, calls = env_on({"power_db": power_db, "sequence": drive}, horizon=2), []

    def spy(inputs):
        calls.append(np.rint(-inputs[:, 0] - 10).astype(int))
        return inputs.repeat(2, 1)

    score(lambda env: Model(spy, beam_inputs="windows"), env, seed=5)
    assert all(len(set(call[:, 1])) == 1 for call in calls)
    assert {(d, p) for call in calls for d, p in call} == set(np.ndindex(NUM_DRIVES, LENGTH - 2))
    positions = [call[0, 1] for call in calls]
    assert positions == sorted(positions)


def test_a_model_that_draws_at_random_is_not_blamed_for_mixing():
    rng = np.random.default_rng(0)
    result = score(Model(lambda inputs: rng.random((len(inputs), NUM_BEAMS))), env_on())
    assert result["caveat"] is None and result["tep"] > 0.6


@pytest.mark.parametrize(
    "model",
    [
        Model(lambda inputs: inputs[:, -1]),
        Model(lambda inputs: inputs.squeeze().argmax(1)),
        Model(lambda inputs: (inputs @ np.eye(NUM_BEAMS), "a state")),
        Model(lambda rows: np.einsum("wb->wb", rows)),
        Model(lambda inputs: np.eye(NUM_BEAMS, dtype=int)[inputs.argmax(-1)]),
        Model(lambda rows: rows - rows.mean(1, keepdims=True), beam_inputs="flat"),
        Model(lambda rows: rows - rows.mean(1, keepdims=True), n_features_in_=NUM_BEAMS),
        Model(lambda inputs: inputs.mean(1), n_features_in_=1),
        Model(lambda inputs: np.argsort(-inputs), beam_outputs="beams"),
        Model(lambda inputs: np.argsort(-inputs[:, 0])[:, :3], beam_outputs="beams"),
        Model(lambda inputs: inputs.argsort().argsort(), beam_outputs="scores"),
    ],
)
def test_each_form_of_the_contract_names_the_best_beam(model):
    result = score(model, env_on())
    assert (result["tep"], result["caveat"]) == (0, None)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (Model(lambda rows: rows - rows.mean(1, keepdims=True)), "beam_inputs = 'flat'"),
        (Model(lambda inputs: np.argsort(-inputs)), "may be a ranking"),
        (Model(lambda inputs: 1.0 + np.argsort(-inputs)), "may be a ranking"),
        (Model(lambda inputs: inputs[:, 0, :3]), r"The model's result has the shape \(5, 3\)"),
        (Model(lambda inputs: inputs[:, 0].T), r"has the shape \(8, 5\)"),
        (Model(lambda inputs: inputs[:, 0, 0]), "whole numbers from 0 to 7"),
        (Model(lambda inputs: inputs * np.nan), "NaN"),
        (Model(lambda inputs: inputs, beam_inputs="rows"), "beam_inputs"),
    ],
)
def test_a_model_that_breaks_the_contract_or_is_ambiguous_is_told_so(model, cause):
    with pytest.raises(ValueError, match=cause):
        score(model, env_on())


def test_a_model_that_takes_both_shapes_gets_whole_windows_and_a_caveat():
    def mean_of_scaled_reports(inputs):
        scaled = 10 ** ((inputs - inputs.max(-1, keepdims=True)) / 10)
        return scaled.reshape(len(inputs), 3, NUM_BEAMS).mean(1)

    env = env_on(history=3, report_error_db=1)
    stated = score(Model(mean_of_scaled_reports, beam_inputs="windows"), env)
    unstated = score(Model(mean_of_scaled_reports), env)
    assert unstated["gain_loss_db"] == stated["gain_loss_db"]
    assert stated["caveat"] is None and "flat rows" in unstated["caveat"]


def test_a_model_that_flat_rows_serve_far_better_is_not_scored_on_whole_windows():
    def last_report_less_the_mean(rows):
        return (rows - rows.mean(1, keepdims=True)).reshape(len(rows), 3, NUM_BEAMS)[:, -1]

    standing_users = np.random.default_rng(0).normal(0, 20, (NUM_DRIVES, NUM_BEAMS)).repeat(4, 0)
    sweeps = {"power_db": standing_users - 100, "sequence": np.arange(NUM_DRIVES).repeat(4)}
    with pytest.raises(ValueError, match="beam_inputs = 'flat'"):
        score(Model(last_report_less_the_mean), env_on(sweeps, history=3))


@pytest.mark.slow
def test_scikit_learn_gets_the_shape_that_it_was_fitted_on():
    pytest.importorskip("sklearn")
    from sklearn.linear_model import LinearRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer
    from sklearn.tree import DecisionTreeClassifier

    env = env_on(history=3)
    data = beam_env.prediction_data(env)
    inputs, targets = data["inputs"], data["targets"][:, 0]
    rows = inputs.reshape(len(inputs), -1)
    latest = FunctionTransformer(lambda windows: windows[:, -1])
    for model in (
        LinearRegression().fit(rows, targets),
        DecisionTreeClassifier().fit(rows, targets.argmax(1)),
        make_pipeline(latest, LinearRegression()).fit(inputs, targets),
    ):
        assert score(model, env)["tep"] == 0


class TestPyTorch:
    @pytest.fixture
    def nn(self):
        torch = pytest.importorskip("torch")
        torch.manual_seed(0)
        return torch.nn

    @staticmethod
    def recurrent(nn, batch_first):
        class Network(nn.Module):
            def __init__(self):
                super().__init__()
                self.layer = nn.LSTM(NUM_BEAMS, 4, bidirectional=True, batch_first=batch_first)

            def forward(self, inputs):
                return self.layer((inputs + 70) / 10)

        return Network()

    def test_a_recurrent_layer_without_batch_first_is_named(self, nn):
        with pytest.warns(UserWarning, match="batch_first"):
            score(self.recurrent(nn, batch_first=False), env_on(horizon=1))
        assert score(self.recurrent(nn, batch_first=True), env_on(horizon=1))["caveat"] is None

    def test_a_module_that_a_model_holds_runs_without_dropout(self, nn):
        import torch

        class Holder:
            layer = None

            def predict(self, inputs):
                return self.layer(torch.from_numpy(inputs))

        model = Holder()
        model.layer = nn.Dropout(0.5)
        assert score(lambda env: model, env_on())["tep"] == 0
        assert model.layer.training

    def test_sorted_values_are_not_taken_for_scores(self, nn):
        class Sorter(nn.Module):
            def forward(self, inputs):
                return inputs.topk(NUM_BEAMS)

        with pytest.raises(ValueError, match="values and indices"):
            score(Sorter(), env_on())


@pytest.mark.parametrize("flattens", [False, True])
def test_stable_baselines_scores_as_in_its_own_loop_live_and_from_a_zip(tmp_path, flattens):
    sb3 = pytest.importorskip("stable_baselines3")
    from gymnasium.wrappers import FlattenObservation
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    env = env_on(history=2)
    normalizer = VecNormalize(DummyVecEnv([lambda: FlattenObservation(env) if flattens else env]))
    model = sb3.PPO("MlpPolicy", normalizer, n_steps=16, batch_size=16, n_epochs=1).learn(16)
    data = beam_env.prediction_data(env)
    seen = normalizer.normalize_obs(data["inputs"].reshape(-1, *model.observation_space.shape))
    named = model.predict(seen, deterministic=True)[0].argmax(2)
    targets = data["targets"][:, 0]
    expected = np.mean(targets.max(1) - np.take_along_axis(targets, named, 1)[:, 0])
    model.save(tmp_path / "model.zip")
    normalizer.save(tmp_path / "statistics.pkl")
    zipped = f"{tmp_path}/model.zip[normalize={tmp_path}/statistics.pkl]"
    for agent in (model, zipped):
        found = score(agent, env, trust_zip=True)["gain_loss_db"]
        assert found == pytest.approx(expected, abs=0.3)  # a near tie or two may round otherwise


def tied_powers():
    """Return a recording in which beams 1 and 6 are always equally the strongest."""
    power_db = np.full((NUM_DRIVES * 3, NUM_BEAMS), -80.0)
    power_db[:, [1, 6]] = -60
    return {"power_db": power_db, "sequence": np.arange(NUM_DRIVES).repeat(3)}


@pytest.mark.parametrize("beam", [1, 6])
def test_either_of_two_tied_beams_is_right_by_every_measure(beam):
    class Server:
        def act(self, prior):
            return np.array([0, 2])

        def serve(self, measurement):
            return beam

    predicted = score(Model(lambda inputs: np.full(len(inputs), beam)), env_on(tied_powers()))
    assert predicted["dba_score"] == predicted["top_k_accuracy"] == 1
    selection = make(SELECTION, powers=beam_env.load_powers(tied_powers()), num_beams=2)
    for result in (predicted, score(Server(), selection, episodes=NUM_DRIVES)):
        assert (result["tep"], result["within_one_bin"]) == (0, 1)


def test_an_unheard_beam_is_never_right_and_many_of_them_draw_a_warning():
    powers = jumping_powers()
    powers["power_db"][powers["power_db"] < -60] = np.nan
    best = np.nanargmax(powers["power_db"], 1)
    with pytest.warns(UserWarning, match="88% of the readings"):
        first = score(Model(lambda inputs: np.zeros(len(inputs))), env_on(powers))
    assert first["within_1_db"] == pytest.approx(np.mean(best == 0))
    inputs = beam_env.prediction_data(env_on(powers))["inputs"]
    np.testing.assert_array_equal(inputs[:, 0].argmax(1), best)
    selection = make(SELECTION, powers=beam_env.load_powers(powers))
    selection.reset(seed=0, options={"sequence": 0})
    selection.step(selection.action_space.sample())
    assert selection.unwrapped.serve((best[1] + 1) % NUM_BEAMS)[0] == 0


@pytest.mark.parametrize(
    ("env_id", "num_drives", "episodes"),
    [(PREDICTION, 30, 30), (PREDICTION, 230, 230), (SELECTION, 60, 180), (SELECTION, 230, 230)],
)
def test_by_default_every_drive_weighs_the_same(env_id, num_drives, episodes):
    env = make(env_id, powers=beam_env.load_powers(jumping_powers(num_drives)))
    comparison = agents.evaluate("random", env, jobs=1)
    assert comparison.config["episodes"] == episodes
    assert len(set(comparison["random"]["by_unit"]["steps"])) == 1


def test_a_list_that_is_shorter_than_k_is_noted():
    best_three = Model(lambda inputs: np.argsort(-inputs[:, 0])[:, :3], beam_outputs="beams")
    assert score(best_three, env_on(), top_k=3)["caveat"] is None
    assert "fewer than 4 beams" in score(best_three, env_on(), top_k=4)["caveat"]
