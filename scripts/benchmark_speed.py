"""Measure the speed and memory of the envs and agents, and check them against fixed limits.

Usage: python scripts/benchmark_speed.py [SECTION ...]

A section is one of the functions listed at the end of this file, and by default all are run. The
script needs Linux and the `benchmark` and `rl` extras. It fails if a figure misses its limit.
docs/performance.md quotes the results.

Absolute times depend on the machine, so most limits are ratios, such as the cost of a step in
steps of Gymnasium's CartPole. Times are CPU times on one core. The things that are compared take
turns over many rounds, so that other load on the machine slows them alike.

A TTI is one time slot, which is one step of an env. A drive is a user's ray-traced trajectory, and
makes one episode. A prior, or belief, is the tracker's probability for each angle of the user.

Of the agents, `psa-tep` is the paper's particle swarm, `gradient-tep` and `min-loss` design pilots
by descent, and `neural` and `neural-loss` are trained networks. `hybrid` is a Bayes filter with a
network's corrections, and `adaptive` picks codewords to probe. `beam-env list NAME` explains each.
The argument `estimator` names the tracker: "map" is the paper's, and "drive" and "agile" are for
ray-traced channels.
"""

import os

# These must be set before NumPy and the project are imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", BEAM_ENV_QUIET="1")

import compileall
import contextlib
import functools
import itertools
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium
import numpy as np

import agents
import beam_env
from agents.benchmark import make_task
from agents.classical.search.objective import Objective
from agents.common.playing import play

SINGLE = "BeamTracking-v0"  # the paper's env, with one user and one path
SCENE = "SceneBeamTracking-v0"  # a user who drives through a ray-traced city
CELL = "CellBeamTracking-v0"  # several such users, who share their pilots
SELECTION = "BeamSelection-v0"  # the agent picks codewords, whose powers are reported
HANDSET = "HandsetBeamTracking-v0"  # the same, with beams at both ends of the link
BATCH = 256  # the number of envs in a vector env
missed = []  # the names of the figures that have missed their limits


def report(name: str, value: float, at_most: float = np.inf, at_least: float = -np.inf) -> None:
    """Print a figure with its limits, and record it in `missed` if it is outside them."""
    target = ""
    if at_most < np.inf:
        target += f" (target at most {at_most:g})"
    if at_least > -np.inf:
        target += f" (target at least {at_least:g})"
    met = at_least <= value <= at_most
    print(f"{name}: {value:.4g}{target}{'' if met else ' MISSED'}", flush=True)
    if not met:
        missed.append(name)


def report_rounds(name: str, ratios: np.ndarray, at_most: float = np.inf) -> None:
    """Report the median of one ratio for each round, with the quartiles in brackets."""
    low, median, high = np.percentile(ratios, [25, 50, 75])
    report(f"{name} [{low:.3g} to {high:.3g}]", median, at_most)


def race(*contenders: Callable[[], Any], rounds: int = 15) -> np.ndarray:
    """Call the functions in turn, and return their CPU seconds, (contenders, rounds).

    An extra first round warms up the caches, and is not returned.
    """
    seconds = np.empty((len(contenders), rounds + 1))
    for turn, number in np.ndindex(rounds + 1, len(contenders)):
        start = time.process_time()
        contenders[number]()
        seconds[number, turn] = time.process_time() - start
    return seconds[:, 1:]


def stepper(
    env_id: str, steps: int, count: int | None = None, **arguments: Any
) -> Callable[[], None]:
    """Return a function that takes `steps` random actions in one env, and resets it as needed.

    In an env with `variable_pilots`, each action sends `count` pilots.
    """
    env = gymnasium.make(env_id, **arguments)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    if count is not None:
        actions = [action | {"count": count} for action in actions]

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def batch_stepper(env_id: str, steps: int, **arguments: Any) -> Callable[[], None]:
    """Return a function that takes `steps` random actions in a vector env of `BATCH` envs.

    The envs first play 100 steps, about one drive, so that their episodes no longer run in step.
    """
    envs = gymnasium.make_vec(env_id, BATCH, **arguments)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = itertools.cycle([envs.action_space.sample() for _ in range(7)])

    def run(count: int = steps) -> None:
        for _ in range(count):
            envs.step(next(actions))

    run(100)
    return run


def line_of(antennas: int) -> dict[str, int]:
    """Return the env arguments of a uniform linear array, with two angle bins per antenna."""
    return {"num_antennas": antennas, "num_angles": 2 * antennas}


def player(name: str, env: gymnasium.Env, steps: int) -> Callable[[], None]:
    """Return a function that lets the named agent play `steps` further steps of the env."""
    agent = agents.make(name, env, seed=0)
    prior, _ = env.reset(seed=0)

    def run() -> None:
        nonlocal prior
        for _ in range(steps):
            prior, _, _, truncated, _ = env.step(agent.act(prior))
            if truncated:
                prior, _ = env.reset()

    return run


def beliefs_on_drives(count: int, **arguments: Any) -> tuple[gymnasium.Env, list[np.ndarray]]:
    """Return a scene env, and `count` successive priors from playing it with `min-loss`."""
    env = gymnasium.make(SCENE, **arguments)
    agent = agents.make("min-loss", env, seed=0, steps=5)
    prior, _ = env.reset(seed=0)
    beliefs = []
    while len(beliefs) < count:
        prior, _, _, truncated, _ = env.step(agent.act(prior))
        if truncated:
            prior, _ = env.reset()
        beliefs.append(prior)
    return env, beliefs


def peak_megabytes(work: Callable[[], Any]) -> float:
    """Return the most memory that Python and NumPy allocate during one call of `work`."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def children_cpu_seconds() -> float:
    """Return the CPU time of all the child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def in_fresh_process(code: str, **environment: str) -> tuple[float, float]:
    """Run code in a new Python process, and return its CPU seconds and peak resident megabytes."""
    # Linux reports the peak resident memory as VmHWM, in kB.
    code += "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    start = children_cpu_seconds()
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    seconds = children_cpu_seconds() - start
    return seconds, int(output.split()[-1]) / 1024


def unseen_priors(count: int, **arguments: Any) -> tuple[gymnasium.Env, list[np.ndarray]]:
    """Return the paper's env, and `count` successive priors from one long episode.

    They all differ, so an agent cannot save time by remembering an earlier design.
    """
    env = gymnasium.make(SINGLE, beta=0.6, num_ttis=count + 2, **arguments)
    agent = agents.make("gradient-tep", env, seed=1)
    prior, _ = env.reset(seed=0)
    priors = []
    for _ in range(count):
        prior, *_ = env.step(agent.act(prior))
        priors.append(prior)
    return env, priors


def decider(
    name: str, env: gymnasium.Env, priors: list[np.ndarray], count: int
) -> Callable[[], Any]:
    """Return a function that lets the named agent choose its beams for the next `count` priors."""
    agent = agents.make(name, env, seed=0)
    supply = itertools.cycle(priors)
    return lambda: [agent.act(next(supply)) for _ in range(count)]


def steps() -> None:
    """Compare a step of each env with a step of CartPole."""
    envs = gymnasium.make_vec(SINGLE, 1024)
    envs.reset(seed=0)
    actions = envs.action_space.sample()

    def ten_steps() -> None:
        for _ in range(10):  # nine tracking steps and a reset
            envs.step(actions)

    # Each contender's time is divided by the number of env steps that it takes.
    cartpole, single, batch = race(
        stepper("CartPole-v1", 1800),
        stepper(SINGLE, 1800),
        ten_steps,
    ) / [[1800], [1800], [9 * 1024]]
    print(
        "µs per step: CartPole, single, vector:",
        np.median([cartpole, single, batch], 1).round(7) * 1e6,
    )
    report("Single step, in CartPole steps", np.median(single / cartpole), at_most=1.7)
    report("Vector steps per CartPole step", np.median(cartpole / batch), at_least=6)
    selection = gymnasium.make(SELECTION)
    cartpole, *others = race(
        stepper("CartPole-v1", 360),
        stepper(f"MultiPath{SINGLE}", 360),
        stepper(SCENE, 360, estimator="map"),
        stepper(SCENE, 360),
        player("adaptive", selection, 360),
    )
    targets = {"Two paths": 10, "Scene, map": 10, "Scene, drive": 15, "Selection with adaptive": 20}
    for (name, target), seconds in zip(targets.items(), others, strict=True):
        report(f"{name}, in CartPole steps", np.median(seconds / cartpole), at_most=target)


def batches() -> None:
    """Measure one env's share of a vector env's step, in CartPole steps.

    A step's cost varies along a drive, so the rounds are summed. They cover about two drives.
    """
    # Each case has its env's id, the env's arguments and its limit. An infinite limit is none.
    cases = {
        "Scene, 32 antennas": (SCENE, {}, 3),
        "Scene, 128 antennas": (SCENE, line_of(128), 8),
        "Scene, 32 antennas, agile": (SCENE, {"estimator": "agile"}, np.inf),
        "Scene, 128 antennas, agile": (SCENE, {"estimator": "agile", **line_of(128)}, np.inf),
        "Selection": (SELECTION, {}, np.inf),
    }
    for name, (env_id, arguments, target) in cases.items():
        contenders = stepper("CartPole-v1", 10 * BATCH), batch_stepper(env_id, 10, **arguments)
        cartpole, step = race(*contenders, rounds=20)
        report(f"{name}, batched, in CartPole steps", step.sum() / cartpole.sum(), target)
        # Each of the 20 rounds took 10 steps of BATCH envs.
        microseconds = np.sum([step, cartpole], 1) / (200 * BATCH) * 1e6
        print("  µs per env, and of CartPole:", microseconds.round(1))


def antennas() -> None:
    """Check that the scene env's time and memory grow about linearly with the antennas."""
    counts = (32, 128, 1024)

    def first_steps(count: int) -> None:
        envs = gymnasium.make_vec(SCENE, BATCH, **line_of(count))
        envs.reset(seed=0)
        envs.step(envs.action_space.sample())

    first_steps(8)  # loads the kernels and the drives, so that their memory is not counted
    megabytes = [peak_megabytes(functools.partial(first_steps, count)) for count in counts]
    print(f"MB of a batch with {counts} antennas:", np.round(megabytes))
    report("Memory, 1,024 over 128 antennas", megabytes[2] / megabytes[1], at_most=10)
    # `length` counts the calls of `step` in a round, and `steps` the steps of single envs in them.
    for name, make, length, steps in (
        ("batch", batch_stepper, 2, 2 * BATCH),
        ("lone env", stepper, 200, 200),
    ):
        seconds = race(*(make(SCENE, length, **line_of(count)) for count in counts), rounds=9)
        print(f"µs per step in a {name}:", (np.median(seconds, 1) / steps * 1e6).round())
        report_rounds(f"Step in a {name}, 1,024 over 128 antennas", seconds[2] / seconds[1], 10)


def training() -> None:
    """Measure PPO as `beam-env train` runs it, less validation, and the env's share of its time."""
    from agents.learning.algorithms.reinforcement import ReinforcementLearner

    for count in (32, 128):
        settings = beam_env.Settings.parse("scene", {"rays": "munich", **line_of(count)})
        learner = ReinforcementLearner("ppo", settings, total_steps=10**6, seed=0, reward=None)
        # The first update loads the kernels, so it is not timed.
        learner.advance()
        first = learner.steps
        in_env = 0.0
        step = beam_env.envs.BeamTrackingVectorEnv.step

        def timed(*arguments: Any, step: Any = step) -> Any:
            nonlocal in_env
            start = time.process_time()
            result = step(*arguments)
            in_env += time.process_time() - start
            return result

        with mock.patch.object(beam_env.envs.BeamTrackingVectorEnv, "step", timed):
            start = time.process_time()
            for _ in range(4):
                learner.advance()
            seconds = time.process_time() - start
        print(f"PPO with {count} antennas: {(learner.steps - first) / seconds:.0f} steps a second")
        report(f"The env's share of that time, {count} antennas", in_env / seconds)


class IdleVectorEnv(gymnasium.vector.VectorEnv):
    """A vector env that does no work, to show how fast PPO could be if the env cost nothing.

    It has the spaces of the vector env `like`, and episodes about as long as a drive.
    """

    metadata = {"autoreset_mode": gymnasium.vector.AutoresetMode.SAME_STEP}

    def __init__(self, like: Any) -> None:
        for name in ("observation_space", "action_space"):
            setattr(self, name, getattr(like, name))
            setattr(self, f"single_{name}", getattr(like, f"single_{name}"))
        self.num_envs = like.num_envs
        self._observations, _ = like.reset(seed=0)
        self._steps = np.arange(self.num_envs)  # staggered, so that episodes end at different times

    def reset(self, **_: Any) -> Any:
        """Return the fixed observations, and ignore the seed and the options."""
        return self._observations, {}

    def step(self, actions: Any) -> Any:
        """Return the fixed observations and arbitrary rewards, and truncate every 90 steps."""
        self._steps += 1
        ends = self._steps % 90 == 0
        rewards = actions[:, 0] / -64  # arbitrary, but they give PPO something to learn
        return (
            self._observations,
            rewards,
            np.zeros_like(ends),
            ends,
            {"final_obs": self._observations},
        )


def end_to_end() -> None:
    """Measure a batched step of each `EndToEnd/` env, and how much the env slows PPO down.

    Those envs have no tracker, and the learner also chooses the data beam. PPO is
    Stable-Baselines3's, with the settings of the tutorial.
    """
    from stable_baselines3 import PPO

    from agents.learning import SB3VecEnv

    targets = {"Fast": np.inf, "Drives": 1, "Narrow": np.inf, "Selection": 1, "Handset": 1.3}
    for name, target in targets.items():
        batch = batch_stepper(f"EndToEnd/{name}-v0", 10)
        # Warm up until the env has met nearly every drive, and has cached what it needs of each.
        for _ in range(10):
            batch(25)
        cartpole, step = race(stepper("CartPole-v1", 10 * BATCH), batch, rounds=20)
        report(f"EndToEnd/{name}, batched, in CartPole steps", step.sum() / cartpole.sum(), target)

    def learner(envs: Any) -> Callable[[], Any]:
        options = {"n_steps": 16, "batch_size": 1024, "n_epochs": 3}
        network = {"net_arch": [128, 128]}
        model = PPO(
            "MlpPolicy", SB3VecEnv(envs, full_infos=False), policy_kwargs=network, **options
        )
        return lambda: model.learn(16 * BATCH, reset_num_timesteps=False)

    drives = gymnasium.make_vec("EndToEnd/Drives-v0", BATCH, autoreset_mode="SameStep")
    idle, real = race(learner(IdleVectorEnv(drives)), learner(drives), rounds=20)
    report("PPO's speed on Drives, over that on an idle env", idle.sum() / real.sum(), at_least=0.7)


def handsets() -> None:
    """Measure the time and memory of a batch of handset envs without a tracker."""

    def batch(count: int) -> Callable[[], None]:
        envs = gymnasium.make_vec(HANDSET, count, rays="validation", estimator="none")
        envs.reset(seed=0)
        actions = envs.action_space.sample()

        def run() -> None:
            for _ in range(100):  # about one episode, since its reset computes all its powers
                envs.step(actions)

        return run

    # Both contenders take 100 × 256 steps of single envs.
    cartpole, step = race(stepper("CartPole-v1", 25_600), batch(256), rounds=5)
    report("Batched handset step, in CartPole steps", np.median(step / cartpole), at_most=10)
    small, large = (peak_megabytes(lambda count=count: batch(count)()) for count in (100, 1000))
    report("Its memory, 1,000 over 100 envs", large / small, at_most=10)


def designers() -> None:
    """Compare the time that agents take to design pilots with that of the paper's `psa-tep`."""
    env, priors = unseen_priors(16 * 200)
    counts = {"psa-tep": 4, "gradient-tep": 40, "neural": 200}
    seconds = race(*(decider(name, env, priors, count) for name, count in counts.items()))
    psa, gradient, neural = seconds / np.array(list(counts.values()))[:, None]
    print(
        f"ms per decision, {list(counts)}:", (np.median([psa, gradient, neural], 1) * 1e3).round(3)
    )
    report("gradient-tep, times as fast as psa-tep", np.median(psa / gradient), at_least=10)
    report("neural, times as fast as psa-tep", np.median(psa / neural), at_least=500)

    scene, beliefs = beliefs_on_drives(800)
    flat = [np.full(64, 1 / 64, np.float32)]  # a uniform prior, in which every angle matters
    # Each contender's time is divided by the number of its decisions.
    psa, loss, network, usual, broad = race(
        decider("psa-tep", env, priors, 2),
        decider("min-loss", scene, beliefs[::5], 10),
        decider("neural-loss", scene, beliefs, 200),
        decider("gradient-tep", env, priors, 10),
        decider("gradient-tep", env, flat, 10),
    ) / [[2], [10], [200], [10], [10]]
    print(
        "ms per decision, min-loss and neural-loss:", (np.median([loss, network], 1) * 1e3).round(3)
    )
    report("min-loss, times as fast as psa-tep", np.median(psa / loss), at_least=5)
    report("neural-loss, times as fast as psa-tep", np.median(psa / network), at_least=300)
    report("gradient-tep, flat over the paper's prior", np.median(broad / usual), at_most=5)


def drive_player(name: str, task: str) -> Callable[[], int]:
    """Return a function that plays one drive of a task with an agent, and returns its TTIs."""
    changes = agents.env_changes(name, make_task(task, "validation"))
    env = make_task(task, "validation", **changes)
    agent = agents.make(name, env, seed=0)
    return lambda: sum(1 for _ in play(env, agent, name, *env.reset(seed=0)))


def schemes() -> None:
    """Compare `hybrid` with `min-loss` on the task `narrow`, which has 128 antennas.

    Whole TTIs are timed, because `hybrid` contains its tracker, while `min-loss` uses the env's.
    """
    contenders = drive_player("hybrid", "narrow"), drive_player("min-loss", "narrow")
    seconds = race(*contenders)
    num_ttis = contenders[0]()
    hybrid, loss = seconds / num_ttis
    print("ms per TTI, hybrid and min-loss:", (np.median([hybrid, loss], 1) * 1e3).round(2))
    report_rounds("A TTI with hybrid over one with min-loss", hybrid / loss)


def variable_pilots() -> None:
    """Compare a step that sends 2 of up to 32 pilots with a step of an env that always sends 2.

    Reading the count adds about 5 µs of Python to any step. That is over half a step of the paper's
    env, so only the envs on drives have a limit.
    """
    narrow = make_task("narrow", "validation").unwrapped.settings.arguments()
    for env_id, arguments, limit in (
        (SCENE, narrow, 1.3),
        (SELECTION, {}, 1.3),
        (SINGLE, {}, np.inf),
    ):
        fixed = stepper(env_id, 500, **arguments | {"num_beams": 2})
        up_to_32 = arguments | {"num_beams": 32, "variable_pilots": True}
        some, two = race(stepper(env_id, 500, count=2, **up_to_32), fixed)
        report_rounds(f"{env_id}: 2 of 32 pilots over a fixed 2", some / two, at_most=limit)


def priced_pilots() -> None:
    """Compare whole TTIs of `budgeted` and of `hybrid` on the task `priced`.

    `budgeted` sends as many of the 32 pilots as it finds worthwhile, and `hybrid` always two.
    """
    contenders = drive_player("budgeted", "priced"), drive_player("hybrid", "priced")
    seconds = race(*contenders)
    budgeted, hybrid = seconds / contenders[0]()
    print("ms per TTI, budgeted and hybrid:", (np.median([budgeted, hybrid], 1) * 1e3).round(2))
    report_rounds("A TTI with budgeted over one with hybrid", budgeted / hybrid, at_most=1)


def cells() -> None:
    """Compare a cell with the scene env, and check that it grows about linearly with its users.

    A step's cost varies along a drive, so each round plays several drives in every seat.
    """
    drives = beam_env.load_drives("sites-validation")
    for count in (32, 128):
        alike = {"rays": drives, "estimator": "agile", "num_beams": 16, **line_of(count)}
        scene, cell = race(stepper(SCENE, 800, **alike), stepper(CELL, 100, num_users=8, **alike))
        scene, cell = scene / 800, cell / 100
        print(f"µs per step with {count} antennas:", (np.median([scene, cell], 1) * 1e6).round())
        report_rounds(f"Step with 8 users, in scene steps, {count} antennas", cell / scene, 8)

    def crowd(users: int) -> dict[str, Any]:
        """The first site's 24 drives, repeated so that there are three for each seat."""
        return {"rays": drives.select(np.arange(3 * users) % 24), "num_users": users}

    few, many = crowd(8), crowd(80)
    short, long = race(stepper(CELL, 100, **few), stepper(CELL, 100, **many), rounds=7)
    report_rounds("Step, 80 over 8 users", long / short, at_most=12)
    small, large = (
        peak_megabytes(lambda users=users: stepper(CELL, 2, **crowd(users))()) for users in (8, 80)
    )
    print(f"MB with 8 and 80 users, drives included: {small:.1f}, {large:.1f}")
    report("Memory, 80 over 8 users", large / small, at_most=12)


def sites() -> None:
    """Measure `mapped`: its time per TTI, and its cost of learning a site from earlier drives."""
    # The agent `mapped` uses earlier drives past the same base station, and the user's position.
    # The task `site-position` offers both.
    contenders = drive_player("mapped", "site-position"), drive_player("hybrid", "site-position")
    seconds = race(*contenders, rounds=25)
    num_ttis = contenders[0]()
    mapped, hybrid = seconds / num_ttis
    print("ms per TTI, mapped and hybrid:", (np.median([mapped, hybrid], 1) * 1e3).round(2))
    report_rounds("A TTI with mapped over one with hybrid", mapped / hybrid, at_most=1)
    env: Any = make_task("site", "train", estimator="none")
    agent: Any = agents.make("mapped", env)
    # A site is a base station. Its survey holds the arrays that were recorded on earlier drives.
    usual = env.unwrapped.survey(env.reset(seed=0)[1]["site"])
    tenfold = {key: np.concatenate([v] * 10) if np.ndim(v) else v for key, v in usual.items()}
    works = [functools.partial(agent.learn_site, survey) for survey in (usual, tenfold)]
    short, long = race(*works, rounds=5)
    report("Seconds to learn a site", np.median(short), at_most=1)
    report_rounds("Ten times the survey: time", long / short, at_most=12)
    small, large = map(peak_megabytes, works)
    report("Ten times the survey: memory", large / small, at_most=12)


def controlled_slots(name: str, env_id: str, **arguments: Any) -> list[Callable[[], Any]]:
    """Return two functions that run one episode: by a `Controller`, and by the env and the agent.

    The controller is fed measurements that were recorded in its own loop, and its function
    returns the number of TTIs.
    """
    controller = agents.Controller(name, gymnasium.make(env_id, **arguments))
    env: Any = gymnasium.make(env_id, **controller.settings.arguments())
    agent = agents.make(name, env, seed=0)
    serves = hasattr(agent, "serve")

    def simulated() -> None:
        observation, _ = env.reset(seed=0)
        getattr(agent, "reset", lambda: None)()
        truncated = False
        while not truncated:
            observation, _, _, truncated, info = env.step(agent.act(observation))
            if serves:
                env.unwrapped.serve(agent.serve(info["measurement"]))

    first_beam = env.reset(seed=0)[1]["true_index"]
    controller.reset(first_beam, seed=0)
    measurements, truncated = [], False
    while not truncated:
        *_, truncated, info = env.step(controller.act())
        measurements.append(info["measurement"])
        controller.observe(info["measurement"])

    def controlled() -> int:
        controller.reset(first_beam, seed=0)
        for measurement in measurements:
            controller.act()
            controller.observe(measurement)
        return len(measurements)

    return [controlled, simulated]


def controllers() -> None:
    """Compare a `Controller`'s step with those of the env and the agent together."""
    drives = {"rays": "validation"}
    for name, env_id, arguments in (
        ("neural", SINGLE, {"num_ttis": 300}),
        ("top-prior", f"MultiPath{SINGLE}", {"num_ttis": 100}),
        ("neural-loss", SCENE, drives),
        ("hybrid", SCENE, drives),
        ("adaptive", SELECTION, drives),
        ("adaptive", HANDSET, drives),
    ):
        contenders = controlled_slots(name, env_id, **arguments)
        controlled, simulated = race(*contenders, rounds=31) / contenders[0]()
        print(f"µs per TTI of a controller, {name} on {env_id}: {np.median(controlled) * 1e6:.0f}")
        report_rounds(f"{name} on {env_id}, over env and agent", controlled / simulated, at_most=1)


def panels() -> None:
    """Check how time and memory grow from a planar array of 32 antennas to one of 256."""
    names = ("8x4", "16x16")
    small, large = race(*(stepper(SCENE, 60, array=name) for name in names), rounds=7)
    report("Step, 16x16 over 8x4", np.median(large / small), at_most=10)
    small, large = race(
        *(decider("min-loss", *beliefs_on_drives(40, array=name), 5) for name in names), rounds=7
    )
    report("min-loss, 16x16 over 8x4", np.median(large / small), at_most=10)
    code = (
        "import agents, beam_env; s = beam_env.Settings.parse('scene', {'array': '16x16'})\n"
        "agents.evaluate('min-loss', s, episodes=2, jobs=1)"
    )
    report("MB of a process at 16x16", in_fresh_process(code)[1], at_most=2000)


def recordings() -> None:
    """Check that loading drives, and fitting a model to beam powers, cost in proportion to size."""
    drives = beam_env.load_drives("munich")
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        works: dict[str, list[Callable[[], Any]]] = {"Loading drives": [], "Fitting powers": []}
        for times in (1, 10):
            file = Path(folder) / f"{times}.npz"
            drives.select(np.tile(np.arange(32), times)).save(file)
            arrays = {
                "power": rng.random((5000 * times, 64)),
                "sequence": np.arange(5000 * times) // 50,
            }
            works["Loading drives"].append(
                lambda file=file: gymnasium.make(SCENE, rays=file).reset()
            )
            works["Fitting powers"].append(
                functools.partial(beam_env.fit_powers, beam_env.load_powers(arrays))
            )
        for name, (short, long) in works.items():
            seconds = race(short, long, rounds=3)
            report(
                f"{name}, ten times as many: time", np.median(seconds[1] / seconds[0]), at_most=10
            )
            report(
                f"{name}, ten times as many: memory",
                peak_megabytes(long) / peak_megabytes(short),
                at_most=10,
            )


def swarms() -> None:
    """Compare the particle swarm of `psa-tep` with pyswarms, on the same objective and budget.

    Both minimise the paper's bound on the tracking error probability, over 32 × 2 phases.
    """
    env, priors = unseen_priors(16)
    agent = agents.make("psa-tep", env, seed=0)
    # Each call takes the next prior, and appends the bound that its design reaches.
    our_bounds: list[float] = []
    their_bounds: list[float] = []

    def ours() -> None:
        prior = priors[len(our_bounds)]
        our_bounds.append(beam_env.tep_upper_bound(agent.act(prior), prior))

    def theirs() -> None:
        from pyswarms.single import GlobalBestPSO

        prior = priors[len(their_bounds)]
        objective = Objective(agent.settings, prior[None].astype(float))
        limit = np.full(64, np.pi)
        # The weights of inertia and of the two attractions, and the top speed, are `psa-tep`'s.
        options = {"w": 0.72, "c1": 1.49, "c2": 1.49}
        swarm = GlobalBestPSO(
            agent.num_particles, 64, options, (-limit, limit), velocity_clamp=(-0.4, 0.4)
        )
        _, best = swarm.optimize(
            lambda x: objective(x.T.reshape(32, 2, -1)), agent.num_iterations, verbose=False
        )
        their_bounds.append(beam_env.tep_upper_bound(best.reshape(32, 2), prior))

    np.random.seed(0)  # pyswarms draws from the global state
    # pyswarms also writes a log file into the working folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        mine, other = race(ours, theirs)
    report("psa-tep, times as fast as pyswarms", np.median(other / mine), at_least=3)
    report(
        "Its bound over that of pyswarms", np.mean(our_bounds) / np.mean(their_bounds), at_most=1
    )


def sizes() -> None:
    """Measure how the time and memory of designing pilots grow with the number of antennas."""
    for antennas in (32, 128, 320):
        env, priors = unseen_priors(8, num_antennas=antennas, num_angles=2 * antennas)
        for name in ("psa-tep", "gradient-tep"):
            decide = decider(name, env, priors, 1)
            seconds, megabytes = np.median(race(decide, rounds=5)), peak_megabytes(decide)
            print(f"{name}, {antennas} antennas: {seconds * 1e3:.1f} ms, {megabytes:.2f} MB")
    code = (
        "import agents, beam_env; s = beam_env.Settings(num_antennas=256, num_angles=512)\n"
        "agents.evaluate('psa-tep,gradient-tep,directional,sweep-omp', s, episodes=1, jobs=1)"
    )
    report("MB of a process at 256 antennas", in_fresh_process(code)[1], at_most=1000)


def compilation() -> None:
    """Compare a first run, which compiles its Numba kernels, with later runs that load them.

    This script is pinned to one core, so the command that it times starts no worker processes.
    """
    # Compile the bytecode as pip does, or every process would parse the sources again.
    for package in (agents, beam_env):
        compileall.compile_dir(package.__path__[0], quiet=1)
    paper = (
        "import agents, gymnasium; env = gymnasium.make('BeamTracking-v0')\n"
        "for name in ('psa-tep', 'gradient-tep'):\n"
        "    env.step(agents.make(name, env).act(env.reset()[0]))"
    )
    line = "compare --env scene --agents min-loss,directional,neural-loss --episodes 2"
    comparison = (
        "import contextlib, io; from agents.cli import main\n"
        "try:\n"
        "    with contextlib.redirect_stderr(io.StringIO()) as errors:\n"
        f"        main({line.split()})\n"
        "except SystemExit as stop:\n"
        "    assert not stop.code, errors.getvalue()"
    )
    for name, code in (("The paper's process", paper), ("A comparison on drives", comparison)):
        seconds = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                first, *again = (in_fresh_process(code, NUMBA_CACHE_DIR=cache)[0] for _ in range(3))
            seconds.append((first, np.mean(again)))
        cold, warm = np.transpose(seconds)
        print(f"{name}, seconds at first and once cached:", cold.round(1), warm.round(2))
        report(f"{name}, first over later", cold.sum() / warm.sum(), at_most=7)


def scaling() -> None:
    """Check how the paper's env scales with the numbers of envs, users and paths."""

    def run_batch(count: int) -> None:
        envs = gymnasium.make_vec(SINGLE, count)
        envs.reset(seed=0)
        envs.step(np.zeros(envs.action_space.shape, np.float32))

    run_batch(1)
    small, large = (peak_megabytes(lambda n=n: run_batch(n)) / n for n in (1000, 10_000))
    print(f"kB per env: {large * 1024:.1f}")
    report("Memory per env, 10,000 over 1,000 envs", large / small, at_most=1.1)
    counts = (1, 10, 100)
    seconds = race(*(stepper(f"MultiUser{SINGLE}", 90, num_users=n) for n in counts)) / 90
    print(f"µs per step with {counts} users:", (np.median(seconds, 1) * 1e6).round())
    report("Step cost, 100 over 10 users", np.median(seconds[2] / seconds[1]), at_most=10)
    seconds = race(*(stepper(f"MultiPath{SINGLE}", 45, num_paths=n) for n in range(1, 6))) / 45
    print("µs per step with 1 to 5 paths:", (np.median(seconds, 1) * 1e6).round())


def traces() -> None:
    """Check that loading a CSV file of recorded angles costs in proportion to its rows."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{rows}.csv" for rows in (100, 1000)]
        for file in files:
            angles = np.random.default_rng(0).uniform(0, 180, (int(file.stem), 1000)).round(3)
            beam_env.Trace.from_sequences(angles).save(file)
        loads = [lambda file=file: beam_env.load_trace(file) for file in files]
        # Ten short loads take as long as the long one, so both meet the same machine noise.
        ten_short, long = race(lambda: [loads[0]() for _ in range(10)], loads[1], rounds=5)
        short, (small, large) = ten_short / 10, map(peak_megabytes, loads)
    print(f"A million rows: {np.median(long):.1f} s, {large:.0f} MB")
    report("Load time, 1,000,000 over 100,000 rows", np.median(long / short), at_most=12)
    report("Load memory, the same", large / small, at_most=12)


if __name__ == "__main__":
    sections = (
        steps,
        batches,
        antennas,
        training,
        end_to_end,
        handsets,
        designers,
        schemes,
        variable_pilots,
        priced_pilots,
        cells,
        sites,
        controllers,
        panels,
        recordings,
        swarms,
        sizes,
        compilation,
        scaling,
        traces,
    )
    known = {section.__name__: section for section in sections}
    if not set(sys.argv[1:]) <= set(known):
        sys.exit(f"Unknown section. Choose from: {', '.join(known)}")
    # The default drives are held out for testing, but nothing that is trained here is kept.
    warnings.simplefilter("ignore", beam_env.envs.HeldOutDrivesWarning)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for chosen in sys.argv[1:] or known:
        known[chosen]()
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
