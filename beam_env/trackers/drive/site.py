"""Adapts the drive tracker to one base station, or site, from drives that passed it before.

A drive is one user's trajectory. A `SiteModel` adds three things that were counted along the
training drives: where the strongest ray lay, between which states it jumped, and what each data
beam lost. `fitting/site.py` does the counting, and this file applies the counts.

A state is the strongest ray's level, which is one of a few powers, and its point on a grid of
directions. A state's index is level × the number of points + point. A jump is a sudden change of
state between two time slots. The general model is the `DriveModel` without these counts.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.trackers.drive.model import DriveModel, parameter

# Drives belong to a model's site if their base station differs from it by no more than this.
_SAME_POSITION_M = 1
_SAME_FACING_RAD = 0.02


class SiteTables(NamedTuple):
    """The counts over a site's training drives."""

    # (4,): the base station's x, y and z in metres, and the azimuth that it faces, in radians.
    # An unknown value is NaN.
    place: Array
    visits: Array  # (levels, points), how often the strongest ray was in each state
    jumps: Array  # (count, 2), the index of the state before and after each jump
    loss_sums: Array  # (points, codewords), each codeword's loss in dB, summed over the visits


@dataclass(frozen=True, kw_only=True, eq=False)
class SiteModel(DriveModel):
    """A `DriveModel` together with the counts of one site.

    Attributes:
        tables: The counts over the training drives.
        site_doubt: How many visits the general model is worth. Where a state had fewer, the site's
            own jumps and losses count for less than half.
        site_pull: How strongly each prior is tilted towards the states that were often visited. The
            prior is multiplied by their frequency to this power.
        site_blur: The scale in degrees over which the counts are smoothed.
    """

    tables: SiteTables = dataclasses.field(repr=False)
    site_doubt: float = parameter(3.0, 0.01, 1000)
    site_pull: float = parameter(0.3, 1e-3, 2)
    site_blur: float = parameter(0.5, 0.05, 10)

    def __post_init__(self) -> None:
        super().__post_init__()
        place, visits, jumps, sums = self.tables
        fit_together = (
            place.shape == (4,)
            and visits.ndim == 2
            and jumps.shape[1:] == (2,)
            and jumps.dtype.kind == "i"
            and sums.shape[:-1] == visits.shape[1:]
        )
        if not fit_together:
            raise ValueError("its tables do not fit together")
        # Scaling makes the sum 1, so this checks only that the entries are finite and not negative.
        checks.distribution("visits", visits.ravel() / visits.sum())
        checks.whole("A jump's state", int(np.abs(jumps).max(initial=0)), 0, visits.size - 1)
        checks.finite("loss_sums", sums)

    def check_place(self, positions: Array | None, facing: Array) -> None:
        """Refuse drives that pass another base station. Values that are unknown pass the check.

        Args:
            positions: The base station's position at each sample, (samples, 3) in metres, or None.
            facing: The azimuth that it faces at each sample, (samples,) in radians.

        Raises:
            ValueError: If a position or an azimuth differs from the model's.
        """
        place = self.tables.place
        is_away = positions is not None and np.abs(positions - place[:3]).max() > _SAME_POSITION_M
        turn = np.angle(np.exp(1j * (facing - place[3])))  # wrapped to ±π
        if is_away or np.abs(turn).max() > _SAME_FACING_RAD:
            raise ValueError(
                f"The tracker_model knows the site at {place[:3].round(1).tolist()}, and these "
                "drives pass another. Fit one with `beam-env fit --kind drives`, or pick that "
                "site (--ray-site)"
            )

    def arrays(self) -> dict[str, Any]:
        """Return the values that `save` stores, by name: the parameters and the site's tables."""
        return super().arrays() | self.tables._asdict()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SiteModel) and self.digest() == other.digest()


def _blur_matrix(array: AntennaArray, degrees: float) -> Any:
    """Return a sparse matrix (points, points) that smooths over the grid, with row sums of 1.

    Along each axis the weight is exp(−distance / degrees), cut off at three times `degrees`.
    """
    from scipy import sparse

    axes = []
    for axis, step in enumerate(array.grid.step_deg):
        apart = array.grid.steps_apart(axis) * step / degrees
        weights = np.exp(-np.minimum(apart, 50)) * (apart < 3)
        axes.append(sparse.csr_array(weights / weights.sum(1, keepdims=True)))
    return sparse.kron(*axes, format="csr")


class SiteKnowledge:
    """Corrects the priors of the general drive tracker with the counts of one site.

    Args:
        model: The model that holds the counts.
        array: The antenna array, whose grid they were counted on.
        usual: How common each state is in any street, with the shape (levels, points).

    Attributes:
        occupancy: How common each state is at this site, with the shape (levels, points).
    """

    def __init__(self, model: SiteModel, array: AntennaArray, usual: Array) -> None:
        from scipy import sparse

        visits = model.tables.visits
        before, after = model.tables.jumps.T
        # Smooth all counts over the neighbouring levels and points.
        levels = sparse.diags_array([0.15, 0.7, 0.15], offsets=[-1, 0, 1], shape=(len(visits),) * 2)
        blur = sparse.kron(levels, _blur_matrix(array, model.site_blur), format="csr")
        seen = visits.ravel() @ blur

        # To keep the table of jumps small, the states from which they start are pooled by their
        # level and best codeword. `_pool` is the matrix (pools, states) that sums each pool.
        # `array.owners` holds the best codeword at each point.
        pools = (np.arange(len(visits))[:, None] * array.num_codewords + array.owners).ravel()
        self._pool = sparse.csr_array(
            (np.ones(visits.size), (pools, np.arange(visits.size))),
            (len(visits) * array.num_codewords, visits.size),
        )
        # The number of jumps from each pool to each state.
        counts = (
            self._pool
            @ blur.T
            @ sparse.csr_array((np.ones(len(before)), (before, after)), (visits.size,) * 2)
            @ blur
        )
        # P(jump to a state | pool) = jumps / (visits + site_doubt), as a matrix (states, pools).
        self._jumps = sparse.csr_array(
            (sparse.diags_array(1 / (self._pool @ seen + model.site_doubt)) @ counts).T
        )

        # A little of the general occupancy keeps the states possible that no drive visited.
        self.occupancy = 0.97 * seen.reshape(visits.shape) / seen.sum() + 0.03 * usual
        self._pull = (self.occupancy / self.occupancy.mean()) ** model.site_pull

    def correct(self, prior: Array, posterior: Array) -> None:
        """Mix the site's own jumps into a prior, and tilt the rest towards the site's usual states.

            prior ← jumped + (1 − Σ jumped) × tilted prior,

        where `jumped` is the posterior carried through the site's jumps. Points without any prior
        stay at zero, and the tilted prior keeps a weight of at least 0.01.

        Args:
            prior: The general model's prior (levels, points), which is changed in place.
            posterior: The posterior from which it was predicted, with the same shape.
        """
        jumped = (self._jumps @ (self._pool @ posterior.ravel())).reshape(prior.shape) * (prior > 0)
        prior *= self._pull
        prior *= max(1 - jumped.sum(), 0.01) / prior.sum()
        prior += jumped
        prior /= prior.sum()


def site_losses(model: SiteModel, array: AntennaArray, usual: Array) -> Array:
    """Find the mean loss of each data beam for a ray at each point, at this site.

    Args:
        model: The model that holds the site's counts.
        array: The antenna array, whose grid they were counted on.
        usual: The losses of a lone ray in dB, (points, codewords), which count as `site_doubt`
            visits. They prevail where few drives came.

    Returns:
        The losses in dB, with the shape (points, codewords).
    """
    blur = _blur_matrix(array, model.site_blur)
    weights = (blur @ model.tables.visits.sum(0))[:, None] + model.site_doubt
    return ((blur @ model.tables.loss_sums + model.site_doubt * usual) / weights).astype(np.float32)
