"""Finds the direct, reflected and diffracted paths with Sionna RT's solver.

Each position of the user is one receiver, and many are solved in one call. Most of this module
keeps the solver from losing or repeating paths when it is used in that way.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from beam_env.common.garbage import without_collection
from beam_env.common.types import Array
from beam_env.recordings.raytracing.backend import overridden
from beam_env.recordings.raytracing.scene import Scene
from beam_env.recordings.readers.rays.sionna_paths import rays_of

# The receivers of a call share one hash table of candidate paths, and a candidate whose slot is
# taken is dropped. So the table is made large, and a call that would crowd it is split.
_TABLE_SLOTS = 67_108_859
_MAX_CANDIDATES = _TABLE_SLOTS // 300
_MAX_PER_CALL = 160  # receivers
_CALL_STEP = 8  # larger calls have a multiple of this many receivers
_PLANNED_FILL = 0.8  # a call is sized for this fraction of `_MAX_CANDIDATES`
# Two paths are the same if their delays, angles (in radians) and amplitudes agree this well.
_SAME_DELAY_S = 1e-11
_SAME_ANGLE = 2e-4
_ANGLES = ("zenith_t", "azimuth_t", "zenith_r", "azimuth_r")


class _CrowdedError(Exception):
    """A call found more candidates than it had room for."""


def _call_size(count: float, rounding: np.ufunc) -> int:
    """Round a number of receivers to one of a few sizes, since each new size is compiled anew."""
    step = _CALL_STEP if count > _CALL_STEP else 1
    return max(int(step * rounding(count / step)), 1)


class SpecularSolver:
    """Calls Sionna RT's solver on as many positions at a time as its hash table safely holds.

    Args:
        scene: The scene.
        max_depth: The most interactions along one path.
        num_samples: The number of rays that the solver launches.
        seed: The solver's seed.
    """

    def __init__(self, scene: Scene, max_depth: int, num_samples: int, seed: int) -> None:
        self._scene = scene
        self._options = {"max_depth": max_depth, "samples_per_src": num_samples, "seed": seed}
        self._candidates_per_position = 1.0  # as in the latest call

    def paths(self, origin: Array, points: Array) -> Iterator[dict[str, Array]]:
        """Find the paths from a base station to each position.

        Args:
            origin: Shape (3,). The base station's position.
            points: Shape (positions, 3). The user's positions.

        Yields:
            For each position, the gain, delay and angles as `Drives` names them: `gain`, `delay`
            and `_ANGLES`, in which _t means departure and _r arrival. Each has the shape (paths,),
            with the strongest path first.
        """
        # The limit on candidates for a call with a single receiver, which cannot be split.
        lone_room = _MAX_CANDIDATES
        while len(points):
            fitting = min(
                _PLANNED_FILL * _MAX_CANDIDATES / self._candidates_per_position, _MAX_PER_CALL
            )
            count = min(_call_size(fitting, np.floor), len(points))
            # Repeat positions to fill a call of a usual size. Their results are ignored.
            padded = np.resize(points[:count], (_call_size(count, np.ceil), 3))
            try:
                rays = self._solve(origin, padded, lone_room if count == 1 else _MAX_CANDIDATES)
            except _CrowdedError:
                # The next try has fewer receivers. A single one gets more room instead.
                if count == 1:
                    lone_room *= 2
                continue
            for row in range(count):
                yield _distinct({name: values[row] for name, values in rays.items()})
            points = points[count:]

    def _solve(self, origin: Array, points: Array, room: int) -> dict[str, Array]:
        """Make one call of the solver, and raise `_CrowdedError` if it has `room` candidates or
        more.
        """
        import drjit

        scene = self._scene.sionna
        rt = self._scene.rt
        for name in [*scene.transmitters, *scene.receivers]:
            scene.remove(name)
        scene.add(rt.Transmitter("base-station", position=origin.tolist()))
        for number, point in enumerate(points.tolist()):
            scene.add(rt.Receiver(f"user-{number}", position=point))
        for device in [*scene.transmitters.values(), *scene.receivers.values()]:
            drjit.make_opaque(device.position)  # or each place is compiled into a kernel of its own
        solver = rt.PathSolver()
        generate = solver._candidate_generator  # Sionna offers no other way to see an overflow

        def counted(**arguments: Any) -> Any:
            candidates = generate(**arguments)
            candidates.schedule()
            drjit.eval()
            count = candidates.paths_counter[0]
            self._candidates_per_position = max(count / len(points), 1.0)
            if count >= room:
                raise _CrowdedError
            return candidates

        solver._candidate_generator = counted
        # Dr.Jit aborts the process if an earlier scene is collected while it records a kernel.
        with without_collection(), overridden(type(generate), "MIN_SPEC_COUNT_SIZE", _TABLE_SLOTS):
            paths = solver(
                scene,
                max_num_paths_per_src=room,
                refraction=False,
                diffraction=True,
                **self._options,
            )
        # This gives the arrays that `paths` above yields, each of the shape (receivers, paths).
        return rays_of(paths, self._scene.frequency)


def _distinct(rays: dict[str, Array]) -> dict[str, Array]:
    """Sort one position's paths by power, and drop the invalid ones and the duplicates.

    Sionna can find the same path twice, from two triangles of one wall.
    """
    # An invalid path has a gain of 0, so it sorts last and is cut off.
    order = np.argsort(-np.abs(rays["gain"]), kind="stable")[: np.count_nonzero(rays["gain"])]
    delay = rays["delay"][order]
    # List the pairs of paths with the same delay. `later` is the weaker one of each.
    later, earlier = np.nonzero(np.tril(np.abs(delay[:, None] - delay) < _SAME_DELAY_S, -1))
    gaps = [rays[name][order[later]] - rays[name][order[earlier]] for name in _ANGLES]
    # With this factor, the angles' tolerance allows the amplitudes to differ by 2%.
    gaps.append(0.01 * np.log(np.abs(rays["gain"][order[later]] / rays["gain"][order[earlier]])))
    # |exp(j gap) − 1| is about |gap|, and also holds for angles that differ by a whole turn.
    is_copy = (np.abs(np.exp(1j * np.array(gaps)) - 1) < _SAME_ANGLE).all(0)
    kept = np.delete(order, later[is_copy])
    return {name: values[kept] for name, values in rays.items()}
