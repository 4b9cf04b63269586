"""From the files that env arguments name to what they hold, and back to a description."""

import contextlib
import dataclasses
import hashlib
import inspect
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from beam_env.channels.blockers import USUAL_CARRIER_HZ, USUAL_PERIOD_S
from beam_env.common import checks
from beam_env.common.registry import import_factory
from beam_env.envs import notices
from beam_env.envs.arguments import READING_OPTIONS
from beam_env.motion.model_file import resolve_motion
from beam_env.motion.models import MotionModel
from beam_env.recordings.drives import Drives
from beam_env.recordings.drives_file import load_drives
from beam_env.recordings.powers import Powers
from beam_env.recordings.powers_file import load_powers
from beam_env.recordings.rays import Rays, load_rays
from beam_env.recordings.trace import Trace
from beam_env.recordings.trace_file import load_trace
from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.drive.model_file import load_tracker_model
from beam_env.trackers.drive.site import SiteModel
from beam_env.trackers.template.model import PowerModel, load_power_model

Loader = tuple[Callable[..., Any], type]  # a function, and the type that it returns
DRIVES: Loader = (load_drives, Drives)
LINE_RAYS: Loader = (load_rays, Rays)


def _options(values: dict[str, Any], prefix: str) -> dict[str, Any]:
    given = {
        name: values.pop(name)
        for name in READING_OPTIONS
        if name.startswith(prefix) and name in values
    }
    return {name.removeprefix(prefix): v for name, v in given.items() if v is not None}


def load_recordings(rays: Loader, values: dict[str, Any]) -> None:
    """Replace the arguments that name recordings, using up the options that go with them."""
    options = values.pop("trace_options", None) or {}
    checks.only_known("trace option", options, list(inspect.signature(load_trace).parameters)[1:])
    loaders: dict[str, tuple[Any, ...]] = {
        "trace": (load_trace, Trace, options),
        "rays": (*rays, _options(values, "ray_")),
        "powers": (load_powers, Powers, _options(values, "power_")),
    }
    for name, (load, loaded, given) in loaders.items():
        if values.get(name) is not None and not isinstance(values[name], loaded):
            values[name] = load(values[name], **given)
        elif given:
            raise ValueError(f"The options {list(given)} need `{name}` to name what to load")


def stride_rays(values: dict[str, Any]) -> None:
    """Apply `ray_stride`, and keep the rays as they were given."""
    rays = values["rays"]
    stride = values["ray_stride"]
    if rays is None or stride == 1:
        return
    values["_unstrided_rays"] = rays
    if isinstance(rays, Drives):
        values["rays"] = rays.strided(stride)
    elif stride < len(rays.gain):
        values["rays"] = dataclasses.replace(
            rays, theta=rays.theta[::stride].copy(), gain=rays.gain[::stride].copy()
        )
    else:
        raise ValueError(
            f"ray_stride={stride} leaves {rays.source} with one of its {len(rays.gain)} steps, and "
            f"so with no move. Use a stride of at most {len(rays.gain) - 1}"
        )


def load_models(values: dict[str, Any]) -> None:
    loaders = {
        "power_model": (load_power_model, PowerModel),
        "tracker_model": (load_tracker_model, DriveModel),
    }
    for name, (load, loaded) in loaders.items():
        if values[name] is not None and not isinstance(values[name], loaded):
            values[name] = load(values[name])
    if isinstance(model := values["tracker_model"], SiteModel) and isinstance(
        values["rays"], Drives
    ):
        model.check_place(values["rays"].bs_position, values["rays"].facing_azimuth)
    for name, named in (("motion_model", ("paper", "online")), ("true_motion", ("paper",))):
        source = "paper" if values[name] is None else values[name]
        is_named = isinstance(source, str) and source in named
        values[name] = source if is_named else resolve_motion(name, source, values["num_angles"])


def described(name: str, value: Any) -> dict[str, Any]:
    """One argument as JSON values. Recordings, matrices and users' code appear with a digest."""
    if hasattr(value, "digest"):
        return {f"{name}_sha256": value.digest(), name: value.source}
    if isinstance(value, MotionModel):
        value = value.to_dict()
        if "matrix" in value:
            value["sha256"] = _sha256(json.dumps(np.round(value.pop("matrix"), 12).tolist()))
    elif callable(value) or (name in ("estimator", "channel") and ":" in str(value)):
        return _described_code(name, value)
    return {name: list(value) if isinstance(value, tuple) else value}


def _described_code(name: str, source: Any) -> dict[str, Any]:
    code = import_factory(name, source) if isinstance(source, str) else source
    code = getattr(code, "func", code)  # of a partial
    label = f"{code.__module__}:{getattr(code, '__qualname__', type(code).__name__)}"
    result = {name: source if isinstance(source, str) else label}
    with contextlib.suppress(OSError, TypeError):
        result[f"{name}_sha256"] = _sha256(inspect.getsource(code))
    return result


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def require_arrivals(drives: Drives, who: str) -> None:
    if drives.zenith_r is None or drives.azimuth_r is None:
        raise ValueError(
            f"{who} needs the angles at which rays arrive, and {drives.source} has none. Add the "
            "arrays zenith_r and azimuth_r, or use a shipped set such as rays='train'"
        )
    assumed = {"period": f"{USUAL_PERIOD_S} s", "frequency": f"{USUAL_CARRIER_HZ / 1e9:g} GHz"}
    for name, value in assumed.items():
        if getattr(drives, name) is None:
            notices.warn(
                f"{drives.source} states no {name}, so turning and blockers take it as {value}",
                UserWarning,
            )
