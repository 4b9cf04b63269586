"""The commands `drive-by` and `deepsense`, which write traces.

A trace is a table of the angle of departure over time, for several drives. A drive is one passage
of a user past the base station. A function's docstring is its help text.
"""

import itertools
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import beam_env
from agents.cli import printing
from agents.cli.outputs import writable
from beam_env.recordings import deepsense_splits, deepsense_trace


def drive_by(
    *,
    output: Annotated[Path, Option(help="The CSV file to write")] = Path("drives.csv"),
    drives: Annotated[int, Option(help="The number of vehicles that pass")] = 40,
    distance_m: Annotated[
        float, Option(help="The distance from the base station to the road")
    ] = 15.0,
    road_length_m: Annotated[
        float, Option(help="The length of road that each vehicle drives")
    ] = 40.0,
    speed_m_per_s: Annotated[float, Option(help="The vehicles' mean speed")] = 8.0,
    interval_s: Annotated[float, Option(help="The time between samples")] = 0.1,
    jitter_deg: Annotated[
        float, Option(help="The standard deviation of the noise on each angle")
    ] = 0.5,
    seed: Annotated[int, Option(help="The seed of the directions, speeds and noise")] = 0,
) -> None:
    """Simulate vehicles that pass the base station, and write their angles over time."""
    trace = beam_env.drive_by_trace(
        drives,
        distance_m=distance_m,
        road_length_m=road_length_m,
        speed_m_per_s=speed_m_per_s,
        interval_s=interval_s,
        jitter_deg=jitter_deg,
        seed=seed,
    )
    trace.save(writable(output))
    printing.note(f"Wrote {drives} drives, {len(trace.aod_deg)} samples, to {output}")


def deepsense(
    *,
    folder: Annotated[
        Path, Argument(help="The folder with DeepSense 6G's .npy files, as published")
    ],
    output: Annotated[Path, Option(help="The folder to write")] = Path("deepsense-split"),
) -> None:
    """Split DeepSense 6G data into training and test files.

    In each scenario, the odd drives are for training and the even ones for testing. Each part is
    written as beam powers (.npz) and as angles (.csv).
    """
    splits = deepsense_splits(folder)
    for scenario, name, suffix in itertools.product(splits, ("train", "test"), ("npz", "csv")):
        writable(output / f"scenario{scenario}-{name}.{suffix}")
    for scenario, (train, test) in splits.items():
        for name, powers in (("train", train), ("test", test)):
            powers.save(output / f"scenario{scenario}-{name}.npz")
            deepsense_trace(powers).save(output / f"scenario{scenario}-{name}.csv")
        printing.note(
            f"Wrote {output / f'scenario{scenario}'}-train ({len(train)} odd drives) and -test "
            f"({len(test)} even ones), each as .npz and .csv"
        )
