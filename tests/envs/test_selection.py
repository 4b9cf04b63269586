"""Tests the beam selection env, in which an agent probes a few beams and is told their powers."""

import numpy as np
import pytest
from helpers import SELECTION, column, episode, make, passing_sweeps, random_drives

import agents
import beam_env
from beam_env.arrays.probing import Probing
from beam_env.trackers.template.reports import likely_powers
from beam_env.wrappers import PilotHistory

POWERS = beam_env.load_powers(passing_sweeps())
MODEL = beam_env.fit_powers(beam_env.load_powers(passing_sweeps(seed=1))).model
PROBES = np.array([3, 9, 15, 21])


def play(powers=POWERS, **arguments):
    """Play the first drive with the same four probes at every step, and return the steps."""
    model = None if arguments.get("estimator") == "strongest" else MODEL
    env = make(SELECTION, powers=powers, power_model=model, **arguments)
    return episode(env, act=lambda prior: PROBES, options={"sequence": 0})


def test_reports_and_losses_are_the_files_own():
    steps, sweeps = play(), POWERS.power[1:25]
    np.testing.assert_array_equal(column(steps, "measurement"), sweeps[:, PROBES])
    np.testing.assert_array_equal(column(steps, "true_index"), sweeps.argmax(1))
    used = sweeps[np.arange(24), column(steps, "estimated_index")]
    np.testing.assert_allclose(
        column(steps, "gain_loss_db"), 10 * np.log10(sweeps.max(1) / used), atol=1e-9
    )
    np.testing.assert_array_equal(column(steps, "reward"), column(steps, "gain_loss_db") <= 1)


@pytest.mark.parametrize("estimator", ["template", "strongest", "history"])
def test_powers_that_were_not_probed_change_nothing(estimator):
    arrays = passing_sweeps()
    others = np.setdiff1d(np.arange(24), PROBES)
    arrays["power"][1:, others] *= np.random.default_rng(0).uniform(0.1, 30, (199, 20))
    runs = play(estimator=estimator), play(beam_env.load_powers(arrays), estimator=estimator)
    for key in ("prior", "estimated_index", "posterior"):
        np.testing.assert_array_equal(*(column(steps, key) for steps in runs))
    assert (column(runs[0], "true_index") != column(runs[1], "true_index")).any()


def test_a_delay_reports_older_powers_and_the_tracker_leads_them():
    steps = play(delay=3)
    np.testing.assert_array_equal(column(steps, "measurement")[3:], POWERS.power[1:22, PROBES])
    assert (
        column(steps, "gain_loss_db")[5:].mean() < 1
    )  # A beam that lags the user by three samples would lose about 4 dB.


def test_reports_round_as_rsrp_does():
    reports = 10 * np.log10(column(play(rsrp_rounding=True), "measurement"))
    true, top = 10 * np.log10(POWERS.power[1:25, PROBES]), reports.max(1, keepdims=True)
    np.testing.assert_allclose(top[:, 0], np.floor(true.max(1)), atol=1e-9)
    np.testing.assert_allclose(
        top - reports, 2 * ((true.max(1, keepdims=True) - true) // 2), atol=1e-9
    )


@pytest.mark.parametrize("estimator", ["template", "strongest"])
@pytest.mark.parametrize("level_db", [-130, -80, 20])
def test_a_rounded_report_keeps_its_strongest_beam(estimator, level_db):
    rng = np.random.default_rng(0)
    decibels = level_db + rng.uniform(0, 1.2, (60, 4))
    powers = beam_env.load_powers({"power_db": decibels, "sequence": np.zeros(60)})
    env = PilotHistory(make(SELECTION, powers=powers, rsrp_rounding=True, estimator=estimator))
    assert env.reset(seed=0)[1]["estimated_index"] == decibels[0].argmax()
    for sweep in decibels[1:]:
        probes = rng.permutation(4)
        seen, *_, info = env.step(probes)
        assert probes[info["measurement"].argmax()] == sweep.argmax()
        assert seen[4:].argmax() == sweep.argmax()
        assert info["estimated_index"] == sweep.argmax()


def test_missing_readings_and_other_units_are_ordinary():
    arrays = passing_sweeps()
    scaled = play(beam_env.load_powers(arrays | {"power": arrays["power"] * 1e-6}))
    np.testing.assert_array_equal(
        column(scaled, "estimated_index"), column(play(), "estimated_index")
    )
    arrays["power"][5], arrays["power"][8:12, 9] = np.nan, np.nan
    steps = play(beam_env.load_powers(arrays))
    assert steps[4]["true_index"] == -1 and np.isfinite(column(steps, "prior")).all()
    assert np.median(column(steps, "gain_loss_db")) < 0.5


def test_on_rays_the_truth_is_the_scene_envs():
    arguments = {"rays": random_drives(), "snr_db": 100}
    selected = episode(make(SELECTION, estimator="strongest", **arguments), act=lambda _: PROBES)
    sounded = episode(
        make("SceneBeamTracking-v0", num_beams=4, **arguments),
        act=lambda _: beam_env.codebook(32, 64)[:, PROBES],
    )
    np.testing.assert_array_equal(column(selected, "true_index"), column(sounded, "true_index"))
    np.testing.assert_allclose(
        column(selected, "measurement"), np.abs(column(sounded, "measurement")) ** 2, atol=1e-3
    )


@pytest.mark.parametrize(
    "action", [[0, 1, 2, 24], [0, 1, 2, -1], [0.5, 1, 2, 3], [0, 1], [0, 1, 2, np.nan]]
)
def test_a_bad_action_is_refused(action):
    env = make(SELECTION, powers=POWERS, power_model=MODEL)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)


def test_adaptive_beats_the_baselines_and_works_without_a_model():
    names = "adaptive,fixed,best-fixed,history-network,neighbour-search,tabu,bandit,full-sweep"
    results = agents.evaluate(
        names, make(SELECTION, powers=POWERS, power_model=MODEL, num_beams=2), episodes=8, jobs=1
    )
    losses = {result["agent"]: result["gain_loss_db"] for result in results.results}
    assert losses.pop("full-sweep") == 0 and results["adaptive"]["probes_saved"] == pytest.approx(
        11 / 12
    )
    assert losses["adaptive"] < 0.1 and losses["adaptive"] < min(
        losses[n] for n in ("neighbour-search", "tabu", "bandit")
    )
    assert (
        agents.evaluate("adaptive", make(SELECTION, powers=POWERS), episodes=8, jobs=1)["adaptive"][
            "gain_loss_db"
        ]
        < 0.5
    )


def test_the_targets_on_deepsense(shared_data):
    splits = beam_env.recordings.deepsense_splits(shared_data / "deepsense")
    for num_beams, target in ((4, 0.12), (2, 0.33)):
        losses = []
        for train, test in splits.values():
            env = make(
                SELECTION,
                powers=test,
                power_model=beam_env.fit_powers(train).model,
                num_beams=num_beams,
            )
            losses.append(
                agents.evaluate("adaptive", env, episodes=len(test), jobs=1)["adaptive"][
                    "gain_loss_db"
                ]
            )
        assert np.mean(losses) <= target
    for scenario, (train, _) in splits.items():
        published = beam_env.load_trace(shared_data / f"deepsense/scenario{scenario}-train.csv")
        np.testing.assert_allclose(
            beam_env.recordings.deepsense_trace(train).aod_deg, published.aod_deg, atol=0.01
        )


@pytest.mark.parametrize("top_dbm", [-139.0, -97.0, -96.01, -44.5, 3.0])
def test_a_power_on_the_edge_of_a_step_belongs_to_it(top_dbm):
    """In TS 38.133, an absolute RSRP step includes its lower edge.

    A differential step, which is relative to the strongest beam, includes its upper edge.
    """
    below = np.array([0, 1.99, 2, 3.99, 4, 6, 29.99, 30, 55])
    arrays = {"power_db": np.tile(top_dbm - below, (2, 1)), "sequence": np.zeros(2)}
    env = make(SELECTION, powers=beam_env.load_powers(arrays), num_beams=9, rsrp_rounding=True)
    env.reset(seed=0)
    reports = 10 * np.log10(env.step(np.arange(9))[4]["measurement"])
    steps = np.array([0, 0, 2, 2, 4, 6, 28, 30, 30])
    np.testing.assert_allclose(reports, np.floor(top_dbm) - steps, atol=1e-9)


def test_trackers_read_rounded_reports_without_a_bias():
    rng = np.random.default_rng(0)
    true = rng.uniform(-90, -70, (1001, 1)) - rng.uniform(0, 20, (1001, 4)) * [0, 1, 1, 1]
    powers = beam_env.load_powers({"power_db": true, "sequence": np.zeros(len(true))})
    env = make(SELECTION, powers=powers, rsrp_rounding=True)
    heard = Probing(1000, 4)
    heard.measurement[:] = column(episode(env, act=lambda _: np.arange(4)), "measurement")
    read = 10 * np.log10(likely_powers(env.unwrapped.settings.tracker_options(), heard))
    # Rounding to steps of Δ adds a variance of Δ² / 12, and the steps are 1 dB and 2 dB.
    spread = np.sqrt(1 / 12 + 4 / 12)
    assert np.abs((read - true[1:]).mean(0)).max() < 4 * spread / np.sqrt(1000)
