"""The agents that use a survey or fixes.

A survey holds the beam powers of earlier drives at the same site, and a fix is an estimate of the
user's position.
"""

import numpy as np
import pytest
from helpers import SCENE, SELECTION, make, street_drives

import agents
import beam_env
from agents.benchmark import evaluate
from agents.benchmark.running.contestant import Contestant
from agents.classical.site import particles
from agents.classical.site.directions import LEVELS_DB, Directions
from agents.classical.site.filter import draw_pool
from agents.classical.site.mapped import Mapped
from agents.classical.site.model import MappedModel
from agents.classical.site.peaks import strongest_rays
from agents.common.playing import play

LINE = {"num_antennas": 128, "num_angles": 256, "snr_db": 0}
STREETS = street_drives(sites=2, drives=12, length=16)
AIDS = {"rays": STREETS, "survey_drives": 8, "position_error_m": 1.0}
FEW = {"particles": 500}


def share(name, env, episodes=8, **options):
    """Return the agent's rate as a fraction of the rate with perfect beam knowledge."""
    agent = Contestant(name, name, options)
    (result,) = evaluate(agent, env, episodes=episodes, seed=3, jobs=1).results
    return result["rate_share"]


@pytest.mark.parametrize("array", ["16", "8x4"])
def test_directions_agree_with_the_arrays_own_responses(array):
    size = {"array": array} if "x" in array else {"num_antennas": 16, "num_angles": 32}
    env = make(SCENE, rays=STREETS, **size)
    directions = Directions(env.unwrapped.settings.antenna_array())
    power = beam_env.export(env)["power"]
    cells = directions.of_places(*STREETS.places().T, np.array(8.5))
    cell = np.ravel_multi_index(np.floor(cells).astype(int), directions.shape, mode="wrap")
    gains = np.abs(directions.responses(directions.panel.codebook)[:, cell].T) ** 2
    # A ray lies up to an eighth of a beam from its cell's centre, along each axis.
    ours, theirs = (np.sqrt(each / each.max(1)[:, None]) for each in (gains, power))
    np.testing.assert_allclose(ours, theirs, atol=0.3)
    found = strongest_rays(power, directions)[0][..., 0]
    assert np.abs(directions.beamwidths_apart(found, cells)).max() < 0.2

    belief = np.random.default_rng(0).dirichlet(np.full(len(LEVELS_DB) * gains.shape[0], 0.1))
    masses = np.zeros((len(LEVELS_DB), np.prod(directions.shape)))
    belief = belief.reshape(len(LEVELS_DB), -1)
    np.add.at(masses, (slice(None), cell), belief)
    rates = np.log2(1 + 10 ** (LEVELS_DB[:, None, None] / 10) * gains)
    expected = np.einsum("lc,lcw->w", belief, rates)
    np.testing.assert_allclose(directions.expected_rates(masses), expected, atol=1e-3)


def test_two_short_ttis_change_as_much_as_one_long_one():
    usual, short = MappedModel(), MappedModel().at_period(0.08)
    assert MappedModel().at_period(0.16) == pytest.approx(usual)
    assert (1 - short.lose_sight) ** 2 == pytest.approx(1 - usual.lose_sight)
    assert 2 * short.speed_spread**2 == pytest.approx(usual.speed_spread**2)


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SCENE, LINE),
        (SCENE, LINE | {"position_error_m": None}),
        (SCENE, LINE | {"survey_drives": 0}),
        (SCENE, LINE | {"num_beams": 1, "phase_bits": 3}),
        (SCENE, {"array": "16x4"}),
        (SCENE, {"num_antennas": 64, "num_angles": 128, "tx_power_dbm": 40}),
        (SELECTION, {}),
    ],
)
def test_mapped_follows_users_in_sight(env_id, arguments):
    assert share("mapped", make(env_id, **AIDS | arguments), **FEW) > 0.85


@pytest.mark.parametrize(
    ("name", "options"),
    [("fingerprint", {"radius_m": 1.5}), ("pointing", {}), ("site-tracker", {})],
)
def test_the_rivals_follow_users_in_sight(name, options):
    env = make(SCENE, **AIDS, num_antennas=32, num_angles=64, snr_db=10)
    assert share(name, env, **options) > 0.75


def mirrored(survey):
    """A wrong survey, whose beams are in reverse order."""
    return survey | {"power": survey["power"][:, ::-1]}


def mean_rate(survey_of=None, **aids):
    """The mean rate of `mapped` in each episode: six drives at each of four sites, played twice.

    `survey_of` alters each survey before the agent gets it. Without it, the agent gets none.
    """
    drives = beam_env.load_drives("sites-train")
    drives = drives.select(np.isin(drives.site[drives.bounds[:-1]], np.unique(drives.site)[:4]))
    env = make(SCENE, rays=drives, **LINE, survey_drives=18, estimator="none", **aids)
    agent = agents.make("mapped", env, seed=0, **FEW)
    learn = agent.learn_site
    agent.learn_site = lambda survey: learn(survey_of(survey)) if survey_of else None
    rates = [
        [
            step.info["spectral_efficiency"]
            for step in play(env, agent, "", *env.reset(seed=n, options={"sequence": n % 24}))
        ]
        for n in range(48)
    ]
    return np.array([np.mean(each) for each in rates])


@pytest.mark.slow
def test_a_survey_and_fixes_each_help_in_a_city_and_a_wrong_survey_does_little_harm():
    blind = mean_rate()
    for aided in (mean_rate(lambda survey: survey), mean_rate(position_error_m=1.0)):
        gains = aided - blind
        assert gains.mean() > gains.std() / np.sqrt(len(gains))
    losses = blind - mean_rate(mirrored)
    assert losses.mean() < 0.03 * blind.mean() + 3 * losses.std() / np.sqrt(len(losses))


@pytest.mark.parametrize("name", ["mapped", "fingerprint", "site-tracker"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: {"power": s["power"]}, "needs power, position, sequence"),
        (lambda s: s | {"power": s["power"][:, :5]}, "a column for each"),
        (lambda s: s | {"power": 10 * np.log10(s["power"] * 1e-9)}, "must be linear"),
        (lambda s: s | {"position": s["position"] * np.nan}, "position"),
        (lambda s: s | {"site": np.arange(len(s["site"]))}, "several sites"),
    ],
)
def test_a_bad_survey_is_refused(name, change, message):
    env = make(SCENE, **AIDS)
    with pytest.raises(ValueError, match=message):
        agents.make(name, env).learn_site(change(env.unwrapped.survey(10)))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("fingerprint", {}, "survey_drives"),
        ("site-tracker", {}, "survey_drives"),
        ("pointing", {}, "position_error_m"),
        ("mapped", {"num_antennas": 64, "num_angles": 128, "num_beams": 40}, "at most 32"),
        ("mapped", {"sounding_period": 2}, "sounding_period"),
    ],
)
def test_refusals(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        agents.make(name, make(SCENE, rays=STREETS, **arguments))


def test_mapped_stays_with_users_in_sight_whose_fixes_are_30_m_off():
    class Shifted(Mapped):
        def act(self, prior):
            return super().act(prior | {"position": prior["position"] + [0, 30]})

    env = make(SCENE, rays=STREETS, **LINE, position_error_m=3)
    assert evaluate(Shifted, env, episodes=96, jobs=1).results[0]["rate_share"] > 0.9


@pytest.mark.parametrize("is_direct", [False, True])
def test_only_doubters_in_a_shadow_return_to_a_distant_fix(is_direct):
    count, model = 4000, MappedModel()
    users = np.zeros(count, particles.PARTICLE).view(np.recarray)
    users.ahead, users.is_direct = 80, is_direct
    fix = particles.FixEvidence(30.0, 10.0, 3.0, 0.97, 0.75, 2.0, 0.0)
    draws = draw_pool(count, np.random.default_rng(0))
    particles.weigh_fix(users.view(np.ndarray), np.ones(count), fix, model, draws)
    returned = users[users.trusts_fixes]
    expected = 0 if is_direct else count * model.return_to_fixes
    assert abs(len(returned) - expected) <= 5 * expected**0.5
    assert (np.hypot(returned.ahead - 30, returned.left - 10) < 6 * fix.spread_m).all()


@pytest.mark.parametrize("steadiness", [0.0, 0.4, 1.0])
def test_a_rays_likelihood_and_power_are_integrals_over_its_gain(steadiness, monkeypatch):
    monkeypatch.setattr(particles, "TAIL", 1e7)  # which makes the noise Gaussian
    monkeypatch.setattr(particles, "scaled", np.multiply)
    responses, heard, snr = np.array([[0.6 - 0.2j, 0.3j]]), np.array([1.5 + 1j, -0.4j]), 5.0
    ray = np.zeros(1, particles.RAY).view(np.recarray)[0]
    evidence = particles.Evidence(heard, responses, np.abs(responses) ** 2, [snr], 0, [], [], 0)
    in_python = getattr(particles._ray_likelihood, "py_func", particles._ray_likelihood)
    likelihood = in_python(ray, np.ones(2), evidence, steadiness)
    axis = np.linspace(-12, 12, 241)
    gains, scale = (axis[:, None] + 1j * axis).ravel(), snr / (1 + steadiness)
    powers = np.abs(gains) ** 2
    prior = np.exp(-powers / scale) * (1 - steadiness + steadiness * powers / scale)
    prior /= prior.sum()
    joint = prior * np.exp(-(np.abs(heard - gains[:, None] * responses) ** 2).sum(1))
    assert prior @ powers == pytest.approx(snr)
    assert likelihood == pytest.approx(joint.sum(), rel=1e-4)
    assert ray.power_ratio == pytest.approx(joint @ powers / joint.sum() / snr, rel=1e-4)
