"""The measures of TR 38.843 that describe a model: its FLOPs and the error of its powers."""

import numpy as np
import pytest
from helpers import make, street_drives

import agents
import beam_env
from agents.benchmark.reports import tr38843
from agents.networks.operations import NUMPY
from agents.prediction.architectures import ARCHITECTURES

PREDICTION = "beam_env:BeamPrediction-v0"


@pytest.fixture(scope="module")
def env():
    return make(PREDICTION, rays=street_drives(3, 2), set_b="all", history=3, horizon=2)


def score(agent, env):
    return agents.evaluate({"mine": agent}, env, episodes=6, jobs=1).results[0]


class LatestReport:
    """Expects every beam to stay 2 dB above its latest report."""

    def __init__(self, outputs):
        self.beam_outputs = outputs

    def predict(self, inputs):
        return inputs[:, [-1, -1]] + 2


class ActsOnLatestReport:
    beam_outputs = "powers"
    num_flops = 64

    def act(self, observation):
        return observation[[-1, -1]] + 2


def test_the_error_of_the_power_follows_its_definition(env):
    data = beam_env.prediction_data(env)
    errors = []
    for reports, targets in zip(data["inputs"], data["targets"], strict=True):
        beam = reports[-1].argmax()
        errors += [abs(reports[-1, beam] + 2 - true[beam]) for true in targets]
    for predictor in (LatestReport("powers"), ActsOnLatestReport()):
        assert score(predictor, env)["power_error_db"] == pytest.approx(np.mean(errors), rel=1e-5)


@pytest.mark.parametrize("outputs", [None, "scores"])
def test_scores_are_never_taken_for_powers(env, outputs):
    result = score(LatestReport(outputs), env)
    assert result["power_error_db"] is None and result["flops"] is None


def test_a_model_that_promises_powers_cannot_give_beams(env):
    model = LatestReport("powers")
    model.predict = lambda inputs: np.zeros((len(inputs), 2))
    with pytest.raises(ValueError, match="the power of every beam"):
        score(model, env)


def test_the_accuracies_and_the_distribution_follow_their_definitions(env):
    data = beam_env.prediction_data(env)
    result = score(LatestReport(None), env)
    first = data["inputs"][:, -1].argmax(1)
    losses = data["targets"].max(2) - data["targets"][np.arange(len(first)), :, first]
    assert result["top_1_accuracy"] == pytest.approx((losses == 0).mean())
    for percentage, loss in result["gain_loss_db_percentiles"].items():
        below, up_to = (losses < loss - 1e-4).mean(), (losses <= loss + 1e-4).mean()
        assert below - 1 / losses.size <= int(percentage) / 100 <= up_to + 1 / losses.size


def test_the_table_has_the_reports_names(env):
    comparison = agents.evaluate({"mine": ActsOnLatestReport()}, env, episodes=6, jobs=1)
    (result,) = comparison.results
    columns = tr38843.measures([result], comparison.config)[0].columns
    cells = {heading: cell(result) for heading, cell in columns.items()}
    assert cells["Top-3/1 (%)"].startswith(f"{100 * result['accuracy_by_k'][2]:.1f}")
    assert cells["Predicted L1-RSRP difference (dB)"] == f"{result['power_error_db']:.2f}"
    assert (cells["RS overhead reduction"], cells["FLOPs"]) == ("40%", "64")


@pytest.mark.parametrize("algorithm", ARCHITECTURES)
def test_our_networks_flops_are_the_products_that_they_compute(env, algorithm):
    counted = []

    class Counting(np.ndarray):
        def __rmatmul__(self, inputs):
            counted.append(2 * len(inputs) * self.size)
            return inputs @ np.asarray(self)

    network = ARCHITECTURES[algorithm](env.unwrapped.settings, ("reports",), 8)
    weights = {name: np.ones(size).view(Counting) for name, size in network.layers().items()}
    weights |= {f"{name}.bias": NUMPY.convert(0.0) for name in weights}
    network.chances(weights, {"reports": beam_env.prediction_data(env)["inputs"][:5]})
    assert sum(counted) == 5 * network.flops()


@pytest.mark.slow
def test_flops_of_pytorchs_layers_follow_their_formulas(env):
    torch = pytest.importorskip("torch")

    class Network(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.attention = torch.nn.TransformerEncoderLayer(64, 2, 10, batch_first=True)
            self.lstm = torch.nn.LSTM(64, 7, batch_first=True)
            self.last = torch.nn.Linear(7, 2 * 64)

        def forward(self, inputs):
            return self.last(self.lstm(self.attention(inputs))[0][:, -1])

    attention = 3 * (4 * 64 * 64 + 2 * 3 * 64 + 2 * 64 * 10)
    lstm = 3 * 4 * 7 * (64 + 7)
    assert score(Network(), env)["flops"] == 2 * (attention + lstm + 7 * 128)
    assert torch.backends.mkldnn.enabled and torch.backends.mha.get_fastpath_enabled()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*converged")
def test_flops_of_scikit_learn_are_counted_only_where_they_are_known(env):
    pytest.importorskip("sklearn")
    from sklearn.decomposition import PCA
    from sklearn.linear_model import Ridge
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    data = beam_env.prediction_data(env)
    flat = [data[name].reshape(len(data[name]), -1) for name in ("inputs", "targets")]
    for model, flops in (
        (make_pipeline(StandardScaler(), Ridge()), 2 * 192 * 128),
        (MLPRegressor(hidden_layer_sizes=[5], max_iter=1), 2 * 5 * (192 + 128)),
        (make_pipeline(PCA(2), Ridge()), None),
    ):
        assert score(model.fit(*flat), env)["flops"] == flops
