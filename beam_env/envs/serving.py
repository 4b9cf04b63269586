"""Scoring a TTI again, with data beams that an agent names in place of the tracker's."""

from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.jit import Array
from beam_env.envs.simulation import Simulation


def checked_beams(beams: Any, shape: tuple[int, ...], num_codewords: int) -> Array:
    rule = f"The data beam must be a whole number from 0 to {num_codewords - 1}"
    values = np.asarray(beams)
    if values.dtype.kind not in "fiu":
        raise ValueError(f"{rule}, got {beams!r}")
    if not shape and values.size == 1:
        values = values.reshape(())
    values = checks.shaped("The data beam", values, shape)
    is_valid = (values >= 0) & (values < num_codewords) & (values == np.rint(values))
    if not is_valid.all():
        raise ValueError(f"{rule}, got {values[~is_valid][0]:g}")
    return values.astype(np.int64)


class KeptTruth:
    """The last truth of rows that start a new episode in the same step."""

    def __init__(self, simulation: Simulation, rows: Array) -> None:
        self._rows = rows
        self._kept = [array[rows] for array in simulation.links.truth_arrays()]

    def swap(self, simulation: Simulation) -> None:
        """Put it in place of the present truth; a second call undoes that."""
        arrays = simulation.links.truth_arrays()
        present = [array[self._rows] for array in arrays]
        for array, kept in zip(arrays, self._kept, strict=True):
            array[self._rows] = kept
        self._kept = present


def score(simulation: Simulation, rows: Array, beams: Array) -> tuple[Array, dict[str, Array]]:
    """Every env's reward and changed entries of `info`, if `rows` use these data beams.

    The tracker learns nothing of it, so later TTIs do not depend on the beams.
    """
    own_estimate = simulation.estimate
    simulation.estimate = beams.reshape(own_estimate.shape)
    try:
        simulation.send_data_again(rows, simulation.estimate)
        info = simulation.info(after_reset=False)
        keys = ("estimated_index", *simulation.links.quality_keys)
        return simulation.family.reward(simulation), {key: info[key].copy() for key in keys}
    finally:
        simulation.estimate = own_estimate
