"""Draws the channel along straight tracks, with Sionna's models of 3GPP TR 38.901.

A track is the trajectory of one user. Each is a drop of its own: an independent realisation of the
channel, with its own base station (site) at the origin, facing along +x. Sionna is given a track's
positions as the users of one drop, and its spatial consistency makes the channel change smoothly
from one to the next. Step numbers refer to section 7.5 of the report.
"""

import importlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.records.drives import MAX_RAYS, Drives
from beam_env.recordings.tr38901.seeding import seed_sionna
from beam_env.recordings.tr38901.tracks import ANGLES, drives_of

_USER_HEIGHT_M = 1.5
_SECTOR = np.radians(60)  # a track's centre lies within this angle of +x
_POSITIONS_PER_CALL = 768  # limits the memory of one call of Sionna
_MAX_POSITIONS = MAX_RAYS // 401  # 20 clusters of 20 rays, and the direct one
_LONGEST_M = 1000.0  # the limit on a track's length
_SIONNAS_ANGLES = dict(zip(ANGLES, ("zod", "aod", "zoa", "aoa"), strict=True))

Seeding = Callable[[Any, int, int], None]  # with the arguments of `seed_sionna`


class Scenario(NamedTuple):
    """The geometry of one of the report's deployment scenarios."""

    model: str  # the name of Sionna's class
    site_height_m: float
    nearest_m: float  # the least horizontal distance from the site that the model allows
    centres_m: tuple[float, float]  # the range of distances from the site to a track's centre


SCENARIOS = {
    "uma": Scenario("UMa", 25.0, 35.0, (45.0, 115.0)),
    "umi": Scenario("UMi", 10.0, 10.0, (20.0, 100.0)),
}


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
                return np.stack([places.real, places.imag, 0 * along + _USER_HEIGHT_M], 1)


def import_sionna() -> tuple[Any, Any]:
    """Import and return the modules `sionna.phy` and `torch`, or say how to install them."""
    try:
        return importlib.import_module("sionna.phy"), importlib.import_module("torch")
    except ImportError as error:
        raise ImportError(
            f"Tracks of TR 38.901 need Sionna ({error}). In your clone, run: "
            'pip install ".[tr38901]"'
        ) from None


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
    phy, torch = import_sionna()
    scenario = SCENARIOS[plan.scenario]
    tracks, steps, _ = routes.shape
    seeding(phy.config, plan.seed, first)
    # A panel of 1 × 1 omnidirectional elements, with a single, vertical polarisation.
    antenna = phy.channel.tr38901.PanelArray(1, 1, "single", "V", "omni", plan.frequency_hz)
    model = getattr(phy.channel.tr38901, scenario.model)(
        plan.frequency_hz,
        "low",  # the model of outdoor-to-indoor loss, which our outdoor users do not meet
        antenna,
        site_array or antenna,
        "downlink",
        enable_spatial_consistency=True,
    )

    def tensor(values: Any) -> Any:
        return torch.tensor(np.array(values), dtype=model.dtype, device=model.device)

    model.set_topology(
        ut_loc=tensor(routes),
        bs_loc=tensor([[[0, 0, scenario.site_height_m]]] * tracks),
        ut_orientations=tensor(0 * routes),
        bs_orientations=tensor(np.zeros((tracks, 1, 3))),
        ut_velocities=tensor(np.gradient(routes, plan.period_s, axis=1)),
        # No user is indoors.
        in_state=tensor(np.zeros((tracks, steps))).bool(),
        los="random",
        # One id for all positions tells Sionna that they belong to the same track.
        spatial_consistency_track_ids=tensor(np.zeros(steps)).long(),
    )
    model.return_rays = True
    return model


def _clusters(model: Any) -> dict[str, Array]:
    """Draw the clusters of a model, and return their powers, delays and angles for `drives_of`.

    Sionna's rays lack the direct ray, the Rician K-factor and the path loss (steps 11 and 12). They
    are added here from private attributes, since no public one has the values that Sionna's own
    channel uses.
    """

    def plain(tensor: Any) -> Array:
        """Convert a tensor to NumPy, without its axis of base stations."""
        return tensor[:, 0].cpu().numpy()

    # The third result has the clusters' powers and delays, and their rays' angles.
    rays = model(1, 1.0)[2]  # one time sample, for which the sampling frequency does not matter
    # The large-scale parameters: the shadow fading (`sf`), the path loss in dB and the K-factor.
    large_scale = model._lsp
    # The total power gain is the shadow fading over the path loss.
    total = plain(large_scale.sf) * 10 ** (-plain(large_scale.pathloss).astype(float) / 10)
    # Without line of sight, the K-factor is 0 and the clusters get all the power.
    k_factor = plain(large_scale.k_factor) * plain(model._scenario.los)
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
            for name, theirs in _SIONNAS_ANGLES.items()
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
    """Raised when Ctrl-C stops `generate`. `finished` holds the complete tracks, or None."""

    def __init__(self, finished: Drives | None) -> None:
        super().__init__()
        self.finished = finished


def generate(
    scenario: str, *, progress: Callable[[int, int], None] | None = None, **options: Any
) -> Drives:
    """Generate straight outdoor tracks of users on the channel model of 3GPP TR 38.901.

    It needs Sionna, from the `tr38901` extra, and sets Sionna's global seed.

    Args:
        scenario: "uma" (urban macrocell) or "umi" (urban microcell).
        progress: Called after each batch with the number of finished tracks and their total.
        **options: The number of `tracks` (100), the `positions` of each (24), the user's
            `speed_m_per_s` (8.33), the carrier's `frequency_hz` (30e9), the `period_s` between
            positions (0.16), and a `seed` (0) from 0 to 2**32 - 1.

    Returns:
        One drive for each track. The tracks are independent of each other, and of those of any
        other seed.

    Raises:
        ValueError: If an option is unknown or out of range.
        ImportError: If Sionna is not installed.
    """
    known = [field.name for field in fields(Plan) if field.name != "scenario"]
    checks.only_known("option of generate", options, known)
    plan = Plan(scenario, **options)
    parts: list[dict[str, Array]] = []
    try:
        for part in batches(plan):
            parts.append(part)
            if progress:
                progress(sum(len(each["position"]) for each in parts), plan.tracks)
    except KeyboardInterrupt:
        finished = drives_of(joined(plan, parts), scenario) if parts else None
        raise GenerationInterrupted(finished) from None
    return drives_of(joined(plan, parts), scenario)
