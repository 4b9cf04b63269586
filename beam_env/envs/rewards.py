"""The envs' own rewards, one per env of a batch. Each family names one."""

from typing import TYPE_CHECKING, Any

import numpy as np

from beam_env.channels.base import ABSENT
from beam_env.common.jit import Array, kernel

if TYPE_CHECKING:
    from beam_env.envs.simulation import Simulation

NEAR_BEST_DB = 1.0


def found_paths(true_index: Array, estimated_index: Array) -> Array:
    """Which true paths (..., num_paths) an estimate accounts for, whatever the order."""
    same = true_index[..., :, None] == true_index[..., None, :]
    earlier = np.tril(same, -1).sum(-1)  # two paths in one bin need two estimates there
    return (true_index[..., :, None] == estimated_index[..., None, :]).sum(-1) > earlier


@kernel
def _share_found(true_index: Array, estimated_index: Array) -> Array:
    """The mean of `found_paths` over the paths that exist, without NumPy's cost per call."""
    shares = np.zeros(len(true_index))
    for row in range(len(shares)):
        present = 0
        for path in range(true_index.shape[1]):
            spare, angle = 0, true_index[row, path]
            for other in range(true_index.shape[1]):
                spare += int(estimated_index[row, other] == angle)
                spare -= int(other < path and true_index[row, other] == angle)
            shares[row], present = shares[row] + (spare > 0), present + (angle != ABSENT)
        shares[row] /= max(present, 1)
    return shares


def correct_bin(simulation: "Simulation") -> Array:
    """The share of the env's users whose estimate is their true bin."""
    found = 1.0 * (simulation.channel.truth.bins[:, 0] == simulation.estimate[:, 0])
    users = simulation.settings.num_users
    return found.reshape(-1, users).mean(1) if users > 1 else found


def share_of_paths(simulation: "Simulation") -> Array:
    return _share_found(simulation.channel.truth.bins, simulation.estimate)


def near_best_beam(simulation: "Simulation") -> Array:
    """1 where there is a signal, and the data beam is near the best one."""
    has_signal = simulation.channel.truth.bins[:, 0] != ABSENT
    return 1.0 * ((simulation.links.quality[0] <= NEAR_BEST_DB) & has_signal)


def report_near_best_beam(simulation: "Simulation") -> tuple[float, dict[str, Any]]:
    """The same for one env, with its `info`. Array calls would cost more than the rest."""
    info = simulation.first_info(after_reset=False)
    return float(info["gain_loss_db"] <= NEAR_BEST_DB and info["true_index"] != ABSENT), info
