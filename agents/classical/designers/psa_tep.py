"""The agent `psa-tep`, which designs training beams with a particle swarm algorithm (PSA).

This is the method of the paper by Zhang, Xiao and Skoglund that the envs follow
(docs/models/paper.md). It minimises their union bound on the tracking error probability (TEP). Each
particle is a whole design x, with a phase for every antenna and beam, and has a velocity v. In each
iteration,

    v ← inertia v + cognitive r₁ (the particle's best x − x) + social r₂ (the swarm's best x − x),
    x ← x + v,

where r₁ and r₂ are uniform from 0 to 1, drawn anew for each phase.
"""

import math
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from agents.classical.search.objective import Objective
from beam_env._kernels.jit import kernel, wrap
from beam_env.arrays import quantize
from beam_env.common import checks
from beam_env.common.types import Array

_LARGEST_DRAW = 65535  # r₁ and r₂ are drawn as 16-bit integers, and divided by this
_MAX_PHASES = 2**26  # in the whole swarm, which limits its memory


@kernel
def _fly(
    positions: Array,
    velocities: Array,
    bests: Array,
    best_values: Array,
    values: Array,
    noise: Array,
    constants: tuple[float, float, float, float],
) -> None:
    """Run one iteration in place: update each particle's best design, and then move the swarm.

    Args:
        positions: Shape (phases, particles). The designs x, in radians.
        velocities: The same shape, in radians per iteration.
        bests: The same shape. The best design that each particle has visited.
        best_values: Shape (particles,). The bounds of those designs.
        values: Shape (particles,). The bounds of the current designs.
        noise: Shape (2, phases, particles). The draws r₁ and r₂, as 16-bit integers.
        constants: The options `inertia`, `cognitive`, `social` and `max_speed`.
    """
    inertia, cognitive, social, max_speed = constants
    size, count = positions.shape
    leader = 0
    for p in range(count):
        if values[p] < best_values[p]:
            best_values[p] = values[p]
            for i in range(size):
                bests[i, p] = positions[i, p]
        if best_values[p] < best_values[leader]:
            leader = p
    for i in range(size):
        target = bests[i, leader]
        for p in range(count):
            # Phases are circular, so each pull takes the short way around.
            pull = cognitive * noise[0, i, p] * wrap(bests[i, p] - positions[i, p])
            pull += social * noise[1, i, p] * wrap(target - positions[i, p])
            speed = inertia * velocities[i, p] + pull / _LARGEST_DRAW
            speed = min(max(speed, -max_speed), max_speed)
            velocities[i, p] = speed
            positions[i, p] = wrap(positions[i, p] + speed)


@built_in(
    "psa-tep",
    families=("pilots",),
    needs_linear_array=True,
    shown_by_default={"on-grid": Role.LEADER},
    plot_style=0,
)
class PsaTep(Agent):
    """Designs beams as the paper does, with a particle swarm on its bound on the tracking error.

    Each particle is a set of phases for all beams. The swarm starts from random phases in every
    time slot. If the env has `phase_bits`, a second swarm then searches the allowed phases. The
    paper gives no values for the options.

    It is a global-best swarm. Phases lie on a circle, so each pull on a particle takes the short
    way round. The bound is explained in docs/models/paper.md.

    Args:
        num_particles: The number of particles in the swarm.
        num_iterations: How often the swarm is evaluated and moved in each time slot.
        inertia: The fraction of its velocity that a particle keeps from one iteration to the next.
        cognitive: The strength of the pull towards the best design that the particle has found.
        social: The strength of the pull towards the best design that the swarm has found.
        max_speed: The most that a phase may change in one iteration, in radians.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        num_particles: int = 50,
        num_iterations: int = 200,
        inertia: float = 0.72,
        cognitive: float = 1.49,
        social: float = 1.49,
        max_speed: float = 0.4,
    ) -> None:
        super().__init__(env, seed)
        # `num_beams` is the number of pilots per time slot.
        size = self.settings.num_antennas * self.settings.num_beams
        self.num_particles = checks.whole("num_particles", num_particles, 1, _MAX_PHASES // size)
        self.num_iterations = checks.whole("num_iterations", num_iterations, 1, 10**7)
        self._constants = (
            checks.number("inertia", inertia, 0, 1),
            checks.number("cognitive", cognitive, 0, 4),
            checks.number("social", social, 0, 4),
            checks.number("max_speed", max_speed, 0, math.pi),
        )

    def design(self, priors: Array) -> Array:
        """Give the best phases (antennas, pilots) that the swarm finds.

        `priors` (paths, codewords) is the probability of each path's direction.
        """
        objective, bits = Objective(self.settings, priors), self.settings.phase_bits
        shape = (self.settings.num_antennas, self.settings.num_beams, self.num_particles)
        phases = self.rng.uniform(-math.pi, math.pi, shape)
        best = self._swarm(objective, phases, None)
        if bits is None:
            return best
        # With quantised phases, small moves do not change the bound, and a swarm from a random
        # start stalls. So the second swarm starts at the unquantised result. Each particle adds its
        # own phase to all antennas of a beam, which keeps the pattern but changes how it rounds.
        offsets = self.rng.uniform(-math.pi, math.pi, shape[1:])
        return self._swarm(objective, best[..., None] + offsets, bits)

    def _swarm(self, objective: Objective, phases: Array, bits: int | None) -> Array:
        """Run a swarm from `phases` (num_antennas, num_beams, particles); return its best design.

        Designs are rounded to `bits` for their evaluation, unless that is None.
        """
        phases = np.ascontiguousarray(phases)
        positions = phases.reshape(-1, self.num_particles)  # a view, so `phases` moves too
        velocities, bests = np.zeros_like(positions), positions.copy()
        best_values = np.full(self.num_particles, np.inf)
        for _ in range(self.num_iterations):
            values = objective(quantize(phases, bits))
            # Sixteen bits are enough for r₁ and r₂, so each 64-bit draw supplies four of them.
            raw = self.rng.bit_generator.random_raw(positions.size // 2 + 1).view(np.uint16)
            noise = raw[: 2 * positions.size].reshape(2, *positions.shape)
            _fly(positions, velocities, bests, best_values, values, noise, self._constants)
        # The result is not rounded here. `Agent.act` rounds it to the env's `phase_bits`.
        return bests[:, best_values.argmin()].reshape(phases.shape[:2])
