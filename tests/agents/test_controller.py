"""A controller makes an env's decisions from its measurements, in any units, with no channel."""

import functools
import pickle
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import agents
import beam_env
from agents.benchmark.running.contestant import contestants
from agents.common.playing import play
from beam_env import Settings
from beam_env.envs import belief_in, make_env, simulation

pytestmark = [
    pytest.mark.filterwarnings("error::agents.CalibrationWarning"),
    pytest.mark.filterwarnings("ignore::agents.OutsideTrainingWarning"),
]
SLOTS = 8
UNIT = 3.7e-11  # a lab's unit of power, in the env's


@functools.cache
def settings_of(kind, **arguments):
    on_drives = {} if kind in ("single", "multi-path") else {"rays": "validation"}
    return Settings.parse(kind, on_drives | arguments)


def in_lab_units(measurement):
    return measurement * (UNIT**0.5 if np.iscomplexobj(measurement) else UNIT)


def first_knowledge(env, info):
    """What the env's tracker starts from: the measurement of its sweep, or the true beam."""
    schedule = env.unwrapped._simulation.schedule
    while hasattr(schedule, "_inner"):
        schedule = schedule._inner
    if schedule._sweep is None:
        return info["true_index"]
    return in_lab_units(schedule._sweep.measurement[0])


def assert_same_decisions(agent, shared, seed=5):
    """Play the start of two episodes as an evaluation does, and feed them to a controller."""
    (entry,) = contestants(agent)
    settings = entry.checked_settings(shared)
    env, player = make_env(settings), entry.agent(settings, seed)
    noise_power = UNIT / settings.snrs[0]
    controller = agents.Controller(agent, shared, seed, noise_power)
    for episode_seed in (seed, None):
        observation, info = env.reset(seed=episode_seed)
        controller.reset(first_knowledge(env, info))
        steps = play(env, player, "agent", observation, info)
        for slot, step in zip(range(SLOTS), steps, strict=False):
            sent = step.info.get("whole_action", step.action)
            heard = in_lab_units(step.info["measurement"])
            one_by_one = settings.feedback == "pilot"
            pilots = []
            for part in heard[:, None] if one_by_one else [heard]:
                belief = belief_in(controller._tracker.observation.of_first())
                pilots.append(controller.act())
                if slot == 3 and episode_seed is None:
                    controller = pickle.loads(pickle.dumps(controller))
                is_due = controller.pilots_are_due
                beam = controller.observe(part if is_due else None)
            np.testing.assert_allclose(belief, step.observation, atol=1e-5)
            assert is_due == (step.info["num_pilots"] > 0) or settings.variable_pilots
            np.testing.assert_allclose(np.concatenate(pilots, -1), sent, atol=1e-5)
            # Under a sounding period, or with several paths, `estimated_index` is not the beam.
            _, scores = env.unwrapped.serve(np.full(np.shape(info["true_index"]), beam))
            assert scores["gain_loss_db"] == step.info["gain_loss_db"]
            if np.ndim(info["true_index"]) == 0 and settings.sounding_period == 1:
                assert beam == step.info["estimated_index"]


class Echo(agents.Agent):
    """A user's agent whose pilots depend on its draws, its reports and its observation."""

    def reset(self):
        self.shift = 0

    def receive_report(self, report):
        self.shift += int(report["estimated_index"]) + int(abs(report.get("measurement", [0])[0]))

    def act(self, observation):
        self.shift += int(np.abs(observation["measurement"]).sum())
        return super().act(observation)

    def design(self, priors):
        codewords = [priors.argmax(), (self.shift + self.rng.integers(2)) % 64]
        return self.settings.data_beams()[:, codewords]


CASES = [
    ("single", {}, "neural directional-pf ekf hierarchical sweep-omp periodic-sweep random"),
    ("single", {"num_beams": 1}, "end-to-end-random"),
    ("single", {"phase_bits": 3, "initial_pilots": 16}, "top-prior"),
    ("single", {"motion_model": "online"}, "directional"),
    ("single", {"feedback": "pilot", "sounding_period": 3}, "posterior-matching"),
    ("single", {"variable_pilots": True, "num_beams": 8}, "entropy-threshold recovery-sweep"),
    ("multi-path", {}, "directional sweep-omp"),
    ("scene", {}, "neural-loss hybrid recurrent min-loss[steps=2] neighbour-search expert"),
    ("scene", {"array": "8x4", "sounding_period": 2}, "top-prior"),
    ("scene", {"variable_pilots": True, "num_beams": 8}, "budgeted neural-loss"),
    ("selection", {}, "adaptive hybrid tabu bandit full-sweep expert"),
    ("selection", {"variable_pilots": True, "rsrp_rounding": True, "delay": 1}, "budgeted"),
    ("handset", {}, "adaptive hybrid nr-sweep neighbour-search"),
]


@pytest.mark.parametrize(
    ("kind", "arguments", "name"),
    [(kind, arguments, name) for kind, arguments, names in CASES for name in names.split()],
    ids=str,
)
def test_built_in_agents_decide_as_in_the_env(kind, arguments, name):
    assert_same_decisions(name, settings_of(kind, **arguments))


def test_classes_instances_and_files_decide_as_in_the_env():
    settings = settings_of("single", observations="belief,measurement")
    assert_same_decisions(Echo, settings)
    assert_same_decisions(Echo(settings, seed=1), settings)
    policy = Path(agents.__file__).parents[1] / "tests/data/hybrid-v1.npz"
    assert_same_decisions(policy, settings_of("scene", num_antennas=4, num_angles=8))


def test_a_seeded_reset_repeats_the_trackers_draws():
    def pilots(controller, **seed):
        controller.reset(20, **seed)
        for _ in range(4):
            controller.act()
            controller.observe([0.3j, 0.2])
        return controller._tracker.observation.of_first()

    controller = agents.Controller("directional-pf", "BeamTracking-v0", seed=4)
    first, second = pilots(controller), pilots(controller)
    assert not np.array_equal(first, second)
    np.testing.assert_array_equal(pilots(controller, seed=4), first)


def test_no_channel_is_built(monkeypatch):
    monkeypatch.setattr(simulation, "make_channel", None)
    for name, kind in (("hybrid", "scene"), ("adaptive", "selection"), ("adaptive", "handset")):
        controller = agents.Controller(name, settings_of(kind))
        assert controller.reset(7) == 7
        assert controller.act().shape[-1] == controller.settings.num_beams


@pytest.mark.parametrize(
    ("agent", "kind", "arguments", "message"),
    [
        ("told-best", "scene", {}, "oracle"),
        ("top-prior", "scene", {"estimator": "told-last"}, "oracle"),
        ("hold", "prediction", {}, "needs no controller"),
        ("top-prior", "cell", {"num_users": 1}, "one for each user, on SceneBeamTracking-v0"),
        ("pointing", "scene", {"position_error_m": 3}, "shows the position"),
        ("fingerprint", "scene", {}, "a controller cannot give"),
        ("mapped", "scene", {"rays": "sites-validation", "survey_drives": 1}, "cannot give"),
        ("neural,random", "single", {}, "one agent"),
    ],
)
def test_what_needs_more_than_measurements_is_refused(agent, kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        agents.Controller(agent, settings_of(kind, **arguments))


@pytest.mark.parametrize("noise_power", [-90, 0, np.nan, np.inf, "1", True])
def test_the_noise_power_is_linear(noise_power):
    with pytest.raises(ValueError, match="positive linear power"):
        agents.Controller("top-prior", "BeamTracking-v0", noise_power=noise_power)


BAD_SAMPLES = [
    ([1.0, 2.0], "adaptive, hybrid"),
    ([1 + 0j, 2 + 0j], "with its phase"),
    ([1j, np.nan], "finite"),
    ([1j, np.inf], "finite"),
    ([1j, 1e200], "hundreds of dB"),
    ([1j, 1j, 1j], r"shape \(2,\)"),
    (None, r"shape \(2,\)"),
    ("ab", "must be numbers"),
]
BAD_POWERS = [
    ([-70, -75, -80, -71], "Convert dB"),
    ([1, 2, 3, np.nan], "finite"),
    ([1, 2, 3, 1j], "takes powers"),
    ([1, 2], r"shape \(4,\)"),
]


@pytest.mark.parametrize(
    ("kind", "bad", "good"),
    [("scene", BAD_SAMPLES, [2j, 5]), ("selection", BAD_POWERS, [1, 9, 3, 2])],
)
def test_a_refused_call_changes_nothing(kind, bad, good):
    def refused(call, *arguments, message):
        with pytest.raises(ValueError, match=message):
            call(*arguments)

    tried, spared = (agents.Controller("random", settings_of(kind)) for _ in range(2))
    refused(tried.act, message="Call reset")
    refused(tried.observe, good, message="Call reset")
    for controller in (tried, spared):
        controller.reset(9)
    refused(tried.observe, good, message=r"Call act\(\)")
    for controller in (tried, spared):
        controller.act()
    refused(tried.act, message="Call observe")
    for first_beam in (64, 1.5, [1, 2], "a"):
        refused(tried.reset, first_beam, message="first_beam|opening sweep")
    for measurement, message in bad:
        refused(tried.observe, measurement, message=message)
    assert tried.observe(good) == spared.observe(good)
    np.testing.assert_array_equal(tried.act(), spared.act())
    beliefs = [each._tracker.observation.of_first() for each in (tried, spared)]
    np.testing.assert_array_equal(*beliefs)


def test_measured_powers_may_have_gaps_and_any_level():
    power = np.random.default_rng(0).random((40, 8)) * 1e-12
    powers = beam_env.load_powers({"power": power, "sequence": np.arange(40) // 20})
    env = gymnasium.make("BeamSelection-v0", powers=powers, estimator="strongest")
    controller = agents.Controller("full-sweep", env)
    controller.reset(power[0])
    for sweep in power:
        sweep[sweep.argmin()] = np.nan
        assert controller.observe(sweep[controller.act()]) == np.nanargmax(sweep)


def warnings_of(controller, measure, slots):
    """The messages that a controller gives, with `measure(count)` as each measurement."""
    controller.reset(3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(slots):
            controller.observe(measure(controller.act().shape[-1]))
    assert all(each.filename == __file__ for each in caught)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("kind", ["scene", "selection", "handset"])
@pytest.mark.parametrize(("level_db", "word"), [(-30, "weaker"), (90, "stronger")])
def test_wrong_units_draw_one_warning(kind, level_db, word):
    rng = np.random.default_rng(0)

    def measure(count):
        samples = rng.normal(size=(count, 2)) @ [1, 1j] * 10 ** (level_db / 20)
        return samples if kind == "scene" else abs(samples) ** 2

    controller = agents.Controller("top-prior", settings_of(kind), noise_power=2)
    (message,) = warnings_of(controller, measure, 20)
    assert word in message
    assert "noise_power" in message


def test_a_shadow_without_any_signal_draws_no_warning():
    """The test's limit allows a false alarm once in exp(18) time slots."""
    rng = np.random.default_rng(0)
    controller = agents.Controller("top-prior", "BeamTracking-v0", noise_power=2e-6)
    assert not warnings_of(controller, lambda n: rng.normal(0, 1e-3, (n, 2)) @ [1, 1j], 3000)


def ray_at(azimuth_deg, elevation_deg, columns, rows):
    """A far user's channel from the lengths of its paths, as the page on testbeds defines it."""
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    ahead, left = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)])
    user = 1e5 * np.array([ahead, left, np.sin(elevation)])  # in wavelengths
    antennas = [(0, column / 2, row / 2) for row in range(rows) for column in range(columns)]
    return np.exp(-2j * np.pi * np.linalg.norm(user - antennas, axis=1))


@pytest.mark.parametrize(("columns", "rows"), [(32, 1), (8, 4)])
@pytest.mark.parametrize(("azimuth", "elevation"), [(20, -10), (-37, 5)])
def test_the_antennas_order_and_the_codewords_directions(columns, rows, azimuth, elevation):
    """The page's channel is that of the env's array, and its formula finds the best codeword."""
    settings = settings_of("scene", array=f"{columns}x{rows}")
    array, channel = settings.antenna_array(), ray_at(azimuth, elevation, columns, rows)
    response = array.responses(np.radians(90 - elevation), np.radians(azimuth))
    np.testing.assert_allclose(channel / channel[0], response / response[0], atol=0.01)
    num_up, num_across = array.layout
    up = np.sin(np.radians(elevation))
    across = np.cos(np.radians(elevation)) * np.sin(np.radians(azimuth))
    expected = int(up / 2 % 1 * num_up) * num_across + int(across / 2 % 1 * num_across)
    assert abs(channel @ np.exp(-1j * settings.data_beams())).argmax() == expected


@pytest.mark.parametrize(
    ("name", "array"), [("neural-loss", "32x1"), ("hybrid", "32x1"), ("top-prior", "8x4")]
)
def test_a_controller_follows_a_channel_that_is_not_ours(name, array):
    rng = np.random.default_rng(0)
    controller = agents.Controller(name, settings_of("scene", array=array), noise_power=2e-12)
    codewords = np.exp(-1j * controller.settings.data_beams())
    shape = [int(size) for size in array.split("x")]
    channels = [4.5e-6 * ray_at(azimuth, -8, *shape) for azimuth in np.arange(-20, 20, 0.7)]
    controller.reset(abs(channels[0] @ codewords).argmax())
    losses_db = []
    for channel in channels[1:]:
        reference = np.exp(2j * np.pi * rng.random())  # it may change between time slots
        samples = reference * channel @ np.exp(-1j * controller.act()) / np.sqrt(32)
        beam = controller.observe(samples + rng.normal(0, 1e-6, (2, 2)) @ [1, 1j])
        gains = abs(channel @ codewords)
        losses_db.append(20 * np.log10(gains.max() / gains[beam]))
    assert np.mean(losses_db) < 1  # holding the first beam loses over 10 dB


@pytest.mark.parametrize("arguments", [{}, {"initial_pilots": 8, "sounding_period": 2}], ids=str)
def test_a_known_first_beam_needs_no_sweep(arguments):
    controller = agents.Controller("top-prior", settings_of("single", **arguments))
    assert controller.reset(None) == 0
    assert controller.reset(41) == 41
    np.testing.assert_allclose(controller.act()[:, 0], beam_env.codebook(32, 64)[:, 41], atol=1e-6)


def test_a_users_phases_are_rounded_as_the_tracker_assumes():
    class Unrounded:
        def act(self, prior):
            return np.full((32, 2), 1.4)

    controller = agents.Controller(Unrounded(), settings_of("single", phase_bits=2))
    controller.reset(0)
    np.testing.assert_allclose(controller.act(), np.pi / 2, atol=1e-6)
