"""Ray-trace the sets of drives that ship with the package, and print their statistics.

Usage: python scripts/make_cities.py [SET ...] [--work FOLDER] [--statistics]

A drive is one user's trajectory past a base station (a site), with the rays at each position. A
position is "in shadow" if it has no line of sight. docs/models/cities.md describes the sets.

Tracing needs the `raytrace` extra, and overwrites the files in beam_env/recordings/shipped.
Finished drives are kept in the work folder, so an interrupted run resumes with the same command.
"""

import argparse
import hashlib
import importlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import beam_env
from beam_env.common.types import Array
from beam_env.recordings.raytracing.backend import import_sionna

SHIPPED = Path(beam_env.__file__).parent / "recordings" / "shipped"
# Arguments of `beam_env.raytrace`. `routes` is the number of drives at each site.
SETTINGS = {"routes": 2, "num_rays": 12, "max_depth": 5, "num_samples": 50_000, "scattering": 0.3}
MANY_DRIVES = SETTINGS | {"routes": 24, "period_s": 0.16}
# Two areas that do not overlap, each as its lowest x and y and then its highest, in metres.
WEST_MUNICH = (-640, -440, 120, 300)
EAST_MUNICH = (160, -400, 560, 300)
DEEP_SHADOW_DB = -25  # a shadow is deep if its power, relative to 3GPP's street model, is lower
# The precision that is stored: a step for angles, and significant bits for gains and delays.
ANGLE_STEP = 2.0**-12  # radians
GAIN_BITS = 9
DELAY_BITS = 13


class SetPart(NamedTuple):
    """The drives of one set that lie in one scene. One run of the ray tracer makes them.

    Attributes:
        set_name: The shipped set that they belong to.
        scene: The name of one of Sionna RT's scenes.
        sites: The number of base stations to place.
        seed: The seed of the run.
        area_m: The area in which sites and routes are drawn, or None for the whole scene.
        settings: Further arguments of `beam_env.raytrace`.
    """

    set_name: str
    scene: str
    sites: int
    seed: int
    area_m: tuple[int, ...] | None = None
    settings: dict[str, Any] = SETTINGS


PARTS = (
    SetPart("train", "munich", 96, 101, WEST_MUNICH),
    SetPart("validation", "munich", 24, 102, EAST_MUNICH),
    SetPart("test", "etoile", 32, 103),
    SetPart("test", "san_francisco", 32, 104),
    SetPart("sites-train", "munich", 24, 201, WEST_MUNICH, MANY_DRIVES),
    SetPart("sites-validation", "munich", 8, 202, EAST_MUNICH, MANY_DRIVES),
    SetPart("sites-test", "etoile", 16, 203, None, MANY_DRIVES),
    SetPart("sites-test", "san_francisco", 16, 204, None, MANY_DRIVES),
)
SETS = tuple(dict.fromkeys(part.set_name for part in PARTS))


def use_one_thread() -> None:
    """Make the ray tracer reproducible by keeping it to one thread.

    With several threads, its result depends on their order. To use more cores, trace different sets
    in separate processes.
    """
    import_sionna()
    importlib.import_module("drjit").set_thread_count(1)


def first_site(part: SetPart) -> int:
    """Return the number of a part's first site. Sites are numbered through all the sets."""
    return sum(earlier.sites for earlier in PARTS[: PARTS.index(part)])


def traced(part: SetPart, work: Path) -> beam_env.Drives:
    """Trace one part, or load it from the work folder if it is already there."""
    options: dict[str, Any] = {"sites": part.sites, "seed": part.seed, **part.settings}
    if part.area_m:
        options["area_m"] = part.area_m
    # The equivalent command is stored in the file's note, and its hash names the work file.
    flags = []
    for name, value in options.items():
        text = ",".join(map(str, np.ravel(value)))
        flags.append(f"--{name.replace('_', '-')}={text}")
    command = " ".join(["beam-env raytrace", part.scene, *flags])
    file = work / f"{part.set_name}-{hashlib.sha256(command.encode()).hexdigest()[:8]}.npz"
    if file.exists():
        return beam_env.load_drives(file)

    def progress(done: int, total: int) -> None:
        print(f"{part.set_name}, {part.scene}: {done} of {total} drives", end="\r", flush=True)

    drives = beam_env.raytrace(part.scene, file, **options, progress=progress, command=command)
    print()
    return drives


def with_fewer_bits(values: Array, bits: int) -> Array:
    """Round floating-point values to this number of significant bits."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(mantissa * 2**bits) / 2**bits, exponent)


def rounded(arrays: dict[str, Any]) -> dict[str, Any]:
    """Round the gains, angles and delays, which halves the size of the compressed file."""
    # The views round the real and the imaginary part separately.
    gain = with_fewer_bits(arrays["gain"].view(np.float32), GAIN_BITS).view(np.complex64)
    angles = [name for name in arrays if name.startswith(("zenith_", "azimuth_"))]
    changes = {name: np.rint(arrays[name] / ANGLE_STEP) * ANGLE_STEP for name in angles}
    return arrays | changes | {"gain": gain, "delay": with_fewer_bits(arrays["delay"], DELAY_BITS)}


def make(set_name: str, work: Path) -> None:
    """Trace the parts of one set, join them, and write the shipped file."""
    traced_parts = []
    for part in (part for part in PARTS if part.set_name == set_name):
        arrays = traced(part, work).arrays()
        # Each part numbers its sites and its drives (`sequence`) from 0, so shift them apart.
        arrays["site"] = arrays["site"] + first_site(part)
        arrays["sequence"] = arrays["sequence"] + first_site(part) * part.settings["routes"]
        traced_parts.append(arrays)
    whole = dict(traced_parts[0])  # scalars, such as the frequency, are the same in all parts
    for name, value in traced_parts[0].items():
        if np.ndim(value):
            whole[name] = np.concatenate([arrays[name] for arrays in traced_parts])
    whole["note"] = "\n".join(arrays["note"] for arrays in traced_parts)
    beam_env.Drives.from_arrays(rounded(whole)).save(SHIPPED / f"{set_name}.npz")


def over_street_model_db(power: Array, distance_m: Array, frequency_hz: float) -> Array:
    """Compare power gains with the NLOS street canyon model of TR 38.901 (table 7.4.1-1).

    Args:
        power: The channel's linear power gain at each position, summed over its rays.
        distance_m: The distance of each position from its base station, in three dimensions.
        frequency_hz: The carrier frequency.

    Returns:
        By how many dB each position is stronger than the model predicts.
    """
    log_distance = np.log10(distance_m)
    log_frequency = np.log10(frequency_hz / 1e9)
    # The model's two path losses in dB. Without line of sight, it takes the larger one.
    in_sight = 32.4 + 21 * log_distance + 20 * log_frequency
    in_shadow = 22.4 + 35.3 * log_distance + 21.3 * log_frequency
    return 10 * np.log10(np.maximum(power, 1e-30)) + np.maximum(in_sight, in_shadow)


def share_text(is_counted: Array, site: Array) -> str:
    """Format the percentage of positions that are counted, with a 95% bootstrap interval.

    Whole sites are resampled, because the positions of one site are correlated.
    """
    _, site_index = np.unique(site, return_inverse=True)
    counted = np.bincount(site_index, is_counted)
    positions = np.bincount(site_index)
    resamples = np.random.default_rng(0).integers(len(counted), size=(2000, len(counted)))
    shares = counted[resamples].sum(1) / positions[resamples].sum(1)
    low, high = np.percentile(shares, [2.5, 97.5])
    return f"{is_counted.mean():.1%} [{100 * low:.1f}, {100 * high:.1f}]"


def statistics(label: str, drives: beam_env.Drives) -> str:
    """Return a line of the Markdown table, whose columns `print_statistics` explains."""
    # The arrays list the positions of all drives in turn, and `bounds` says where each drive
    # starts. `gain` holds complex amplitudes, (positions, rays), and `los` marks line of sight.
    power = (np.abs(drives.gain.astype(complex)) ** 2).sum(1)
    distance = np.linalg.norm(drives.position - drives.bs_position, axis=1)
    excess = over_street_model_db(power, distance, drives.frequency)[~drives.los]
    stays_shadowed = ~drives.los[1:] & ~drives.los[:-1]
    stays_shadowed[drives.bounds[1:-1] - 1] = False  # no step leads from one drive to the next
    strongest_db = 20 * np.log10(np.maximum(np.abs(drives.gain).max(1), 1e-15))
    cells = (
        label,
        f"{drives.site.min()} to {drives.site.max()}",
        len(drives),
        f"{len(power):,}",
        share_text(~drives.los, drives.site),
        f"{np.median(excess):+.1f} dB".replace("-", "−"),
        share_text(excess < DEEP_SHADOW_DB, drives.site[~drives.los]),
        (power == 0).sum(),
        f"{np.median(np.abs(np.diff(strongest_db))[stays_shadowed]):.1f} dB",
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def print_statistics(set_names: list[str]) -> None:
    """Print a table of the named sets, of their scenes, and of the two small sets.

    "Median" is the median power in shadow, relative to 3GPP's street model. "Deep" is the share of
    the positions in shadow that are in deep shadow. "No ray" counts the positions without any ray.
    "Step" is the median change of the strongest ray's power from one shadowed position to the next.
    """
    print("| Set | Sites | Drives | Positions | In shadow | Median | Deep | No ray | Step |")
    print("|---" * 9 + "|")
    for name in set_names:
        drives = beam_env.load_drives(SHIPPED / f"{name}.npz")
        print(statistics(f'`"{name}"`', drives))
        parts = [part for part in PARTS if part.set_name == name]
        if len(parts) == 1:
            continue
        site_of_drive = drives.site[drives.bounds[:-1]]
        for part in parts:
            site = site_of_drive - first_site(part)
            in_part = drives.select((site >= 0) & (site < part.sites))
            print(statistics(f"of it, {part.scene}", in_part))
    for name in ("munich", "etoile"):
        print(statistics(f'`"{name}"`', beam_env.load_drives(name)))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "sets", nargs="*", metavar="SET", help=f"any of {', '.join(SETS)}; by default, all"
    )
    parser.add_argument(
        "--work",
        type=Path,
        default=Path("build/cities"),
        help="the folder that keeps finished drives",
    )
    parser.add_argument("--statistics", action="store_true", help="only print the statistics")
    arguments = parser.parse_args()
    set_names = arguments.sets or list(SETS)
    if unknown := set(set_names) - set(SETS):
        parser.error(f"There is no set {unknown.pop()!r}. Choose from {', '.join(SETS)}")
    if not arguments.statistics:
        use_one_thread()
        for name in set_names:
            make(name, arguments.work)
    print_statistics(set_names)


if __name__ == "__main__":
    main()
