"""Reads the drive tracker's model from the file that `DriveModel.save` writes.

The file is a NumPy archive with one number for each parameter. If the model was fitted to one base
station, it also holds that site's tables of counts, and is read as a `SiteModel`.
"""

from typing import Any

from beam_env.common import files
from beam_env.trackers.drive.model import FORMAT, VERSION, DriveModel
from beam_env.trackers.drive.site import SiteModel, SiteTables

_MAX_MEGABYTES = 1024  # a larger archive is refused


def tracker_model_of(arrays: dict[str, Any], source: str) -> DriveModel:
    """Rebuild a model from the values that its method `arrays` returned.

    Args:
        arrays: The parameters, and any tables of a site, by name.
        source: Where they were read from, for messages.

    Returns:
        A `SiteModel` if there are tables, and otherwise a `DriveModel`.

    Raises:
        ValueError: If a name is unknown or a value is invalid.
    """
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
    """Read a model for the "drive" or "agile" tracker. No code from the file is run.

    Args:
        path: A file from `DriveModel.save`, or from `beam-env fit` with `--kind drives` or
            `--kind site`.

    Returns:
        The model, to pass to an env as `tracker_model`.

    Raises:
        ValueError: If the file is of another kind, or is damaged.
    """
    arrays = files.read_stamped(path, FORMAT, VERSION, "tracker model", _MAX_MEGABYTES)
    return tracker_model_of(arrays, str(path))
