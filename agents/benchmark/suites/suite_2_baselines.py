"""The rows of each task of suite 2. tuned.json holds their tuned values, by task and label.

Options that are given here are where the tuning starts.
A rival that brings a tracker also runs on ours, and is then held to the task's pilots, without
feedback. More pilots would beat any choice of beams, since each costs only 0.5% of the rate.
"""

from agents.benchmark.suites.baseline import OUR_TRACKER, Baseline, floor, genie, ours, rival


def _hierarchical(pilots: int) -> Baseline:
    return rival("hierarchical", OUR_TRACKER, scheme={"feedback": "tti", "num_beams": pilots})


def _neighbour_search(pilots: int) -> Baseline:
    return rival("neighbour-search", OUR_TRACKER, options={"pilots": pilots})


_ENDS = (floor("random"), genie("told-best"))
_CHIRPS = tuple(map(rival, ("wide-beams", "spread-beams", "quantile-beams")))
_SIMULATED = (
    *map(rival, ("ekf", "posterior-matching", "directional", "top-prior")),
    rival("ekf", OUR_TRACKER),
    _hierarchical(2),
    *_ENDS,
)
_PAPER = (
    *map(ours, ("gradient-tep", "neural")),
    *map(rival, ("psa-tep", "ppo")),
    *_SIMULATED,
)
_SCENE = (
    *map(ours, ("hybrid", "min-loss")),
    *map(rival, ("top-prior", "neighbour-search", "periodic-sweep")),
    *_ENDS,
)
_LINE = (*_SCENE, *_CHIRPS, rival("posterior-matching"))
_TWO_PILOTS = (rival("eigen-beams"), _neighbour_search(2), _hierarchical(2))
# Untuned, they show what the agile tracker earns.
_ON_DRIVE_TRACKER = (ours("min-loss", "drive"), rival("top-prior", "drive"))
_PROBING = (
    ours("adaptive"),
    *map(rival, ("top-prior", "fixed", "best-fixed", "history-network")),
    *map(rival, ("neighbour-search", "tabu", "bandit")),
    *(rival(agent, OUR_TRACKER) for agent in ("neighbour-search", "tabu", "bandit")),
    *_ENDS,
)
BASELINES: dict[str, tuple[Baseline, ...]] = {
    "paper": (
        *_PAPER,
        rival("wide-beams", options={"width": 3.0, "spacing": 0.6}),
        rival("spread-beams"),
        rival("quantile-beams", options={"cover": 3.0, "overlap": 0.3}),
    ),
    "fast": (*_PAPER, *_CHIRPS),
    "off-grid": (
        *map(ours, ("min-loss", "neural-loss", "gradient-tep")),
        rival("wide-beams", options={"width": 5.5, "spacing": 0.25}),
        rival("spread-beams", options={"width": 3.5, "spacing": 0.45, "growth": 1.0}),
        rival("quantile-beams", options={"cover": 6.0, "overlap": 0.3}),
        *_SIMULATED,
    ),
    "two-paths": (
        ours("gradient-tep"),
        *map(rival, ("posterior-matching", "top-prior", "sweep-omp")),
        *_CHIRPS,
        *_ENDS,
    ),
    "drives": (
        *_LINE,
        *_TWO_PILOTS,
        ours("neural-loss", "drive"),
        *map(rival, ("hierarchical", "recurrent")),
    ),
    "narrow": (*_LINE, *_TWO_PILOTS, rival("recurrent"), *_ON_DRIVE_TRACKER),
    "one-pilot": (*_LINE, *_ON_DRIVE_TRACKER),
    "panel": (
        *_SCENE,
        *map(rival, ("recurrent", "spread-beams")),
        rival("quantile-beams", options={"cover": 4.0, "flatness": 0.0, "smoothing": 0.25}),
        *_TWO_PILOTS,
        *_ON_DRIVE_TRACKER,
    ),
    "selection": (ours("hybrid"), *_PROBING, *map(rival, ("spaced-prior", "recurrent"))),
    "handset": (
        *map(ours, ("hybrid", "adaptive")),
        *map(rival, ("top-prior", "neighbour-search", "bandit", "nr-sweep", "recurrent")),
        rival("spaced-prior", options={"noise": 0.7, "penalty": 0.0}),
        rival("bandit", OUR_TRACKER),
        *_ENDS,
    ),
    "deepsense": (
        *_PROBING,
        rival("spaced-prior", options={"noise": 0.0, "penalty": 3.0, "reach": 1.5}),
    ),
}
