"""Generates beam powers under the baseline assumptions of 3GPP TR 38.843 V18.0.0, clause 6.3.

Its BM-Case 1 predicts beams in space, from *drops*: users who are each seen once. Its BM-Case 2
predicts them in time, along straight *tracks*. Here a drop is a track of one position.

Sionna is called twice. The first call draws only the large-scale parameters of a user's links to
all seven sites, which decide the serving sector. The second draws the clusters of that one link.
docs/models/tr38843.md sets the assumptions beside the report's.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from beam_env.arrays import wideband
from beam_env.arrays.handset import site_beams
from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.records.pair_powers import PairPowers, sector_panel
from beam_env.recordings.records.powers import MAX_BEAMS, MAX_READINGS
from beam_env.recordings.tr38901 import layout, scenarios
from beam_env.recordings.tr38901.seeding import seed_sionna
from beam_env.recordings.tr38901.tracks import RAYS_PER_CLUSTER, SIONNAS_ANGLES, direct_angles

DROPS_PER_DRIVE = 64  # an episode of the prediction env plays this many independent users
_POSITIONS_PER_CALL = 8 * DROPS_PER_DRIVE  # limits the memory of one call of Sionna
_FEWEST_POSITIONS = 8  # of a track: enough for four reports and four predicted instants


@dataclass(frozen=True)
class CasePlan:
    """The checked arguments of `generate` that both cases take. `generate` explains them."""

    scenario: str
    site_distance_m: float = 200.0
    indoor_fraction: float = 0.8
    site_beams: str = "8x4"
    wide_beams: str | None = "4x2"
    frequency_hz: float = 30e9
    seed: int = 0

    def __post_init__(self) -> None:
        checks.choice("scenario", self.scenario, scenarios.SCENARIOS)
        checks.number("site_distance_m", self.site_distance_m, 100, 2000)
        checks.number("indoor_fraction", self.indoor_fraction, 0, 1)
        checks.number("frequency_hz", self.frequency_hz, 6e9, 100e9)
        checks.whole("seed", self.seed, 0, 2**32 - 1)
        # The dataclass is frozen, so the grids are put in their usual form through its dictionary.
        for name in ("site_beams", "wide_beams") if self.wide_beams else ("site_beams",):
            columns, rows = wideband.grid_size(name, getattr(self, name))
            checks.whole(f"The number of {name}", columns * rows, 2, MAX_BEAMS)
            vars(self)[name] = f"{columns}x{rows}"

    @property
    def users(self) -> int:
        """The number of drops or tracks."""
        raise NotImplementedError

    @property
    def along(self) -> Array:
        """The metres from a user's first position to each of its positions."""
        raise NotImplementedError

    def drives(self, lengths: Array) -> dict[str, Any]:
        """Return the `bounds` and any `period` of users who have these numbers of positions."""
        raise NotImplementedError

    def beams(self) -> Array:
        """Return the phases (antennas, beams) of Set A, followed by those of the wide beams."""
        grid = wideband.grid_size("site_beams", self.site_beams)[::-1]
        phases = [site_beams(sector_panel(), *grid)]
        if self.wide_beams:
            wide = wideband.grid_size("wide_beams", self.wide_beams)[::-1]
            phases.append(wideband.wide_beams(sector_panel(), grid, wide))
        return np.hstack(phases)

    def _most_positions(self) -> int:
        """The most positions that one set of pair powers can hold."""
        return MAX_READINGS // (wideband.TWO_PANELS.num_beams * self.beams().shape[1])


@dataclass(frozen=True)
class DropsPlan(CasePlan):
    """The arguments for BM-Case 1."""

    drops: int = 10_000

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("drops", self.drops, 1, self._most_positions())

    @property
    def users(self) -> int:
        """The number of drops."""
        return self.drops

    @property
    def along(self) -> Array:
        """A drop has one position."""
        return np.zeros(1)

    def drives(self, lengths: Array) -> dict[str, Any]:
        """Group the drops, since a drive for each would make scoring slow and results large."""
        return {"bounds": np.append(np.arange(0, len(lengths), DROPS_PER_DRIVE), len(lengths))}


@dataclass(frozen=True)
class TracksPlan(CasePlan):
    """The arguments for BM-Case 2."""

    indoor_fraction: float = 0.0
    tracks: int = 100
    positions: int = 24
    speed_m_per_s: float = 30 / 3.6
    period_s: float = 0.16

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("positions", self.positions, 2, 512)
        limit = self._most_positions() // self.positions
        checks.whole(f"With {self.positions} positions each, tracks", self.tracks, 1, limit)
        checks.number("speed_m_per_s", self.speed_m_per_s, 0.01, 150)
        checks.number("period_s", self.period_s, 1e-4, 4)
        shortest = self.along[:_FEWEST_POSITIONS]
        if shortest[-1] > self.site_distance_m / 3:
            raise ValueError(
                f"{len(shortest)} positions span {shortest[-1]:,.0f} m, and too few such tracks "
                f"fit a cell. The limit is a third of site_distance_m, "
                f"{self.site_distance_m / 3:,.0f} m. Lower the speed or the period"
            )

    @property
    def users(self) -> int:
        """The number of tracks."""
        return self.tracks

    @property
    def along(self) -> Array:
        """The metres from a track's start to each of its positions."""
        return self.speed_m_per_s * self.period_s * np.arange(self.positions)

    def drives(self, lengths: Array) -> dict[str, Any]:
        """Make a drive of each track."""
        return {"bounds": np.append(0, lengths.cumsum()), "period": self.period_s}


PLANS: dict[int, type[CasePlan]] = {1: DropsPlan, 2: TracksPlan}


class Users(NamedTuple):
    """A batch of users.

    Attributes:
        routes: Shape (users, positions). Their positions in the layout, as x + jy.
        lengths: Shape (users,). How many positions come before each route's end.
        indoor: Shape (users,). Whether each is indoors.
        bearings: Shape (users,). The azimuth that the first panel of each handset faces, counted
            from the direction that its serving sector faces.
    """

    routes: Array
    lengths: Array
    indoor: Array
    bearings: Array


def draw_users(plan: CasePlan, first: int, count: int) -> Users:
    """Draw the batch of users that starts with the user of the number `first`."""
    rng = np.random.default_rng([plan.seed, first])
    fewest = min(_FEWEST_POSITIONS, len(plan.along))
    nearest_m = scenarios.SCENARIOS[plan.scenario].nearest_m
    routes, lengths = layout.draw_routes(
        count, plan.along, fewest, plan.site_distance_m, nearest_m, rng
    )
    indoor = rng.random(count) < plan.indoor_fraction
    return Users(routes, lengths, indoor, TWO_PI * rng.random(count))


def _points(places: Array, height_m: float) -> Array:
    """Turn x + jy into x, y and z along a new last axis."""
    return np.stack([places.real, places.imag, np.full(places.shape, height_m)], -1)


def serving_links(plan: CasePlan, users: Users, **arrays: Any) -> tuple[Any, Array]:
    """Attach each user to the sector that is strongest at its first position.

    A sector's strength is its path loss and shadow fading, with the gain of one of its antennas
    towards the user.

    Args:
        plan: The run that the users belong to.
        users: The users.
        **arrays: Any `site_array` and `user_array` for Sionna's model of the serving links.

    Returns:
        Sionna's model of the serving links, and the users' positions, (users, positions, 3). Both
        are in the frame of each user's sector, which stands at the origin and faces along +x.
    """
    height_m = scenarios.SCENARIOS[plan.scenario].site_height_m
    sites = layout.nearest_copies(users.routes[:, 0], plan.site_distance_m)
    routes, masts = _points(users.routes, scenarios.USER_HEIGHT_M), _points(sites, height_m)
    all_links = scenarios.channel_model(
        plan.scenario, plan.frequency_hz, routes, masts, users.indoor
    )
    towards = direct_angles(routes[:, :1] - masts)
    amplitudes = sector_panel().element_amplitude(
        towards["zenith_t"][..., None], towards["azimuth_t"][..., None] - layout.FACINGS
    )
    strengths = scenarios.mean_gains(all_links)[..., :1] * amplitudes**2  # (users, sites, sectors)
    site, sector = np.divmod(strengths.reshape(len(sites), -1).argmax(1), len(layout.FACINGS))

    each = np.arange(len(sites))
    turns = np.exp(-1j * layout.FACINGS[sector, None])
    routes = _points((users.routes - sites[each, site, None]) * turns, scenarios.USER_HEIGHT_M)
    # The serving link keeps all that was drawn for it. Sionna has no public way to pass that on.
    drawn = all_links._scenario
    model = scenarios.channel_model(
        plan.scenario,
        plan.frequency_hz,
        routes,
        _points(np.zeros((len(sites), 1), complex), height_m),
        users.indoor,
        los=drawn.outdoor_los.cpu().numpy()[each, site, None],
        distance_2d_in=drawn.distance_2d_in[:, 0].cpu().numpy(),
        **arrays,
    )
    for name, values in vars(all_links._lsp).items():
        setattr(model._lsp, name, values[each, site][:, None])
    return model, routes


def _draw_rays(plan: CasePlan, model: Any, routes: Array) -> dict[str, Array]:
    """Draw the serving links' rays, and return their `power` and their four angles.

    Each array has the shape (users, positions, rays), with the direct ray first. The powers are
    those of one polarisation of the base station, received on both of the handset's.
    """

    def plain(tensor: Any) -> Array:
        """Convert a tensor to NumPy, without its axis of base stations."""
        return tensor[:, 0].cpu().numpy()

    def with_direct(direct: Array, scattered: Array) -> Array:
        return np.dstack([direct, scattered.reshape(*direct.shape, -1)])

    # Calling the model itself would also compute the fading, which takes most of its time.
    rays = model._ray_sampler(model._lsp)
    k_factor = scenarios.k_factors(model)[:, 0]
    scattered = scenarios.mean_gains(model)[:, 0] / (k_factor + 1)
    # A scattered ray also reaches the other polarisation, weakened by its cross-polarisation ratio.
    fractions = plain(rays.powers)[..., None] / RAYS_PER_CLUSTER * (1 + 1 / plain(rays.xpr))
    site = [0, 0, scenarios.SCENARIOS[plan.scenario].site_height_m]
    angles = {
        name: with_direct(direct.astype(np.float32), plain(getattr(rays, SIONNAS_ANGLES[name])))
        for name, direct in direct_angles(routes - site).items()
    }
    return angles | {"power": with_direct(k_factor, fractions) * scattered[..., None]}


def draw_powers(plan: CasePlan, users: Users, model: Any, routes: Array) -> PairPowers:
    """Draw the users' pair powers, given what `serving_links` returned for them."""
    is_kept = np.arange(routes.shape[1]) < users.lengths[:, None]
    rays = {name: values[is_kept] for name, values in _draw_rays(plan, model, routes).items()}
    arrivals = rays["zenith_r"], rays["azimuth_r"] - users.bearings.repeat(users.lengths)[:, None]
    departures = rays["zenith_t"], rays["azimuth_t"]
    arrays = plan.drives(users.lengths) | {
        "pairs": wideband.pair_powers(
            sector_panel(), plan.beams(), rays["power"], departures, arrivals
        ),
        "position": routes[is_kept][:, :2],
        "los": rays["power"][:, 0] > 0,
        "indoor": users.indoor.repeat(users.lengths),
        "site_beams": plan.site_beams,
        "note": f"The assumptions of TR 38.843, through Sionna 2.2 (Apache-2.0): {plan}",
    }
    if plan.wide_beams:
        arrays["wide_beams"] = plan.wide_beams
    return PairPowers.from_arrays(arrays, plan.scenario)


def batches(plan: CasePlan) -> Iterator[tuple[int, PairPowers]]:
    """Yield the plan's pair powers a few users at a time, each with the number of users so far."""
    size = _POSITIONS_PER_CALL // len(plan.along)
    for first in range(0, plan.users, size):
        seed_sionna(scenarios.import_sionna()[0].config, plan.seed, first)
        users = draw_users(plan, first, min(size, plan.users - first))
        yield first + len(users.routes), draw_powers(plan, users, *serving_links(plan, users))
