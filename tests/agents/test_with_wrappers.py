"""`agents.with_wrappers`: a policy earns on the bare env what it earns behind its wrappers."""

import copy
import gc
import math
import threading

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import (
    ClipAction,
    DelayObservation,
    FlattenObservation,
    FrameStackObservation,
    MaxAndSkipObservation,
    NormalizeObservation,
    NormalizeReward,
    RecordEpisodeStatistics,
    RescaleAction,
    StickyAction,
    TimeAwareObservation,
    TimeLimit,
    TransformObservation,
)
from helpers import CELL, SCENE, SELECTION, USERS, make, street_drives, without_timing

import agents
import beam_env
from agents.benchmark import run_benchmark, suites
from agents.benchmark.suites.task import SEEDS
from agents.common.episodes import episode_options, episode_seed
from beam_env.envs import make_env
from beam_env.wrappers import PilotHistory

FAST = "EndToEnd/Fast-v0"


class Policy:
    """A random network, whose action changes with every entry of its observation."""

    def __init__(self, env):
        self.observations, self.actions = env.observation_space, env.action_space
        size = math.prod(self.actions.shape)
        self.weights = np.random.default_rng(0).normal(
            size=(size, spaces.flatdim(self.observations))
        )

    def __call__(self, observation):
        waves = np.sin(self.weights @ spaces.flatten(self.observations, observation))
        waves = waves.reshape(self.actions.shape)
        if isinstance(self.actions, spaces.Box):
            return (waves if self.actions.is_bounded() else 4 * waves).astype(np.float32)
        options = self.actions.nvec if self.actions.shape else self.actions.n
        return ((waves + 1) / 2.001 * options).astype(np.int64)


class Differences(gymnasium.Wrapper):
    """A user's wrapper with a state on both sides of the step."""

    def reset(self, **arguments):
        self.last, info = self.env.reset(**arguments)
        self.total = 0
        return self.last, info

    def step(self, action):
        self.total = self.total + action
        observation, *rest = self.env.step(np.sin(self.total))
        difference, self.last = observation - self.last, observation
        return difference, *rest


def trained_normalizer(env):
    normalizer = NormalizeObservation(env)
    normalizer.action_space.seed(0)
    for seed in range(2):
        normalizer.reset(seed=seed)
        for _ in range(4):
            normalizer.step(normalizer.action_space.sample())
    return normalizer


def normalizing_and_stacking(bare):
    statistics = trained_normalizer(bare).obs_rms

    def wrap(env):
        env = NormalizeObservation(env, epsilon=1e-4)
        env.obs_rms = statistics
        return FrameStackObservation(env, 3)

    return wrap


def rates_in_own_loop(policy, wrapped, episodes=range(2), seed=0):
    """Each step's rate, from the loop that a user would write."""
    if wrapped.has_wrapper_attr("update_running_mean"):
        wrapped.set_wrapper_attr("update_running_mean", False)
    rates = []
    for episode in episodes:
        options = episode_options(wrapped.unwrapped.settings, seed, episode)
        seen, _ = wrapped.reset(seed=episode_seed(seed, episode), options=options)
        truncated = False
        while not truncated:
            seen, _, _, truncated, info = wrapped.step(policy(seen))
            if info:
                rates.append(np.mean(info["spectral_efficiency"]))
    return rates


def rates_of_agent(agent, env, reports=True):
    rates = []
    for episode in range(2):
        options = episode_options(env.unwrapped.settings, 0, episode)
        observation, info = env.reset(seed=episode, options=options)
        agent.reset()
        truncated = False
        while not truncated:
            if reports:
                agent.receive_report(info)
            observation, _, _, truncated, info = env.step(agent.act(observation))
            if info and hasattr(agent, "serve") and "measurement" in info:
                info |= env.unwrapped.serve(agent.serve(info["measurement"]))[1]
            if info:
                rates.append(np.mean(info["spectral_efficiency"]))
    return rates


def evaluated_rate(agent, env):
    return agents.evaluate({"a": agent}, env, episodes=2, jobs=1)["a"]["spectral_efficiency"]


def scene(env_id=SCENE, **arguments):
    return make(env_id, rays=street_drives(1, 2), **arguments)


def end_to_end(env, action="multi-discrete"):
    return beam_env.make_end_to_end(env, action=action)


def stack(env):
    return FrameStackObservation(env, 2)


CASES = {
    "time": (make, lambda env: TimeAwareObservation(TimeLimit(env, 500))),
    "rescale": (make, lambda env: RescaleAction(DelayObservation(env, 1), -1.0, 1.0)),
    "clip": (make, lambda env: NormalizeReward(RecordEpisodeStatistics(ClipAction(env)))),
    "own": (make, Differences),
    "dictionary": (lambda: scene(position_error_m=2.0), FlattenObservation),
    "learnable": (make, lambda env: stack(beam_env.make_learnable(env))),
    "history": (make, lambda env: stack(PilotHistory(env, 2))),
    "feedback": (lambda: make(feedback="pilot"), PilotHistory),
    "counted learnable": (lambda: make(variable_pilots=True), beam_env.make_learnable),
    "counted history": (lambda: make(variable_pilots=True), PilotHistory),
    "users": (lambda: make(USERS), stack),
    "cell": (lambda: scene(CELL, num_users=2, num_beams=2, variable_pilots=False), stack),
    "selection": (lambda: scene(SELECTION), stack),
    "end to end": (lambda: make(FAST), stack),
    "box": (lambda: make(FAST, action="box"), lambda env: RescaleAction(stack(env), -2.0, 1.0)),
    "discrete": (lambda: make(FAST, action="discrete"), stack),
    "priced": (lambda: end_to_end(scene(variable_pilots=True)), stack),
    "priced box": (lambda: end_to_end(scene(variable_pilots=True), "box"), stack),
    "probes": (lambda: end_to_end(scene(SELECTION, position_error_m=2.0)), stack),
}


@pytest.mark.filterwarnings("ignore:.*precision lowered")
@pytest.mark.parametrize("case", CASES)
def test_it_earns_what_it_earns_in_its_own_loop(case):
    bare, wrap = CASES[case]
    policy = Policy(wrap(bare()))
    expected = rates_in_own_loop(policy, wrap(bare()))
    assert rates_of_agent(agents.with_wrappers(policy, wrap, bare()), bare()) == expected
    rate = evaluated_rate(agents.with_wrappers(policy, wrap), bare())
    assert rate == pytest.approx(np.mean(expected), rel=1e-9)


def test_the_time_limit_of_the_named_env_reaches_the_wrappers():
    def wrap(env):
        return TimeAwareObservation(env, normalize_time=True)

    limited = make(max_episode_steps=30)
    policy = Policy(wrap(limited))
    rates = rates_of_agent(agents.with_wrappers(policy, wrap, limited), limited)
    assert rates == rates_in_own_loop(policy, wrap(limited))


def test_a_wrapper_may_take_several_steps():
    policy, skipping = Policy(make()), lambda env: MaxAndSkipObservation(env, 3)
    rates = rates_of_agent(agents.with_wrappers(policy, skipping, make()), make())
    assert rates[2::3] == rates_in_own_loop(policy, skipping(make()))


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda env: env, end_to_end], ids=["ordinary", "end to end"])
def test_normalised_stacked_frames_earn_the_same_in_the_benchmark(form):
    task = suites.suite_for(["drives"], suites.LATEST).tasks("validation")["drives"]
    bare = form(make_env(task.settings()))
    wrap = normalizing_and_stacking(bare)
    policy = Policy(wrap(bare))
    mine = {"mine": agents.with_wrappers(policy, wrap)}
    benchmark = run_benchmark(mine, tasks="drives", split="validation", quick=True, jobs=1)
    (result,) = [each for each in benchmark.tasks["drives"]["results"] if each["agent"] == "mine"]
    (episodes,) = task.passes(quick=True)
    expected = rates_in_own_loop(policy, wrap(bare), episodes, SEEDS["validation"])
    assert result["spectral_efficiency"] == pytest.approx(np.mean(expected), rel=1e-9)


@pytest.mark.parametrize("bare", [make, lambda: make(FAST)], ids=["ordinary", "end to end"])
def test_a_loop_needs_no_env_for_wrappers_of_observations(bare):
    wrap = normalizing_and_stacking(bare())
    policy = Policy(wrap(bare()))
    rates = rates_of_agent(agents.with_wrappers(policy, wrap), bare(), reports=False)
    assert rates == rates_in_own_loop(policy, wrap(bare()))


@pytest.mark.parametrize("wrap", [ClipAction, PilotHistory])
def test_a_loop_asks_for_the_env_if_a_wrapper_needs_it(wrap):
    with pytest.raises(ValueError, match=r"with_wrappers\(policy, wrap, env\)"):
        rates_of_agent(agents.with_wrappers(print, wrap), make())


def test_a_loop_asks_for_the_reports_if_a_wrapper_needs_them():
    agent = agents.with_wrappers(Policy(PilotHistory(make())), PilotHistory, make())
    with pytest.raises(ValueError, match="receive_report"):
        rates_of_agent(agent, make(), reports=False)


def test_an_end_to_end_policy_plays_the_ordinary_env_with_or_without_a_position():
    bare = end_to_end(scene())
    policy = Policy(stack(bare))
    expected = rates_in_own_loop(policy, stack(bare))
    assert rates_of_agent(agents.with_wrappers(policy, stack, scene()), scene()) == expected
    rate = evaluated_rate(agents.with_wrappers(policy, stack), scene(position_error_m=2.0))
    assert rate == pytest.approx(np.mean(expected), rel=1e-9)


def test_a_fixed_number_of_pilots_is_kept_where_it_may_vary():
    fixed, variable = make(channel_uses=200), make(num_beams=4, variable_pilots=True)
    policy = Policy(PilotHistory(fixed))
    expected = np.mean(rates_in_own_loop(policy, PilotHistory(fixed)))
    agent = agents.with_wrappers(policy, PilotHistory, fixed)
    assert evaluated_rate(agent, variable) == pytest.approx(expected, rel=1e-6)


def factory():
    wrap = normalizing_and_stacking(make(FAST))
    return agents.with_wrappers(Policy(wrap(make(FAST))), lambda env: StickyAction(wrap(env), 0.3))


@pytest.mark.slow
def test_results_depend_neither_on_the_workers_nor_on_how_the_agent_is_named(monkeypatch, request):
    monkeypatch.chdir(request.path.parent)
    results = [
        without_timing(agents.evaluate({"a": agent}, FAST, episodes=60, jobs=jobs).results)
        for agent, jobs in [(factory(), 1), (factory(), 2), ("test_with_wrappers:factory", 1)]
    ]
    assert results[0] == results[1] == results[2]


def copying_mean_and_variance(trained):
    def wrap(env):
        env = NormalizeObservation(env)
        env.obs_rms.mean, env.obs_rms.var = trained.obs_rms.mean, trained.obs_rms.var
        return env

    return wrap


def moving_the_trained_wrapper(trained):
    def wrap(env):
        trained.env = env
        return trained

    return wrap


@pytest.mark.parametrize(
    "wrap_from",
    [
        copying_mean_and_variance,
        moving_the_trained_wrapper,
        lambda trained: lambda env: TransformObservation(env, trained.observation, None),
        lambda trained: (
            lambda env: TransformObservation(env, lambda x: trained.observation(x), None)
        ),
    ],
)
def test_trained_statistics_are_frozen_and_left_as_they_were(wrap_from):
    trained = trained_normalizer(make(FAST))
    policy, count = Policy(trained), trained.obs_rms.count
    expected = np.mean(rates_in_own_loop(policy, copy.deepcopy(trained)))
    rate = evaluated_rate(agents.with_wrappers(policy, wrap_from(trained)), FAST)
    assert rate == pytest.approx(expected, rel=1e-9)
    assert (trained.obs_rms.count, trained.update_running_mean) == (count, True)


def test_fresh_statistics_are_never_scored_in_silence():
    def frozen(env):
        env = NormalizeObservation(env)
        env.update_running_mean = False
        return env

    policy = Policy(make(FAST))
    with pytest.raises(ValueError, match=r"fresh statistics.*obs_rms"):
        evaluated_rate(agents.with_wrappers(policy, NormalizeObservation), FAST)
    with pytest.raises(ValueError, match="fresh statistics"):
        rates_of_agent(agents.with_wrappers(policy, NormalizeObservation), make(FAST))
    with pytest.warns(agents.OutsideTrainingWarning, match="fresh statistics"):
        evaluated_rate(agents.with_wrappers(policy, frozen), FAST)


def test_a_wrap_that_leaves_out_the_normalizer_brings_a_warning():
    trained_on = stack(NormalizeObservation(make(FAST)))

    class Model:
        observation_space, action_space = trained_on.observation_space, trained_on.action_space

        def predict(self, observation, *args, **kwargs):
            return Policy(trained_on)(observation), None

    with pytest.warns(agents.OutsideTrainingWarning, match="unbounded observations"):
        evaluated_rate(agents.with_wrappers(Model(), stack), FAST)


def test_running_statistics_of_the_users_own_bring_a_warning():
    class Centred(gymnasium.ObservationWrapper):
        mean = 0

        def observation(self, observation):
            self.mean = 0.99 * self.mean + 0.01 * observation
            return observation - self.mean

    with pytest.warns(agents.OutsideTrainingWarning, match="stop their updates"):
        evaluated_rate(agents.with_wrappers(Policy(make()), Centred), make())


@pytest.mark.parametrize("bare", [scene, lambda: end_to_end(scene())])
def test_the_wrappers_see_no_truth(bare):
    keys, rewards = set(), []

    class Spy(gymnasium.Wrapper):
        def step(self, action):
            result = self.env.step(action)
            assert not hasattr(self.unwrapped, "_simulation")
            rewards.append(result[1])
            keys.update(result[4])
            return result

    policy = Policy(bare())
    evaluated_rate(agents.with_wrappers(policy, Spy), bare())
    rates_of_agent(agents.with_wrappers(policy, Spy, bare()), bare())
    assert {"estimated_index"} <= keys <= {"estimated_index", "measurement"}
    assert len(rewards) > 10
    assert np.isnan(rewards).all()


class ShowsReward(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation + reward, reward, *rest


class ShapesReward(gymnasium.Wrapper):
    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, info["snr_db"], terminated, truncated, info


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (ShowsReward, "NaN for the reward"),
        (ShapesReward, r"reads info\['snr_db'\]"),
        (lambda env: NormalizeObservation(make()), "around the env that it is given"),
        (lambda env: None, "around the env that it is given"),
        (lambda env: env.reset(), "Leave out the calls"),
        (TimeAwareObservation, "has a time limit only if"),
        (stack, "cannot play this env behind these wrappers"),
    ],
)
def test_a_wrap_that_cannot_work_is_explained(wrap, message):
    with pytest.raises(ValueError, match=message):
        evaluated_rate(agents.with_wrappers(Policy(make()), wrap), make())


def test_a_policy_that_fits_two_forms_needs_its_env():
    class Sampled(gymnasium.ActionWrapper):
        def action(self, action):
            return np.zeros(self.env.action_space.shape, self.env.action_space.dtype)

    def wrap(env):
        env = Sampled(env)
        env.action_space = spaces.Discrete(2)
        return env

    with pytest.raises(ValueError, match="Name that env"):
        evaluated_rate(agents.with_wrappers(lambda seen: 0, wrap), make())
    expected = np.mean(rates_in_own_loop(lambda seen: 0, wrap(make())))
    rate = evaluated_rate(agents.with_wrappers(lambda seen: 0, wrap, make()), make())
    assert rate == pytest.approx(expected)


def test_a_recurrent_policy_starts_each_episode_afresh():
    network = Policy(stack(make()))

    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            assert episode_start[0] == (state is None)
            state = observation + (0 if state is None else state)
            return network(state), state

    expected = []
    for episode in range(2):
        frames = []

        def policy(observation, frames=frames):
            frames.append(observation)
            return network(sum(frames))

        expected += rates_in_own_loop(policy, stack(make()), [episode])
    for given in (Recurrent(), Recurrent().predict):
        assert rates_of_agent(agents.with_wrappers(given, stack), make()) == expected


def test_a_copy_needs_a_new_episode_and_no_thread_is_left():
    before = set(threading.enumerate())
    agent = agents.with_wrappers(Policy(stack(make())), stack, make())
    rates = rates_of_agent(agent, make())
    copied = copy.deepcopy(agent)
    with pytest.raises(ValueError, match="copied within an episode"):
        copied.act(make().reset(seed=0)[0])
    assert rates_of_agent(copied, make()) == rates
    del agent, copied
    gc.collect()
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()
