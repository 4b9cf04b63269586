"""What an agent's `env_changes` did: set up its own scheme, or change the task."""

from typing import Any

from beam_env import Settings

# What a base station may choose. Every other argument describes the world.
SCHEME_ARGUMENTS = (
    "estimator",
    "observations",
    "num_beams",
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
_WALK_ARGUMENTS = ("beta", "sigma", "boundary")


def _belongs_to_scheme(name: str, shared: Settings, own: Settings) -> bool:
    if name == "initial_pilots" and own.initial_pilots is None:
        return own.tracker()[0].is_told  # to anyone else, a known start would be a gift
    if name in _WALK_ARGUMENTS:
        return shared.recording is not None  # then only the tracker assumes the walk
    return name in SCHEME_ARGUMENTS


def changes(shared: Settings, own: Settings) -> dict[str, dict[str, Any]]:
    """The result keys `scheme_changes` and `world_changes`: the arguments that differ."""
    found: dict[str, dict[str, Any]] = {"scheme_changes": {}, "world_changes": {}}
    before = shared.describe()
    after = own.describe()
    for name, value in own.arguments().items():
        if any(before.get(key) != after.get(key) for key in (name, f"{name}_sha256")):
            kind = "scheme" if _belongs_to_scheme(name, shared, own) else "world"
            # A description leaves out rare arguments at their defaults, which are plain values.
            shown = after.get(name, value)
            found[f"{kind}_changes"][name] = shown["kind"] if isinstance(shown, dict) else shown
    return found
