"""The rows of each task of suite 2. tuned.json holds their tuned values, by task and label."""

from agents.benchmark.suites.baseline import OUR_TRACKER, Baseline, floor, genie, ours, rival

_ENDS = (floor("random"), genie("told-best"))
_PAPER = (
    *map(ours, ("gradient-tep", "neural")),
    *map(rival, ("psa-tep", "ppo", "ekf", "posterior-matching", "directional", "top-prior")),
    *_ENDS,
)
_SCENE = (
    ours("min-loss"),
    *map(rival, ("top-prior", "neighbour-search", "periodic-sweep")),
    *_ENDS,
)
_LINE = (*_SCENE, rival("posterior-matching"))
_PROBING = (
    ours("adaptive"),
    *map(rival, ("top-prior", "fixed", "best-fixed", "history-network")),
    *map(rival, ("neighbour-search", "tabu", "bandit")),
    *(rival(agent, OUR_TRACKER) for agent in ("neighbour-search", "tabu", "bandit")),
    *_ENDS,
)
BASELINES: dict[str, tuple[Baseline, ...]] = {
    "paper": _PAPER,
    "fast": _PAPER,
    "off-grid": (
        *map(ours, ("min-loss", "neural-loss", "gradient-tep")),
        *map(rival, ("ekf", "posterior-matching", "directional", "top-prior")),
        *_ENDS,
    ),
    "two-paths": (
        ours("gradient-tep"),
        *map(rival, ("posterior-matching", "top-prior", "sweep-omp")),
        *_ENDS,
    ),
    "drives": (*_LINE, ours("neural-loss", "drive"), rival("recurrent")),
    "narrow": _LINE,
    "one-pilot": _LINE,
    "panel": _SCENE,
    "selection": (*_PROBING, rival("recurrent")),
    "handset": (
        ours("adaptive"),
        *map(rival, ("top-prior", "neighbour-search", "bandit", "nr-sweep")),
        *_ENDS,
    ),
    "deepsense": _PROBING,
}
