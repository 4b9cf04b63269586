"""The data beam's SNR, and the rate models that turn it into a rate."""

import json

import gymnasium
import numpy as np
import pytest
from helpers import (
    DATA,
    HANDSET,
    PATHS,
    SCENE,
    SELECTION,
    SINGLE,
    USERS,
    arriving_drives,
    column,
    episode,
    make,
    passing_sweeps,
)

import beam_env
from beam_env import Settings
from beam_env.channels.rates import MCS_FILE, best_mcs, rate_at
from beam_env.envs import IdleArgumentWarning

DRIVES = arriving_drives(lengths=(30,))
ENVS = [
    (SINGLE, {"snr_db": -3.0, "rician_k": 1.0, "initial_pilots": 8}),
    (PATHS, {"snr_db": 0.0}),
    (USERS, {"snr_db": [-10.0, 5.0]}),
    (SCENE, {"rays": DRIVES, "snr_db": 0.0, "estimator": "map"}),
    (SELECTION, {"rays": DRIVES, "snr_db": 0.0, "estimator": "strongest"}),
    (HANDSET, {"rays": DRIVES, "channel_uses": 200}),
]
# Bits per symbol times the code rate, for schemes 2 to 27 of TS 38.214, table 5.1.3.1-2.
CODE_RATES = {
    2: (308, 449, 602),
    4: (378, 434, 490, 553, 616, 658),
    6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
    8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
}
EFFICIENCIES = np.array([bits * rate / 1024 for bits, own in CODE_RATES.items() for rate in own])


def literal_goodput(snr_db):
    """Read the shipped table at the entry nearest to each SNR."""
    table = json.loads(MCS_FILE.read_text())
    grid = table["first_snr_db"] + table["step_db"] * np.arange(len(table["goodput"]))
    return np.array(table["goodput"])[np.abs(snr_db[..., None] - grid).argmin(-1)]


def literal_rate(env_id, model, snr_db):
    if model == "mcs":
        return literal_goodput(snr_db)
    if env_id == HANDSET:
        return np.minimum(np.log2(1 + 10 ** (snr_db / 10) / 2), 7.4) * (snr_db >= -7)
    return np.log2(1 + 10 ** (snr_db / 10))


@pytest.mark.parametrize("model", ["shannon", "mcs"])
@pytest.mark.parametrize(("env_id", "arguments"), ENVS)
def test_every_rate_follows_from_the_snr(env_id, arguments, model):
    env = make(env_id, rate_model=model, **arguments)
    env.action_space.seed(0)
    steps = episode(env, act=lambda _: env.action_space.sample())
    snr_db, loss_db = column(steps, "snr_db"), column(steps, "gain_loss_db")
    rates = literal_rate(env_id, model, snr_db)
    assert len(np.unique(rates)) > 1
    left = 1 - column(steps, "num_pilots") / 200
    np.testing.assert_allclose(column(steps, "spectral_efficiency"), left * rates, atol=1e-8)
    is_exact = (loss_db < 60) & (snr_db > -100)
    ideal = literal_rate(env_id, model, snr_db + loss_db)[is_exact]
    np.testing.assert_allclose(column(steps, "ideal_spectral_efficiency")[is_exact], ideal)

    settings = env.unwrapped.settings
    powers = 10 ** (snr_db / 10) / settings.snrs[0]
    valued = settings.family.links.rates(settings.link_options(), powers)
    np.testing.assert_allclose(valued, rates, atol=1e-8)


@pytest.mark.parametrize(("env_id", "arguments"), ENVS[3:])
def test_the_snr_of_any_served_beam_is_that_of_the_export(env_id, arguments):
    still = {"blockers": 0, "orientations": np.zeros(30)} if env_id == HANDSET else {}
    env = make(env_id, **arguments | still)
    powers = beam_env.export(env)["power"]  # which are SNRs, since `snr_db` is 0
    env.reset(seed=0)
    for true in powers[1:6]:
        info = env.step(env.action_space.sample())[4]
        served = [env.unwrapped.serve(beam)[1]["snr_db"] for beam in range(0, len(true), 7)]
        expected = 10 * np.log10(np.maximum(true, 1e-10))
        np.testing.assert_allclose(served, expected[::7], atol=0.01)
        assert info["snr_db"] == pytest.approx(expected[info["estimated_index"]], abs=0.01)


@pytest.mark.parametrize("model", ["shannon", "mcs"])
@pytest.mark.parametrize("env_id", [SCENE, SELECTION, HANDSET])
def test_without_a_ray_the_snr_is_finite(env_id, model):
    gain = DRIVES.gain.copy()
    gain[2] = 0
    drives = arriving_drives(lengths=(30,), gain=gain)
    env = make(env_id, rays=drives, rate_model=model, estimator="told-best")
    silent = episode(env, act=lambda _: env.action_space.sample())[1]
    assert (silent["true_index"], silent["snr_db"], silent["spectral_efficiency"]) == (-1, -100, 0)


def test_a_vector_env_gives_each_user_its_snr():
    envs = gymnasium.make_vec(USERS, 3, snr_db=[0.0, 7.0], estimator="told-best", rate_model="mcs")
    alone = make(USERS, snr_db=[0.0, 7.0], estimator="told-best", rate_model="mcs")
    envs.reset(seed=4), alone.reset(seed=5)
    infos, info = (
        envs.step(envs.action_space.sample())[4],
        alone.step(alone.action_space.sample())[4],
    )
    for key in ("snr_db", "spectral_efficiency"):
        np.testing.assert_array_equal(infos[key][1], info[key])


def test_measured_powers_have_no_snr():
    with pytest.warns(IdleArgumentWarning, match="rate_model has no effect"):
        env = make(SELECTION, powers=passing_sweeps(), estimator="strongest", rate_model="mcs")
    env.reset(seed=0)
    assert "snr_db" not in env.step(env.action_space.sample())[4]


def test_the_rate_model_changes_no_oracles_choice():
    """At this SNR, many beams reach the highest goodput."""
    arguments = {"rays": DRIVES, "snr_db": 60.0, "estimator": "told-past"}
    played = [episode(make(SCENE, rate_model=model, **arguments)) for model in ("shannon", "mcs")]
    np.testing.assert_array_equal(*(column(steps, "snr_db") for steps in played))


def test_goodput_rises_to_the_standards_rates_and_stays_under_capacity():
    snrs = np.append(0, 10 ** (np.arange(-120, 120, 0.02) / 10))
    goodputs = rate_at(best_mcs(), snrs)
    assert (np.diff(goodputs) >= 0).all() and (goodputs <= np.log2(1 + snrs)).all()
    np.testing.assert_array_equal(goodputs > 0, snrs >= best_mcs().min_snr)
    levels, widths = np.unique(goodputs[goodputs > 0], return_counts=True)
    flat = levels[widths > 20]  # those that last over 0.4 dB, where no block is lost
    assert len(flat) >= 8
    assert np.abs(flat[:, None] / EFFICIENCIES - 1).min(1).max() < 0.002


def test_rates_keep_single_precision():
    settings = Settings(rate_model="mcs")
    rates = settings.family.links.rates(settings.link_options(), np.ones((2, 3), np.float32))
    assert (rates.dtype, rates.shape) == (np.float32, (2, 3))


def test_a_table_of_version_1_is_read_and_a_later_one_refused(tmp_path):
    assert rate_at(best_mcs(DATA / "mcs-v1.json"), 1.5**2) == pytest.approx(1.3, abs=0.1)
    later = json.loads((DATA / "mcs-v1.json").read_text()) | {"version": 2}
    (tmp_path / "mcs.json").write_text(json.dumps(later))
    with pytest.raises(ValueError, match="Upgrade"):
        best_mcs(tmp_path / "mcs.json")


@pytest.mark.slow
def test_the_shipped_table_is_what_its_script_makes():
    pytest.importorskip("sionna.sys")
    import make_mcs_table

    shipped, made = json.loads(MCS_FILE.read_text()), make_mcs_table.table()
    np.testing.assert_allclose(shipped["goodput"], made["goodput"], atol=2e-4)
    assert (shipped["first_snr_db"], shipped["step_db"]) == (made["first_snr_db"], made["step_db"])


def is_flat(goodputs, snrs_db):
    """Where a curve is away from its steps: it rises by under 1% within 0.25 dB to each side."""
    below, above = (np.interp(snrs_db + db, snrs_db, goodputs) for db in (-0.25, 0.25))
    return above - below < 0.01 * goodputs


@pytest.mark.slow
def test_goodput_agrees_with_sionnas_link_abstraction():
    """Sionna also rounds a transport block's size, adds checksums, and loses it whole."""
    sionna_sys = pytest.importorskip("sionna.sys")
    import make_mcs_table
    import torch
    from sionna.phy.nr.utils import MCSDecoderNR, TransportBlockNR

    abstraction = sionna_sys.PHYAbstraction(load_bler_tables_from=str(make_mcs_table.CURVES))
    snrs_db = np.arange(-8, 35, 0.037)
    schemes, snrs = torch.broadcast_tensors(
        torch.arange(2, 28, dtype=torch.int32)[:, None], torch.tensor(10 ** (snrs_db / 10)).float()
    )
    bits, code_rate = MCSDecoderNR()(schemes, 2, 1)
    ours = rate_at(best_mcs(), 10 ** (snrs_db / 10))
    is_rising = (snrs_db > 0) & (snrs_db < 25)
    # The last is a whole slot at 100 MHz: 66 resource blocks of 12 subcarriers, by 12 symbols.
    for elements in (1000, 3000, 9504):
        allocated = torch.full_like(schemes, elements)
        block_bits = TransportBlockNR().transport_block_size(bits, code_rate, bits * allocated)[0]
        lost = abstraction(
            schemes, sinr_eff=snrs, num_allocated_re=allocated, mcs_table_index=2, mcs_category=1
        )[3]
        theirs = (block_bits * (1 - lost) / elements).amax(0).numpy()
        chosen = is_flat(ours, snrs_db) & is_flat(theirs, snrs_db)
        assert chosen[is_rising].sum() > 100
        np.testing.assert_allclose(ours[chosen], theirs[chosen], rtol=0.03)
        errors = np.abs(ours[is_rising] / theirs[is_rising] - 1)
        assert errors.mean() < 0.03 and theirs[ours == 0].max() < 0.01
        print(
            f"{elements} elements: {np.abs(ours[chosen] / theirs[chosen] - 1).max():.1%} at most "
            f"where flat. From 0 to 25 dB, {errors.mean():.1%} on average and "
            f"{errors.max():.0%} at most"
        )
