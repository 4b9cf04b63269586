"""The drive tracker's models from their file."""

from beam_env.common import files
from beam_env.trackers.drive.model import FORMAT, VERSION, DriveModel
from beam_env.trackers.drive.site import SiteModel, SiteTables

_MAX_MEGABYTES = 1024


def load_tracker_model(path: files.PathLike) -> DriveModel:
    """Read what `beam-env fit` wrote with `--kind drives` or `site`. It runs no code from it."""
    content = files.read_stamped(path, FORMAT, VERSION, "tracker model", _MAX_MEGABYTES)
    try:
        tables = {name: content.pop(name) for name in SiteTables._fields if name in content}
        values: dict = {name: float(value) for name, value in content.items()} | {
            "source": str(path)
        }
        return SiteModel(**values, tables=SiteTables(**tables)) if tables else DriveModel(**values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error}). Fit it again") from None
