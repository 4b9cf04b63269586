"""The baselines of each task of suite 2.

docs/reference/agents.md describes the agents, and baseline.py explains their sides, such as `ours`
and `rival`. The options given here are where the tuning starts. tuned.json holds the tuned values,
by task and label.

A rival that brings its own tracker is also listed on the task's tracker, as `OUR_TRACKER`. There it
must keep to the task's number of pilots, and gets no feedback between them. Otherwise more pilots
would beat any choice of beams, since each costs only 0.5% of the rate.

In a call such as `rival(agent, tracker)`, `options` are the agent's keyword arguments, and `scheme`
holds env arguments. `feedback="tti"` means that the user reports only once in each time slot.
"""

from agents.benchmark.suites.baseline import OUR_TRACKER, Baseline, floor, genie, ours, rival


def _hierarchical(pilots: int) -> Baseline:
    """Hierarchical search on the task's tracker, with this many pilots and no feedback."""
    # `num_beams` is the number of pilots per time slot.
    return rival("hierarchical", OUR_TRACKER, scheme={"feedback": "tti", "num_beams": pilots})


def _neighbour_search(pilots: int) -> Baseline:
    """A search of the neighbouring beams on the task's tracker, with this many pilots."""
    return rival("neighbour-search", OUR_TRACKER, options={"pilots": pilots})


# Groups of baselines that several tasks share.
_FLOOR_AND_GENIE = (floor("random"), genie("told-best"))
_WIDENED_BEAMS = tuple(map(rival, ("wide-beams", "spread-beams", "quantile-beams")))
_SIMULATED = (
    *map(rival, ("ekf", "posterior-matching", "directional", "top-prior")),
    rival("ekf", OUR_TRACKER),
    _hierarchical(2),
    *_FLOOR_AND_GENIE,
)
_PAPER = (
    *map(ours, ("gradient-tep", "neural")),
    *map(rival, ("psa-tep", "ppo")),
    *_SIMULATED,
)
_SCENE = (
    *map(ours, ("hybrid", "min-loss")),
    *map(rival, ("top-prior", "neighbour-search", "periodic-sweep")),
    *_FLOOR_AND_GENIE,
)
_LINEAR_ARRAY = (*_SCENE, *_WIDENED_BEAMS, rival("posterior-matching"))
_TWO_PILOTS = (rival("eigen-beams"), _neighbour_search(2), _hierarchical(2))
# `drive` and `agile` are two Bayes filters for ray-traced channels, and the tasks use `agile`.
# These baselines run, untuned, on `drive`, to show what `agile` gains over it.
_ON_DRIVE_TRACKER = (ours("min-loss", "drive"), rival("top-prior", "drive"))
# For the tasks in which an agent probes the powers of codebook beams.
_PROBING = (
    ours("adaptive"),
    *map(rival, ("top-prior", "fixed", "best-fixed", "history-network")),
    *map(rival, ("neighbour-search", "tabu", "bandit")),
    *(rival(agent, OUR_TRACKER) for agent in ("neighbour-search", "tabu", "bandit")),
    *_FLOOR_AND_GENIE,
)
BASELINES: dict[str, tuple[Baseline, ...]] = {
    "paper": (
        *_PAPER,
        rival("wide-beams", options={"width": 3.0, "spacing": 0.6}),
        rival("spread-beams"),
        rival("quantile-beams", options={"cover": 3.0, "overlap": 0.3}),
    ),
    "fast": (*_PAPER, *_WIDENED_BEAMS),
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
        *_WIDENED_BEAMS,
        *_FLOOR_AND_GENIE,
    ),
    "drives": (
        *_LINEAR_ARRAY,
        *_TWO_PILOTS,
        ours("neural-loss", "drive"),
        *map(rival, ("hierarchical", "recurrent")),
    ),
    "narrow": (*_LINEAR_ARRAY, *_TWO_PILOTS, rival("recurrent"), *_ON_DRIVE_TRACKER),
    "one-pilot": (*_LINEAR_ARRAY, *_ON_DRIVE_TRACKER),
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
        *_FLOOR_AND_GENIE,
    ),
    "deepsense": (
        *_PROBING,
        rival("spaced-prior", options={"noise": 0.0, "penalty": 3.0, "reach": 1.5}),
    ),
}
