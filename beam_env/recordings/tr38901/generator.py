"""Draws the channel along straight tracks, with Sionna's models of 3GPP TR 38.901.

A track is the trajectory of one user. Each is a drop of its own: an independent realisation of the
channel, with its own base station (site) at the origin, facing along +x. Sionna is given a track's
positions as the users of one drop, and its spatial consistency makes the channel change smoothly
from one to the next. Step numbers refer to section 7.5 of the report.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any, Literal, overload

import numpy as np

from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.records.drives import MAX_RAYS, Drives
from beam_env.recordings.records.pair_powers import PairPowers
from beam_env.recordings.tr38901 import cases
from beam_env.recordings.tr38901.scenarios import (
    SCENARIOS,
    USER_HEIGHT_M,
    channel_model,
    import_sionna,
    k_factors,
    mean_gains,
)
from beam_env.recordings.tr38901.seeding import seed_sionna
from beam_env.recordings.tr38901.tracks import SIONNAS_ANGLES, drives_of

_SECTOR = np.radians(60)  # a track's centre lies within this angle of +x
_POSITIONS_PER_CALL = 768  # limits the memory of one call of Sionna
_MAX_POSITIONS = MAX_RAYS // 401  # 20 clusters of 20 rays, and the direct one
_LONGEST_M = 1000.0  # the limit on a track's length

Seeding = Callable[[Any, int, int], None]  # with the arguments of `seed_sionna`
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Plan:
    """The checked arguments of one run of `generate`, which explains them."""

    scenario: str
    tracks: int = 100
    positions: int = 24
    speed_m_per_s: float = 30 / 3.6
    frequency_hz: float = 30e9
    period_s: float = 0.16
    seed: int = 0

    def __post_init__(self) -> None:
        checks.choice("scenario", self.scenario, SCENARIOS)
        checks.whole("positions", self.positions, 2, 512)
        limit = _MAX_POSITIONS // self.positions
        checks.whole(f"With {self.positions} positions each, tracks", self.tracks, 1, limit)
        checks.number("speed_m_per_s", self.speed_m_per_s, 0.01, 150)
        checks.number("frequency_hz", self.frequency_hz, 6e9, 100e9)
        checks.number("period_s", self.period_s, 1e-4, 4)
        checks.whole("seed", self.seed, 0, 2**32 - 1)
        if (length := self.speed_m_per_s * self.period_s * (self.positions - 1)) > _LONGEST_M:
            raise ValueError(
                f"A track would be {length:,.0f} m long, over the limit of {_LONGEST_M:,.0f} m. "
                "Lower the speed, the period or the positions"
            )

    def route(self, track: int) -> Array:
        """Draw the positions (positions, 3) of the track with this number, in metres.

        Its centre is drawn once. Its heading is drawn until the track keeps the least distance from
        the site and, unless it is a long one, stays in front of the site.
        """
        scenario = SCENARIOS[self.scenario]
        rng = np.random.default_rng([self.seed, track])
        # Horizontal positions are complex numbers, x + jy.
        centre = rng.uniform(*scenario.centres_m) * np.exp(1j * rng.uniform(-_SECTOR, _SECTOR))
        steps = np.arange(self.positions) - (self.positions - 1) / 2
        along = self.speed_m_per_s * self.period_s * steps
        while True:
            places = centre + along * np.exp(1j * TWO_PI * rng.random())
            is_ahead = places.real.min() > 0 or np.ptp(along) > scenario.centres_m[0]
            if is_ahead and np.abs(places).min() >= scenario.nearest_m:
                return np.stack([places.real, places.imag, 0 * along + USER_HEIGHT_M], 1)


def dropped(
    plan: Plan, first: int, routes: Array, site_array: Any = None, seeding: Seeding = seed_sionna
) -> Any:
    """Return Sionna's channel model, with each route's positions as the users of one drop.

    Args:
        plan: The run that the routes belong to.
        first: The number of the first route in that run.
        routes: Shape (tracks, positions, 3), in metres.
        site_array: The base station's array, as Sionna describes one. By default, one antenna.
        seeding: Seeds Sionna for these routes.
    """
    seeding(import_sionna()[0].config, plan.seed, first)
    return channel_model(
        plan.scenario,
        plan.frequency_hz,
        routes,
        sites=np.tile([0, 0, SCENARIOS[plan.scenario].site_height_m], (len(routes), 1, 1)),
        indoor=np.zeros(len(routes), bool),
        site_array=site_array,
        ut_velocities=np.gradient(routes, plan.period_s, axis=1),
    )


def _clusters(model: Any) -> dict[str, Array]:
    """Draw the clusters of a model, and return their powers, delays and angles for `drives_of`.

    Sionna's rays lack the direct ray, the Rician K-factor and the path loss (steps 11 and 12). They
    are added here.
    """

    def plain(tensor: Any) -> Array:
        """Convert a tensor to NumPy, without its axis of base stations."""
        return tensor[:, 0].cpu().numpy()

    # The third result has the clusters' powers and delays, and their rays' angles.
    rays = model(1, 1.0)[2]  # one time sample, for which the sampling frequency does not matter
    total, k_factor = mean_gains(model)[:, 0], k_factors(model)[:, 0]
    # Sionna sorts the clusters by delay at each position. Undo that, so that a cluster keeps its
    # index along the track.
    order = plain(rays.cluster_sort_indices).argsort(-1)
    power, delay = (np.take_along_axis(plain(x), order, 2) for x in (rays.powers, rays.delays))
    return {
        "direct_power": total * k_factor / (k_factor + 1),
        "power": power * (total / (k_factor + 1))[..., None],
        "delay": delay * (power > 0),  # an unused cluster has no power, and gets no delay
        **{
            name: np.take_along_axis(plain(getattr(rays, theirs)), order[..., None], 2)
            for name, theirs in SIONNAS_ANGLES.items()
        },
    }


def batches(plan: Plan, seeding: Seeding = seed_sionna) -> Iterator[dict[str, Array]]:
    """Yield the positions and the clusters of the plan's tracks, a few tracks at a time."""
    size = max(_POSITIONS_PER_CALL // plan.positions, 1)
    for first in range(0, plan.tracks, size):
        routes = np.array(
            [plan.route(track) for track in range(first, min(first + size, plan.tracks))]
        )
        yield {"position": routes, **_clusters(dropped(plan, first, routes, seeding=seeding))}


def joined(plan: Plan, parts: list[dict[str, Array]]) -> dict[str, Any]:
    """Concatenate the `batches`, and add the scalars that `drives_of` needs."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} | {
        "site_height": SCENARIOS[plan.scenario].site_height_m,
        "frequency": plan.frequency_hz,
        "period": plan.period_s,
        "seed": plan.seed,
        "note": f"TR 38.901 through Sionna 2.2 (Apache-2.0), outdoors: {plan}",
    }


class GenerationInterrupted(KeyboardInterrupt):
    """Raised when Ctrl-C stops `generate`. `finished` holds the complete users, or None."""

    def __init__(self, finished: Drives | PairPowers | None) -> None:
        super().__init__()
        self.finished = finished


def _checked_plan(kind: Any, what: str, scenario: str, options: dict[str, Any]) -> Any:
    """Make a plan of this class. An option that only another class takes gets a remedy."""
    remedies = {field.name: "It needs case=2 (--case 2)" for field in fields(cases.TracksPlan)}
    remedies |= {field.name: "It needs case=1 or case=2" for field in fields(cases.CasePlan)}
    remedies["drops"] = "It needs case=1 (--case 1)"
    known = [field.name for field in fields(kind) if field.name != "scenario"]
    checks.only_known(what, options, known, remedies)
    return kind(scenario, **options)


def _collected(
    numbered: Iterator[tuple[int, Any]],
    total: int,
    join: Callable[[list[Any]], Any],
    progress: Progress | None,
) -> Any:
    """Join batches that each come with the number of users so far. Ctrl-C keeps the finished."""
    parts = []
    try:
        for finished, part in numbered:
            parts.append(part)
            if progress:
                progress(finished, total)
    except KeyboardInterrupt:
        raise GenerationInterrupted(join(parts) if parts else None) from None
    return join(parts)


def _numbered_batches(plan: Plan) -> Iterator[tuple[int, dict[str, Array]]]:
    finished = 0
    for part in batches(plan):
        finished += len(part["position"])
        yield finished, part


@overload
def generate(
    scenario: str, *, case: None = None, progress: Progress | None = None, **options: Any
) -> Drives: ...
@overload
def generate(
    scenario: str, *, case: Literal[1, 2], progress: Progress | None = None, **options: Any
) -> PairPowers: ...
def generate(
    scenario: str, *, case: int | None = None, progress: Progress | None = None, **options: Any
) -> Drives | PairPowers:
    """Generate users on the channel model of 3GPP TR 38.901.

    It needs Sionna, from the `tr38901` extra, and sets Sionna's global seed.

    Without a `case`, it gives the rays of straight outdoor tracks in front of one base station.
    With one, it gives the powers of beam pairs under the baseline assumptions of TR 38.843, which
    docs/models/tr38843.md lists. One call makes up to 2 × 10⁸ powers, or 625,000 positions with the
    default beams. These are the options, with their defaults:

    - Always: the carrier's `frequency_hz` (30e9), and a `seed` (0) from 0 to 2**32 - 1.
    - Without a case, and in case 2: the number of `tracks` (100), the `positions` of each (24), the
      user's `speed_m_per_s` (8.33), and the `period_s` between positions (0.16). In case 2, a track
      ends earlier if it reaches its cell's edge.
    - In case 1: the number of `drops` (10,000), which are independent users.
    - In both cases: the `site_distance_m` between neighbouring base stations (200), the
      `indoor_fraction` of the users (0.8 in case 1, and 0 in case 2), the grid of Set A as
      `site_beams` ("8x4"), and that of the `wide_beams` ("4x2", or None).

    Args:
        scenario: "uma" (urban macrocell) or "umi" (urban microcell).
        case: 1 for the report's BM-Case 1, prediction in space, or 2 for BM-Case 2, in time.
        progress: Called after each batch with the number of finished users and their total.
        **options: As listed above.

    Returns:
        `Drives` for an env's `rays`, or with a case, `PairPowers` for its `powers`. The users are
        independent of each other, and of those of any other seed.

    Raises:
        TypeError: If an option is unknown, or belongs to another case.
        ValueError: If an option is out of range.
        ImportError: If Sionna is not installed.
    """
    if case is not None:
        kind = cases.PLANS[checks.whole("case", case, 1, 2)]
        users = _checked_plan(kind, f"option of case {case}", scenario, options)
        return _collected(cases.batches(users), users.users, PairPowers.joined, progress)
    plan = _checked_plan(Plan, "option of generate", scenario, options)

    def join(parts: list[dict[str, Array]]) -> Drives:
        return drives_of(joined(plan, parts), scenario)

    return _collected(_numbered_batches(plan), plan.tracks, join, progress)
