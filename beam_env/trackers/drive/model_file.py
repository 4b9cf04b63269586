"""The drive tracker's models from their file."""

from typing import Any

from beam_env.common import files
from beam_env.trackers.drive.model import FORMAT, VERSION, DriveModel
from beam_env.trackers.drive.site import SiteModel, SiteTables

_MAX_MEGABYTES = 1024


def tracker_model_of(arrays: dict[str, Any], source: str) -> DriveModel:
    try:
        tables = {name: arrays[name] for name in SiteTables._fields if name in arrays}
        values: dict[str, Any] = {
            name: float(value) for name, value in arrays.items() if name not in tables
        }
        if tables:
            return SiteModel(**values, source=source, tables=SiteTables(**tables))
        return DriveModel(**values, source=source)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{source} is damaged ({error}). Fit it again") from None


def load_tracker_model(path: files.PathLike) -> DriveModel:
    """Read what `beam-env fit` wrote with `--kind drives` or `site`. It runs no code from it."""
    return tracker_model_of(
        files.read_stamped(path, FORMAT, VERSION, "tracker model", _MAX_MEGABYTES), str(path)
    )
