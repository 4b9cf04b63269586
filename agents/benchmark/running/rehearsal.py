"""Compiles all Numba kernels ahead of time, for `beam-env compile`.

A kernel is compiled and cached when it is first called. So this module plays a few steps of every
env, tracker and built-in agent, and throws the results away.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import beam_env
from agents import making
from agents.benchmark.running.contestant import Contestant
from agents.benchmark.running.evaluation import Progress
from agents.benchmark.running.pieces import Piece, run_piece
from beam_env import Settings
from beam_env.envs import FAMILIES, make_env, make_vector_env, muted
from beam_env.trackers import TRACKERS

_STEPS = 3
# Env arguments that reach further kernels. Each set is tried in every env that accepts it.
_VARIANTS: tuple[dict[str, Any], ...] = (
    {"off_grid": True},
    {"feedback": "pilot"},
    {"phase_bits": 3, "gain_error_db": 1.0},
    {"motion_model": "momentum", "true_motion": "momentum"},
    {"motion_model": "online"},
    {"array": "8x4"},
)
# Env arguments that some agents need: a survey with position estimates, or a free number of pilots.
_NEEDS: tuple[dict[str, Any], ...] = (
    {"rays": "sites-validation", "survey_drives": 2, "position_error_m": 3.0},
    {"variable_pilots": True},
)
# A cell's default sizes reach no further kernels, and each of its users would run a whole search.
_SMALL_CELL = {"num_users": 2, "num_beams": 4}


def _sizes(kind: str) -> dict[str, Any]:
    """The arguments that keep the steps of this env quick."""
    return _SMALL_CELL if FAMILIES[kind].shares_pilots else {}


def _step_envs(settings: Settings) -> None:
    """Step a single env and a vector env, with both types of float, and wrapped for learning."""
    for env in (make_env(settings), make_vector_env(settings, 2)):
        env.reset(seed=0)
        action = env.action_space.sample()
        env.step(action)
        env.step(action.astype(float))
        # The wrappers for learning need a tracker that keeps a belief.
        # This asks the class of the first user's tracker.
        if not settings.users()[0].tracker()[0].has_belief:
            continue
        with contextlib.suppress(ValueError):  # the wrappers do not support every tracker
            env = beam_env.make_learnable(env)
        env.reset(seed=0)
        env.step(env.action_space.sample())


def _play(name: str, shared: Settings) -> None:
    """Let the built-in agent of this name play a few steps."""
    contestant = Contestant(label=name, source=name)
    # The arguments after the settings are the seed, the episodes, the K of the metric "top-K
    # accuracy", which does not matter here, and the number of steps.
    run_piece(Piece(contestant, contestant.settings(shared), 0, range(1), 1, _STEPS))


def _parsed(kind: str, changes: dict[str, Any]) -> Settings | None:
    """The settings of this env with these arguments, or None if it does not accept them."""
    try:
        return Settings.parse(kind, _sizes(kind) | changes)
    except (TypeError, ValueError):
        return None


def _jobs_for(kind: str) -> Iterator[Callable[[], None]]:
    """Independent calls that together reach every kernel of one env, such as "scene"."""
    usual = Settings.parse(kind, _sizes(kind))
    yield partial(_step_envs, usual)
    yield from (partial(_play, name, usual) for name in making.NAMES if making.fits(name, usual))
    left_out = [name for name in making.NAMES if not making.fits(name, usual)]
    for needs in _NEEDS:
        if (suited := _parsed(kind, needs)) is not None:
            fitting = [name for name in left_out if making.fits(name, suited)]
            yield from (partial(_play, name, suited) for name in fitting)
    # In an env that measures powers, the agents above have already used every tracker.
    trackers = () if usual.family.measures == "powers" else TRACKERS.parts
    for changes in (*_VARIANTS, *({"estimator": name} for name in trackers)):
        settings = _parsed(kind, changes)
        if settings is None:
            continue
        yield partial(_step_envs, settings)
        if changes in _VARIANTS:
            # One agent is enough: the first of those that the commands play here by default.
            yield partial(_play, making.usual_agents([settings])[0], settings)


def _quietly(work: Callable[[], None]) -> None:
    """Make a call with its warnings turned off, since its result is not used."""
    with warnings.catch_warnings(action="ignore"):
        work()


def rehearse(kinds: Sequence[str], jobs: int, progress: Progress) -> None:
    """Compile the kernels of some envs, with several workers side by side.

    Args:
        kinds: The names of the envs, as in `--env`.
        jobs: The number of worker processes, or -1 for one per core.
        progress: Called with the finished and the total number of calls.
    """
    import joblib

    # `muted` silences the warning about using test data, which the user has already had.
    with muted():
        works = [work for kind in kinds for work in _jobs_for(kind)]
    parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    for done, _ in enumerate(parallel(joblib.delayed(_quietly)(work) for work in works), 1):
        progress(done, len(works))
