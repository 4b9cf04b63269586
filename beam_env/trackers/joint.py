"""The exact joint posterior of two paths: the reference for successive cancellation."""

import numpy as np

from beam_env.arrays.sounding import Sounding
from beam_env.common.types import Array
from beam_env.trackers.base import TrackerOptions, register_tracker
from beam_env.trackers.paths import PathsTracker, summarize


def pair_log_likelihood(sensing: Array, received: Array, powers: Array) -> Array:
    """ln p(y | first bin, second bin) up to a constant, by Woodbury's identity on a 2 × 2 Gram."""
    gram = sensing.conj().T @ sensing
    match = sensing.conj().T @ received
    first = gram.diagonal().real[:, None] + 1 / powers[0]
    second = gram.diagonal().real + 1 / powers[1]
    floor = first / powers[1]  # the determinant's lower bound, against cancellation
    determinant = np.maximum(first * second - np.abs(gram) ** 2, floor)
    rest = match - gram.conj() * match[:, None] / first
    fit = np.abs(match[:, None]) ** 2 / first + np.abs(rest) ** 2 * first / determinant
    return fit - np.log(determinant)


@register_tracker("joint")
class JointTracker(PathsTracker):
    """Exact for two paths: keeps the whole belief over pairs of angles from TTI to TTI."""

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        num_angles = options.num_angles
        self._transition = self._chain.matrix(num_angles)
        self._joint = np.zeros((num_rows, num_angles, num_angles))

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        has_momentum = len(options.motions[0].chain().start) > 1
        if len(options.path_powers) != 2 or options.num_angles > 512 or has_momentum:
            return (
                "needs num_paths=2, at most 512 angles and a motion model without momentum. Use sic"
            )
        return super().conflict(options)

    @classmethod
    def entries(cls, options: TrackerOptions) -> int:
        return super().entries(options) + 3 * options.num_angles**2

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        super().know(rows, bins, keys)
        self._joint[rows] = self.posterior[rows, 0, :, None] * self.posterior[rows, 1, None, :]

    def infer(self, rows: Array, sounding: Sounding) -> None:
        scale = np.sqrt(self._snrs[0])
        for row, sensing in zip(rows, scale * self._sensing(rows, sounding), strict=True):
            self._infer_row(row, sensing, scale * sounding.measurement[row])

    def _infer_row(self, row: int, sensing: Array, received: Array) -> None:
        joint = self._joint[row]
        possible = joint > 1e-200
        scores = pair_log_likelihood(sensing, received, self._powers)[possible]
        weights = joint[possible] * np.exp(np.maximum(scores - scores.max(), -600))
        weights /= weights.sum()
        sets = np.argwhere(possible).copy()
        summarize(sets, weights, self._powers, self.posterior[row], self.estimate[row])
        joint[:] = 0
        np.add.at(joint, (sets[:, 0], sets[:, 1]), np.where(weights > 1e-200, weights, 0))

    def predict(self, rows: Array) -> None:
        super().predict(rows)
        self._joint[rows] = self._transition.T @ self._joint[rows] @ self._transition
