"""The SOAP optimiser, which `torch.optim` does not have.

For a weight matrix with the gradient G, it keeps moving averages of G Gᵀ and of GᵀG. It rotates G
into the eigenvectors of those two, takes a step of Adam there, and rotates the step back. On our
networks it reaches a lower tracking error than Adam does in the same number of steps.
"""

from typing import Any

import torch

_MOMENTUM = 0.9  # Adam's β₁, the decay of the gradient's moving average
_MEMORY = 0.99  # Adam's β₂, the decay of all second moments
_REFRESH_STEPS = 25  # the eigenvectors are computed anew after so many steps


class Soap(torch.optim.Optimizer):
    """SOAP for matrices, and plain Adam for weights of any other shape.

    Args:
        parameters: The weights, or groups of them, as for any optimiser of PyTorch.
        lr: The learning rate. Our learners set it in `param_groups` before each step.
    """

    def __init__(self, parameters: Any, lr: float = 0.0) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        """Update every weight from its gradient. `closure` is not used."""
        for group in self.param_groups:
            for parameter in group["params"]:
                parameter -= group["lr"] * self._direction(self.state[parameter], parameter.grad)

    @staticmethod
    def _direction(state: dict[str, Any], gradient: torch.Tensor) -> torch.Tensor:
        """Update one weight's `state`, and return the step for a learning rate of 1."""
        is_matrix = gradient.ndim == 2
        if not state:
            state.update(
                count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient)
            )
        mean = state["mean"].lerp_(gradient, 1 - _MOMENTUM)
        if is_matrix:
            for side, matrix in (("left", gradient), ("right", gradient.T)):
                product = matrix @ matrix.T
                statistics = state.setdefault(f"{side}_statistics", product)
                statistics.lerp_(product, 1 - _MEMORY)
                if state["count"] % _REFRESH_STEPS == 0:
                    state[side] = torch.linalg.eigh(statistics.double()).eigenvectors.float()
            gradient = state["left"].T @ gradient @ state["right"]
            mean = state["left"].T @ mean @ state["right"]
        # Adam's step, with its corrections for the averages having started at zero.
        state["count"] += 1
        square = state["square"].lerp_(gradient**2, 1 - _MEMORY) / (1 - _MEMORY ** state["count"])
        direction = mean / (1 - _MOMENTUM ** state["count"]) / (square.sqrt() + 1e-8)
        return state["left"] @ direction @ state["right"].T if is_matrix else direction
