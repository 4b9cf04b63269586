"""The commands about motion: fit and drive-by."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import beam_env
from agents.cli import printing
from agents.cli.outputs import writable


def fit(
    *,
    trace: Annotated[Path, Argument(help="Recorded angles")],
    kind: Annotated[str, Option(help="paper or momentum")] = "momentum",
    output: Annotated[Path, Option(help="The model file to write")] = Path("model.json"),
    plot: Annotated[
        Path | None, Option(help="Plot of the moves (default: beside the model)")
    ] = None,
    num_angles: Annotated[int, Option(help="Bins of the angle grid")] = 64,
    trace_options: dict[str, Any],
) -> None:
    """Fit a motion model to a trace by maximum likelihood."""
    from agents.benchmark import figures
    from agents.common import plotting

    writable(output, (".json",))
    plot = writable(plot or output.with_suffix(".png"), (".png", ".pdf", ".svg"))
    result = beam_env.fit_motion(beam_env.load_trace(trace, **trace_options), kind, num_angles)
    result.save(output)
    plotting.save(figures.moves(result), plot)
    for name, value in vars(result.model).items():
        print(f"{name:<18}{value:.4g}" if isinstance(value, float) else f"{name:<18}{value}")
    for title, key in (("All sequences", "all"), ("Held back", "held_back")):
        moves, bits, impossible = result.report[key].values()
        cost = "no" if bits is None else f"{bits:.3f}"
        print(f"{title}: {cost} bits per move over {moves} moves, {impossible} of them impossible")
    printing.note(f"Wrote {output} and {plot}")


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
