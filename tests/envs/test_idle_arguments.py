"""The warnings about idle arguments, against what the envs really do.

An argument is idle if it has no effect, given the env's other arguments.
"""

import warnings

import gymnasium
import numpy as np
import pytest
from helpers import SCENE, SINGLE, arriving_drives, make, passing_sweeps, trace_of

import agents
import beam_env
from beam_env import Settings
from beam_env.envs import FAMILIES, IdleArgumentWarning, make_env, make_vector_env
from beam_env.recordings.records.rays import Rays
from beam_env.wrappers import PlainEnv

RNG = np.random.default_rng(0)
DRIVES = arriving_drives(lengths=(30,))
SMALL = {"num_antennas": 8, "num_angles": 16}
TRACE = trace_of(np.arange(30) % 9)
RAYS = Rays(RNG.uniform(0, 1.5, (30, 3)), RNG.normal(size=(30, 3)) + 0.5j, "link")
POWERS = beam_env.load_powers(passing_sweeps(beams=16))
CODEBOOK = RNG.uniform(-3, 3, (8, 16))


class Fixed(beam_env.Channel):
    def reset(self, rng):
        pass

    def step(self):
        return np.exp(0.3j * np.arange(self.options.array.num_antennas))


CHANGES = {
    "num_antennas": 6,
    "num_angles": 14,
    "num_beams": 3,
    "num_ttis": 7,
    "beta": 0.9,
    "sigma": 1,
    "snr_db": 3.0,
    "boundary": "truncate",
    "estimator": "told-last",
    "num_particles": 20,
    "motion_model": {"kind": "paper", "beta": 0.7, "sigma": 3},
    "true_motion": {"kind": "paper", "beta": 0.7, "sigma": 3},
    "jump_probability": 0.2,
    "trace": trace_of(np.arange(20)),
    "off_grid": True,
    "phase_bits": 2,
    "gain_error_db": 2.0,
    "phase_error_deg": 20.0,
    "rician_k": 3.0,
    "fading_correlation": 0.8,
    "blockage_probability": 0.6,
    "blockage_ttis": 1.0,
    "blockage_loss_db": 3.0,
    "initial_pilots": 5,
    "channel_uses": 20,
    "rate_model": "mcs",
    "num_paths": 3,
    "path_powers_db": (0.0, -6.0),
    "num_survivors": 1,
    "ray_stride": 2,
    "num_users": 3,
    "array": "2x4",
    "assumed_array": "2x4",
    "spacing": 0.7,
    "tilt_deg": 20.0,
    "element": "dipole",
    "oversampling": 3,
    "codebook": CODEBOOK[:, ::-1],
    "tx_power_dbm": 20.0,
    "bandwidth_hz": 1e6,
    "noise_figure_db": 3.0,
    "feedback": "pilot",
    "sounding_period": 2,
    "tracker_model": beam_env.DriveModel(speed=5.0),
    "powers": beam_env.load_powers(passing_sweeps(beams=16, seed=1)),
    "power_model": beam_env.fit_powers(POWERS).model,
    "rsrp_rounding": True,
    "delay": 2,
    "channel": Fixed,
    "num_drives": 3,
    "drive_seed": 1,
    "observations": "measurement",
    "survey_drives": 1,
    "position_error_m": 2.0,
    "blockers": 9,
    "blocker_distance_m": (1, 2),
    "blocker_speed_m_per_s": 9.0,
    "blocker_sizes_m": (3, 3),
    "site_beams": "4x2",
    "panels": 2,
    "panel_antennas": 2,
    "panel_beams": 3,
    "panel_gain_dbi": 8.0,
    "panel_width_deg": 60.0,
    "panel_back_db": 5.0,
    "turn_deg_per_s": 200.0,
    "turn_memory_s": 0.1,
    "orientations": np.arange(30.0),
    "eirp_dbm": 30.0,
    "report_error_db": 3.0,
    "report_floor_db": 10.0,
    "snr_gap": 5.0,
    "max_rate": 2.0,
    "min_snr_db": 25.0,
}
ON_DRIVES = SMALL | {"rays": DRIVES}
PAPER_TRACKERS = ("map", "particle", "ekf", "fine", "omp", "strongest", "drive", "told-best")
ENVS = [
    *[("single", SMALL | {"estimator": name}) for name in PAPER_TRACKERS],
    *[("single", SMALL | {"trace": TRACE, "estimator": name}) for name in ("map", "omp")],
    ("single", SMALL | {"true_motion": "momentum"}),
    ("single", SMALL | {"true_motion": "momentum", "motion_model": "momentum"}),
    ("single", SMALL | {"trace": TRACE, "motion_model": "online"}),
    ("single", SMALL | {"sigma": 0}),
    ("single", SMALL | {"beta": 0.0}),
    ("single", SMALL | {"blockage_probability": 0.3}),
    ("single", SMALL | {"blockage_loss_db": 0.0}),
    *[("multi-path", SMALL | {"estimator": name}) for name in ("sic", "joint", "omp")],
    *[("multi-path", SMALL | {"rays": RAYS, "estimator": name}) for name in ("sic", "omp")],
    ("multi-path", SMALL | {"num_paths": 1, "path_powers_db": [-3.0]}),
    *[("multi-user", SMALL | {"estimator": name}) for name in ("map", "strongest")],
    *[("scene", ON_DRIVES | {"estimator": name}) for name in ("drive", "map", "told-best")],
    *[("scene", ON_DRIVES | {"codebook": CODEBOOK, "estimator": n}) for n in ("drive", "omp")],
    ("scene", ON_DRIVES | {"element": "isotropic"}),
    ("scene", ON_DRIVES | {"tx_power_dbm": 10.0}),
    ("scene", {"rays": DRIVES, "array": "4x2"}),
    *[("selection", ON_DRIVES | {"estimator": n}) for n in ("template", "strongest", "told-best")],
    *[("selection", {"powers": POWERS, "estimator": name}) for name in ("template", "strongest")],
    ("scene", ON_DRIVES | {"blockers": 5}),
    ("cell", SMALL | {"rays": arriving_drives(lengths=(9, 12, 9)), "num_users": 2, "num_beams": 4}),
    *[("handset", {"rays": DRIVES, "estimator": name}) for name in ("pairs", "told-best")],
    ("handset", {"rays": DRIVES, "blockers": 0, "turn_deg_per_s": 0.0}),
    ("handset", {"rays": DRIVES, "rate_model": "mcs"}),
]


def outcome(settings, episodes):
    """Return the observations, rewards and infos of some seeded episodes as one flat array.

    The measurements of pilots that were never sent are left out.
    """
    env = make_env(settings)
    env.action_space.seed(0)
    shown = []
    for seed in range(episodes):
        shown.append(env.reset(seed=seed))
        truncated = False
        while not truncated:
            observation, reward, _, truncated, info = env.step(env.action_space.sample())
            if not np.any(info.get("measurement")):
                info.pop("measurement", None)
            shown.append((observation, info | {"reward": reward}))
    return np.concatenate([np.ravel(v) for seen, info in shown for v in (seen, *info.values())])


def parsed(kind, arguments):
    """Return the settings, and the names of the arguments that drew a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        settings = Settings.parse(kind, arguments)
    return settings, {str(warning.message).split()[0] for warning in caught}


def label(value):
    """Return a short pytest id for an env's name or its arguments."""
    if isinstance(value, str):
        return value
    return "-".join(v if isinstance(v, str) else k for k, v in value.items() if k not in SMALL)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "base"), ENVS, ids=label)
def test_an_argument_is_called_idle_exactly_when_it_changes_nothing(kind, base):
    # A walk shows its boundary only once it reaches an end of the grid.
    episodes = 1 if base.keys() & {"trace", "rays", "powers"} else 20
    before = outcome(parsed(kind, base)[0], episodes)
    changes = CHANGES | {"rays": Rays(RAYS.theta + 1, RAYS.gain, "other")}
    if kind != "multi-path":
        changes["rays"] = arriving_drives(seed=1)
    wrong = []
    # Only metrics read the first of these, and the second always changes the action space.
    for name in FAMILIES[kind].fields.keys() - {"outage_snr_db", "variable_pilots"}:
        if isinstance(changes[name], str) and changes[name] == base.get(name):
            continue
        try:
            settings, idle = parsed(kind, base | {name: changes[name]})
        except ValueError:
            continue
        after = outcome(settings, episodes)
        is_same = before.shape == after.shape and np.allclose(before, after, 1e-9, 1e-12)
        if is_same != (name in idle):
            wrong.append((name, "silent" if is_same else "warned"))
    assert wrong == []


@pytest.mark.parametrize("build", [gymnasium.make, gymnasium.make_vec])
def test_the_warning_names_the_argument_at_the_users_line(build):
    with pytest.warns(IdleArgumentWarning, match="^beta has no effect.* drive tracker") as caught:
        build(SCENE, rays=DRIVES, beta=0.9)
    assert [warning.filename for warning in caught] == [__file__]


def test_defaults_and_envs_that_we_make_again_draw_none():
    make(SCENE, **Settings.parse("scene", {"rays": DRIVES}).arguments())
    with pytest.warns(IdleArgumentWarning):
        env = make(SCENE, rays=DRIVES, beta=0.9)
    settings = env.unwrapped.settings
    make_env(settings), make_vector_env(settings, 2), PlainEnv(env), settings.replace(snr_db=0.0)
    # This agent brings a tracker without a motion model. The user made no mistake, so no warning is
    # due.
    agents.evaluate("sweep-omp", make(jump_probability=0.1), episodes=1, jobs=1)


def test_measured_powers_have_a_price_only_where_a_learner_counts_its_probes():
    priced = {"powers": POWERS, "channel_uses": 20}
    assert "channel_uses" in parsed("selection", priced)[1]
    assert "channel_uses" not in parsed("selection", priced | {"variable_pilots": True})[1]


def test_a_users_own_parts_may_read_anything():
    make(SINGLE, channel=Fixed, estimator="omp", beta=0.9, off_grid=True, num_ttis=4)
    Settings.parse("scene", {"rays": DRIVES, "estimator": beam_env.Tracker, "num_particles": 5})


def test_a_sweep_over_an_idle_argument_is_noticed():
    with pytest.warns(IdleArgumentWarning, match="num_particles"):
        agents.sweep("top-prior", {"num_particles": [10]}, episodes=1, jobs=1)


def test_a_reading_option_without_effect_is_noticed():
    options = {"unit": "beam", "beam_slope": 0.02, "beam_center": 31.5, "convention": "axis"}
    with pytest.warns(IdleArgumentWarning, match="convention"):
        make(trace=np.arange(9.0), trace_options=options)


@pytest.mark.filterwarnings("always")
def test_the_command_warns_once_and_runs(command):
    code, _, errors = command("compare --blockage-ttis 2 --agents top-prior --episodes 1 --jobs 1")
    assert code == 0
    assert errors.count("blockage_ttis has no effect") == 1
