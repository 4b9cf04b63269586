"""`beam_env.export` and `beam-env export`, which give the true channels and beam powers of an env's
drives.
"""

from pathlib import Path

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
    make,
    passing_sweeps,
    random_drives,
)
from scipy.io import loadmat

import beam_env


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [(SCENE, {"array": "4x2", "assumed_array": "8x1"}), (SCENE, {"blockers": 9}), (HANDSET, {})],
)
def test_the_export_is_the_envs_truth(env_id, arguments):
    env = make(env_id, rays=arriving_drives(), estimator="none", **arguments)
    data = beam_env.export(env, seed=4)
    for drive in range(3):
        steps = episode(env, 4, lambda _: env.action_space.sample(), {"sequence": drive})
        power, best = (data[key][data["sequence"] == drive][1:] for key in ("power", "best"))
        assert column(steps, "true_index").tolist() == best.tolist()
        ratios = (power.max(1) + 1e-30) / (power[:, steps[0]["estimated_index"]] + 1e-30)
        expected = np.minimum(10 * np.log10(ratios), 60)
        np.testing.assert_allclose(column(steps, "gain_loss_db"), expected, atol=1e-4)


def test_measured_powers_go_as_far_as_they_can():
    sweeps = passing_sweeps()
    sweeps["power"][3, 0] = np.nan
    data = beam_env.export(make(SELECTION, powers=beam_env.load_powers(sweeps)))
    np.testing.assert_array_equal(data["power"], sweeps["power"])
    assert data["best"].tolist() == np.nanargmax(sweeps["power"], 1).tolist()
    assert "channel" not in data and "as measured" in str(data["units"])
    with pytest.raises(ValueError, match="no drives to export"):
        beam_env.export(make())


def test_the_command_writes_both_formats_with_their_credits(command):
    for name in ("a.npz", "a.mat"):
        assert command(f"export --rays validation --ray-site 96 --output {name}")[0] == 0
    archive, matlab = dict(np.load("a.npz")), loadmat("a.mat", squeeze_me=True)
    assert archive["split"] == "validation" and "OpenStreetMap" in matlab["credits"]
    for key, values in archive.items():
        np.testing.assert_array_equal(matlab[key], values)
    assert command("export --output a.csv")[0] == 2 and not Path("a.csv").exists()
    random_drives().save("own.npz")
    assert "overwrite" in command("export --rays own.npz --output own.npz")[2]


def test_export_v1_keeps_its_keys_and_meanings():
    stored = dict(np.load(DATA / "export-v1.npz"))
    now = beam_env.export(make(SCENE, rays=random_drives(), num_antennas=4, num_angles=8))
    assert (stored["format"], stored["version"]) == ("beam-env-export", 1)
    for key, values in stored.items():
        assert key in now and (values.dtype.kind == "U" or np.allclose(now[key], values))
