"""The command `fit`, which fits the model of a tracker to the user's data.

There are three sorts of data, and each has a function here:

- A trace of recorded angles gives a motion model (the kinds "momentum" and "paper").
- Drives, which are the rays along users' routes past a base station, give the parameters of the
  scene env's tracker (the kinds "drives" and "site").
- Beam powers, measured or computed from drives, give the selection env's model (the kind "powers").

The docstring of `fit` is its help text. Its parameter `arguments` stands for the flags that
describe the env, which options.py declares.
"""

import contextlib
import zipfile
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import beam_env
from agents import benchmark, making
from agents.benchmark.reports import views
from agents.cli import printing
from agents.cli.outputs import writable
from agents.common.tables import Table
from beam_env import Settings
from beam_env.common import checks
from beam_env.fitting import with_drive_tracker
from beam_env.recordings import SHIPPED

# The env that each kind of model is for.
_ENV_OF_KIND = {
    "momentum": "single",
    "paper": "single",
    "drives": "scene",
    "site": "scene",
    "powers": "selection",
}
_PLOTS = (".png", ".pdf", ".svg")
_PROBES = (1, 2, 4, 8)  # the numbers of probed beams at which a model of powers is checked


def fit(
    *,
    trace: Annotated[
        str, Argument(metavar="DATA", help="Your recorded angles, drives or beam powers")
    ],
    kind: Annotated[
        str,
        Option(
            help="The model to fit. For angles, choose the motion model momentum or paper. For "
            "drives, choose drives to tune the scene env's tracker, or site to also learn where "
            "one base station's rays lie. For the selection env's model, choose powers"
        ),
    ] = "momentum",
    output: Annotated[
        Path | None, Option(help="The model file to write (default: model.json or model.npz)")
    ] = None,
    plot: Annotated[
        Path | None,
        Option(help="The plot of a fit to angles or powers (default: beside the model)"),
    ] = None,
    rounds: Annotated[
        int, Option(help="The rounds of random search, for --kind drives or site")
    ] = 60,
    seed: Annotated[int, Option(help="The seed of that search")] = 0,
    arguments: dict[str, Any],
) -> None:
    """Fit a tracker's model to your data, and check it on a part that was held back."""
    env = _ENV_OF_KIND[checks.choice("kind", kind, list(_ENV_OF_KIND))]
    suffix = ".json" if kind in ("momentum", "paper") else ".npz"
    output = writable(output or Path(f"model{suffix}"), (suffix,))
    tasks_env = arguments.pop("env", env)  # only --task puts an env among the arguments
    if tasks_env != env:
        raise ValueError(
            f"--kind {kind} is for the {env} env, and this task is in {tasks_env}. Change one"
        )
    if kind in ("drives", "site"):
        # Only the trackers "drive" and "agile" can be fitted. This picks "drive" unless "agile" is
        # set.
        settings = with_drive_tracker(Settings.parse(env, {**arguments, "rays": trace}))
        _fit_tracker(settings, kind == "site", rounds, seed, output)
        # The note names the tracker, because the file does not, and the trackers `drive` and
        # `agile` read its numbers in different units.
        printing.note(
            f"Wrote {output}. Use it with --env scene --tracker-model {output} "
            f"--estimator {settings.estimator}"
        )
        return
    plot = writable(plot or output.with_suffix(".png"), _PLOTS)
    if kind == "powers":
        _fit_powers(trace, arguments, output, plot)
    else:
        _fit_motion(trace, kind, arguments, output, plot)
    printing.note(f"Wrote {output} and {plot}")


def _fit_motion(
    source: str, kind: str, arguments: dict[str, Any], output: Path, plot: Path
) -> None:
    """Fit a motion model to a trace of angles, and print its parameters and log-likelihood."""
    from agents.benchmark.reports import figures
    from agents.common import plotting

    # `num_angles` is the number of codewords.
    checks.only_known("flag for a fit to angles", arguments, ["num_angles", "trace_options"])
    trace = beam_env.load_trace(source, **arguments.get("trace_options", {}))
    result = beam_env.fit_motion(trace, kind, arguments.get("num_angles", 64))
    result.save(output)
    plotting.save(figures.moves(result), plot)
    for name, value in vars(result.model).items():
        print(f"{name:<18}{value:.4g}" if isinstance(value, float) else f"{name:<18}{value}")
    for title, key in (("All sequences", "all"), ("Held back", "held_back")):
        # `bits` is the mean negative log-likelihood, without the moves that the model rules out.
        moves, bits, impossible = result.report[key].values()
        cost = "no" if bits is None else f"{bits:.3f}"
        print(f"{title}: {cost} bits per move over {moves} moves, {impossible} of them impossible")


def _fit_tracker(settings: Settings, site: bool, rounds: int, seed: int, output: Path) -> None:
    """Tune the scene env's tracker with an agent in the loop, and print the loss that it saves."""
    # The search plays many episodes, so it needs a fast agent: the shipped network where that suits
    # the env, and otherwise the optimiser with few steps.
    options: dict[str, Any]
    # `neural-loss` is that network, and `min-loss` that optimiser. `warn=False` silences the
    # network's warning about envs that are unlike its training.
    if making.fits("neural-loss", settings):
        name, options = "neural-loss", {"warn": False}
    else:
        name, options = "min-loss", {"steps": 15}
    agent = making.make(name, settings, seed, **options)
    with printing.progress_bar("Fitting") as progress:
        result = beam_env.fit_tracker(
            settings, agent, site=site, rounds=rounds, seed=seed, progress=progress
        )
    result.model.save(output)
    # The report holds the number of held-back drives, and the mean loss in dB on them before and
    # after the fit.
    count, before, after = result.report.values()
    print(
        f"Mean loss of {name} on {count} drives that were held back: {before:.2f} dB "
        f"before, {after:.2f} dB after"
    )
    if before == after:
        print("The search found nothing better, so the model keeps its starting values")


def _holds_rays(source: str) -> bool:
    """Whether the data consists of drives, whose powers must be computed from their rays."""
    path = Path(source)
    if source in SHIPPED or path.is_dir() or path.suffix.lower() == ".json":
        return True
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        # Of the .npz files, only one of drives has an array of the rays' gains.
        return "gain.npy" in archive.namelist()
    return False


def _fit_powers(source: str, arguments: dict[str, Any], output: Path, plot: Path) -> None:
    """Fit a model of beam powers, and compare two agents with it on the held-back drives."""
    from agents.benchmark.reports import figures
    from agents.common import plotting

    data_argument = "rays" if _holds_rays(source) else "powers"
    result = beam_env.fit_powers(Settings.parse("selection", {**arguments, data_argument: source}))
    result.model.save(output)
    # The saved model has seen all drives. The check uses `trial`, a fit without `held_back`.
    held = Settings.parse("selection", {"powers": result.held_back, "power_model": result.trial})
    probes = [count for count in _PROBES if count <= held.num_angles]
    # `adaptive` chooses its probes from the belief, and `fixed` probes evenly spaced beams.
    results = benchmark.sweep(
        "adaptive,fixed", {"num_beams": probes}, held, episodes=len(result.held_back), jobs=1
    ).rows()
    losses = {
        name: {each["num_beams"]: each for each in results if each["agent"] == name}
        for name in ("adaptive", "fixed")
    }
    plotting.save(figures.power_fit(result.model, losses), plot)
    print(f"On {len(result.held_back)} drives that were held back, under a fit to the others:\n")
    config = held.describe()
    columns = views.columns(["pilots_per_tti"], config)
    columns |= views.with_intervals(["gain_loss_db"], config)
    columns |= views.columns(["top_1", "within_1_db"], config)
    print(views.explained(Table(results, views.AGENT, columns)))
