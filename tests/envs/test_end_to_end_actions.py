"""The `Box` and `Discrete` actions of the end-to-end envs, each of which stands for a full one."""

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from helpers import HANDSET, SCENE, SELECTION, arriving_drives, make

import agents
import beam_env
from beam_env.wrappers import END_TO_END_IDS, PlainEnv, make_action_form, make_view

IDS = list(END_TO_END_IDS)
FORMS = ["box", "discrete"]
FAST = "EndToEnd/Fast-v0"


def small(env_id):
    """Arguments for short episodes of unequal length."""
    return {"rays": arriving_drives()} if "rays" in END_TO_END_IDS[env_id] else {"num_ttis": 5}


def form_of(env, action):
    return make_action_form(action, make_view(env.unwrapped.settings))


@pytest.mark.parametrize("action", FORMS)
@pytest.mark.parametrize("env_id", IDS)
def test_a_form_passes_the_checker_and_survives_its_spec(env_id, action):
    env = gymnasium.make(env_id, action=action, **small(env_id))
    check_env(env, skip_render_check=True)
    assert gymnasium.make(EnvSpec.from_json(env.spec.to_json())).action_space == env.action_space
    assert PlainEnv(env).action_space == env.action_space


@pytest.mark.parametrize("action", FORMS)
@pytest.mark.parametrize("env_id", IDS)
def test_a_batch_plays_as_single_envs_do_with_the_full_actions(env_id, action):
    arguments = small(env_id)
    batch = gymnasium.make_vec(env_id, 3, action=action, **arguments)
    full = gymnasium.make_vec(env_id, 3, "sync", **arguments)
    form = form_of(batch, action)
    batch.action_space.seed(0)
    batch.reset(seed=5)
    full.reset(seed=5)
    for _ in range(10):
        actions = batch.action_space.sample()
        ours, theirs = batch.step(actions), full.step(form.full(actions))
        for own, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(own, other, atol=1e-4)


@pytest.mark.parametrize(
    ("env_id", "sizes"),
    list(zip(IDS, [(17, 4), (17, 4), (63, 4), (9, 28), (13, 19), (6, 7, 6)], strict=True)),
)
def test_both_forms_offer_the_same_distinct_actions(env_id, sizes):
    env = gymnasium.make(env_id, **small(env_id))
    box, discrete = form_of(env, "box"), form_of(env, "discrete")
    assert box.sizes == sizes
    full = discrete.full(np.arange(discrete.space.n))
    assert len(np.unique(full, axis=0)) == np.prod(sizes)
    assert ((full >= 0) & (full < env.action_space.nvec)).all()
    boxes = np.stack([box.action_of(picks) for picks in np.ndindex(sizes)])
    np.testing.assert_array_equal(box.full(boxes), full)


def test_the_actions_mean_what_the_manual_says():
    env = gymnasium.make(FAST)
    # A move of 3 beams is number 35, and aims of -1 and 1 are numbers 7 and 9.
    assert form_of(env, "discrete").full(np.array(4 * 11 + 2)).tolist() == [[35, 7, 2, 9, 2]]
    ends = form_of(env, "box").full(np.array([[0, -0.51], [-1, -0.49], [1, 1], [1e300, -7]]))
    assert ends[:, [0, 2]].tolist() == [[32, 0], [24, 1], [40, 3], [40, 0]]


@pytest.mark.parametrize("env_id", ["EndToEnd/Selection-v0", "EndToEnd/Handset-v0"])
def test_the_layouts_of_probes_reach_every_move(env_id):
    view = make_view(gymnasium.make(env_id, **small(env_id)).unwrapped.settings)
    layouts = view.menu().layouts
    assert not view.moves.steps[layouts[:, 0]].any()
    assert len(np.unique(layouts)) == len(view.moves)


@pytest.mark.parametrize("action", FORMS)
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SCENE, {"array": "4x4", "num_beams": 3, "position_error_m": None}),
        (SCENE, {"array": "4x4", "num_beams": 6, "variable_pilots": True}),
        (SELECTION, {"num_beams": 1}),
        (SELECTION, {"num_antennas": 4, "num_angles": 4, "num_beams": 4}),
        (HANDSET, {"num_beams": 6, "variable_pilots": True}),
    ],
)
def test_other_envs_convert_and_random_plays_their_form(env_id, arguments, action):
    env = beam_env.make_end_to_end(make(env_id, rays=arriving_drives(), **arguments), action=action)
    agent = agents.make("random", env, seed=0)
    for seed in range(4):
        seen, truncated = env.reset(seed=seed)[0], False
        while not truncated:
            chosen = agent.act(seen)
            assert chosen in env.action_space
            seen, _, _, truncated, _ = env.step(chosen)


@pytest.mark.parametrize(
    ("action", "bad", "message"),
    [
        ("discrete", 68, "from 0 to under 68"),
        ("discrete", 1.5, "whole number"),
        ("discrete", [1, 2], "shape"),
        ("box", [0, np.nan], "finite"),
        ("box", [32, 7, 2, 9, 2], r"shape \(2,\)"),
    ],
)
def test_a_bad_action_is_refused(action, bad, message):
    env = gymnasium.make(FAST, action=action)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(bad)


def test_an_unknown_form_is_refused():
    with pytest.raises(ValueError, match="discrete"):
        gymnasium.make(FAST, action="Discret")


def test_an_agent_with_another_form_is_refused():
    """Here both forms have three entries, so the env could not tell."""
    with pytest.raises(ValueError, match="Make the env with action='multi-discrete'"):
        agents.make("end-to-end-ppo", gymnasium.make("EndToEnd/Priced-v0", action="box"))
