"""The interface of the built-in agents, and the pilots that they design in the paper's envs.

Their objectives and gradients are checked against independent formulas.
"""

import itertools

import numpy as np
import pytest
from helpers import (
    IDS,
    PATHS,
    covariance,
    episode,
    first_prior,
    literal_sensing,
    make,
    random_phases,
)
from hypothesis import given, strategies as st

import agents
from agents import making
from agents.classical.designers.crb import log_crb
from agents.classical.search.descent import evaluate
from agents.classical.search.objective import Objective, likely_bins
from agents.classical.search.surrogate import SATURATION
from beam_env import Settings, codebook, simulate_tep, tep_upper_bound
from beam_env.arrays.phases import quantize
from beam_env.theory.bound import paired_bounds

seeds = st.integers(0, 2**32)
# The highest tracking error probability that passes, at (beta, SNR) of (0.2, 10 dB), (0.6, 10 dB)
# and (0.6, 20 dB).
TARGETS = {
    "psa-tep": (0.021, 0.100, 0.0105),
    "gradient-tep": (0.018, 0.085, 0.0084),
    "neural": (0.018, 0.085, 0.0084),
}


@pytest.mark.parametrize(
    ("name", "env_id"),
    [
        pair
        for pair in itertools.product(agents.NAMES, IDS)
        # End-to-end agents act on measurements and not on priors, and have tests of their own.
        if making.fits(pair[0], make(pair[1]).settings)
        and not pair[0].startswith(("end-to-end", "expert"))
    ],
)
def test_every_agent_acts_in_the_action_space_and_is_seeded(name, env_id):
    env = make(env_id, num_ttis=3)
    env = make(env_id, num_ttis=3, **agents.env_changes(name, env))
    priors = np.stack([step["prior"] for step in episode(env)])
    first, second = (agents.make(name, env, seed=1) for _ in range(2))
    actions = np.stack([first.act(prior) for prior in priors])
    assert all(env.action_space.contains(action) for action in actions)
    batch, state = second.predict(priors, deterministic=True)
    assert state is None
    np.testing.assert_allclose(np.exp(1j * batch), np.exp(1j * actions), atol=1e-3)
    with pytest.raises(ValueError, match="sum to 1"):
        first.act(2 * priors[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize(("point", "beta", "snr_db"), [(0, 0.2, 10), (1, 0.6, 10), (2, 0.6, 20)])
def test_designers_reach_their_targets(name, point, beta, snr_db):
    episodes = {"psa-tep": 40, "gradient-tep": 300, "neural": 1500}[name]
    result = agents.evaluate(
        name, make(beta=beta, snr_db=snr_db), episodes=episodes, seed=11, jobs=1
    )
    assert result[name]["tep_low_variance"] <= TARGETS[name][point]


def test_shipped_ppo_reaches_its_target():
    result = agents.evaluate("ppo", make(beta=0.6), episodes=200, seed=11, jobs=1)
    assert result["ppo"]["tep_low_variance_ci95"][1] <= 0.110


@pytest.mark.parametrize(
    "name", ["crb", "ekf", "posterior-matching", "directional-pf", "sweep-omp"]
)
def test_baselines_beat_random_beams(name):
    result = agents.evaluate([name, "random"], make(), episodes=25, jobs=1)
    assert result["random"]["tep_minus_best_ci95"][0] > 0


@pytest.mark.parametrize("beta", [0.05, 0.6, 1])
def test_directional_is_exhaustive(beta):
    prior, words = first_prior(beta), codebook(32, 64)
    everything = np.stack([words[:, pair] for pair in itertools.product(range(64), repeat=2)])
    chosen = agents.make("directional", make()).act(prior)
    assert tep_upper_bound(chosen, prior) == pytest.approx(
        tep_upper_bound(everything, prior).min(), rel=1e-5
    )


def test_top_prior_points_at_the_likeliest_bins():
    phases = agents.make("top-prior", make(num_beams=3)).act(first_prior())
    assert sorted(np.abs(literal_sensing(phases, 64)).argmax(1)) == [19, 20, 21]


def test_posterior_matching_splits_the_mass():
    prior = np.zeros(64)
    prior[8:12] = prior[40:48] = 1
    prior[8:12] *= 2
    phases = agents.make("posterior-matching", make()).act(prior / prior.sum())
    gain = np.abs(literal_sensing(phases, 64)) ** 2 / 64
    assert gain[:, 8:12].sum(1).max() > 0.6 and gain[:, 40:48].sum(1).max() > 0.6


def assert_gradient(function, phases):
    """Assert that the gradient that `function` returns matches central differences."""
    gradient, steps = function(phases)[1], 1e-6 * np.eye(len(phases))
    numeric = [(function(phases + step)[0] - function(phases - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient, numeric, atol=1e-5 * (1 + np.abs(numeric).max()))


def surrogate(objective):
    """Return a function from phases to the logarithm of the design objective, and its gradient."""

    def function(phases):
        gradient = np.empty_like(phases)
        return evaluate(phases, gradient, *objective.problem()), gradient

    return function


@given(seeds, st.integers(1, 3), st.integers(1, 3), st.floats(-5, 25))
def test_gradients_match_finite_differences(seed, num_paths, num_beams, snr_db):
    powers = tuple(-3.0 * np.arange(num_paths))
    settings = Settings(
        num_antennas=5, num_angles=9, num_paths=num_paths, path_powers_db=powers, snr_db=snr_db
    )
    priors = np.random.default_rng(seed).dirichlet([1] * 9, num_paths)
    assert_gradient(surrogate(Objective(settings, priors)), random_phases(seed, 5 * num_beams))


@given(seeds)
def test_the_surrogate_of_two_angles_is_the_damped_bound(seed):
    prior, phases = np.zeros(64), random_phases(seed)
    prior[[4, 5]] = masses = np.random.default_rng(seed).dirichlet([3, 3])
    objective, bound = Objective(Settings(), prior[None]), tep_upper_bound(phases, prior)
    assert objective(phases[..., None])[0] == pytest.approx(bound)
    value = np.exp(surrogate(objective)(phases.T.ravel())[0])
    assert value == pytest.approx(bound / (1 + SATURATION * bound / masses.min()))


def test_other_paths_count_as_gaussian_interference():
    priors, phases = np.stack([first_prior(), first_prior(center=26)]), random_phases(0, (32, 4))
    sensing, expected = literal_sensing(phases, 64), 0
    for own, other in (priors, priors[::-1]):
        white = np.linalg.solve(np.linalg.cholesky(covariance(sensing, 10, other)), sensing)
        expected += paired_bounds(white[None], own[None], np.ones(1))[0]
    assert Objective(Settings(num_paths=2), priors)(phases[..., None])[0] == pytest.approx(expected)


def test_crb_is_the_inverse_fisher_information():
    columns, phases = np.exp(1j * np.outer(np.arange(6), [0.4])), random_phases(0, 12)
    weights = np.exp(-1j * phases.reshape(2, 6))
    signal, slope = weights @ columns[:, 0], weights @ (1j * np.arange(6) * columns[:, 0])
    jacobian = np.column_stack([slope, signal, 1j * signal])  # derivatives by θ, Re α and Im α
    expected = np.linalg.inv((jacobian.conj().T @ jacobian).real)[0, 0]
    assert np.exp(log_crb(phases, columns, np.ones(1))[0]) == pytest.approx(expected)
    assert_gradient(lambda x: log_crb(x, columns, np.ones(1)), phases)


def test_cut_masses_are_negligible():
    prior = first_prior(0.05)
    kept = likely_bins(prior[None], 100)
    assert 0 < 1 - prior[kept].sum() <= 1e-5


@pytest.mark.parametrize("sizes", [(32, 64, 2), (7, 13, 1), (64, 128, 3)])
@pytest.mark.parametrize("shape", ["flat", "peaks", "certain"])
def test_gradient_tep_handles_any_prior(sizes, shape):
    antennas, angles, beams = sizes
    prior = {
        "flat": np.ones(angles),
        "peaks": np.arange(angles) % (angles // 3) < 2,
        "certain": np.eye(angles)[3],
    }[shape]
    prior = prior / prior.sum()
    designed = agents.make(
        "gradient-tep", make(num_antennas=antennas, num_angles=angles, num_beams=beams), 0
    ).act(prior)
    ours, chance = (
        simulate_tep(x, prior, num_samples=20_000)
        for x in (designed, random_phases(0, designed.shape))
    )
    assert ours.tep <= chance.tep + 4 * chance.standard_error
    assert beams == 1 or shape == "certain" or ours.tep < chance.tep - 4 * chance.standard_error


@pytest.mark.parametrize("name", ["gradient-tep", "psa-tep"])
def test_designers_search_the_allowed_phases(name):
    def bounds(bits):
        agent = agents.make(name, make(phase_bits=bits), 0)
        designs = np.stack([agent.act(first_prior(center=center)) for center in range(24)])
        assert bits is None or np.allclose(designs, quantize(designs, bits), atol=1e-6)
        return tep_upper_bound(quantize(designs, 1), [first_prior(center=c) for c in range(24)])

    gain = bounds(None) - bounds(1)
    assert gain.mean() > 3 * gain.std() / np.sqrt(len(gain))


def test_misuse_is_named():
    with pytest.raises(ValueError, match="Did you mean 'psa-tep'"):
        agents.make("psa", make())
    with pytest.raises(TypeError, match="Did you mean 'num_particles'"):
        agents.make("psa-tep", make(), particles=5)
    with pytest.raises(ValueError, match="designs for one path"):
        agents.make("crb", make(PATHS))
    with pytest.raises(ValueError, match="Cannot load"):
        agents.make("no_such_module:factory", make())


@pytest.mark.parametrize(
    ("flag", "value", "env_id", "arguments", "refusal"),
    [
        ("tracks_several_paths", False, "MultiPathBeamTracking-v0", {}, "one path"),
        ("plays_selection", False, "BeamSelection-v0", {}, "takes codewords"),
        ("only_selection", True, "BeamTracking-v0", {}, "probes powers"),
        ("needs_line", True, "SceneBeamTracking-v0", {"array": "8x4"}, "ideal line"),
    ],
)
def test_a_subclass_says_what_it_plays_with_a_flag(flag, value, env_id, arguments, refusal):
    env = make(env_id, **arguments)
    assert getattr(agents.Agent, flag) is getattr(agents.Agent(env), flag) is (not value)
    with pytest.raises(ValueError, match=refusal):
        type("Own", (agents.Agent,), {flag: value})(env)


def test_the_flags_of_a_built_in_agent_can_be_read_and_overridden():
    crb = agents.make("crb", make("BeamTracking-v0"))
    assert crb.needs_line and not crb.tracks_several_paths
    bolder = type("Bolder", (type(crb),), {"tracks_several_paths": True})
    assert bolder(make("MultiPathBeamTracking-v0")).needs_line
