"""The handset env's version of `bandit`, whose arms are pairs of beams at the two ends.

The method is that of `agents.classical.selection.bandit`. Only the defaults differ: they were tuned
for the handset env, on the validation trajectories.
"""

from typing import Any

from agents.catalogue import Role, built_in
from agents.classical.selection.bandit import Bandit


@built_in(
    "bandit",
    families=("handset",),
    tracker="strongest",
    shown_by_default={"handset": Role.COMPARED},
)
class PairBandit(Bandit):
    """Uses Thompson sampling on how often each pair of beams was the strongest of those measured.

    A pair is a beam of the handset together with a beam of the base station. A win also counts in
    part for the pairs that are near the winner at both ends. The serving pair is always measured.

    Args:
        discount: The factor, from 0 to 1, by which all counts are multiplied in each time slot.
        spread: How far a win also counts for the winner's neighbours: the standard deviation of a
            Gaussian, in beams.
        optimism: The number of wins that every pair is credited with, which keeps it in the search.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        discount: float = 0.57,
        spread: float = 0.58,
        optimism: float = 0.0022,
    ) -> None:
        super().__init__(env, seed, discount=discount, spread=spread, optimism=optimism)
