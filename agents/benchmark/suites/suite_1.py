"""Suite 1 of the benchmark, which has only a test split.

Four tasks simulate their users with the model of the paper (see docs/models/paper.md), where β sets
how fast the angle moves. Three replay ray-traced drives around the Place de l'Étoile in Paris. Each
task lists its baselines by the names in docs/reference/agents.md, and baseline.py explains their
sides: `ours`, `rival` and `genie`.
"""

from functools import partial

from agents.benchmark.suites.baseline import genie, ours, rival
from agents.benchmark.suites.deepsense import scenario_tasks
from agents.benchmark.suites.task import Suite, Task
from beam_env.recordings import TEST_DRIVES, TRAINING_DRIVES

# The baselines of each task.
_PAPER = (
    *map(ours, ("gradient-tep", "neural")),
    *map(rival, ("psa-tep", "ppo", "ekf", "posterior-matching", "directional")),
)
_OFF_GRID = (
    *map(ours, ("min-loss", "neural-loss", "gradient-tep")),
    *map(rival, ("ekf", "posterior-matching", "directional")),
)
_TWO_PATHS = (ours("gradient-tep"), *map(rival, ("posterior-matching", "top-prior", "sweep-omp")))
_PANEL = (
    ours("min-loss"),
    *map(rival, ("directional", "neighbour-search", "periodic-sweep", "sweep-omp")),
    *map(genie, ("told-last", "told-best")),
)
_DRIVES = (*_PANEL, ours("neural-loss"), *map(rival, ("ppo", "posterior-matching")))
_PROBING = (
    ours("adaptive"),
    *map(rival, ("fixed", "best-fixed", "history-network", "neighbour-search", "tabu", "bandit")),
)
# The metrics that rank tasks. A third is "tep", the probability of estimating the wrong angle.
_RATE = "spectral_efficiency"
_LOSS = "gain_loss_db"
# Each task has a title, an env, its arguments, the metric that ranks it, the episodes of a quick
# and of a full run, and its baselines. The env "single" simulates one user with one path, and
# "multi-path" one with several. "scene" replays ray-traced drives, and so does "selection", where
# an agent picks beams of the codebook and learns only their powers. `charges_pilots` says that
# pilots lower the metric, and `fitted_to` names the drives to which the tracker's model is fitted.
TASKS = {
    "paper": Task(
        "The paper's simulated user: mobility β 0.2, SNR 10 dB",
        "single",
        {},
        "tep",
        (50, 200),
        _PAPER,
    ),
    "fast": Task(
        "A fast simulated user: mobility β 0.6, SNR 10 dB",
        "single",
        {"beta": 0.6},
        "tep",
        (50, 200),
        _PAPER,
    ),
    "off-grid": Task(
        "A fast user who may be between two beams: β 0.6, SNR 10 dB",
        "single",
        {"beta": 0.6, "off_grid": True, "estimator": "fine"},
        _LOSS,
        (100, 400),
        _OFF_GRID,
    ),
    "two-paths": Task(
        "A fast user reached by two paths: 4 pilots, β 0.6, SNR 20 dB",
        "multi-path",
        {"beta": 0.6, "snr_db": 20.0},
        "tep",
        (50, 200),
        _TWO_PATHS,
    ),
    "drives": Task(
        "Cars in a city: a uniform linear array of 32 antennas",
        "scene",
        {"rays": TEST_DRIVES},
        _RATE,
        (16, 48),
        _DRIVES,
        charges_pilots=True,
    ),
    "panel": Task(
        "Cars in a city: an 8x4 planar array",
        "scene",
        {"rays": TEST_DRIVES, "array": "8x4"},
        _RATE,
        (16, 48),
        _PANEL,
        charges_pilots=True,
    ),
    "selection": Task(
        "Beam selection in a city: 4 of 64 beams are probed",
        "selection",
        {"rays": TEST_DRIVES},
        _LOSS,
        (16, 48),
        _PROBING,
        fitted_to=TRAINING_DRIVES,
    ),
}
SUITE = Suite(1, ("test",), lambda split: TASKS, partial(scenario_tasks, baselines=_PROBING))
