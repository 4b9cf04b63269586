"""Sorts the env arguments that an agent has changed into fair changes and unfair ones.

All agents of a comparison start from the same settings, and each may change some of them through
its `env_changes`. A change to its scheme is fair: that is anything that a base station could
choose, such as its tracker or its number of pilots. A change to the world, such as the SNR, means
that the agent plays another task, so it is not ranked.
"""

from typing import Any

from beam_env import Settings

# The arguments that a base station may choose. Every other argument describes the world.
SCHEME_ARGUMENTS = (
    "estimator",
    "observations",
    # `num_beams` is the number of pilots or probes per time slot.
    "num_beams",
    "variable_pilots",
    "feedback",
    "sounding_period",
    "initial_pilots",
    "motion_model",
    "jump_probability",
    "num_particles",
    "num_survivors",
    "tracker_model",
    "power_model",
)
# The parameters of the random walk that the user's angle follows.
_WALK_ARGUMENTS = ("beta", "sigma", "boundary")


def _belongs_to_scheme(name: str, shared: Settings, own: Settings) -> bool:
    """Whether the agent's change to this argument is fair."""
    if name == "initial_pilots" and own.initial_pilots is None:
        # Without an initial sweep, the tracker is given the first angle for free. That is fair only
        # for an oracle, which is told the truth anyway.
        # `tracker()` gives the tracker's class and its options, and `is_told` marks an oracle.
        return own.tracker()[0].is_told
    if name in _WALK_ARGUMENTS:
        # On a recording, the walk is only the tracker's assumption, and does not move the user.
        return shared.recording is not None
    return name in SCHEME_ARGUMENTS


def changes(shared: Settings, own: Settings) -> dict[str, dict[str, Any]]:
    """Find the env arguments in which an agent's settings differ from the shared ones.

    Args:
        shared: The settings of the comparison.
        own: The settings in which the agent played.

    Returns:
        Two entries for its result, `scheme_changes` and `world_changes`. Each maps the names of
        changed arguments to their new values. A motion model appears as the name of its kind.
    """
    found: dict[str, dict[str, Any]] = {"scheme_changes": {}, "world_changes": {}}
    before = shared.describe()
    after = own.describe()
    for name, value in own.arguments().items():
        # An argument that names a file is also described by a digest of the file's content.
        if any(before.get(key) != after.get(key) for key in (name, f"{name}_sha256")):
            kind = "scheme" if _belongs_to_scheme(name, shared, own) else "world"
            # A description leaves out rare arguments at their defaults, which are plain values.
            shown = after.get(name, value)
            found[f"{kind}_changes"][name] = shown["kind"] if isinstance(shown, dict) else shown
    return found
