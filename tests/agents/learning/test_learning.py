"""Training with `agents.learning`: the Stable-Baselines3 adapter, the gradient of the simulated
error, policy files, and resuming from a checkpoint.
"""

import shutil
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from helpers import (
    DATA,
    IDS,
    PATHS,
    SINGLE,
    USERS,
    column,
    episode,
    first_prior,
    make,
    random_phases,
    trace_of,
)

pytest.importorskip("stable_baselines3")

from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import agents
from agents.learning import SB3VecEnv, make_training_env, train
from agents.learning.algorithms.reinforcement import ReinforcementLearner
from agents.learning.gradients.error_gradient import error_gradient
from agents.networks.container import load_policy
from beam_env import Settings, make_learnable, simulate_tep
from beam_env.theory.true_error import draw_samples
from beam_env.wrappers.codecs import make_codec

TINY = {"num_antennas": 4, "num_angles": 12}


pytestmark = pytest.mark.usefixtures("short_validation")


@pytest.mark.parametrize(
    "wrap", [lambda env: env, lambda env: make_learnable(env, action="cos-sin")]
)
def test_the_adapter_equals_dummy_vec_env(wrap):
    trace = trace_of([1, 2, 3], [9, 9, 8, 7, 7])
    native = SB3VecEnv(wrap(gymnasium.make_vec(SINGLE, 3, autoreset_mode="SameStep", trace=trace)))
    dummy = DummyVecEnv([lambda: wrap(make(trace=trace))] * 3)
    for envs in (native, dummy):
        envs.seed(4)
    np.testing.assert_equal(native.reset(), dummy.reset())
    for step in range(12):
        actions = random_phases(step, (3, *dummy.action_space.shape)) / np.pi
        np.testing.assert_equal(native.step(actions), dummy.step(actions))
        np.testing.assert_equal(native.reset_infos, dummy.reset_infos)


@pytest.mark.parametrize("env_id", IDS)
def test_stable_baselines_checks_the_recommended_stack(env_id):
    check_env(make_learnable(make(env_id)))
    model = PPO("MlpPolicy", make_training_env(env_id, 4), n_steps=16, seed=0).learn(64)
    assert (
        evaluate_policy(model, make_training_env(env_id, 2), 4, return_episode_rewards=True)[1]
        == [9] * 4
    )


@pytest.mark.slow
def test_subprocess_envs_train():
    envs = make_vec_env(SINGLE, 2, seed=0, wrapper_class=make_learnable, vec_env_cls=SubprocVecEnv)
    model = PPO("MlpPolicy", envs, n_steps=32, seed=0).learn(64)
    assert 0 < evaluate_policy(model, envs, 4)[0] <= 9
    envs.close()


def test_evaluate_policy_takes_our_agents():
    env = Monitor(make(beta=0))
    assert evaluate_policy(agents.make("top-prior", env), env, 3) == (9, 0)


def test_the_simulators_gradient_matches_finite_differences():
    rng, count = np.random.default_rng(0), 400
    phases, prior = random_phases(), first_prior()
    samples = np.stack([draw_samples(rng, 2, 256, True) for _ in range(count)])
    batch = np.tile(phases, (count, 1, 1)), np.tile(prior, (count, 1)), np.full(count, 10.0)
    gradients = error_gradient(*batch, samples)[1]
    # Half of the samples choose a direction, and the other half measure the slope without bias.
    direction = gradients[:200].mean(0) / np.linalg.norm(gradients[:200].mean(0))
    slopes = (gradients[200:] * direction).sum((1, 2))
    ends = np.array(
        [
            [
                simulate_tep(phases + step * direction, prior, num_samples=5000, seed=seed).tep
                for step in (0.02, -0.02)
            ]
            for seed in range(50)
        ]
    )
    numeric = (ends[:, 0] - ends[:, 1]) / 0.04
    error = np.hypot(slopes.std() / np.sqrt(200), numeric.std() / np.sqrt(50))
    assert abs(slopes.mean() - numeric.mean()) < 4.5 * error < 0.2 * numeric.mean()


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "sac", "dqn"])
def test_a_policy_file_acts_in_a_fresh_process_as_in_training(algorithm, tmp_path):
    settings = Settings(beta=0.6)
    learner = ReinforcementLearner(algorithm, settings, 512, 0, None)
    learner.advance()
    policy = learner.policy({})
    policy.save(tmp_path / "policy.npz")
    priors = column(episode(make(beta=0.6)), "prior")
    np.save(tmp_path / "priors.npy", priors)
    script = (
        "import sys, numpy as np, agents, beam_env;"
        "agent = agents.make('policy.npz', beam_env.Settings(beta=0.6));"
        "np.save('out.npy', [agent.act(prior) for prior in np.load('priors.npy')]);"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    codec = make_codec(settings, policy.recipe)
    seen, shifts = codec.observe(priors)
    expected = codec.actions(learner.model.predict(seen, deterministic=True)[0], shifts)
    np.testing.assert_allclose(
        np.exp(1j * np.load(tmp_path / "out.npy")), np.exp(1j * expected), atol=1e-3
    )

    schedules = ["learning_rate", "lr_schedule", "exploration_schedule"]
    learner.model.save(tmp_path / "model.zip", exclude=schedules)
    with pytest.raises(ValueError, match="--trust-zip"):
        agents.make(tmp_path / "model.zip", settings)
    zipped = agents.make(tmp_path / "model.zip", settings, trust_zip=True)
    np.testing.assert_allclose(
        np.exp(1j * zipped.act(priors[3])), np.exp(1j * expected[3]), atol=1e-3
    )
    with pytest.raises(ValueError, match="fit neither"):
        agents.make(tmp_path / "model.zip", make(num_angles=32), trust_zip=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "steps"), [("ppo", 32768), ("sac", 4352), ("dqn", 4352), ("neural", 32768)]
)
def test_training_survives_ctrl_c_and_resumes(algorithm, steps, tmp_path):
    def stop(done, total):
        raise KeyboardInterrupt

    env, done = make(**TINY), []
    with pytest.raises(KeyboardInterrupt):
        train(algorithm, env, output=tmp_path, steps=steps, progress=stop)
    assert 0 < load_policy(tmp_path / "policy.npz").training["steps"] < steps
    with pytest.raises(ValueError, match="--resume"):
        train(algorithm, env, output=tmp_path, steps=steps)
    with pytest.raises(ValueError, match="seed was 0, now 1"):
        train(algorithm, env, output=tmp_path, steps=steps, seed=1, resume=True)
    path = train(
        algorithm,
        env,
        output=tmp_path,
        steps=steps,
        resume=True,
        progress=lambda n, _: done.append(n),
    )
    assert done == [steps] and (tmp_path / "curve.png").exists()
    if algorithm == "neural":
        result = agents.evaluate({"ours": path, "random": "random"}, env, episodes=300, jobs=1)
        assert (
            result["ours"]["tep_low_variance_ci95"][1]
            < result["random"]["tep_low_variance_ci95"][0]
        )


def test_checkpoint_v1_resumes(tmp_path):
    shutil.copy(DATA / "checkpoint-v1.pt", tmp_path / "checkpoint.pt")
    path = train("dqn", make(**TINY), output=tmp_path, steps=512, resume=True)
    assert load_policy(path).training["steps"] == 512
    assert (tmp_path / "curve.csv").read_text().splitlines()[1].startswith("256,")


@pytest.mark.parametrize("env_id", [PATHS, USERS])
def test_the_command_trains_and_compares_on_other_envs(command, env_id):
    flags = f"--env {env_id} --num-antennas 4 --num-angles 12"
    assert command(f"train --algo ppo --steps 4096 {flags}")[0] == 0
    code, output, _ = command(f"compare --agents runs/ppo/policy.npz --episodes 2 {flags}")
    assert code == 0 and "runs/ppo/policy.npz" in output
