"""Tests the fitting of the trackers' models to drives, to one site and to measured powers."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SCENE, make, passing_sweeps

import agents
import beam_env
from beam_env.fitting.search import perturbation_search


def street(seed, count):
    """Return drives along a street. Midway, a weak ray from the side replaces the LOS ray."""
    rng, parts = np.random.default_rng(seed), []
    for _ in range(count):
        along = np.linspace(-0.5, 0.5, rng.integers(25, 35))[:: rng.choice([-1, 1])]
        is_shadowed = np.abs(along) < 0.15
        gain = np.where(is_shadowed, 0.06, 1) * np.exp(2j * np.pi * rng.random(len(along)))
        parts.append((gain, np.where(is_shadowed, 0.9, along)))
    gain, azimuth = (np.concatenate(each)[:, None] for each in zip(*parts, strict=True))
    sequence = np.repeat(np.arange(count), [len(part[0]) for part in parts])
    arrays = {
        "gain": gain,
        "azimuth_t": azimuth,
        "zenith_t": np.full(gain.shape, np.pi / 2),
        "sequence": sequence,
    }
    return beam_env.Drives.from_arrays(
        arrays | {"facing_azimuth": np.zeros(len(gain)), "bs_position": np.zeros((len(gain), 3))}
    )


def test_the_search_finds_a_noisy_optimum():
    def cost(model, number):
        return np.log(model.speed / 4) ** 2 + np.random.default_rng(int(1e6 * model.drag)).normal(
            0, 0.1
        )

    assert 2.5 < perturbation_search(beam_env.DriveModel(), cost, 150, 0, print).speed < 6


def test_knowing_the_site_lowers_the_loss_on_other_drives(command):
    street(0, 24).save("train.npz")
    assert command("fit train.npz --kind site --rounds 1 --output site.npz")[0] == 0
    losses = [
        agents.evaluate(
            "neural-loss", make(SCENE, rays=street(1, 12), tracker_model=model), episodes=12, jobs=1
        ).results[0]["gain_loss_db"]
        for model in (None, "site.npz")
    ]
    assert losses[1] < 0.5 * losses[0]
    with pytest.raises(ValueError, match="pass another"):
        make(SCENE, tracker_model="site.npz")
    with pytest.raises(ValueError, match="another array"):
        make(SCENE, rays=street(1, 2), array="8x4", tracker_model="site.npz")
    assert "several sites" in command("fit munich --kind site")[2]


def test_a_fit_to_drives_never_ends_worse_on_those_held_back(command):
    street(0, 8).save("train.npz")
    code, output, _ = command("fit train.npz --kind drives --rounds 3 --output tuned.npz")
    assert code == 0 and "2 drives that were held back" in output
    assert make(SCENE, tracker_model="tuned.npz").reset(seed=0)[0].shape == (11, 256)


def test_a_fit_to_powers_reports_and_draws(command):
    np.savez("train.npz", **passing_sweeps())
    code, output, _ = command("fit train.npz --kind powers --output model.npz")
    assert code == 0 and "On 2 drives that were held back" in output and Path("model.png").exists()
    model = beam_env.load_power_model("model.npz")
    assert (
        np.abs(model.templates.argmax(1) - np.arange(48) % 24)[[*range(3, 21), *range(27, 45)]] <= 1
    ).all()
    assert (model.transitions[10, :24].argmax(), model.transitions[34, 24:].argmax()) == (9, 11)
    assert "overwrite" in command("fit train.npz --kind powers --output train.npz")[2]
