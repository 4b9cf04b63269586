"""Check that the file readers' time and memory grow in proportion to the size of a file.

Usage: python scripts/benchmark_readers.py

For each format, the script writes a synthetic file of a typical size and one ten times as large,
and reads both. It prints the ratios of time and of memory as a Markdown table, and fails if one is
above 12. The formats are rays from MATLAB, rays from Wireless InSite, and vehicle positions from
the traffic simulator SUMO.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

import beam_env
from beam_env.recordings.readers.mobility.routes import read_routes

FACTOR = 10  # the size of the large file, relative to the typical one
MAX_RATIO = 12  # proportional growth gives FACTOR, and the rest allows for noise
NUM_ROUNDS = 5  # how often each ratio of times is measured
NUM_RAYS = 10  # at each position of a user
NUM_ON_ROAD = 50  # the number of vehicles at any time in the SUMO files
TRIP_S = 100  # how long each of those vehicles drives before a new one replaces it


def write_matlab(file: Path, num_positions: int) -> None:
    """Write random rays as a MATLAB 7.3 file, which is HDF5, in drives of 100 positions."""
    rng = np.random.default_rng(0)
    shape = NUM_RAYS, num_positions  # MATLAB stores a (positions, rays) matrix transposed
    variables = {
        "gain": np.rec.fromarrays(rng.normal(size=(2, *shape)), names="real,imag"),
        "zenith_t": rng.uniform(0, 3, shape),
        "azimuth_t": rng.uniform(-3, 3, shape),
        "sequence": np.arange(num_positions)[None] // 100.0,
        "facing_azimuth": np.zeros((1, num_positions)),
    }
    with h5py.File(file, "w", userblock_size=512) as content:
        for name, values in variables.items():
            item = content.create_dataset(name, data=values, compression="gzip")
            item.attrs["MATLAB_class"] = np.bytes_("double")


def write_insite(file: Path, num_receivers: int) -> None:
    """Write a `paths.p2m` file of Wireless InSite, in which each path has one reflection."""
    with file.open("w") as text:
        text.write(f"# Receiver Set: route\n{num_receivers}\n")
        for receiver in range(1, num_receivers + 1):
            # A receiver's header has its number and its count of paths, and then three totals: the
            # received power in dBm, and the mean time of arrival and the delay spread in seconds.
            # Each path follows with its power, phase, delay and angles, and then its interactions
            # and their three points.
            text.write(f"{receiver} {NUM_RAYS}\n-80.00 0.10000E-06 0.10000E-08\n")
            for path in range(1, NUM_RAYS + 1):
                text.write(f"{path} 1 {-80 - path:.4f} 12.5000 0.10000E-06 85.0 190.0 95.0 10.0\n")
                text.write(f"Tx-R-Rx\n0.0 0.0 8.0\n9.0 {path:.7E} 4.0\n20.0 {receiver:.7E} 1.5\n")


def on_road(second: int) -> list[tuple[str, float, float]]:
    """Return the id, x and y of each vehicle at this time. Each has a straight lane of its own."""
    return [
        (f"car{second // TRIP_S}.{lane}", 10.0 * (second % TRIP_S), 3.0 * lane)
        for lane in range(NUM_ON_ROAD)
    ]


def write_sumo_xml(file: Path, num_records: int) -> None:
    """Write SUMO's floating car data as XML. A record is one vehicle at one time."""
    with file.open("w") as text:
        text.write("<fcd-export>\n")
        for second in range(num_records // NUM_ON_ROAD):
            text.write(f'<timestep time="{second:.2f}">\n')
            for name, x, y in on_road(second):
                text.write(f'<vehicle id="{name}" x="{x:.2f}" y="{y:.2f}" speed="10.00"/>\n')
            text.write("</timestep>\n")
        text.write("</fcd-export>\n")


def write_sumo_csv(file: Path, num_records: int) -> None:
    """Write the same records as `write_sumo_xml` does, in SUMO's CSV form."""
    with file.open("w") as text:
        text.write("timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_speed\n")
        for second in range(num_records // NUM_ON_ROAD):
            for name, x, y in on_road(second):
                text.write(f"{second:.2f};{name};{x:.2f};{y:.2f};10.00\n")


def read_sumo(file: Path) -> object:
    return read_routes(file, speed_m_per_s=10, period_s=0.08)


def seconds(read: Callable[[Path], object], file: Path, count: int) -> float:
    """Return the mean CPU time of reading the file, over `count` reads."""
    start = time.process_time()
    for _ in range(count):
        read(file)
    return (time.process_time() - start) / count


def peak_bytes(read: Callable[[Path], object], file: Path) -> int:
    """Return the peak memory of Python and NumPy in one read.

    HDF5's own cache is not counted, but its size is fixed.
    """
    tracemalloc.start()
    read(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


# For each format: its writer, its reader, a typical size, the unit of that size, and the suffix.
READERS = {
    "MATLAB 7.3": (write_matlab, beam_env.load_drives, 10_000, "positions", ".mat"),
    "`paths.p2m`": (write_insite, beam_env.load_drives, 200, "receivers", ".p2m"),
    "SUMO, XML": (write_sumo_xml, read_sumo, 10_000, "records", ".xml"),
    "SUMO, CSV": (write_sumo_csv, read_sumo, 10_000, "records", ".csv"),
}


def main() -> None:
    print("| Reader | Usual size | Time (range of the rounds) | Memory |\n|---|---|---|---|")
    ratios = []
    for name, (write, read, size, unit, suffix) in READERS.items():
        with tempfile.TemporaryDirectory() as folder:
            usual = Path(folder, f"usual{suffix}")
            large = Path(folder, f"large{suffix}")
            write(usual, size)
            write(large, FACTOR * size)
            read(usual)  # the first read imports modules, so it is not timed
            times = [seconds(read, large, 1) / seconds(read, usual, 5) for _ in range(NUM_ROUNDS)]
            memory = peak_bytes(read, large) / peak_bytes(read, usual)
        ratios += [np.median(times), memory]
        print(
            f"| {name} | {size:,} {unit} | {np.median(times):.1f} ({min(times):.1f} to "
            f"{max(times):.1f}) | {memory:.1f} |",
            flush=True,
        )
    if max(ratios) > MAX_RATIO:
        sys.exit(f"A ratio is above {MAX_RATIO}")


if __name__ == "__main__":
    main()
