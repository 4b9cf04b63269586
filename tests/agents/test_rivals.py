"""The classical baselines choose the beams that their methods prescribe.

They include widened (chirp) beams, the hierarchical search, eigen-beams and spaced probes.
"""

import numpy as np
import pytest
from helpers import PATHS, SCENE, SELECTION, assert_share, first_prior, literal_sensing, make

import agents
from agents import making
from agents.common.playing import play

PANEL = {"rays": "validation", "array": "16x8", "oversampling": 1, "estimator": "strongest"}


def gains(phases, num_angles=64):
    """Return each beam's power gain towards each bin, shaped (beams, num_angles)."""
    return np.abs(literal_sensing(phases, num_angles)) ** 2


def panel_gains(phases):
    """Return each beam's power gain towards the codewords of `PANEL`, shaped (beams, 8, 16)."""
    up, across = (np.exp(2j * np.pi * np.outer(range(n), np.arange(n) + 0.5) / n) for n in (8, 16))
    weights = np.exp(-1j * phases.T).reshape(-1, 8, 16)
    return np.abs(up.T @ weights @ across) ** 2 / 128


def middle(gain):
    """Return the gain-weighted mean index along the last axis."""
    return gain @ np.arange(gain.shape[-1]) / gain.sum(-1)


def peaks(size, masses):
    """Return a prior that is zero except for `masses`, which maps bins to probabilities."""
    prior = np.zeros(size)
    prior[list(masses)] = list(masses.values())
    return prior


@pytest.mark.parametrize(
    ("masses", "radius"),
    [({20: 1}, 0), ({20: 0.5, 23: 0.15, 16: 0.15, 40: 0.2}, 4), ({1: 0.6, 60: 0.4}, 5)],
)
def test_spread_beams_follow_their_formula(masses, radius):
    width, peak, n = 3 + 1.5 * radius, max(masses, key=masses.get), np.arange(32)[:, None]
    centres = peak + 0.5 + np.array([-1, 1]) * width / 3
    expected = 2 * np.pi / 64 * (n * centres + np.sqrt(width**2 - 4) * (n - 15.5) ** 2 / 64)
    phases = agents.make("spread-beams", make()).act(peaks(64, masses))
    np.testing.assert_allclose(np.exp(1j * phases), np.exp(1j * expected), atol=1e-5)


def test_wide_beams_cover_their_width_whatever_the_prior():
    agent = agents.make("wide-beams", make(), width=6, spacing=1)
    sharp, broad = (gains(agent.act(first_prior(beta, 30))) for beta in (0.1, 0.9))
    np.testing.assert_allclose(sharp, broad, atol=1e-3)
    assert sharp[0, 18:31].sum() > 0.85 * 64 and sharp[1, 30:43].sum() > 0.85 * 64
    assert sharp.max() < 32 / 3


def test_smoothing_prefers_a_broad_hill_to_a_spike():
    prior = peaks(64, {10: 0.25} | dict.fromkeys(range(38, 43), 0.15))
    for smoothing, expected in ((0, 10), (1, 40)):
        agent = agents.make("wide-beams", make(), width=1, spacing=0, smoothing=smoothing)
        assert gains(agent.act(prior)).argmax(1).tolist() == [expected] * 2


def test_a_lone_beam_changes_sides_once_per_step():
    agent = agents.make("wide-beams", make(num_beams=1), width=1, spacing=2)
    batch = np.stack([first_prior()] * 2)
    aims = [[gains(each).argmax() for each in agent.predict(batch)[0]] for _ in range(3)]
    assert aims == [[18, 18], [22, 22], [18, 18]]
    agent.reset()
    assert gains(agent.act(first_prior())).argmax() == 18


def test_a_lone_beam_changes_sides_between_soundings():
    agent = agents.make("wide-beams", make(num_beams=1, sounding_period=2), width=1, spacing=2)
    aims = [gains(agent.act(first_prior())).argmax() for _ in range(6)]
    assert aims[::2] == aims[1::2] == [18, 22, 18]


def test_paths_share_the_chirps():
    priors = np.stack([first_prior(center=10), first_prior(center=40)])
    phases = agents.make("wide-beams", make(PATHS), width=1, spacing=2).act(priors)
    assert gains(phases).argmax(1).tolist() == [8, 12, 38, 42]


def test_on_a_panel_each_axis_widens_by_its_own_spread():
    agent = agents.make("spread-beams", make(SCENE, **PANEL), width=1, spacing=0, upward_share=1)
    peak = 4 * 16 + 7
    tall, wide = (
        panel_gains(agent.act(peaks(128, {peak: 0.6, peak + d: 0.4})))[0] for d in (32, 2)
    )
    assert tall[:, 7].sum() == pytest.approx(128, rel=1e-3) and tall[4, 7] < 64
    assert wide[4].sum() == pytest.approx(128, rel=1e-3) and wide[4, 7] < 64
    assert middle(wide[4]) == pytest.approx(7, abs=0.1)


def test_quantile_beams_halve_the_prior_and_take_its_shape():
    prior = peaks(64, dict.fromkeys(range(54, 64), 0.05) | dict.fromkeys(range(20), 0.025))
    options = {"cover": 15, "flatness": 0, "smoothing": 0}
    left, right = gains(agents.make("quantile-beams", make(), **options).act(prior))
    assert left[54:].sum() > 0.85 * 64 and right[:20].sum() > 0.85 * 64
    assert left[54:].mean() / right[:20].mean() == pytest.approx(2, rel=0.1)
    lone = agents.make("quantile-beams", make(num_beams=1), **options)
    for expected in (left, right, left):
        np.testing.assert_allclose(gains(lone.act(prior))[0], expected, atol=1e-3)


def test_quantile_beams_leave_out_the_unlikely_on_a_panel():
    agent = agents.make("quantile-beams", make(SCENE, **PANEL), cover=2, smoothing=0, flatness=1)
    prior = peaks(128, {3 * 16 + 4: 0.5, 3 * 16 + 9: 0.4, 6 * 16 + 14: 0.1})
    assert panel_gains(agent.act(prior)).reshape(2, -1).argmax(1).tolist() == [52, 57]


def test_chirps_refuse_a_codebook_of_your_own():
    env = make(SCENE, codebook=np.random.default_rng(0).uniform(-3, 3, (32, 8)))
    assert making.fits("eigen-beams", env.unwrapped.settings)
    with pytest.raises(ValueError, match="ideal line or panel"):
        agents.make("spread-beams", env)


@pytest.mark.parametrize(("branching", "stages", "pilots"), [(2, 9, 12), (3, 4, 12), (4, 2, 8)])
def test_without_noise_the_hierarchical_search_finds_every_user(branching, stages, pilots):
    options = {"branching": branching, "stages": stages}
    world = {"beta": 1.0, "snr_db": 60.0, "num_ttis": 40}
    env = make(**world, **agents.env_changes("hierarchical", make(**world), **options))
    assert env.unwrapped.settings.num_beams == pilots
    agent = agents.make("hierarchical", env, **options)
    steps = [step.info for step in play(env, agent, "search", *env.reset(seed=0))]
    assert [step["estimated_index"] for step in steps] == [step["true_index"] for step in steps]


def test_the_serving_beam_lies_well_inside_a_sector_of_every_stage():
    env = make(beta=0.0, snr_db=60.0, **agents.env_changes("hierarchical", make()))
    agent = agents.make("hierarchical", env)
    observation, info = env.reset(seed=0)
    heard = []
    for _ in range(12):
        phases = agent.act(observation)
        heard.append(gains(phases)[0, info["true_index"]])
        observation = env.step(phases)[0]
    by_stage = np.sort(np.reshape(heard, (3, 4)))
    assert (by_stage[:2, -1] > 2 * by_stage[:2, -2]).all()
    assert by_stage[2, -1] == pytest.approx(32, rel=1e-4)


def test_a_search_that_would_be_cut_short_is_refused():
    with pytest.raises(ValueError, match="takes 12 pilots, but num_beams is 2"):
        agents.make("hierarchical", make(feedback="pilot"))


def test_the_hierarchical_search_splits_both_axes_of_a_panel():
    world = PANEL | {"snr_db": 40.0}
    env = make(SCENE, **world | agents.env_changes("hierarchical", make(SCENE, **world), stages=2))
    assert env.unwrapped.settings.num_beams == 2 * 4 + 4 * 4
    agent = agents.make("hierarchical", env, stages=2)
    steps = play(env, agent, "search", *env.reset(seed=0, options={"sequence": 0}))
    assert np.median([step.info["gain_loss_db"] for step in steps]) == 0


def test_without_feedback_it_sends_the_finest_sectors_that_hold_the_prior():
    prior = peaks(64, dict.fromkeys([*range(8, 16), *range(40, 48)], 1 / 16))
    gain = gains(agents.make("hierarchical", make()).act(prior))
    assert gain[0, 8:16].sum() > 0.75 * 64 and gain[1, 40:48].sum() > 0.75 * 64
    gain = gains(agents.make("hierarchical", make()).act(peaks(64, {5: 0.6, 9: 0.3, 30: 0.1})))
    np.testing.assert_allclose(gain[[0, 1], [5, 9]], 32, rtol=1e-4)


def test_overlap_widens_the_sectors_beams():
    prior = peaks(64, dict.fromkeys([*range(8, 16), *range(40, 48)], 1 / 16))
    gain = gains(agents.make("hierarchical", make(), overlap=2).act(prior))[0]
    assert gain[8:16].sum() < 0.75 * 64 < gain[4:20].sum()


def test_eigen_beams_come_near_the_covariances_strongest_eigenvalues():
    prior = peaks(64, {10: 0.6, 30: 0.3, 50: 0.1})  # orthogonal, so they are the eigenvectors
    agent = agents.make("eigen-beams", make(), seed=0, iterations=50, flatness=0, fairness=0)
    np.testing.assert_allclose(gains(agent.act(prior))[[0, 1], [10, 30]], 32, rtol=0.01)


def test_flatness_lets_a_broad_hill_outweigh_a_spike():
    prior = peaks(64, {10: 0.55} | dict.fromkeys([39, 40, 41], 0.15))

    def share_at_spike(flatness):
        options = {"iterations": 10, "flatness": flatness, "fairness": 0}
        agent = agents.make("eigen-beams", make(num_beams=1), seed=0, **options)
        return np.mean([gains(agent.act(prior)).argmax() == 10 for _ in range(100)])

    assert share_at_spike(0) > 0.8 and share_at_spike(0.8) < 0.3


def test_fairness_lifts_the_weakest_direction():
    prior = first_prior(0.8)

    def weakest(fairness):
        agent = agents.make("eigen-beams", make(), seed=0, iterations=6, fairness=fairness)
        return np.mean([gains(agent.act(prior)).sum(0)[15:26].min() for _ in range(20)])

    assert weakest(1) > 2 * weakest(0)


def test_eigen_beams_read_the_drive_trackers_points_and_skip_its_recent_angles():
    env = make(SCENE, num_beams=1)
    belief = np.zeros(env.observation_space.shape)
    belief[2, 101] = belief[-1, 200] = 1
    agent = agents.make("eigen-beams", env, seed=0)
    assert {gains(agent.act(belief), 256).argmax() for _ in range(20)} == {101}


def test_spaced_probes_skip_a_near_runner_up():
    prior, env = peaks(64, {20: 0.5, 21: 0.3, 30: 0.2}), make(SELECTION, num_beams=2)
    for penalty, expected in ((0, [20, 21]), (2, [20, 30])):
        agent = agents.make("spaced-prior", env, noise=0, penalty=penalty)
        assert agent.act(prior).tolist() == expected


def test_the_penalty_reaches_as_far_as_it_is_told():
    prior, env = peaks(64, {20: 0.5, 24: 0.3, 40: 0.2}), make(SELECTION, num_beams=2)
    for reach, expected in ((1, [20, 24]), (4, [20, 40])):
        agent = agents.make("spaced-prior", env, noise=0, reach=reach)
        assert agent.act(prior).tolist() == expected


def test_more_emphasis_makes_adaptive_guard_against_a_rare_large_loss():
    prior = peaks(64, {19: 0.3, 20: 0.25, 21: 0.3, 45: 0.15})
    for emphasis, guards in ((0.3, False), (4, True)):
        agent = agents.make("adaptive", make(SELECTION, num_beams=2), emphasis=emphasis)
        assert (np.abs(agent.act(prior) - 45).min() <= 2) == guards


def test_with_a_noise_of_one_the_other_probes_are_drawn_from_the_prior():
    agent = agents.make("spaced-prior", make(SELECTION, num_beams=2), 0, noise=1, penalty=0)
    probes = np.array([agent.act(peaks(64, {20: 0.6, 21: 0.3, 30: 0.1})) for _ in range(1000)])
    assert (probes[:, 0] == 20).all()
    assert_share(np.mean(probes[:, 1] == 21), 0.75, len(probes))


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("wide-beams", "width", 0),
        ("spread-beams", "mass", 2),
        ("hierarchical", "branching", 1),
        ("hierarchical", "stages", 0),
        ("eigen-beams", "iterations", -1),
        ("quantile-beams", "overlap", 2),
        ("spaced-prior", "reach", 0),
    ],
)
def test_a_bad_option_is_named(name, option, value):
    with pytest.raises(ValueError, match=option):
        agents.make(name, make(), **{option: value})


def test_the_genie_loses_nothing_with_several_paths():
    (genie,) = agents.evaluate("told-best", make(PATHS), episodes=5, jobs=1).results
    assert (genie["tep"], genie["gain_loss_db"], genie["rate_share"]) == (0, 0, pytest.approx(1))
