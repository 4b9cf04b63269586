"""The `EndToEnd/` env ids. Each is one of the benchmark's tasks, on the training drives.

In an end-to-end env, no tracker runs, and the learner also chooses the beam that carries the data.
`family` names the ordinary env underneath, and a drive is one recorded trajectory of a user.

`num_angles` is the number of codewords, with one bin of angles for each.

The family "single" has one simulated user, whose mobility is `beta`, and "scene" has complex pilots
on drives. "selection" reports only the powers of beams, and "handset" those of pairs of beams at
both ends. `ray_stride=2` keeps every second position of a drive, and `estimator` names the tracker.
"""

from typing import Any

import gymnasium

from beam_env.common import checks
from beam_env.envs.settings import Settings

# What every end-to-end env's spec has. Stored specs hold these entry points.
SPEC_OPTIONS: dict[str, Any] = {
    "entry_point": "beam_env.wrappers:EndToEndEnv",
    "vector_entry_point": "beam_env.wrappers:EndToEndVectorEnv",
    "order_enforce": False,  # the envs check their own input and call order
    "disable_env_checker": True,
}
_NARROW_BEAMS = {"num_antennas": 128, "num_angles": 256, "snr_db": 0.0, "ray_stride": 2}
_UP_TO_32_PILOTS = {"num_beams": 32, "variable_pilots": True}
END_TO_END_IDS: dict[str, dict[str, Any]] = {
    "EndToEnd/Fast-v0": {"family": "single", "beta": 0.6},
    "EndToEnd/Drives-v0": {"family": "scene", "rays": "train"},
    "EndToEnd/Narrow-v0": {"family": "scene", "rays": "train", **_NARROW_BEAMS},
    "EndToEnd/Selection-v0": {"family": "selection", "rays": "train"},
    "EndToEnd/Handset-v0": {"family": "handset", "rays": "train"},
    "EndToEnd/Priced-v0": {"family": "scene", "rays": "train", **_NARROW_BEAMS, **_UP_TO_32_PILOTS},
}
for _id, _arguments in END_TO_END_IDS.items():
    gymnasium.register(_id, kwargs=_arguments, **SPEC_OPTIONS)


def end_to_end_task(env: str | None) -> str | None:
    """Return the name of the benchmark's task for an `EndToEnd/` id, and None for any other id.

    Raises:
        ValueError: If the id starts with `EndToEnd/`, but is none of ours.
    """
    name = (env or "").removeprefix("beam_env:")
    if not name.startswith("EndToEnd/"):
        return None
    checks.choice("env", name, END_TO_END_IDS)
    return name.removeprefix("EndToEnd/").removesuffix("-v0").lower()


def settings_of_id(env: str) -> Settings:
    """Return the settings of the env that `gymnasium.make` gives for an id, end to end or not."""
    if not end_to_end_task(env):
        return Settings.parse(env, {})
    arguments = {**END_TO_END_IDS[env.removeprefix("beam_env:")], "estimator": "none"}
    return Settings.parse(arguments.pop("family"), arguments)
