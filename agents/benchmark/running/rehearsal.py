"""A few steps of every env, tracker and built-in agent, which compile all that they call."""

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
from beam_env.envs import make_env, make_vector_env, muted
from beam_env.trackers import TRACKERS

_STEPS = 3
# Arguments that bring kernels of their own, each for the envs that take them.
_VARIANTS: tuple[dict[str, Any], ...] = (
    {"off_grid": True},
    {"feedback": "pilot"},
    {"phase_bits": 3, "gain_error_db": 1.0},
    {"motion_model": "momentum", "true_motion": "momentum"},
    {"motion_model": "online"},
    {"array": "8x4"},
)
_AIDS = {"rays": "sites-validation", "survey_drives": 2, "position_error_m": 3.0}


def _step_envs(settings: Settings) -> None:
    """One env and a batch, with actions in either precision, and then as a learner sees them."""
    for env in (make_env(settings), make_vector_env(settings, 2)):
        env.reset(seed=0)
        action = env.action_space.sample()
        env.step(action)
        env.step(action.astype(float))
        if not settings.users()[0].tracker()[0].has_belief:
            continue
        with contextlib.suppress(ValueError):  # not every belief has a learner's view
            env = beam_env.make_learnable(env)
        env.reset(seed=0)
        env.step(env.action_space.sample())


def _play(name: str, shared: Settings) -> None:
    contestant = Contestant(name, name)
    run_piece(Piece(contestant, contestant.settings(shared), 0, range(1), 1, _STEPS))


def _parsed(kind: str, changes: dict[str, Any]) -> Settings | None:
    """None if they are not for this env."""
    try:
        return Settings.parse(kind, changes)
    except (TypeError, ValueError):
        return None


def _works(kind: str) -> Iterator[Callable[[], None]]:
    usual = Settings.parse(kind, {})
    yield partial(_step_envs, usual)
    yield from (partial(_play, x, usual) for x in making.NAMES if making.fits(x, usual))
    if (aided := _parsed(kind, _AIDS)) is not None:
        needy = [x for x in making.NAMES if making.fits(x, aided) and not making.fits(x, usual)]
        yield from (partial(_play, x, aided) for x in needy)
    # The agents have brought every tracker of powers.
    trackers = [] if usual.family.measures_powers else [{"estimator": x} for x in TRACKERS.parts]
    for changes in (*_VARIANTS, *trackers):
        if (settings := _parsed(kind, changes)) is None:
            continue
        yield partial(_step_envs, settings)
        if changes in _VARIANTS:
            yield partial(_play, making.usual_agents([settings])[0], settings)


def _quietly(work: Callable[[], None]) -> None:
    """No result is used, so nothing that it warns of matters."""
    with warnings.catch_warnings(action="ignore"):
        work()


def rehearse(kinds: Sequence[str], jobs: int, progress: Progress) -> None:
    """Workers compile different kernels side by side."""
    import joblib

    with muted():
        works = [work for kind in kinds for work in _works(kind)]
    parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    for done, _ in enumerate(parallel(joblib.delayed(_quietly)(work) for work in works), 1):
        progress(done, len(works))
