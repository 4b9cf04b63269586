"""Agents in envs with `variable_pilots`: those with a fixed number, and the simple rules."""

import warnings

import gymnasium
import numpy as np
import pytest

import agents
from agents import making
from agents.benchmark import make_task
from agents.common.playing import play
from beam_env import Settings
from beam_env.envs import make_env, make_spaces, make_vector_env
from beam_env.wrappers import PilotHistory, make_learnable

pytestmark = pytest.mark.filterwarnings("ignore::agents.OutsideTrainingWarning")

VARIABLE = {"variable_pilots": True, "num_beams": 9}
SHORT_DRIVES = {"rays": "sites-validation", "ray_stride": 8}


@pytest.fixture(scope="module")
def variable_envs():
    aids = {"survey_drives": 2, "position_error_m": 3.0}
    return [
        *(Settings.parse(name, VARIABLE | {"num_ttis": 3}) for name in ("single", "multi-path")),
        Settings.parse("scene", VARIABLE | SHORT_DRIVES | aids | {"num_beams": 4}),
        Settings.parse("selection", VARIABLE | SHORT_DRIVES),
        Settings.parse("handset", VARIABLE | SHORT_DRIVES),
    ]


def infos_of(agent, settings):
    """The `info` of each time slot of one episode, in a loop like a user's own."""
    env = make_env(settings)
    return [step.info for step in play(env, agent, "agent", *env.reset(seed=1))]


def assert_same_play(infos, expected, count):
    assert {info["num_pilots"] for info in infos} == {count}
    for key in ("estimated_index", "spectral_efficiency"):
        assert [info[key] for info in infos] == [info[key] for info in expected]


@pytest.mark.parametrize("name", agents.NAMES)
def test_every_agent_plays_each_variable_env_whose_fixed_form_it_fits(name, variable_envs):
    for settings in variable_envs:
        usual = settings.family.default("num_beams")
        if making.fits(name, settings.replace(variable_pilots=False, num_beams=usual)):
            assert making.fits(name, settings), settings.kind
        if not making.fits(name, settings):
            continue
        (result,) = agents.evaluate(name, settings, episodes=1, jobs=1).results
        assert result["standing"] == "best" and 0 <= result["tep"] <= 1
        if agents.env_changes(name, settings).keys() <= {"num_beams", "variable_pilots"}:
            env, agent = make_env(settings), agents.make(name, settings)
            step = next(play(env, agent, name, *env.reset(seed=0)))
            assert step.info["num_pilots"] == step.action.shape[-1]


@pytest.mark.parametrize(
    ("name", "task", "count"),
    [
        ("hybrid", "narrow", 2),
        (str(agents.networks.shipped.FOLDER / "hybrid-one-pilot.npz"), "one-pilot", 1),
        ("hybrid", "handset", 8),
        ("recurrent", "selection", 4),
        ("end-to-end-ppo", "drives", 2),
        ("neural", "paper", 2),
    ],
)
def test_a_trained_agent_sends_and_pays_for_its_own_number(name, task, count):
    fixed = make_task(task, "validation").unwrapped.settings
    variable = fixed.replace(variable_pilots=True, num_beams=32)
    agent = agents.make(name, variable, seed=0)
    expected = infos_of(agents.make(name, fixed, seed=0), fixed)
    assert_same_play(infos_of(agent, variable), expected, count)
    ready_made = agents.make(name, variable, seed=0)
    results = agents.evaluate({"named": name, "made": ready_made}, variable, episodes=1, jobs=1)
    assert [each["pilots_per_tti"] for each in results.results] == [count, count]


def test_a_network_that_needs_more_than_the_env_allows_is_refused():
    settings = Settings.parse("single", {"variable_pilots": True, "num_beams": 1})
    with pytest.raises(ValueError, match="trained with num_beams=2, but the env has 1"):
        agents.make(agents.networks.shipped.FOLDER / "neural.npz", settings)


class Echo:
    """A model whose action depends on all that it sees, with the spaces of an env."""

    policy = None

    def __init__(self, env):
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def predict(self, observation):
        assert observation in self.observation_space
        seen = gymnasium.spaces.flatten(self.observation_space, observation)
        action = np.resize(np.sin(seen.cumsum()), self.action_space.shape)
        return action.astype(np.float32), None


@pytest.mark.parametrize("wrap", [lambda env: env, make_learnable, PilotHistory])
@pytest.mark.parametrize("shown", [("belief",), ("belief", "measurement")])
def test_a_model_that_was_trained_with_three_pilots_sends_three(wrap, shown):
    fixed = Settings.parse("single", {"num_beams": 3, "num_ttis": 6, "observations": shown})
    variable = fixed.replace(**VARIABLE)
    model = Echo(wrap(make_env(fixed)))
    expected = infos_of(making.as_agent(model, fixed), fixed)
    assert_same_play(infos_of(making.as_agent(model, variable), variable), expected, 3)
    with pytest.raises(ValueError, match="fit neither this env nor its wrappers"):
        making.as_agent(model, variable.replace(num_beams=2))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("neural", "single"),
        ("wide-beams", "single"),
        ("perplexity-rule", "single"),
        ("fixed", "selection"),
    ],
)
def test_predict_gives_a_vector_env_its_actions(name, kind):
    settings = Settings.parse(kind, VARIABLE)
    envs = make_vector_env(settings, 3)
    actions, _ = agents.make(name, settings).predict(envs.reset(seed=0)[0])
    assert actions in envs.action_space


def test_an_agent_of_the_users_may_bring_feedback():
    class OneByOne(agents.Agent):
        @staticmethod
        def env_changes(settings):
            return {"feedback": "pilot", "num_beams": 3}

        def design(self, priors):
            return np.zeros((32, 3))

    (result,) = agents.evaluate(
        OneByOne, Settings.parse("single", VARIABLE), jobs=1, episodes=2
    ).results
    assert result["pilots_per_tti"] == 3 and not result["world_changes"]


def prior_over(count, settings):
    """A prior that is spread evenly over `count` codewords, and so has that perplexity."""
    return ((np.arange(settings.num_angles) < count) / count).astype(np.float32)


@pytest.mark.parametrize("kind", ["single", "selection", "handset"])
def test_the_rules_follow_the_priors_spread(kind):
    settings = Settings.parse(kind, VARIABLE)

    def counts(name, spreads, **options):
        agent = agents.make(name, settings, **options)
        actions = [agent.act(prior_over(each, settings)) for each in spreads]
        assert all(each in make_spaces(settings)[1] for each in actions)
        return [each["count"] for each in actions]

    assert counts("perplexity-rule", [1, 10, 40, 60], scale=4, exponent=0.5) == [1, 4, 8, 9]
    assert counts("entropy-threshold", [7, 8], few=0, many=50, threshold=2) == [0, 9]  # e² is 7.4


def test_a_rule_sends_the_beams_of_the_agents_with_a_fixed_number():
    shaped = {"cover": 21, "flatness": 0.3, "overlap": 0.05}
    for kind, name, options in (("scene", "quantile-beams", shaped), ("selection", "adaptive", {})):
        fixed = Settings.parse(kind, SHORT_DRIVES | {"num_beams": 3})
        variable = fixed.replace(**VARIABLE)
        rule = agents.make("perplexity-rule", variable, scale=3, exponent=0)
        expected = infos_of(agents.make(name, fixed, **options), fixed)
        assert_same_play(infos_of(rule, variable), expected, 3)


@pytest.mark.parametrize(
    ("kind", "arguments", "power_of"),
    [
        ("single", {"snr_db": 3.0, "num_ttis": 60}, lambda heard: np.abs(heard) ** 2),
        ("single", {"snr_db": 3.0, "num_ttis": 90, "sounding_period": 3}, lambda x: np.abs(x) ** 2),
        ("selection", {"snr_db": -3.0, "rays": "validation"}, lambda heard: heard),
    ],
)
def test_recovery_sweeps_after_each_weak_report(kind, arguments, power_of):
    settings = Settings.parse(kind, VARIABLE | arguments)
    agent = agents.make("recovery-sweep", settings, few=2, many=7, lost_db=11)
    infos = [info for info in infos_of(agent, settings) if info["num_pilots"]]
    snrs = [10 * np.log10(power_of(info["measurement"]).max()) + settings.snr_db for info in infos]
    expected = [2, *(7 if snr < 11 else 2 for snr in snrs[:-1])]
    assert [info["num_pilots"] for info in infos] == expected and set(expected) == {2, 7}


def test_recovery_warns_if_it_gets_no_reports():
    settings = Settings.parse("single", VARIABLE)
    agent = agents.make("recovery-sweep", settings)
    with warnings.catch_warnings(action="error"):
        agent.act(prior_over(3, settings))
    with pytest.warns(UserWarning, match="receive_report"):
        agent.act(prior_over(3, settings))


def test_a_rule_says_what_it_needs():
    with pytest.raises(ValueError, match="Pass variable_pilots=True"):
        agents.make("entropy-threshold", "beam_env:BeamTracking-v0")
