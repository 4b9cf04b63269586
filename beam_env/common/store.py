"""A folder of partial results, from which an interrupted run resumes.

A long run, such as an evaluation or a ray-tracing job, is split into *pieces*. Each finished piece
is one .npz file. The folder's `plan.json` records the settings of the run, so that the pieces of
different runs are never mixed.
"""

import json
from pathlib import Path
from typing import Any

from beam_env.common import files
from beam_env.common.types import Array

FORMAT, VERSION = "beam-env-pieces", 1
_MAX_PIECE_MEGABYTES = 2**14


class Store:
    """The finished pieces of one run.

    Args:
        folder: Where they are kept. It is made if it does not exist.
        plan: Everything that the pieces depend on, as JSON values.

    Raises:
        ValueError: If the folder holds the pieces of another plan.
    """

    def __init__(self, folder: files.PathLike, plan: dict[str, Any]) -> None:
        self.folder = Path(folder)
        manifest = self.folder / "plan.json"
        plan = json.loads(json.dumps(plan))  # as it would be read back, with lists for tuples
        if manifest.exists():
            stored = files.read_json(manifest)
            files.check_format(stored, FORMAT, VERSION, manifest)
            if changed := files.differences(stored.get("plan"), plan):
                raise ValueError(
                    f"{folder} holds pieces made with other settings or code "
                    f"({'; '.join(changed[:3])}). They are left as they are. Choose another "
                    "output folder, or delete this one"
                )
        elif any(self.folder.glob("[!.]*.npz")):  # a name with a leading dot is an unfinished write
            raise ValueError(f"{folder} holds pieces without their plan.json. Use another folder")
        else:
            files.write_json(manifest, {"format": FORMAT, "version": VERSION, "plan": plan})

    def load(self, key: str) -> dict[str, Array] | None:
        """Return a piece's arrays, or None if it is missing or damaged and must be run again."""
        try:
            return files.read_archive(self.folder / f"{key}.npz", "piece", _MAX_PIECE_MEGABYTES)
        except ValueError:
            return None

    def save(self, key: str, records: dict[str, Any]) -> None:
        """Write a finished piece's arrays atomically."""
        files.write_archive(self.folder / f"{key}.npz", records)

    def discard(self, key: str) -> None:
        """Remove a piece, if it exists."""
        (self.folder / f"{key}.npz").unlink(missing_ok=True)
