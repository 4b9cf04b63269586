"""The drive tracker's arrays, and the choice of the cells that it works on."""

from typing import NamedTuple

from beam_env.common.jit import Array, inline


class State(NamedTuple):
    # (rows, levels + 1, cells): the prior over level and angle, then the recent angles.
    priors: Array
    cells: Array  # (rows, max_live), the cells in which the prior is not zero
    counts: Array  # (rows,), how many
    joint: Array  # (rows, levels + 1, max_live), the posterior and recent angles in those cells
    # (rows, cells, 4): mean speed upwards and across, in cells per TTI, then their variances.
    velocity: Array
    recall: Array  # (rows,), the total weight of the recent angles, which are shown normalised
    posterior: Array  # (rows, 1, num_codewords)
    estimate: Array  # (rows, 1)


@inline
def thin(weights: Array, cells: Array, offset: float) -> int:
    """Keep the heavy cells, and an even sample of the light ones that stands for them all.

    Fills in `cells`, overwrites each weight by its cell's factor, and returns the count.
    offset: uniform on [0, 1). The factors have mean 1, so the belief stays unbiased.
    """
    room, threshold = len(cells), 0.0
    for _ in range(8 if len(weights) > room else 0):
        heavy, light = 0, 0.0
        for weight in weights:
            is_heavy = threshold > 0 and weight >= threshold
            heavy, light = heavy + is_heavy, light + (0.0 if is_heavy else weight)
        threshold = light / max(room - 1 - heavy, 1)
    count = 0
    for cell in range(len(weights)):
        chance = weights[cell] / threshold if weights[cell] < threshold else 1.0
        offset += chance
        weights[cell] = 0.0
        if offset >= 1 and count < room:
            offset, weights[cell], cells[count] = offset - 1, 1 / chance, cell
            count += 1
    return count
