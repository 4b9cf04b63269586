"""The PyTorch tools for training an agent that chooses both its pilots and its data beam, and the
recurrent network, which is such an agent.
"""

import dataclasses
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import (
    DATA,
    HANDSET,
    SCENE,
    SELECTION,
    arriving_drives,
    column,
    episode,
    few_drives,
    make,
    random_drives,
    random_phases,
)

import agents
import beam_env
from agents.benchmark import Benchmark
from agents.common.playing import play
from agents.networks.container import load_policy
from agents.networks.recurrent.network import NUMPY, RecurrentNetwork
from beam_env.channels.drives import DriveChannel

pytest.importorskip("stable_baselines3")
import torch

from agents.learning import DriveWindows, measure_pilots, measure_powers, train
from agents.learning.algorithms.recurrent import TORCH

SMALL = {"rays": random_drives(), "num_antennas": 4, "num_angles": 8}


def test_windows_are_every_run_within_a_drive():
    env = make(SCENE, **SMALL)
    data, windows = beam_env.export(env), DriveWindows(env, 5, augment=False)
    starts = [0, 1, 9, 10, 11, 12, 13]  # the windows in drives of 6, 3 and 9 positions
    (batch,) = torch.utils.data.DataLoader(windows, batch_size=99)
    for key in ("channel", "power", "best"):
        np.testing.assert_allclose(batch[key], [data[key][s : s + 5] for s in starts], 1e-5)
    with pytest.raises(ValueError, match="at most 9"):
        DriveWindows(env, 10)


def test_augmented_windows_are_seeded_and_keep_their_labels():
    first, same, other = (
        DriveWindows(make(SCENE, **SMALL), 3, copies=4, seed=s) for s in (0, 0, 1)
    )
    batch = first[np.arange(len(first))]
    assert len(first) == 4 * 12 and torch.equal(first[7]["channel"], same[7]["channel"])
    assert not torch.equal(first[7]["channel"], other[7]["channel"])
    power = np.abs(batch["channel"].numpy() @ np.exp(-1j * beam_env.codebook(4, 8))) ** 2 / 4
    np.testing.assert_allclose(batch["power"], power, 1e-3, 1e-5)
    with pytest.warns(beam_env.envs.HeldOutDrivesWarning):
        DriveWindows(make(SCENE, rays=few_drives(1, "test")), copies=1)


@pytest.mark.parametrize("bits", [None, 2])
def test_the_measurement_is_the_envs_with_its_noise(bits):
    """The env's noise does not depend on the beams, so one episode's noise predicts another's."""
    env = make(
        SCENE, rays=random_drives(lengths=(1500,)), snr_db=3.0, phase_bits=bits, estimator="none"
    )
    channel = torch.from_numpy(beam_env.export(env)["channel"][1:])
    phases = [torch.from_numpy(random_phases(seed)) for seed in (1, 2)]
    heard = [column(episode(env, act=lambda _, p=p: p.numpy()), "measurement") for p in phases]
    clean = measure_pilots(env, phases[0], channel, torch.zeros(2))
    noise = (torch.from_numpy(heard[0]) - clean) * 10**0.15
    np.testing.assert_allclose(measure_pilots(env, phases[1], channel, noise), heard[1], atol=1e-9)
    torch.manual_seed(0)
    for draws in (noise, (measure_pilots(env, phases[0], channel) - clean) * 10**0.15):
        assert abs(draws.abs().square().mean() - 1) < 4 / np.sqrt(draws.numel())
        assert abs(draws.square().mean()) < 6 / np.sqrt(draws.numel())


def test_the_measurement_has_the_right_gradient():
    env, phases = make(SCENE, **SMALL), torch.rand(3, 4, 2, dtype=torch.double, requires_grad=True)
    channel = torch.randn(3, 4, dtype=torch.cdouble, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda *x: measure_pilots(env, *x, torch.ones(2)), (phases, channel)
    )


@pytest.mark.parametrize("env_id", [SELECTION, HANDSET])
def test_reported_powers_have_the_envs_law(env_id):
    from scipy.stats import ks_2samp

    env = make(env_id, rays=arriving_drives(lengths=(600,)), estimator="none")
    power = torch.from_numpy(beam_env.export(env)["power"][1:])
    probes = power.topk(env.action_space.shape[0])[1]
    supply = iter(probes.numpy())
    theirs = column(episode(env, act=lambda _: next(supply)), "measurement")
    torch.manual_seed(0)
    true = power.gather(1, probes).numpy() + 1e-9
    ours = measure_powers(env, probes, power).numpy()
    assert ks_2samp((ours / true).ravel(), (theirs / true).ravel()).pvalue > 1e-3


def test_a_module_is_scored_as_it_is():
    class Model(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.phases = torch.nn.Parameter(torch.zeros(4, 2))
            self.state = 2 * self.phases  # as training leaves it, with a graph

        def act(self, observation):
            return self.phases

        def serve(self, measurement):
            assert not torch.is_grad_enabled()
            return torch.tensor([3])

    env = make(SCENE, **SMALL)
    data, result = beam_env.export(env), agents.evaluate(Model(), env, episodes=3, jobs=1)["Model"]
    assert result["tep"] == np.mean(np.delete(data["best"], [0, 6, 9]) != 3)


def test_numpy_plays_the_network_that_torch_trains():
    settings = make(SCENE, **SMALL).unwrapped.settings
    weights, states = load_policy(DATA / "recurrent-v1.npz").weights, []
    for ops in (NUMPY, TORCH):
        network = RecurrentNetwork(settings, {k: ops.convert(v) for k, v in weights.items()}, ops)
        eye = ops.convert(np.eye(8, dtype="f4"))
        state = network.begin(eye[:3])
        phases = network.pilots(state, eye[:6].reshape(2, 3, 8))
        states.append(
            network.after_pilots(state, phases, ops.convert(np.full((3, 2), 1 + 2j, "c8")))
        )
    for ours, theirs in zip(*states, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.filterwarnings("ignore::agents.OutsideTrainingWarning")
@pytest.mark.parametrize(
    ("name", "env_id", "size"),
    [("recurrent", SCENE, 32), ("recurrent", SELECTION, 32), ("hybrid", SCENE, 128)],
)
def test_truth_where_nothing_looks_changes_no_decision(name, env_id, size, monkeypatch):
    sizes = {"num_antennas": size, "num_angles": 2 * size}
    words, rng = beam_env.codebook(size, 2 * size), np.random.default_rng(0)

    def run():  # it makes a new env, since an env caches each position's best beam
        env = make(env_id, rays=few_drives(1, "validation"), estimator="none", **sizes)
        return list(play(env, agents.make(name, env, 0), "", *env.reset(seed=0)))

    honest, replay = run(), DriveChannel._play

    def add_unseen(channel, rows, samples):
        """Add a random component to the channel that is orthogonal to every beam that is probed."""
        replay(channel, rows, samples)
        if (tti := channel.clock.ttis[0]) > 1:
            action = honest[tti - 2].action
            beams = np.exp(1j * (words[:, action] if env_id == SELECTION else action.astype(float)))
            extra = rng.normal(size=size) + 1j * rng.normal(size=size)
            extra -= beams @ np.linalg.lstsq(beams, extra)[0]
            channel.truth.vectors[0] += [extra.real, extra.imag]

    monkeypatch.setattr(DriveChannel, "_play", add_unseen)
    changed = run()
    assert (
        np.mean(
            [
                a.info["true_index"] != b.info["true_index"]
                for a, b in zip(honest, changed, strict=True)
            ]
        )
        > 0.5
    )
    for one, other in zip(honest, changed, strict=True):
        np.testing.assert_allclose(np.exp(1j * one.action), np.exp(1j * other.action), atol=1e-3)
        assert one.info["estimated_index"] == other.info["estimated_index"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "floor"), [(SCENE, "periodic-sweep"), (SELECTION, "neighbour-search")]
)
def test_the_shipped_network_beats_the_plain_rival(env_id, floor):
    env = make(env_id, rays=beam_env.load_drives("validation").select(slice(0, 48, 3)))
    ours, theirs = agents.evaluate(["recurrent", floor], env, episodes=16, jobs=1).results
    assert ours["rate_share"] > theirs["rate_share"] and ours["estimator"] == "none"


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [SCENE, SELECTION, HANDSET])
def test_training_resumes_and_gives_a_file_that_plays(env_id, tmp_path, short_validation):
    sizes = {"site_beams": "4x2", "array": "4x2"} if env_id == HANDSET else {"array": "4x2"}
    env = make(env_id, rays=arriving_drives(), **sizes)
    train("recurrent", env, output=tmp_path, steps=1)
    path = train("recurrent", env, output=tmp_path, steps=2000, resume=True)
    (result,) = agents.evaluate(path, env, episodes=2, jobs=1).results
    assert result["names_data_beam"] and result["scheme_changes"] == {"estimator": "none"}
    with pytest.raises(ValueError, match="trained with"):
        agents.make(path, make(SCENE, **SMALL))


@pytest.mark.slow
def test_training_lowers_the_loss(tmp_path, short_validation):
    env = make(SELECTION, rays=few_drives(8, "train"))
    paths = [train("recurrent", env, output=tmp_path / str(n), steps=n) for n in (1, 20_000)]
    fresh, trained = agents.evaluate(paths, env, episodes=8, jobs=1).results
    assert trained["rate_share"] > fresh["rate_share"] + 0.2


def test_recurrent_v1_and_its_misuse(tmp_path):
    env = make(SCENE, **SMALL, estimator="none")
    agent = agents.make(DATA / "recurrent-v1.npz", env, temperature=0)
    observation = env.reset(seed=0)[0]
    expected = np.load(DATA / "recurrent-v1-action.npy")
    np.testing.assert_allclose(
        np.exp(1j * agent.act(observation)), np.exp(1j * expected), atol=1e-4
    )
    with pytest.warns(UserWarning, match="serve"):
        agent.act(observation)
    policy = load_policy(DATA / "recurrent-v1.npz")
    dataclasses.replace(policy, weights=policy.weights | {"gates": np.ones(3)}).save(
        tmp_path / "a.npz"
    )
    with pytest.raises(ValueError, match="do not fit"):
        agents.make(tmp_path / "a.npz", env)


@pytest.mark.slow
def test_the_tutorials_network_beats_the_periodic_sweep(tmp_path):
    page = (DATA.parents[1] / "docs/tutorials/own-network.md").read_text("utf-8")
    program = re.search(r"```py\n(.*?)```", page, re.DOTALL)[1]
    assert len(list(filter(None, program.splitlines()))) <= 50
    (tmp_path / "mine.py").write_text(program)
    subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, check=True)
    rows = Benchmark.load(tmp_path / "report/benchmark.json").tasks["drives"]["results"]
    rates = {row["agent"]: row["spectral_efficiency"] for row in rows}
    assert rates["My GRU"] > rates["periodic-sweep"]
