"""The price of a pilot: NR's number of channel uses, and the handset's optional charge."""

import numpy as np
import pytest
from helpers import HANDSET, arriving_drives, column, episode, make

import agents
from beam_env import Settings, nr_channel_uses

# TS 38.211, table 4.3.2-1: by the spacing in kHz, the slots of 14 symbols in a frame of 10 ms.
SLOTS_PER_FRAME = {15: 10, 30: 20, 60: 40, 120: 80, 240: 160, 480: 320, 960: 640}


@pytest.mark.parametrize(("spacing", "slots"), SLOTS_PER_FRAME.items())
def test_whole_frames_hold_the_symbols_of_the_standard(spacing, slots):
    for frames in range(1, 1001):
        assert nr_channel_uses(frames / 100, subcarrier_spacing_khz=spacing) == 14 * slots * frames


@pytest.mark.slow
@pytest.mark.parametrize("spacing", SLOTS_PER_FRAME)
def test_the_numerology_is_sionnas(spacing):
    carrier = pytest.importorskip("sionna.phy.nr").CarrierConfig(subcarrier_spacing=spacing)
    symbols = carrier.num_slots_per_frame * carrier.num_symbols_per_slot
    assert nr_channel_uses(carrier.frame_duration, subcarrier_spacing_khz=spacing) == symbols


def test_users_and_receive_beams_share_the_period():
    assert nr_channel_uses(0.16) == 17_920
    assert nr_channel_uses(0.16, 90) == 199
    assert nr_channel_uses(np.float32(0.16), np.int64(10), 8, 120.0) == 224
    assert type(nr_channel_uses(1, receive_beams=4)) is int


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"period_s": 160}, "in seconds"),
        ({"period_s": 0}, "period_s"),
        ({"period_s": float("nan")}, "period_s"),
        ({"period_s": None}, "period_s"),
        ({"users": 0}, "users must be a whole number"),
        ({"receive_beams": 1.5}, "receive_beams must be a whole number"),
        ({"subcarrier_spacing_khz": 120_000}, "one of 15, 30"),
        ({"subcarrier_spacing_khz": np.array([15, 30])}, "one of 15, 30"),
        ({"users": 5000, "receive_beams": 4}, "17,920 symbols.* takes 20,000"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        nr_channel_uses(**{"period_s": 0.16} | arguments)


@pytest.mark.parametrize(("channel_uses", "left"), [(200, 0.96), (10, 0.2), (5, 0)])
def test_the_handset_charges_its_probes_only_when_asked(channel_uses, left):
    free, priced = (
        episode(make(HANDSET, rays=arriving_drives(), **price), act=lambda _: np.arange(8) * 90)
        for price in ({}, {"channel_uses": channel_uses})
    )
    rates = column(free, "spectral_efficiency")
    assert rates.any()
    np.testing.assert_allclose(column(priced, "spectral_efficiency"), left * rates)
    for key in ("ideal_spectral_efficiency", "measurement", "reward"):
        np.testing.assert_array_equal(column(priced, key), column(free, key))


def test_a_free_handset_is_described_without_a_price():
    free = Settings.parse("handset", {"rays": arriving_drives()})
    priced = free.replace(channel_uses=200)
    assert "channel_uses" not in free.describe() and priced.describe()["channel_uses"] == 200
    assert priced.replace(channel_uses=None).describe() == free.describe()
    with pytest.raises(ValueError, match="channel_uses must be a whole number"):
        free.replace(channel_uses=0)
    with pytest.raises(ValueError, match="channel_uses must be a whole number"):
        make(channel_uses=None)


def test_the_handsets_overhead_follows_its_price():
    for price, overhead in ((None, 8 / 200), (32, 8 / 32)):
        env = make(HANDSET, rays=arriving_drives(), channel_uses=price)
        result = agents.evaluate("adaptive", env, episodes=3, jobs=1)["adaptive"]
        assert result["pilot_overhead"] == overhead
