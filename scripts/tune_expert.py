"""Score `expert` on a grid of its two options, from which its defaults were chosen.

It plays only validation and training drives. One pair of values serves every `EndToEnd/` env. The
grid takes about two minutes on one core.
"""

import itertools
import warnings

import gymnasium
import numpy as np

import agents
from agents.benchmark import FewUnitsWarning

FLATNESS = (0.45, 0.6, 0.75)
FLOOR = (0.003, 0.02, 0.1)
# Each env, with its drives and its number of episodes.
RUNS = (("Narrow", "validation", 48), ("Narrow", "train", 96), ("Drives", "validation", 48))


def main() -> None:
    # Half of the training sites are enough for this choice.
    warnings.simplefilter("ignore", FewUnitsWarning)
    print("flatness", "floor", *(f"{name}/{rays}" for name, rays, _ in RUNS), "mean", sep="\t")
    for flatness, floor in itertools.product(FLATNESS, FLOOR):
        rates = []
        for name, rays, episodes in RUNS:
            env = gymnasium.make(f"beam_env:EndToEnd/{name}-v0", rays=rays)
            agent = f"expert[flatness={flatness},floor={floor}]"
            (result,) = agents.evaluate([agent], env, episodes=episodes, seed=0, jobs=1).results
            rates.append(result["rate_share"])
        print(flatness, floor, *np.round([*rates, np.mean(rates)], 3), sep="\t", flush=True)


if __name__ == "__main__":
    main()
