"""The envs' own rewards. Each reads the `info` of one env or of a batch, and a family names one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env._kernels.jit import kernel
from beam_env.channels.base import ABSENT
from beam_env.channels.link import NEAR_BEST_DB
from beam_env.common.types import Array
from beam_env.envs.parts.base import AnySettings

Info = Mapping[str, Any]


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


def correct_bin(info: Info, settings: AnySettings) -> Any:
    return 1.0 * (info["true_index"] == info["estimated_index"])


def share_of_users(info: Info, settings: AnySettings) -> Any:
    return correct_bin(info, settings).mean(-1)


def share_of_paths(info: Info, settings: AnySettings) -> Any:
    truth, estimate = info["true_index"], info["estimated_index"]
    if truth.ndim == 1:
        return _share_found(truth[None], estimate[None])[0]
    return _share_found(truth, estimate)


def near_best_beam(info: Info, settings: AnySettings) -> Any:
    """1 where there is a signal, and the data beam is near the best one."""
    return 1.0 * ((info["gain_loss_db"] <= NEAR_BEST_DB) & (info["true_index"] != ABSENT))


def share_of_instants_near_best(info: Info, settings: AnySettings) -> Any:
    """The share of the predicted instants whose beam is within 1 dB of the best one."""
    return info["within_1_db"]
