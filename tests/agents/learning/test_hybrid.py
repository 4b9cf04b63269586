"""The `hybrid` agent: its Bayesian filter with learned corrections, its pilots and its training."""

import numpy as np
import pytest
from helpers import DATA, SCENE, SELECTION, few_drives, make, random_drives
from scipy.special import logsumexp

import agents
from agents.benchmark.suites import task_named
from agents.networks.container import load_policy
from agents.networks.hybrid.agent import grid_of
from agents.networks.hybrid.filter import Correlations, Filter
from agents.networks.hybrid.pilots import design
from agents.networks.hybrid.weights import initial_weights
from agents.networks.operations import NUMPY
from beam_env import load_drives
from beam_env.envs import make_env

SMALL = {"rays": random_drives(), "num_antennas": 4, "num_angles": 8}
ARRAYS = [{"num_antennas": 32}, {"array": "8x4"}]


def small_filter(sizes, snr=10.0, operations=NUMPY, disturbance=0.0):
    """Return an untrained filter and two initial beliefs.

    `disturbance` adds noise to the weights.
    """
    settings = make(SCENE, rays=random_drives(), **sizes).unwrapped.settings
    grid, rng = grid_of(settings, 0.08), np.random.default_rng(0)
    weights = {
        name: operations.convert(values + disturbance * rng.normal(size=values.shape).astype("f4"))
        for name, values in initial_weights(grid, 2).items()
    }
    known = np.eye(settings.num_angles, dtype="f4")[[3, 5]]
    model = Filter(grid, snr, weights, operations)
    return model, model.begin(operations.convert(known))


def test_the_likelihood_is_a_rician_path_in_white_noise():
    """The reference is the Gaussian density of both pilots, averaged over the path's phase."""
    model, belief = small_filter(ARRAYS[0], snr=2.0)
    rng = np.random.default_rng(1)
    sensing = rng.normal(size=(len(model.responses), 2, 2)) @ [1, 1j]
    received = np.array([2 + 1j, -1.5j])
    gain = (abs(sensing) ** 2).sum(1)
    match = abs(sensing.conj() @ received) ** 2
    heard = Correlations(gain[None], match[None], (abs(received) ** 2).sum(), 2)
    ours = model._log_likelihoods(belief, heard)
    turns = np.exp(2j * np.pi * np.arange(720) / 720)
    for level, point in zip(rng.integers(8, size=40), rng.integers(96, size=40), strict=True):
        response = sensing[point]
        leak = model._multipath[:, level, 0, 0] @ [1, gain @ belief.recent[0, 0] / 2]
        fading = model._fading[level].item() * np.outer(response, response.conj())
        covariance = (1 + leak) * np.eye(2) + fading
        misses = received - model._specular[level].item() ** 0.5 * turns[:, None] * response
        distances = np.einsum("ti,ij,tj->t", misses.conj(), np.linalg.inv(covariance), misses)
        literal = logsumexp(-distances.real) - np.log(720 * np.linalg.det(covariance).real)
        assert ours[level, 0, point] == pytest.approx(literal, abs=0.2)


def test_the_untrained_update_is_bayes_rule():
    model, belief = small_filter(ARRAYS[1], snr=2.0)
    beams = np.exp(1j * np.random.default_rng(3).uniform(-3, 3, (2, 2, 32))).astype("c8")
    measurement = np.array([[2 + 1j, -1.5j], [0.3, 1]], "c8")
    sensing = np.einsum("bmn,pn->bpm", beams.conj(), model.responses) / 32**0.5
    received = 2.0**0.5 * measurement[:, None]
    match = abs((sensing.conj() * received).sum(2)) ** 2
    heard = Correlations((abs(sensing) ** 2).sum(2), match, (abs(received) ** 2).sum(2), 2)
    masses = (belief.by_level * np.exp(model._log_likelihoods(belief, heard))).sum(0)
    _, posterior, _ = model.update(belief, beams, measurement)
    np.testing.assert_allclose(posterior, masses / masses.sum(1)[:, None], 0.03, 1e-5)


@pytest.mark.parametrize("sizes", ARRAYS)
def test_the_belief_stays_a_distribution_whatever_is_heard(sizes):
    model, belief = small_filter(sizes, disturbance=0.1)
    rng = np.random.default_rng(2)
    for size in (0, 1e-3, 1, 1e3, 0, 30, 1):
        beams = design(model, belief, np.array([1, -1], "f4"))
        np.testing.assert_allclose(abs(beams), 1, atol=1e-3)
        heard = (size * rng.normal(size=(2, 2, 2)) @ [1, 1j]).astype("c8")
        belief, _, logits = model.update(belief, beams, heard)
        assert np.isfinite(logits).all() and belief.by_level.min() > 0
        np.testing.assert_allclose(belief.by_level.sum((0, 2)), 1, atol=1e-2)
        np.testing.assert_allclose(belief.by_speed.sum(0), belief.by_level.sum(0), 1e-2, 1e-6)


def test_the_untrained_filter_follows_a_ray_and_learns_its_speed():
    model, belief = small_filter(ARRAYS[0])
    start = belief.by_level.sum(0).argmax(1)
    steps = np.array([1, -1])
    for tti in range(1, 21):
        points = (start + steps * tti) % len(model.responses)
        beams = design(model, belief, np.full(2, (-1) ** tti, "f4"))
        heard = (beams.conj() * model.responses[points][:, None]).sum(-1) / 32**0.5
        belief, posterior, _ = model.update(belief, beams, heard)
    assert abs(posterior.argmax(1) - points).max() <= 1
    np.testing.assert_allclose(model.grid.speeds @ belief.by_speed.sum(2), steps, atol=0.4)


@pytest.mark.parametrize("sizes", ARRAYS)
def test_numpy_plays_the_filter_that_torch_trains(sizes):
    pytest.importorskip("stable_baselines3")
    from agents.learning.algorithms.learner import TORCH

    outcomes = []
    for operations in (NUMPY, TORCH):
        model, belief = small_filter(sizes, operations=operations, disturbance=0.1)
        beams = design(model, belief, operations.convert(np.array([1, -1], "f4")))
        heard = operations.convert(np.full((2, 2), 1 + 2j, "c8"))
        belief, posterior, _ = model.update(belief, beams, heard)
        outcomes.append([beams, posterior, *belief])
    for ours, theirs in zip(*outcomes, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("task", ["drives", "narrow", "one-pilot", "panel"])
def test_the_shipped_filter_beats_the_likeliest_codewords(task):
    settings = task_named(task, "validation").settings()
    env = make_env(settings.replace(rays=load_drives("validation").select(slice(0, 48, 4))))
    ours, theirs = agents.evaluate(["hybrid", "top-prior"], env, episodes=12, jobs=1).results
    assert ours["rate_share"] > theirs["rate_share"] and ours["estimator"] == "none"


def test_training_resumes_and_reaches_every_weight(tmp_path, short_validation):
    from agents.learning import train

    env = make(SCENE, rays=random_drives(), array="4x2")
    first = load_policy(train("hybrid", env, output=tmp_path, steps=1))
    path = train("hybrid", env, output=tmp_path, steps=1500, resume=True)
    assert agents.evaluate(path, env, episodes=2, jobs=1).results[0]["names_data_beam"]
    for name, values in initial_weights(grid_of(env.unwrapped.settings, 0.1), 2).items():
        assert (first.weights[name] != values).any(), name


def test_a_step_against_the_gradient_lowers_the_loss(monkeypatch):
    pytest.importorskip("stable_baselines3")
    import torch

    from agents.learning.algorithms.hybrid import HybridLearner

    # The real design sorts the belief's points, which makes the loss jump. So the pilots are fixed.
    phases = torch.from_numpy(np.random.default_rng(0).uniform(-3, 3, (12, 2, 32))).float()
    beams = torch.exp(1j * phases).requires_grad_()
    monkeypatch.setattr("agents.learning.algorithms.hybrid.design", lambda *_: beams)
    learner = HybridLearner(make(SCENE, rays=few_drives(8, "train")).unwrapped.settings, 1, 0)
    stretch, losses = learner._streams.advance(8), []
    for _ in range(2):
        torch.manual_seed(0)
        learner._belief = None
        losses.append(learner._loss(stretch))
        losses[-1].backward()
        for part in ("model", "corrections"):
            for weight in learner._groups[part].weights.values():
                weight.data -= 0 if weight.grad is None else 1e-3 * weight.grad
    assert losses[1] < losses[0]


@pytest.mark.parametrize(
    ("env_id", "changes", "cause"),
    [
        (SELECTION, {}, "Use --env scene"),
        (SCENE, {"feedback": "pilot"}, "Leave out feedback"),
        (SCENE, {"num_beams": 3}, "num_beams=2, but the env has 3.*train --algo hybrid"),
    ],
)
def test_weights_refuse_an_env_that_they_do_not_model(env_id, changes, cause):
    with pytest.raises(ValueError, match=cause):
        agents.make(DATA / "hybrid-v1.npz", make(env_id, **SMALL, **changes))


def test_hybrid_v1():
    env = make(SCENE, **SMALL, estimator="none")
    agent = agents.make(DATA / "hybrid-v1.npz", env)
    observation = env.reset(seed=0)[0]
    agent.serve(env.step(agent.act(observation))[4]["measurement"])
    expected = np.load(DATA / "hybrid-v1-action.npy")
    np.testing.assert_allclose(
        np.exp(1j * agent.act(observation)), np.exp(1j * expected), atol=1e-2
    )


@pytest.mark.parametrize("task", ["drives", "selection", "handset"])
def test_where_no_filter_ships_it_plays_as_the_recurrent_network(task):
    env = make_env(task_named(task, "validation").settings())
    ours, theirs = agents.evaluate(["hybrid", "recurrent"], env, episodes=1, jobs=1).results
    assert ours["rate_share"] == theirs["rate_share"] > 0


def test_other_sizes_are_told_to_train():
    with pytest.raises(ValueError, match=r"ships for a line of 128.*--algo hybrid"):
        agents.make("hybrid", make(SCENE, num_antennas=64))


def test_another_period_gets_a_warning():
    with pytest.warns(agents.OutsideTrainingWarning, match=r"TTIs of 0.16 s, but these last 0.08"):
        agents.make("hybrid", make(SCENE, num_antennas=128, num_angles=256))
