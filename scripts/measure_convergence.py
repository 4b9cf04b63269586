"""Measure how the received power and the best beams depend on the ray tracer's settings.

Usage: python scripts/measure_convergence.py [--stored]

The script traces positions in line of sight and in shadow (without line of sight) at 12 base
stations (sites). They are drawn for this study alone, in the part of Munich that is used for
training. Each line of its table changes one setting of the shipped drives, and is compared with a
far costlier reference. With --stored, it compares the stored rays of the set "validation" with
the same positions traced again. It needs the `raytrace` extra.

The columns are mean absolute errors in dB, with 95% intervals over the sites:

    power        the error of the total received power
    Site's beam  what the base station's best beam loses when it is used on the reference's paths
    Its gain     the error of the power of the base station's best beam
    User's beam  what the user's best beam loses when it is used on the reference's paths

The last column, "Deep", is the share of the shadowed positions that are more than 25 dB weaker
than 3GPP's street model.
"""

import argparse
import time
from typing import NamedTuple

import numpy as np
from make_cities import DEEP_SHADOW_DB, SETTINGS, WEST_MUNICH, over_street_model_db, use_one_thread
from scipy import stats

import beam_env
from beam_env.arrays.elements import ELEMENTS
from beam_env.arrays.handset import unit_vectors
from beam_env.common.types import Array
from beam_env.recordings.raytracing.merging import merged_rays
from beam_env.recordings.raytracing.plan import DriveLayout, PlannedDrive, plan_drives
from beam_env.recordings.raytracing.scattering import DiffusePaths
from beam_env.recordings.raytracing.scene import Scene
from beam_env.recordings.raytracing.tracer import TraceOptions, Tracer
from beam_env.recordings.readers.mobility.routes import Site
from beam_env.recordings.readers.mobility.streets import RouteOptions

FREQUENCY_HZ = 28e9
NUM_SITES = 12
POSITIONS_PER_KIND = 6  # each site has this many in shadow, and as many in line of sight
DRIVES_PER_SITE = 3  # the routes from which a site's positions are picked
SITE_HEIGHT_M = 10.0
USER_HEIGHT_M = 1.5
NUM_ANTENNAS = 64
NUM_USER_BEAMS = 12
MAX_ERROR_DB = 40  # errors are capped, since a position without any ray has an infinite one
SHIPPED = TraceOptions(seed=0, **{k: v for k, v in SETTINGS.items() if k != "routes"})
REFERENCE = SHIPPED._replace(max_depth=6, num_samples=400_000, seed=1)
# The other values to try for each setting, and for the number of rays that are stored.
CHANGES = {
    "max_depth": (2, 3, 4),
    "num_samples": (12_500, 25_000, 100_000),
    "scattering": (0, 0.15, 0.5),
}
STORED_RAYS = (4, 8, 12, 16, 32)

# The paths to one position: the specular rays, as arrays by name, and the diffuse paths.
# A ray has a complex `gain`, and angles whose names end in _t at the site and _r at the user.
Paths = tuple[dict[str, Array], DiffusePaths]
NO_DIFFUSE = DiffusePaths(np.zeros(0), np.zeros(0), np.zeros((0, 3)), np.zeros((0, 3)))


class ReceivedPowers(NamedTuple):
    """The power in dB that each position receives, in total and through each beam of either end.

    Paths are added in power, because the phases of diffuse paths are arbitrary.
    """

    total: Array  # (positions,)
    site_beams: Array  # (positions, beams)
    user_beams: Array  # (positions, beams)


def in_shadow_and_sight(in_sight: Array) -> Array:
    """Return the indices of evenly spread positions: first in shadow, then in line of sight."""
    shares = (np.arange(POSITIONS_PER_KIND) + 0.5) / POSITIONS_PER_KIND
    kinds = np.flatnonzero(~in_sight), np.flatnonzero(in_sight)
    return np.concatenate([kind[(shares * len(kind)).astype(int)] for kind in kinds])


def draw_places() -> list[PlannedDrive]:
    """Draw the sites, and return each with its positions, as if those were one drive."""
    scene = Scene("munich", FREQUENCY_HZ)
    area = np.reshape(WEST_MUNICH, (2, 2))
    layout = DriveLayout(
        NUM_SITES, DRIVES_PER_SITE, RouteOptions(), SITE_HEIGHT_M, USER_HEIGHT_M, area
    )
    drives = plan_drives(scene, layout, np.random.default_rng(100))
    places = []
    for first in drives[::DRIVES_PER_SITE]:  # the first drive of each site
        points = np.concatenate([drive.points for drive in drives if drive.number == first.number])
        in_sight = scene.in_sight(first.site.position, points)
        # A drive's `number` is that of its site, so `points` has joined all the site's drives.
        places.append(first._replace(points=points[in_shadow_and_sight(in_sight)]))
    return places


def trace(places: list[PlannedDrive], options: TraceOptions) -> list[Paths]:
    """Return all the paths to each position, before any are merged or dropped."""
    tracer = Tracer(Scene("munich", FREQUENCY_HZ, options.scattering), options)
    paths: list[Paths] = []
    for _, site, points in places:
        specular = tracer.specular.paths(site.position, points)
        diffuse = [NO_DIFFUSE] * len(points)
        if options.scattering:
            diffuse = list(tracer.diffuse_paths(site.position, points))
        paths += zip(specular, diffuse, strict=True)
    return paths


def site_beam_powers(power: Array, departure: Array, facing: float) -> Array:
    """Return the power of each beam of the base station, at one position.

    The array is a horizontal line of TR 38.901 elements, with two DFT beams per antenna.

    Args:
        power: The linear power of each path, (paths,).
        departure: The unit vector along which each path leaves, (paths, 3).
        facing: The azimuth of the array's broadside, in radians.
    """
    # The horizontal part of each direction: real along broadside, and imaginary along the array.
    horizontal = departure[:, :2] @ [1, 1j] * np.exp(-1j * facing)
    # The element's amplitude pattern, as a function of the zenith and the azimuth.
    element, _ = ELEMENTS["tr38901"]
    power = power * element(np.arccos(departure[:, 2]), np.angle(horizontal)) ** 2
    # Bin the power by spatial frequency, and convolve that spectrum with one beam's pattern.
    num_bins = 64 * NUM_ANTENNAS
    bins = np.rint(horizontal.imag * num_bins / 2).astype(int) % num_bins
    spectrum = np.bincount(bins, power, num_bins)
    pattern = np.abs(np.fft.fft(np.ones(NUM_ANTENNAS), num_bins)) ** 2
    by_direction = np.fft.irfft(np.fft.rfft(spectrum) * np.fft.rfft(pattern))
    bins_per_beam = num_bins // (2 * NUM_ANTENNAS)
    return by_direction[::bins_per_beam]


def user_beam_powers(power: Array, arrival: Array) -> Array:
    """Return the power of each beam of the user, given each path's power and arrival vector.

    The beams divide the horizon evenly. Each has 3GPP's parabolic pattern, which meets its
    neighbours at −3 dB, with a floor at −25 dB.
    """
    beams = np.exp(2j * np.pi * np.arange(NUM_USER_BEAMS) / NUM_USER_BEAMS)
    # The angle between each path and each beam, in beamwidths.
    offsets = np.angle(np.outer(arrival[:, :2] @ [1, 1j], beams)) * NUM_USER_BEAMS / (2 * np.pi)
    return power @ 10 ** (-np.minimum(12 * offsets**2, 25) / 10)


def powers_of(paths: list[Paths], places: list[PlannedDrive]) -> ReceivedPowers:
    """Turn the paths to each position into its total power and its beams' powers."""
    facings = [place.site.facing_azimuth for place in places for _ in place.points]
    rows = []
    for (rays, diffuse), facing in zip(paths, facings, strict=True):
        power = np.append(np.abs(rays["gain"]) ** 2, diffuse.power)
        departure = np.vstack(
            [unit_vectors(rays["zenith_t"], rays["azimuth_t"]), diffuse.departure]
        )
        arrival = np.vstack([unit_vectors(rays["zenith_r"], rays["azimuth_r"]), diffuse.arrival])
        rows.append(
            (
                power.sum(),
                site_beam_powers(power, departure, facing),
                user_beam_powers(power, arrival),
            )
        )
    return ReceivedPowers(
        *(10 * np.log10(np.maximum(column, 1e-30)) for column in zip(*rows, strict=True))
    )


def strongest_only(rays: dict[str, Array], diffuse: DiffusePaths, count: int) -> Paths:
    """Keep the `count` strongest paths of one position, and drop the rest without merging."""
    specular_power = np.abs(rays["gain"]) ** 2
    strongest = np.sort(np.append(specular_power, diffuse.power))[-count:]
    floor = strongest.min(initial=np.inf)
    kept = {name: values[specular_power >= floor] for name, values in rays.items()}
    return kept, DiffusePaths(*(values[diffuse.power >= floor] for values in diffuse))


def mean_text(errors: Array, in_shadow: bool) -> str:
    """Format the mean absolute error in shadow or in sight, with a 95% interval over sites."""
    # The axes are the site, the kind (0 in shadow and 1 in sight), and the position.
    sizes = np.minimum(np.abs(errors), MAX_ERROR_DB).reshape(NUM_SITES, 2, -1)
    means = sizes[:, 0 if in_shadow else 1].mean(1)
    return f"{means.mean():.2f} ± {stats.t.ppf(0.975, NUM_SITES - 1) * stats.sem(means):.2f}"


def print_row(
    label: str, found: ReceivedPowers, reference: ReceivedPowers, places: list[PlannedDrive]
) -> None:
    """Print one line of the table, whose columns the module's docstring explains."""

    def loss(chosen_by: Array, judged_by: Array) -> Array:
        """Return the dB lost by taking the best beam of `chosen_by` when `judged_by` is true."""
        return judged_by.max(1) - judged_by[np.arange(len(judged_by)), chosen_by.argmax(1)]

    total = found.total - reference.total
    site_loss = loss(found.site_beams, reference.site_beams)
    distance = np.concatenate([np.linalg.norm(p.points - p.site.position, axis=1) for p in places])
    excess = over_street_model_db(10 ** (found.total / 10), distance, FREQUENCY_HZ)
    cells = (
        label,
        mean_text(total, in_shadow=False),
        mean_text(site_loss, in_shadow=False),
        mean_text(total, in_shadow=True),
        mean_text(site_loss, in_shadow=True),
        mean_text(found.site_beams.max(1) - reference.site_beams.max(1), in_shadow=True),
        mean_text(loss(found.user_beams, reference.user_beams), in_shadow=True),
        f"{(excess.reshape(NUM_SITES, 2, -1)[:, 0] < DEEP_SHADOW_DB).mean():.0%}",
    )
    print("| " + " | ".join(cells) + " |", flush=True)


def print_header() -> None:
    print(
        "| Setting | In sight: power | Site's beam | In shadow: power | Site's beam | Its gain "
        "| User's beam | Deep |"
    )
    print("|---" * 8 + "|")


def compare_stored() -> None:
    """Compare the shipped rays of "validation" with a new trace of the same positions."""
    drives = beam_env.load_drives("validation")
    places, stored = [], []
    for number in np.unique(drives.site)[:NUM_SITES].tolist():
        own = drives.at_site(number)
        samples = in_shadow_and_sight(own.los)
        site = Site(own.bs_position[0].astype(float), float(own.facing_azimuth[0]))
        places.append(PlannedDrive(number, site, own.position[samples].astype(float)))
        # Keep the arrays with two axes, which include all those of the shape (positions, rays).
        per_ray = {name: values for name, values in own.arrays().items() if np.ndim(values) == 2}
        stored += [
            ({name: each[at] for name, each in per_ray.items()}, NO_DIFFUSE) for at in samples
        ]
    traced = trace(places, SHIPPED._replace(seed=102))  # the set's seed in make_cities.py
    again = [(merged_rays(*paths, SHIPPED.num_rays, FREQUENCY_HZ), NO_DIFFUSE) for paths in traced]
    print_header()
    print_row("Stored", powers_of(stored, places), powers_of(again, places), places)


def compare_settings() -> None:
    """Compare the shipped settings, and each change to them, with the reference."""
    places = draw_places()
    reference = powers_of(trace(places, REFERENCE), places)
    print_header()
    shipped = trace(places, SHIPPED)
    print_row("All paths, as shipped", powers_of(shipped, places), reference, places)
    for count in STORED_RAYS:
        stored = [(merged_rays(*paths, count, FREQUENCY_HZ), NO_DIFFUSE) for paths in shipped]
        print_row(f"`num_rays={count}`", powers_of(stored, places), reference, places)
    cut = [strongest_only(*paths, SHIPPED.num_rays) for paths in shipped]
    print_row(
        f"The {SHIPPED.num_rays} strongest, unmerged", powers_of(cut, places), reference, places
    )
    for name, values in CHANGES.items():
        for value in values:
            found = powers_of(trace(places, SHIPPED._replace(**{name: value})), places)
            print_row(f"`{name}={value}`", found, reference, places)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--stored", action="store_true", help="check the stored rays instead")
    study = compare_stored if parser.parse_args().stored else compare_settings
    use_one_thread()
    study()
    print(f"\nThis took {time.process_time() / 60:.0f} minutes of processor time.")


if __name__ == "__main__":
    main()
