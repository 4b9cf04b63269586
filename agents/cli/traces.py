"""The commands that write traces: drive-by and deepsense."""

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
    output: Annotated[Path, Option(help="The CSV to write")] = Path("drives.csv"),
    drives: Annotated[int, Option(help="Number of drives")] = 40,
    distance_m: Annotated[float, Option(help="From the base station to the road")] = 15.0,
    road_length_m: Annotated[float, Option(help="Length of a drive")] = 40.0,
    speed_m_per_s: Annotated[float, Option(help="Mean speed")] = 8.0,
    interval_s: Annotated[float, Option(help="Time between samples")] = 0.1,
    jitter_deg: Annotated[float, Option(help="Noise on each angle")] = 0.5,
    seed: int = 0,
) -> None:
    """Generate a trace of vehicles that pass the base station."""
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
    folder: Annotated[Path, Argument(help="Holds DeepSense 6G's .npy pairs, as published")],
    output: Annotated[Path, Option(help="The folder to write")] = Path("deepsense-split"),
) -> None:
    """Split each DeepSense scenario: odd drives train and even ones test, as traces and powers."""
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
