"""The shipped learning curves, as `agents.learning_curves` gives them."""

import pytest

import agents
from agents.networks.shipped import END_TO_END_SEEDS
from beam_env.wrappers import END_TO_END_IDS


@pytest.mark.parametrize("env_id", END_TO_END_IDS)
def test_every_id_has_a_curve_for_each_training_seed(env_id):
    curves = agents.learning_curves(f"beam_env:{env_id}")
    assert {name: len(curve["seeds"]) for name, curve in curves.items()} == END_TO_END_SEEDS
    for curve in curves.values():
        assert curve["seeds"].shape[1:] == curve["steps"].shape
        gains = curve["seeds"][:, -1] - curve["seeds"][:, 0]
        assert (gains < 0 if curve["measure"] == "tep" else gains > 0).all()


def test_another_id_is_refused():
    with pytest.raises(ValueError, match="EndToEnd/Narrow-v0"):
        agents.learning_curves("Narrow-v0")
