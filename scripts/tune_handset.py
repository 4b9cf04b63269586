"""Tune the handset's agents on the validation drives, with the same number of trials each.

python scripts/tune_handset.py [TRIALS] [AGENT ...]

Each trial changes the best settings so far at random, and keeps the change if the share of the
genie's rate rises. The printed settings are the agents' defaults, rounded.
"""

import inspect
import sys
from typing import Any

import numpy as np

import agents
from agents import registry
from beam_env import Settings
from beam_env.trackers.pairs import PairModel, PairTracker

SETTINGS = Settings.parse("handset", {"rays": "validation"})
NAMES = ("adaptive", "neighbour-search", "bandit", "nr-sweep")
SHARES = {
    "anchor",
    "turn",
    "move",
    "jump",
    "memory",
    "memory_share",
    "flatness",
    "search_share",
    "discount",
}
LEVELS = {"hope_db", "lost_db"}  # may be negative; all other numbers are positive


def start(name: str) -> dict[str, float]:
    parameters = inspect.signature(registry.BUILT_IN[name].agent(SETTINGS)).parameters
    own = {key: p.default for key, p in parameters.items() if isinstance(p.default, float)}
    return own | (PairModel()._asdict() if name == "adaptive" else {})


def changed(name: str, value: float, step: float) -> float:
    if name in SHARES:
        odds = value / (1 - value) * np.exp(step)
        return odds / (1 + odds)
    return value + 6 * step if name in LEVELS else value * np.exp(step)


def share(name: str, values: dict[str, float]) -> float:
    options: dict[str, Any] = {key: float(value) for key, value in values.items()}
    if name == "adaptive":
        PairTracker.model = PairModel(**{key: options.pop(key) for key in PairModel._fields})

    def factory(env: Any, seed: int) -> Any:
        return agents.make(name, env, seed, **options)

    settings = SETTINGS.replace(**agents.env_changes(name, SETTINGS))
    return agents.evaluate(factory, settings, episodes=48, seed=1, jobs=1).results[0]["rate_share"]


def tune(name: str, trials: int) -> None:
    rng = np.random.default_rng(0)
    best = start(name)
    top = share(name, best)
    for _ in range(trials):
        keys = rng.permutation(list(best))[:3]
        trial = best | {key: changed(key, best[key], rng.normal(0, 0.6)) for key in map(str, keys)}
        if (found := share(name, trial)) > top:
            best = trial
            top = found
    print(f"{name}: {top:.3f} with", ", ".join(f"{k}={v:.3g}" for k, v in best.items()), flush=True)


if __name__ == "__main__":
    for agent in sys.argv[2:] or NAMES:
        tune(agent, int(sys.argv[1]) if sys.argv[1:] else 40)
