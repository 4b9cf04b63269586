"""The weights of `hybrid` before training, with which it is a plain Bayes filter."""

import numpy as np

from agents.networks.hybrid.filter import CHANNELS, MEMORY, NUM_ORIGINS
from agents.networks.hybrid.grid import LEVELS_DB, BeliefGrid
from agents.networks.hybrid.pilots import Cover, Share
from beam_env.common.types import Array

_UPDATE_FEATURES = 14
_UPDATE_OUTPUTS = 5
_PILOT_FEATURES = 11
_SUMMARIES = 7
_PILOT_SUMMARIES = 4
FIRST_COVER = Cover(
    sharp=0.4, blurred=0.3, vague=0.0, level=0.0, log_width=0.0, edge=1.0, search_width=0.2
)
FIRST_SHARE = Share(
    tilt=0.0, offset=0.0, winding=0.0, slope=0.0, shift=0.0, search=-1.0, search_in_shadow=1.0
)
FIRST_ALTERNATION = Share(
    tilt=1.2, offset=0.0, winding=0.0, slope=0.9, shift=0.0, search=0.5, search_in_shadow=0.0
)


def _model(grid: BeliefGrid) -> dict[str, Array]:
    speeds = grid.speeds.astype(float)
    classes = np.arange(len(speeds))
    change_db = LEVELS_DB - LEVELS_DB[:, None]
    usual = np.minimum(LEVELS_DB, 0) / 15 - np.maximum(LEVELS_DB, 0) / 4
    same_path = np.log(np.exp(-np.abs(change_db) / 2.2) + 0.01)
    new_path = np.log(0.012 * np.exp(usual) + 0.05 * np.exp(-np.abs(change_db) / 3))
    rows = np.arange(grid.shape[0])
    climb = -np.abs(rows[:, None] - rows) * (2.5 - 1.5 * abs(speeds) / speeds.max())[:, None, None]
    return {
        "first_speeds": -((classes / classes.mean() - 1) ** 2) * 2.5,
        "first_levels": usual,
        "jitter": np.log(0.35 + 0.09 * np.abs(speeds)),
        "speed_changes": -2.5 * np.log1p((classes[:, None] - classes) ** 2 / 1.3),
        "climb": climb,
        "level_changes": np.hstack([same_path, new_path]),
        "new_speeds": -((classes / classes.mean() - 1) ** 2) * 3.5,
        "inheritance": np.array([0.0, -0.5, -1.5]),  # a new speed: fresh, the old, its opposite
        "origins": np.zeros((len(LEVELS_DB), NUM_ORIGINS)),
        "steadiness": np.full(len(LEVELS_DB), 1.7),
        "multipath": np.log(np.outer([0.1, 0.03], np.ones(len(LEVELS_DB)))),
    }


def initial_parts(grid: BeliefGrid, num_pilots: int, seed: int = 0) -> dict[str, dict[str, Array]]:
    """The filter's model, its corrections and the pilots. Every last layer starts at zero."""
    rng = np.random.default_rng(seed)
    num_levels = len(LEVELS_DB)
    summaries = CHANNELS + num_levels + _SUMMARIES

    def layer(outputs: int, inputs: int) -> Array:
        return rng.normal(size=(outputs, inputs)) / inputs**0.5

    sides = np.linspace(-1, 1, num_pilots) if num_pilots > 1 else np.ones(1)
    shares = [np.outer(FIRST_SHARE, np.ones(num_pilots)), np.outer(FIRST_ALTERNATION, sides)]
    controls = np.concatenate([FIRST_COVER, np.ravel(shares)])
    corrections = {
        "update_input": layer(CHANNELS, _UPDATE_FEATURES),
        "update_context": layer(2 * CHANNELS, MEMORY + _SUMMARIES + 1) / 2,
        "update_hidden": layer(CHANNELS, CHANNELS),
        "update_output": np.zeros((_UPDATE_OUTPUTS, CHANNELS)),
        "memory": layer(2 * MEMORY, MEMORY + summaries + 1),
        "transition": np.zeros((num_levels * (2 + NUM_ORIGINS) + len(grid.speeds), MEMORY)),
        "data_sharpness": np.array([1.0]),
    }
    pilots = {
        "pilot_input": layer(CHANNELS, _PILOT_FEATURES),
        "pilot_summary": layer(MEMORY, MEMORY + CHANNELS + _PILOT_SUMMARIES + 1),
        "pilot_context": layer(CHANNELS, MEMORY) / 2,
        "pilot_hidden": layer(CHANNELS, CHANNELS),
        "pilot_output": np.zeros((1 + 2 * num_pilots, CHANNELS)),
        "controls": controls,
        "controls_context": np.zeros((controls.size, MEMORY)),
    }
    parts = {"model": _model(grid), "corrections": corrections, "pilots": pilots}
    return {
        part: {name: values.astype(np.float32) for name, values in own.items()}
        for part, own in parts.items()
    }


def initial_weights(grid: BeliefGrid, num_pilots: int, seed: int = 0) -> dict[str, Array]:
    parts = initial_parts(grid, num_pilots, seed).values()
    return {name: values for own in parts for name, values in own.items()}
