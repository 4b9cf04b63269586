"""Tests that `Settings` built directly are checked and stored in the same way as an env's."""

import dataclasses

import pytest
from helpers import SCENE, few_drives, make

from beam_env import Settings


@pytest.mark.parametrize(
    "arguments",
    [
        {"beta": -0.1},
        {"snr_db": float("nan")},
        {"num_antennas": 0},
        {"num_beams": 2.5},
        {"boundary": "bounce"},
        {"estimator": "guess"},
        {"observations": "truth"},
        {"sigma": 40},
        {"estimator": "template"},
    ],
)
def test_settings_refuse_in_the_words_of_the_env(arguments):
    with pytest.raises(ValueError) as by_env:
        make(**arguments)
    with pytest.raises(ValueError) as directly:
        Settings(**arguments)
    assert str(directly.value) == str(by_env.value)


def test_an_unknown_kind_and_another_kinds_value_are_refused():
    with pytest.raises(ValueError, match="Did you mean 'scene'"):
        Settings(kind="scen")
    with pytest.raises(ValueError, match="num_paths must be"):
        Settings(num_paths=0)


def test_a_changed_copy_checks_its_values():
    with pytest.raises(ValueError, match="beta must be"):
        dataclasses.replace(Settings(), beta=2)


def test_settings_hold_what_the_env_holds():
    arguments = {"snr_db": 5, "observations": "measurement, belief"}
    assert Settings(**arguments) == make(**arguments).unwrapped.settings
    strided = make(SCENE, rays=few_drives(), ray_stride=2).unwrapped.settings
    direct = Settings(kind="scene", **strided.arguments())
    for settings in (direct, dataclasses.replace(direct, snr_db=0.0)):
        assert settings.rays.bounds.tolist() == strided.rays.bounds.tolist()


def test_sizes_alone_need_no_room_for_the_default_walk():
    settings = Settings(num_antennas=2, num_angles=4)
    assert settings.data_beams().shape == (2, 4) and settings.sigma == Settings().sigma
