"""What an end-to-end learner sees of a time slot's measurement, and what its actions mean.

A *view* translates in both directions for a batch of envs, and has one *row* of state for each. It
remembers the learner's last action, and nothing of any measurement before the last. It never reads
the channel, so an agent can keep a view of its own, and play an end-to-end policy in an ordinary
env. Its method `take` is the only place where an action is decoded. For an agent with a tracker
of its own, `beam_in` and `measurement_in` read an observation back.

The env underneath measures in one of two ways. A *pilot* is a complex sample through a beam of any
width. A *probe* is the power of one codeword, which is a narrow beam of the codebook. The *data
beam* is the codeword that carries the user's data, and all else is placed by a *move* from it (see
`moves.py`). The docstring of `EndToEndEnv` lists the entries of the observation and the action.

`num_beams` is the number of pilots or probes per time slot.
"""

from beam_env.envs.end_to_end.views.base import EndToEndView
from beam_env.envs.end_to_end.views.pilots import PilotView
from beam_env.envs.end_to_end.views.probes import ProbeView, VariableProbeView
from beam_env.envs.end_to_end.views.spread import SpreadView
from beam_env.envs.for_learners import NOT_FOR_PREDICTION
from beam_env.envs.settings import Settings

# The view of an env, by what its family measures, without and with `variable_pilots`.
_VIEWS: dict[str, type[EndToEndView]] = {"pilots": PilotView, "powers": ProbeView}
_VARIABLE_VIEWS: dict[str, type[EndToEndView]] = {"pilots": SpreadView, "powers": VariableProbeView}


def make_view(settings: Settings, num_rows: int = 1) -> EndToEndView:
    """Return the view for a batch of `num_rows` envs with these settings.

    Raises:
        ValueError: If the env has no end-to-end form.
    """
    if reason := unsuited(settings):
        raise ValueError(f"End-to-end learning {reason}")
    views = _VARIABLE_VIEWS if settings.variable_pilots else _VIEWS
    return views[settings.family.measures](settings, num_rows)


def unsuited(settings: Settings) -> str | None:
    """Say why an env has no end-to-end form, or return None if it has one.

    The reason lacks its subject, so that the caller can put "An end-to-end policy" or the like
    before it.
    """
    if settings.family.measures not in _VIEWS:
        return NOT_FOR_PREDICTION
    # Such an axis counts several paths or several users.
    if settings.family.leading_axis:
        return "follows one path to one user. Use the single, scene, selection or handset env"
    if settings.feedback != "tti":
        return "sends a TTI's pilots at once. Leave out feedback"
    if "belief" not in settings.observations:
        return "shows the measurement in a form of its own. Leave out observations"
    return None
