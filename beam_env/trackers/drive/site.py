"""What one base station's drives teach: where rays are, where they jump, and what a beam loses."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.trackers.drive.model import DriveModel, parameter


class SiteTables(NamedTuple):
    """Counts over training drives. A state is the strongest ray's level × points + its point."""

    place: Array  # (4,): the base station's position and facing azimuth; NaN if unknown
    visits: Array  # (levels, points)
    jumps: Array  # (count, 2), the states before and after
    loss_sums: Array  # (points, codewords), dB


@dataclass(frozen=True, kw_only=True, eq=False)
class SiteModel(DriveModel):
    tables: SiteTables = dataclasses.field(repr=False)
    site_doubt: float = parameter(3.0, 0.01, 1000)  # a prior count, in visits
    site_pull: float = parameter(0.3, 1e-3, 2)  # power of the visits, as a factor on each prior
    site_blur: float = parameter(0.5, 0.05, 10)  # degrees

    def __post_init__(self) -> None:
        super().__post_init__()
        place, visits, jumps, sums = self.tables
        shapes = place.shape, visits.ndim, jumps.shape[1:], sums.shape[:-1]
        if shapes != ((4,), 2, (2,), visits.shape[1:]) or jumps.dtype.kind != "i":
            raise ValueError("its tables do not fit together")
        checks.distribution("visits", visits.ravel() / visits.sum())
        checks.whole("A jump's state", int(np.abs(jumps).max(initial=0)), 0, visits.size - 1)
        checks.finite("loss_sums", sums)

    def check_place(self, positions: Array | None, facing: Array) -> None:
        place = self.tables.place
        is_away = positions is not None and np.abs(positions - place[:3]).max() > 1
        if is_away or np.abs(np.angle(np.exp(1j * (facing - place[3])))).max() > 0.02:
            raise ValueError(
                f"The tracker_model knows the site at {place[:3].round(1).tolist()}, and these "
                "drives pass another. Fit one with `beam-env fit --kind drives`, or pick that "
                "site (--ray-site)"
            )

    def arrays(self) -> dict[str, Any]:
        return super().arrays() | self.tables._asdict()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SiteModel) and self.digest() == other.digest()


def _blurred(array: AntennaArray, degrees: float) -> Any:
    """(points, points), sparse, with rows that sum to 1."""
    from scipy import sparse

    axes = []
    for axis, step in enumerate(array.grid.step_deg):
        apart = array.grid.steps_apart(axis) * step / degrees
        weights = np.exp(-np.minimum(apart, 50)) * (apart < 3)
        axes.append(sparse.csr_array(weights / weights.sum(1, keepdims=True)))
    return sparse.kron(*axes, format="csr")


class SiteKnowledge:
    """Corrects the priors of a tracker that knows only streets in general."""

    def __init__(self, model: SiteModel, array: AntennaArray, usual: Array) -> None:
        """usual: (levels, points), how common each state is on any street."""
        from scipy import sparse

        visits = model.tables.visits
        before, after = model.tables.jumps.T
        levels = sparse.diags_array([0.15, 0.7, 0.15], offsets=[-1, 0, 1], shape=(len(visits),) * 2)
        blur = sparse.kron(levels, _blurred(array, model.site_blur), format="csr")
        seen = visits.ravel() @ blur
        # Jumps are kept by level and codeword, which makes the table small.
        pools = (np.arange(len(visits))[:, None] * array.num_codewords + array.owners).ravel()
        self._pool = sparse.csr_array(
            (np.ones(visits.size), (pools, np.arange(visits.size))),
            (len(visits) * array.num_codewords, visits.size),
        )
        counts = (
            self._pool
            @ blur.T
            @ sparse.csr_array((np.ones(len(before)), (before, after)), (visits.size,) * 2)
            @ blur
        )
        self._jumps = sparse.csr_array(
            (sparse.diags_array(1 / (self._pool @ seen + model.site_doubt)) @ counts).T
        )
        self.occupancy = 0.97 * seen.reshape(visits.shape) / seen.sum() + 0.03 * usual
        self._pull = (self.occupancy / self.occupancy.mean()) ** model.site_pull

    def correct(self, prior: Array, posterior: Array) -> None:
        """prior ← jumped + (1 − Σ jumped) × the prior, tilted towards the site's usual states.

        `jumped` is the posterior carried through the site's own jumps. Both arguments are
        (levels, points). The prior changes in place, and keeps its live points.
        """
        jumped = (self._jumps @ (self._pool @ posterior.ravel())).reshape(prior.shape) * (prior > 0)
        prior *= self._pull
        prior *= max(1 - jumped.sum(), 0.01) / prior.sum()
        prior += jumped
        prior /= prior.sum()


def site_losses(model: SiteModel, array: AntennaArray, usual: Array) -> Array:
    """(points, codewords): what each data beam lost here, or `usual` where few drives came."""
    blur = _blurred(array, model.site_blur)
    weights = (blur @ model.tables.visits.sum(0))[:, None] + model.site_doubt
    return ((blur @ model.tables.loss_sums + model.site_doubt * usual) / weights).astype(np.float32)
