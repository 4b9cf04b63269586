"""The remedy that an error message suggests really works."""

import re
from pathlib import Path

import gymnasium
import pytest
from helpers import HANDSET, PATHS, SINGLE, USERS, arriving_drives, make, trace_of

from agents.networks import shipped
from beam_env import make_learnable
from beam_env.wrappers import PilotHistory, PlainEnv

QUICK = "--episodes 1 --jobs 1"
OWN = "--rays own.npz"


@pytest.fixture
def refusal(command):
    """A function that runs a command that must fail, and returns its last line of error output."""
    arriving_drives().save("own.npz")

    def run(line):
        code, _, errors = command(line)
        assert code == 2, errors
        return errors.splitlines()[-1]

    return run


@pytest.fixture
def succeeds(command):
    """A function that runs a command that must succeed, and returns its error output."""

    def run(line):
        code, _, errors = command(line)
        assert code == 0, f"{line}\n{errors}"
        return errors

    return run


@pytest.mark.parametrize(
    ("agent", "env", "flag"),
    [
        ("recurrent", "selection", "--delay 1"),
        ("hybrid", "selection", "--delay 2"),
        ("recurrent", "scene", "--sounding-period 2"),
        ("hybrid", "scene", "--feedback pilot"),
    ],
)
def test_timing_that_no_training_helps_with_is_to_be_left_out(refusal, succeeds, agent, env, flag):
    line = f"compare --agents {agent} --env {env} {OWN} {QUICK}"
    message = refusal(f"{line} {flag}")
    assert "beam-env train" not in message
    assert re.findall(r"--[\w-]+", message.partition("Leave out")[2]) == flag.split()[:1]
    succeeds(line)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "env", "flags"),
    [
        ("recurrent", "selection", f"{OWN} --array 4x2"),
        ("hybrid", "selection", f"{OWN} --array 4x2"),
        ("hybrid", "scene", f"{OWN} --array 4x2"),
        ("neural-loss", "scene", f"{OWN} --array 4x2"),
        ("neural", "single", "--num-antennas 4 --num-angles 12"),
    ],
)
def test_the_advised_training_gives_a_policy_that_plays(
    refusal, succeeds, short_validation, agent, env, flags
):
    message = refusal(f"compare --agents {agent} --env {env} {flags} {QUICK}")
    advised = re.search("`beam-env (train .*?)`", message)[1]
    succeeds(f"{advised} {flags} --steps 1 --output run")
    succeeds(f"compare --agents run/policy.npz --env {env} {flags} {QUICK}")


def test_a_policy_is_said_to_come_from_the_env_that_it_was_trained_in(refusal, succeeds):
    policies = shipped._policies("ppo")
    next(each for each in policies if each.settings["env"] == "scene").save("scene.npz")
    line = f"compare --agents scene.npz {OWN} {QUICK} --env"
    assert "trained with env=scene, but the env has selection" in refusal(f"{line} selection")
    succeeds(f"{line} scene")


def test_flags_of_another_env_name_each_env_that_takes_them(refusal, succeeds):
    line = f"compare --agents random {OWN} --array 8x4 {QUICK}"
    advised = re.findall(r"--env [\w-]+", refusal(line))
    assert len(advised) > 1
    for flag in advised:
        succeeds(f"{line} {flag}")


def test_a_folder_with_only_a_policy_is_not_to_be_resumed(refusal, succeeds, short_validation):
    line = "train --algo dqn --num-antennas 4 --num-angles 12 --steps 1"
    assert "Leave out --resume" in refusal(f"{line} --resume")
    succeeds(line)
    assert "Pass --resume" in refusal(line)
    succeeds(f"{line} --resume")
    Path("runs/dqn/checkpoint.pt").unlink()
    assert refusal(line).endswith("Choose another --output")


@pytest.mark.slow
def test_each_way_out_for_a_trace_and_the_neural_network(refusal, succeeds, short_validation):
    trace_of([1, 2, 3, 4], [9, 9, 8, 7, 7], [5, 6, 6], [3, 3, 4]).save("a.csv")
    message = refusal("train --algo neural --trace a.csv")
    assert "--algo ppo" in message and "in place of --trace" in message
    succeeds("train --algo ppo --trace a.csv --steps 1")
    succeeds("fit a.csv")
    succeeds("train --algo neural --true-motion model.json --motion-model model.json --steps 1")


@pytest.mark.parametrize("line", ["demo --agent", f"compare {QUICK} --agents"])
def test_the_flag_that_trusts_a_zip_exists(refusal, succeeds, line):
    library = pytest.importorskip("stable_baselines3")
    library.PPO("MlpPolicy", make_learnable(make()), device="cpu").save("model.zip")
    assert "--trust-zip" in refusal(f"{line} model.zip --num-ttis 2")
    succeeds(f"{line} model.zip --num-ttis 2 --trust-zip")


@pytest.mark.parametrize("outer", [PilotHistory, make_learnable])
@pytest.mark.parametrize("inner", [PilotHistory, make_learnable])
@pytest.mark.parametrize("between", [gymnasium.Wrapper, PlainEnv])
def test_two_views_of_the_prior_are_not_told_to_change_places(outer, inner, between):
    with pytest.raises(ValueError, match=f"wrapped by {inner.__name__}.*only one"):
        outer(between(inner(make())))
    env = outer(between(make()))
    assert env.reset(seed=0)[0] in env.observation_space


@pytest.mark.parametrize("env_id", [SINGLE, PATHS, USERS, HANDSET])
def test_a_refused_kind_of_action_has_a_way_out(env_id):
    sizes = {"rays": "validation"} if env_id == HANDSET else {}
    with pytest.raises(ValueError) as refused:
        make_learnable(make(env_id, **sizes), action="spectrum")
    advised = str(refused.value).rpartition(". ")[2]
    env = make(env_id, **sizes, **dict(re.findall(r"(estimator)='(\w+)'", advised)))
    actions = re.findall(r"action='(\w+)'", advised)
    for action in actions or ["codewords" if "Leave out" in advised else "spectrum"]:
        assert make_learnable(env, action=action).recipe.action == action


def test_a_batch_of_histories_is_not_told_so_either():
    envs = gymnasium.make_vec(SINGLE, 2, vectorization_mode="sync", wrappers=[PilotHistory])
    with pytest.raises(ValueError, match="only one"):
        make_learnable(envs)
