"""Trace the shipped sets of drives, and print their statistics.

python scripts/make_cities.py [SET ...] [--work FOLDER] [--statistics]

Finished drives are kept in the work folder, so the same command resumes after a kill.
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
SETTINGS = {"routes": 2, "num_rays": 12, "max_depth": 5, "num_samples": 50_000, "scattering": 0.3}
MANY_DRIVES = SETTINGS | {"routes": 24, "period_s": 0.16}
WEST_MUNICH = (-640, -440, 120, 300)
EAST_MUNICH = (160, -400, 560, 300)
DEEP_SHADOW_DB = -25
ANGLE_STEP = 2.0**-12  # radians
GAIN_BITS = 9
DELAY_BITS = 13


class Part(NamedTuple):
    set_name: str
    scene: str
    sites: int
    seed: int
    area_m: tuple[int, ...] | None = None
    settings: dict[str, Any] = SETTINGS


PARTS = (
    Part("train", "munich", 96, 101, WEST_MUNICH),
    Part("validation", "munich", 24, 102, EAST_MUNICH),
    Part("test", "etoile", 32, 103),
    Part("test", "san_francisco", 32, 104),
    Part("sites-train", "munich", 24, 201, WEST_MUNICH, MANY_DRIVES),
    Part("sites-validation", "munich", 8, 202, EAST_MUNICH, MANY_DRIVES),
    Part("sites-test", "etoile", 16, 203, None, MANY_DRIVES),
    Part("sites-test", "san_francisco", 16, 204, None, MANY_DRIVES),
)
SETS = tuple(dict.fromkeys(part.set_name for part in PARTS))


def use_one_thread() -> None:
    """With several, the solver's result depends on which comes first. Run sets side by side."""
    import_sionna()
    importlib.import_module("drjit").set_thread_count(1)


def first_site(part: Part) -> int:
    return sum(earlier.sites for earlier in PARTS[: PARTS.index(part)])


def traced(part: Part, work: Path) -> beam_env.Drives:
    options: dict[str, Any] = {"sites": part.sites, "seed": part.seed, **part.settings}
    options |= {"area_m": part.area_m} if part.area_m else {}
    flags = [
        f"--{k.replace('_', '-')}={','.join(map(str, np.ravel(v)))}" for k, v in options.items()
    ]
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
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(mantissa * 2**bits) / 2**bits, exponent)


def rounded(arrays: dict[str, Any]) -> dict[str, Any]:
    """Zeros in the last bits halve the file."""
    gain = with_fewer_bits(arrays["gain"].view(np.float32), GAIN_BITS).view(np.complex64)
    angles = [name for name in arrays if name.startswith(("zenith_", "azimuth_"))]
    changes = {name: np.rint(arrays[name] / ANGLE_STEP) * ANGLE_STEP for name in angles}
    return arrays | changes | {"gain": gain, "delay": with_fewer_bits(arrays["delay"], DELAY_BITS)}


def make(set_name: str, work: Path) -> None:
    pieces = []
    for part in (part for part in PARTS if part.set_name == set_name):
        arrays = traced(part, work).arrays()
        arrays["site"] = arrays["site"] + first_site(part)
        arrays["sequence"] = arrays["sequence"] + first_site(part) * part.settings["routes"]
        pieces.append(arrays)
    per_position = [name for name, value in pieces[0].items() if np.ndim(value)]
    whole = pieces[0] | {name: np.concatenate([p[name] for p in pieces]) for name in per_position}
    whole["note"] = "\n".join(piece["note"] for piece in pieces)
    beam_env.Drives.from_arrays(rounded(whole)).save(SHIPPED / f"{set_name}.npz")


def over_street_model_db(power: Array, distance_m: Array, frequency_hz: float) -> Array:
    """A power gain against TR 38.901's street canyon without line of sight (table 7.4.1-1)."""
    log_distance = np.log10(distance_m)
    log_frequency = np.log10(frequency_hz / 1e9)
    in_sight = 32.4 + 21 * log_distance + 20 * log_frequency
    in_shadow = 22.4 + 35.3 * log_distance + 21.3 * log_frequency
    return 10 * np.log10(np.maximum(power, 1e-30)) + np.maximum(in_sight, in_shadow)


def share_text(is_counted: Array, site: Array) -> str:
    """A share of positions, with a 95% interval from resampling the sites."""
    _, row = np.unique(site, return_inverse=True)
    counted = np.bincount(row, is_counted)
    draws = np.random.default_rng(0).integers(len(counted), size=(2000, len(counted)))
    low, high = np.percentile(counted[draws].sum(1) / np.bincount(row)[draws].sum(1), [2.5, 97.5])
    return f"{is_counted.mean():.1%} [{100 * low:.1f}, {100 * high:.1f}]"


def statistics(label: str, drives: beam_env.Drives) -> str:
    power = (np.abs(drives.gain.astype(complex)) ** 2).sum(1)
    distance = np.linalg.norm(drives.position - drives.bs_position, axis=1)
    excess = over_street_model_db(power, distance, drives.frequency)[~drives.los]
    stays_shadowed = ~drives.los[1:] & ~drives.los[:-1]
    stays_shadowed[drives.bounds[1:-1] - 1] = False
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
    print("| Set | Sites | Drives | Positions | In shadow | Median | Deep | No ray | Step |")
    print("|---" * 9 + "|")
    for name in set_names:
        drives = beam_env.load_drives(SHIPPED / f"{name}.npz")
        print(statistics(f'`"{name}"`', drives))
        parts = [part for part in PARTS if part.set_name == name]
        for part in parts if len(parts) > 1 else []:
            site = drives.site[drives.bounds[:-1]] - first_site(part)
            print(
                statistics(f"of it, {part.scene}", drives.select((site >= 0) & (site < part.sites)))
            )
    for name in ("munich", "etoile"):
        print(statistics(f'`"{name}"`', beam_env.load_drives(name)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"Of {', '.join(SETS)}; default all")
    parser.add_argument("--work", type=Path, default=Path("build/cities"))
    parser.add_argument("--statistics", action="store_true", help="Trace nothing")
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
