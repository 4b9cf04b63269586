"""The discounted bandit, over pairs."""

from typing import Any

from agents.catalogue import Role, built_in
from agents.classical.selection.bandit import Bandit


@built_in("bandit", families=("handset",), tracker="strongest", roles={"handset": Role.COMPARED})
class PairBandit(Bandit):
    """A win also speaks for the pairs that are near it at both ends."""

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
