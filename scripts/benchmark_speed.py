"""Speed and memory targets, as ratios measured in one run on one core.

Usage: python scripts/benchmark_speed.py [SECTION ...]. Needs the `benchmark` and `rl` extras.
Contenders take turns and each ratio is a median over rounds, so a busy machine cancels out.
Times are CPU times.
"""

import os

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

SINGLE, SCENE = "BeamTracking-v0", "SceneBeamTracking-v0"
SELECTION, HANDSET = "BeamSelection-v0", "HandsetBeamTracking-v0"
BATCH = 256
missed = []


def report(name: str, value: float, at_most: float = np.inf, at_least: float = -np.inf) -> None:
    target = f" (target at most {at_most:g})" if at_most < np.inf else ""
    target += f" (target at least {at_least:g})" if at_least > -np.inf else ""
    met = at_least <= value <= at_most
    print(f"{name}: {value:.4g}{target}{'' if met else ' MISSED'}", flush=True)
    if not met:
        missed.append(name)


def report_rounds(name: str, ratios: np.ndarray, at_most: float = np.inf) -> None:
    """The median of the rounds, with their quartiles."""
    low, median, high = np.percentile(ratios, [25, 50, 75])
    report(f"{name} [{low:.3g} to {high:.3g}]", median, at_most)


def race(*contenders: Callable[[], Any], rounds: int = 15) -> np.ndarray:
    """Seconds (contenders, rounds), after a round to warm up."""
    seconds = np.empty((len(contenders), rounds + 1))
    for turn, number in np.ndindex(rounds + 1, len(contenders)):
        start = time.process_time()
        contenders[number]()
        seconds[number, turn] = time.process_time() - start
    return seconds[:, 1:]


def stepper(env_id: str, steps: int, **arguments: Any) -> Callable[[], None]:
    """Steps an env on random actions, resets included."""
    env = gymnasium.make(env_id, **arguments)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def batch_stepper(env_id: str, steps: int, **arguments: Any) -> Callable[[], None]:
    """The same for `BATCH` envs, which have played 100 steps, about one drive."""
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
    return {"num_antennas": antennas, "num_angles": 2 * antennas}


def player(name: str, env: gymnasium.Env, steps: int) -> Callable[[], None]:
    """An agent's decisions and the env's steps together."""
    agent, seen = agents.make(name, env, seed=0), [env.reset(seed=0)[0]]

    def run() -> None:
        for _ in range(steps):
            prior, _, _, truncated, _ = env.step(agent.act(seen[0]))
            seen[0] = env.reset()[0] if truncated else prior

    return run


def beliefs_on_drives(count: int, **arguments: Any) -> tuple[gymnasium.Env, list[np.ndarray]]:
    env, beliefs = gymnasium.make(SCENE, **arguments), []
    agent, prior = agents.make("min-loss", env, seed=0, steps=5), env.reset(seed=0)[0]
    while len(beliefs) < count:
        prior, _, _, truncated, _ = env.step(agent.act(prior))
        beliefs.append(prior := env.reset()[0] if truncated else prior)
    return env, beliefs


def peak_megabytes(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def in_fresh_process(code: str, **environment: str) -> tuple[float, float]:
    """Seconds and peak resident megabytes."""
    code += "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start
    return seconds, int(output.split()[-1]) / 1024


def unseen_priors(count: int, **arguments: Any) -> tuple[gymnasium.Env, list[np.ndarray]]:
    """Priors from the later TTIs of an episode, none met twice."""
    env = gymnasium.make(SINGLE, beta=0.6, num_ttis=count + 2, **arguments)
    agent, (prior, _) = agents.make("gradient-tep", env, seed=1), env.reset(seed=0)
    return env, [prior := env.step(agent.act(prior))[0] for _ in range(count)]


def decider(
    name: str, env: gymnasium.Env, priors: list[np.ndarray], count: int
) -> Callable[[], Any]:
    agent, supply = agents.make(name, env, seed=0), itertools.cycle(priors)
    return lambda: [agent.act(next(supply)) for _ in range(count)]


def steps() -> None:
    envs = gymnasium.make_vec(SINGLE, 1024)
    envs.reset(seed=0)
    actions = envs.action_space.sample()

    def ten_steps() -> None:
        for _ in range(10):  # nine tracking steps and a reset
            envs.step(actions)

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
    """An env's step in a batch, in CartPole steps. The rounds add up to two drives."""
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
        microseconds = np.sum([step, cartpole], 1) / (200 * BATCH) * 1e6
        print("  µs per env, and of CartPole:", microseconds.round(1))


def antennas() -> None:
    counts = (32, 128, 1024)

    def first_steps(count: int) -> None:
        envs = gymnasium.make_vec(SCENE, BATCH, **line_of(count))
        envs.reset(seed=0)
        envs.step(envs.action_space.sample())

    first_steps(8)  # which loads the kernels and the drives
    megabytes = [peak_megabytes(functools.partial(first_steps, count)) for count in counts]
    print(f"MB of a batch with {counts} antennas:", np.round(megabytes))
    report("Memory, 1,024 over 128 antennas", megabytes[2] / megabytes[1], at_most=10)
    for name, make, length, steps in (
        ("batch", batch_stepper, 2, 2 * BATCH),
        ("lone env", stepper, 200, 200),
    ):
        seconds = race(*(make(SCENE, length, **line_of(count)) for count in counts), rounds=9)
        print(f"µs per step in a {name}:", (np.median(seconds, 1) / steps * 1e6).round())
        report_rounds(f"Step in a {name}, 1,024 over 128 antennas", seconds[2] / seconds[1], 10)


def training() -> None:
    """PPO as `beam-env train` runs it, without its validations."""
    from agents.learning.algorithms.reinforcement import ReinforcementLearner

    for count in (32, 128):
        settings = beam_env.Settings.parse("scene", {"rays": "munich", **line_of(count)})
        learner = ReinforcementLearner("ppo", settings, 10**6, 0, None)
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


class Idle(gymnasium.vector.VectorEnv):
    """The spaces of another batch, with episodes as long as a drive, and no work."""

    metadata = {"autoreset_mode": gymnasium.vector.AutoresetMode.SAME_STEP}

    def __init__(self, like: Any) -> None:
        for name in ("observation_space", "action_space"):
            setattr(self, name, getattr(like, name))
            setattr(self, f"single_{name}", getattr(like, f"single_{name}"))
        self.num_envs, self._seen = like.num_envs, like.reset(seed=0)[0]
        self._steps = np.arange(self.num_envs)

    def reset(self, **_: Any) -> Any:
        return self._seen, {}

    def step(self, actions: Any) -> Any:
        self._steps += 1
        ends, rewards = self._steps % 90 == 0, actions[:, 0] / -64
        return self._seen, rewards, np.zeros_like(ends), ends, {"final_obs": self._seen}


def end_to_end() -> None:
    """The `EndToEnd/` ids in a batch, and Stable-Baselines3's PPO as the tutorial runs it."""
    from stable_baselines3 import PPO

    from agents.learning import SB3VecEnv

    targets = {"Fast": np.inf, "Drives": 1, "Narrow": np.inf, "Selection": 1, "Handset": 1}
    for name, target in targets.items():
        batch = batch_stepper(f"EndToEnd/{name}-v0", 10)
        for _ in range(10):  # until it has met nearly every drive, and keeps what it needs of them
            batch(25)
        cartpole, step = race(stepper("CartPole-v1", 10 * BATCH), batch, rounds=20)
        report(f"EndToEnd/{name}, batched, in CartPole steps", step.sum() / cartpole.sum(), target)

    def learner(envs: Any) -> Callable[[], Any]:
        options = {"n_steps": 16, "batch_size": 1024, "n_epochs": 3}
        network = {"net_arch": [128, 128]}
        model = PPO("MlpPolicy", SB3VecEnv(envs, False), policy_kwargs=network, **options)
        return lambda: model.learn(16 * BATCH, reset_num_timesteps=False)

    drives = gymnasium.make_vec("EndToEnd/Drives-v0", BATCH, autoreset_mode="SameStep")
    idle, real = race(learner(Idle(drives)), learner(drives), rounds=20)
    report("PPO's speed on Drives, over that on an idle env", idle.sum() / real.sum(), at_least=0.7)


def handsets() -> None:
    def batch(count: int) -> Callable[[], None]:
        envs = gymnasium.make_vec(HANDSET, count, rays="validation", estimator="none")
        envs.reset(seed=0)
        actions = envs.action_space.sample()

        def run() -> None:
            for _ in range(100):  # about one episode, whose powers are worked out at its reset
                envs.step(actions)

        return run

    cartpole, step = race(stepper("CartPole-v1", 25_600), batch(256), rounds=5)
    report("Batched handset step, in CartPole steps", np.median(step / cartpole), at_most=10)
    small, large = (peak_megabytes(lambda count=count: batch(count)()) for count in (100, 1000))
    report("Its memory, 1,000 over 100 envs", large / small, at_most=10)


def designers() -> None:
    env, priors = unseen_priors(16 * 200)
    counts = {"psa-tep": 4, "gradient-tep": 40, "neural": 200}
    seconds = race(*(decider(name, env, priors, count) for name, count in counts.items()))
    psa, gradient, neural = seconds / np.array(list(counts.values()))[:, None]
    print(
        f"ms per decision, {list(counts)}:", (np.median([psa, gradient, neural], 1) * 1e3).round(3)
    )
    report("gradient-tep, times as fast as psa-tep", np.median(psa / gradient), at_least=10)
    report("neural, times as fast as psa-tep", np.median(psa / neural), at_least=500)
    (scene, beliefs), flat = beliefs_on_drives(800), [np.full(64, 1 / 64, np.float32)]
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


def playing(name: str, task: str) -> Callable[[], int]:
    """Plays one drive, and returns its TTIs."""
    changes = agents.env_changes(name, make_task(task, "validation"))
    env = make_task(task, "validation", **changes)
    agent = agents.make(name, env, seed=0)
    return lambda: sum(1 for _ in play(env, agent, name, *env.reset(seed=0)))


def schemes() -> None:
    """A whole TTI of `narrow`, since `hybrid` holds its own filter."""
    contenders = playing("hybrid", "narrow"), playing("min-loss", "narrow")
    hybrid, loss = race(*contenders) / contenders[0]()
    print("ms per TTI, hybrid and min-loss:", (np.median([hybrid, loss], 1) * 1e3).round(2))
    report_rounds("A TTI with hybrid over one with min-loss", hybrid / loss)


def sites() -> None:
    contenders = playing("mapped", "site-position"), playing("hybrid", "site-position")
    mapped, hybrid = race(*contenders, rounds=25) / contenders[0]()
    print("ms per TTI, mapped and hybrid:", (np.median([mapped, hybrid], 1) * 1e3).round(2))
    report_rounds("A TTI with mapped over one with hybrid", mapped / hybrid, at_most=1)
    env: Any = make_task("site", "train", estimator="none")
    agent: Any = agents.make("mapped", env)
    usual = env.unwrapped.survey(env.reset(seed=0)[1]["site"])
    tenfold = {key: np.concatenate([v] * 10) if np.ndim(v) else v for key, v in usual.items()}
    works = [functools.partial(agent.learn_site, survey) for survey in (usual, tenfold)]
    short, long = race(*works, rounds=5)
    report("Seconds to learn a site", np.median(short), at_most=1)
    report_rounds("Ten times the survey: time", long / short, at_most=12)
    small, large = map(peak_megabytes, works)
    report("Ten times the survey: memory", large / small, at_most=12)


def panels() -> None:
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
    drives, rng = beam_env.load_drives("munich"), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        works: dict[str, list[Callable[[], Any]]] = {"Loading drives": [], "Fitting powers": []}
        for times in (1, 10):
            drives.select(np.tile(np.arange(32), times)).save(file := Path(folder) / f"{times}.npz")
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
    env, priors = unseen_priors(16)
    agent, bounds = agents.make("psa-tep", env, seed=0), ([], [])

    def ours() -> None:
        prior = priors[len(bounds[0])]
        bounds[0].append(beam_env.tep_upper_bound(agent.act(prior), prior))

    def theirs() -> None:
        from pyswarms.single import GlobalBestPSO

        prior = priors[len(bounds[1])]
        objective, limit = Objective(agent.settings, prior[None].astype(float)), np.full(64, np.pi)
        options = {"w": 0.72, "c1": 1.49, "c2": 1.49}
        swarm = GlobalBestPSO(
            agent.num_particles, 64, options, (-limit, limit), velocity_clamp=(-0.4, 0.4)
        )
        _, best = swarm.optimize(
            lambda x: objective(x.T.reshape(32, 2, -1)), agent.num_iterations, verbose=False
        )
        bounds[1].append(beam_env.tep_upper_bound(best.reshape(32, 2), prior))

    np.random.seed(0)  # pyswarms draws from the global state
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # and logs to a file
        mine, other = race(ours, theirs)
    report("psa-tep, times as fast as pyswarms", np.median(other / mine), at_least=3)
    report("Its bound over that of pyswarms", np.mean(bounds[0]) / np.mean(bounds[1]), at_most=1)


def sizes() -> None:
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
    """On one core, so the command starts no workers."""
    for package in (agents, beam_env):  # as pip does, or every process would parse the sources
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
        sites,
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
    warnings.simplefilter("ignore", beam_env.envs.HeldOutDrivesWarning)  # nothing learns on them
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for chosen in sys.argv[1:] or known:
        known[chosen]()
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
