"""The paper's designer: a particle swarm on the bound."""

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
    """Note each particle's best, then move the swarm. Arrays are (phases, particles)."""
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
            # Phases are circular, so each pull takes the short way round.
            pull = cognitive * noise[0, i, p] * wrap(bests[i, p] - positions[i, p])
            pull += social * noise[1, i, p] * wrap(target - positions[i, p])
            speed = min(max(inertia * velocities[i, p] + pull / 65535, -max_speed), max_speed)
            velocities[i, p], positions[i, p] = speed, wrap(positions[i, p] + speed)


@built_in("psa-tep", families=("pilots",), line_only=True, roles={"on-grid": Role.LEADER}, look=0)
class PsaTep(Agent):
    """Minimises the bound with a global-best swarm, from scratch in every TTI."""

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
        size = self.settings.num_antennas * self.settings.num_beams
        self.num_particles = checks.whole("num_particles", num_particles, 1, 2**26 // size)
        self.num_iterations = checks.whole("num_iterations", num_iterations, 1, 10**7)
        self._constants = (
            checks.number("inertia", inertia, 0, 1),
            checks.number("cognitive", cognitive, 0, 4),
            checks.number("social", social, 0, 4),
            checks.number("max_speed", max_speed, 0, math.pi),
        )

    def design(self, priors: Array) -> Array:
        objective, bits = Objective(self.settings, priors), self.settings.phase_bits
        shape = (self.settings.num_antennas, self.settings.num_beams, self.num_particles)
        phases = self.rng.uniform(-math.pi, math.pi, shape)
        best = self._swarm(objective, phases, None)
        if bits is None:
            return best
        # From a random start a swarm stalls on the flat steps between levels. So a second one
        # searches the levels from the free design, turned by common phases that round differently.
        turns = self.rng.uniform(-math.pi, math.pi, shape[1:])
        return self._swarm(objective, best[..., None] + turns, bits)

    def _swarm(self, objective: Objective, phases: Array, bits: int | None) -> Array:
        """Fly the particles `phases` (num_antennas, num_beams, particles); return the best."""
        phases = np.ascontiguousarray(phases)
        positions = phases.reshape(-1, self.num_particles)
        velocities, bests = np.zeros_like(positions), positions.copy()
        best_values = np.full(self.num_particles, np.inf)
        for _ in range(self.num_iterations):
            values = objective(quantize(phases, bits))
            # Sixteen bits are plenty for a random weight, and cost a quarter of a float's.
            raw = self.rng.bit_generator.random_raw(positions.size // 2 + 1).view(np.uint16)
            noise = raw[: 2 * positions.size].reshape(2, *positions.shape)
            _fly(positions, velocities, bests, best_values, values, noise, self._constants)
        return bests[:, best_values.argmin()].reshape(phases.shape[:2])
