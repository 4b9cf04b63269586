"""The figures on drives in the docs that no single `beam-env` command gives.

Usage: python scripts/measure_drives.py cities | conditions | credit | parts | feedback FILE...
       python scripts/measure_drives.py arrays PATTERN FILE...
       python scripts/measure_drives.py site FILE
A FILE is a drives file, or munich or etoile.
"""

import dataclasses
import sys
from pathlib import Path
from typing import Any

import numpy as np

import agents
import beam_env
from agents.benchmark import ranking, wording
from agents.common.statistics import mean_interval

SEED, RATE, LOSS = 2026, "spectral_efficiency", "gain_loss_db"
RIVALS = "directional,posterior-matching,neighbour-search,periodic-sweep"


def run(names: Any, rays: Any, rounds: int, **arguments: Any) -> list[dict[str, Any]]:
    settings = beam_env.Settings.parse("scene", {"rays": rays, **arguments})
    return agents.evaluate(names, settings, episodes=rounds * len(settings.rays), seed=SEED).results


def paired(first: dict[str, Any], second: dict[str, Any], metric: str) -> str:
    totals = np.subtract(first["by_unit"][metric], second["by_unit"][metric])
    mean, limits = mean_interval(totals, np.array(first["by_unit"]["steps"]))
    return f"{mean:+.2f} [{limits[0]:+.2f}, {limits[1]:+.2f}]"


def show(title: str, results: list[dict[str, Any]], ours: dict[str, Any] | None = None) -> None:
    """Each row, and our agent's paired lead over it: loss, then rate."""
    ours = ours or max((r for r in results if "-loss" in r["agent"]), key=lambda r: r[RATE])
    print(f"\n{title}; leads are those of {ours['agent']}")
    for row in results:
        cells = [row["agent"], *(wording.with_interval(row, key) for key in (LOSS, RATE))]
        cells += [
            paired(row, ours, LOSS),
            paired(ours, row, RATE),
            f"{row['gain_loss_db_p95']:.1f}",
        ]
        print(" | ".join([*cells, f"{row['outage']:.1%}"]), flush=True)


def cities(*files: str) -> None:
    for file in files:
        names = f"min-loss,neural-loss,ppo,{RIVALS},sweep-omp,told-last,told-best"
        show(Path(file).name, ranking.in_order(run(names, file, 8)))


def conditions(*files: str) -> None:
    for file in files:
        for changes in ({"snr_db": 0}, {"snr_db": 20}, {"num_beams": 4}):
            show(f"{Path(file).name}, {changes}", run(f"min-loss,{RIVALS}", file, 4, **changes))


def credit(*files: str) -> None:
    """The same beams on the paper's tracker, at its best, and on the drive tracker."""
    for file in files:
        names, paper = (
            "top-prior,posterior-matching,neural",
            {"estimator": "map", "jump_probability": 0.01},
        )
        for title, changes in (("β 0.2", paper), ("β 0.45", paper | {"beta": 0.45}), ("drive", {})):
            results = run(names, file, 2, **changes)
            print(
                Path(file).name,
                title,
                {r["agent"]: wording.with_interval(r, LOSS) for r in results},
            )


def parts(*files: str) -> None:
    """What the other paths earn, and whether the gain's phase could be carried over."""
    whole = beam_env.DriveModel()
    unused = dict.fromkeys(("echo", "hedge", "swap_return", "drop_return", "rise_return"), 1e-4)
    for file in files:
        with_them, without = (
            run("neural-loss", file, 2, tracker_model=m)[0]
            for m in (whole, dataclasses.replace(whole, **unused))
        )
        print(
            Path(file).name, "dB lost without the recent paths:", paired(without, with_them, LOSS)
        )
        drives = beam_env.load_drives(file)
        gains = [gain for gain in np.split(drives.gain[:, 0], drives.bounds[1:-1]) if gain.all()]
        turns = np.concatenate([np.diff(np.angle(gain), 2) for gain in gains])
        print(f"Correlation of the phase with its extrapolation: {np.cos(turns).mean():.2f}")


def feedback(*files: str) -> None:
    for file in files:
        names = "neural-loss,min-loss,posterior-matching"
        plain, heard = (run(names, file, 8, feedback=f) for f in ("tti", "pilot"))
        for pair in zip(heard, plain, strict=True):
            show(f"{Path(file).name}, with feedback; then without", list(pair), pair[0])


def arrays(pattern: str, *files: str) -> None:
    for file in files:
        for array in ("8x4", pattern):
            results = run("min-loss,directional,periodic-sweep,sweep-omp", file, 8, array=array)
            show(f"{Path(file).name}, {Path(array).name}", results)
        wrong = run("min-loss", file, 1, array=pattern, assumed_array="32x1")[0]
        print("Assuming an ideal line:", wording.with_interval(wrong, RATE))


def site(file: str) -> None:
    """Fit on a site's first 200 drives, and test on the rest."""
    drives = beam_env.load_drives(file)
    train, test = drives.select(slice(200)), drives.select(slice(200, None))
    settings = beam_env.Settings.parse("scene", {"rays": train})
    model = beam_env.fit_tracker(settings, agents.make("neural-loss", settings), site=True).model
    fitted = run({"neural-loss, fitted": "neural-loss"}, test, 4, tracker_model=model)
    show(f"{len(test)} other drives", fitted + run("neural-loss,told-last", test, 4), fitted[0])


if __name__ == "__main__":
    known = {f.__name__: f for f in (cities, conditions, credit, parts, feedback, arrays, site)}
    if len(sys.argv) < 3 or sys.argv[1] not in known:
        sys.exit(__doc__)
    known[sys.argv[1]](*sys.argv[2:])
