"""All weights of the `hybrid` agent, with the values from which training starts.

With these values the networks correct nothing, so the agent is a plain Bayes filter that already
tracks. The numbers of the filter's model are only starting points, and training changes them all. A
point is a direction, and a level is a path's power; see `grid.py`.

`CoverControls` shape the power pattern of all pilots together, and `PilotControls` each pilot's
part of it. `pilots.py` explains their fields. The memory is the state of the filter's recurrent
unit.
"""

import numpy as np

from agents.networks.hybrid.filter import CHANNELS, MEMORY, NUM_ORIGINS
from agents.networks.hybrid.grid import LEVELS_DB, BeliefGrid
from agents.networks.hybrid.pilots import CoverControls, PilotControls
from beam_env.common.types import Array

# The sizes of the filter's network, as `Filter._features` and `Corrections` fix them.
_UPDATE_FEATURES = 14  # inputs at each point
_SUMMARIES = 7  # inputs that describe the whole grid, beside a constant
_UPDATE_OUTPUTS = 5
# The same two kinds of input for the pilots' network, as `pilots.design` fixes them.
_PILOT_FEATURES = 11
_PILOT_SUMMARIES = 4

# The first controls of the pilots' design. A pilot's controls are a steady part, plus a part whose
# sign alternates from one time slot to the next.
_FIRST_COVER = CoverControls(
    sharp=0.4, blurred=0.3, vague=0.0, level=0.0, log_width=0.0, edge=1.0, search_width=0.2
)
_FIRST_STEADY = PilotControls(
    tilt=0.0, offset=0.0, winding=0.0, slope=0.0, shift=0.0, search=-1.0, search_in_shadow=1.0
)
_FIRST_ALTERNATING = PilotControls(
    tilt=1.2, offset=0.0, winding=0.0, slope=0.9, shift=0.0, search=0.5, search_in_shadow=0.0
)


def _model(grid: BeliefGrid) -> dict[str, Array]:
    """The filter's model of motion and measurement. Probabilities are stored as logits."""
    speeds = grid.speeds.astype(float)
    speed_index = np.arange(len(speeds))
    signed_speed = speed_index / speed_index.mean() - 1  # from −1 to 1
    change_db = LEVELS_DB - LEVELS_DB[:, None]  # (old level, new level)
    usual_levels = np.minimum(LEVELS_DB, 0) / 15 - np.maximum(LEVELS_DB, 0) / 4  # peaks at 0 dB
    same_path = np.log(np.exp(-np.abs(change_db) / 2.2) + 0.01)
    new_path = np.log(0.012 * np.exp(usual_levels) + 0.05 * np.exp(-np.abs(change_db) / 3))
    rows = np.arange(grid.shape[0])
    climb = -np.abs(rows[:, None] - rows) * (2.5 - 1.5 * abs(speeds) / speeds.max())[:, None, None]
    return {
        # The speed and the level at the start of an episode.
        "first_speeds": -(signed_speed**2) * 2.5,
        "first_levels": usual_levels,
        # For each speed, the log of the scale of the random error in a move, in columns.
        "jitter": np.log(0.35 + 0.09 * np.abs(speeds)),
        # The transitions (old speed, new speed).
        "speed_changes": -2.5 * np.log1p((speed_index[:, None] - speed_index) ** 2 / 1.3),
        # The transitions between elevations, (speeds, rows, rows). A fast path makes more.
        "climb": climb,
        # For each old level, the next levels of the same path, and then those of a new path.
        "level_changes": np.hstack([same_path, new_path]),
        # The speed of a new path, if it is drawn afresh.
        "new_speeds": -(signed_speed**2) * 3.5,
        # Whether a new path's speed is drawn afresh, is the old path's, or is its opposite.
        "inheritance": np.array([0.0, -0.5, -1.5]),
        # For each level of a new path, where it appears.
        "origins": np.zeros((len(LEVELS_DB), NUM_ORIGINS)),
        # For each level, the log of the Rician factor K.
        "steadiness": np.full(len(LEVELS_DB), 1.7),
        # The log power of other rays relative to the path: from anywhere, and from recent points.
        "multipath": np.log(np.outer([0.1, 0.03], np.ones(len(LEVELS_DB)))),
    }


def initial_groups(grid: BeliefGrid, num_pilots: int, seed: int = 0) -> dict[str, dict[str, Array]]:
    """The initial weights, in three groups that train at different rates.

    The last layer of each network starts at zero, and the other layers at random.

    Args:
        grid: The filter's directions and speeds.
        num_pilots: The number of pilots in a time slot.
        seed: The seed of the random layers.

    Returns:
        The arrays by name, for each of the groups "model" (the filter's probabilities),
        "corrections" (the filter's networks) and "pilots" (the network of the pilots' design).
    """
    rng = np.random.default_rng(seed)
    num_levels = len(LEVELS_DB)
    memory_inputs = CHANNELS + num_levels + _SUMMARIES  # as in `Filter._remember`

    def layer(outputs: int, inputs: int) -> Array:
        return rng.normal(size=(outputs, inputs)) / inputs**0.5

    # The pilots start out spread from the left to the right of their joint pattern.
    sides = np.linspace(-1, 1, num_pilots) if num_pilots > 1 else np.ones(1)
    per_pilot = [np.outer(_FIRST_STEADY, np.ones(num_pilots)), np.outer(_FIRST_ALTERNATING, sides)]
    controls = np.concatenate([_FIRST_COVER, np.ravel(per_pilot)])
    corrections = {
        # The network that corrects the posterior: its first layer, the biases that the memory and
        # the summaries give both hidden layers, its second layer, and its last.
        "update_input": layer(CHANNELS, _UPDATE_FEATURES),
        "update_context": layer(2 * CHANNELS, MEMORY + _SUMMARIES + 1) / 2,
        "update_hidden": layer(CHANNELS, CHANNELS),
        "update_output": np.zeros((_UPDATE_OUTPUTS, CHANNELS)),
        # The recurrent unit's outputs are its gate and its candidate state.
        "memory": layer(2 * MEMORY, MEMORY + memory_inputs + 1),
        # The memory adjusts the next level of the same path and of a new path, a new path's origin
        # at each level, and its speed.
        "transition": np.zeros((num_levels * (2 + NUM_ORIGINS) + len(grid.speeds), MEMORY)),
        # A factor on the logits of the data beam, which is the beam that serves the user.
        "data_sharpness": np.array([1.0]),
    }
    pilots = {
        # The first layer at each point, a layer that sums up the whole grid, the bias that this
        # summary gives the second layer, and that second layer.
        "pilot_input": layer(CHANNELS, _PILOT_FEATURES),
        "pilot_summary": layer(MEMORY, MEMORY + CHANNELS + _PILOT_SUMMARIES + 1),
        "pilot_context": layer(CHANNELS, MEMORY) / 2,
        "pilot_hidden": layer(CHANNELS, CHANNELS),
        # One output corrects the joint pattern, and two each pilot's power and phase.
        "pilot_output": np.zeros((1 + 2 * num_pilots, CHANNELS)),
        # All `CoverControls` and `PilotControls` in a row, and the summary's correction to them.
        "controls": controls,
        "controls_context": np.zeros((controls.size, MEMORY)),
    }
    groups = {"model": _model(grid), "corrections": corrections, "pilots": pilots}
    return {
        group: {name: values.astype(np.float32) for name, values in weights.items()}
        for group, weights in groups.items()
    }


def initial_weights(grid: BeliefGrid, num_pilots: int, seed: int = 0) -> dict[str, Array]:
    """The weights of `initial_groups`, in one dictionary by name."""
    groups = initial_groups(grid, num_pilots, seed).values()
    return {name: values for weights in groups for name, values in weights.items()}
