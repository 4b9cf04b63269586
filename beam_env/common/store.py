"""A folder of finished pieces, from which a run resumes."""

import json
from pathlib import Path
from typing import Any

from beam_env.common import files
from beam_env.common.types import Array

FORMAT, VERSION = "beam-env-pieces", 1


class Store:
    """Pieces of one plan. It refuses a folder that holds another plan's."""

    def __init__(self, folder: files.PathLike, plan: dict[str, Any]) -> None:
        self.folder = Path(folder)
        manifest, plan = self.folder / "plan.json", json.loads(json.dumps(plan))
        if manifest.exists():
            stored = files.read_json(manifest)
            files.check_format(stored, FORMAT, VERSION, manifest)
            if changed := files.differences(stored.get("plan"), plan):
                raise ValueError(
                    f"{folder} holds pieces made with other settings or code "
                    f"({'; '.join(changed[:3])}). They are left as they are. Choose another "
                    "output folder, or delete this one"
                )
        elif any(self.folder.glob("[!.]*.npz")):
            raise ValueError(f"{folder} holds pieces without their plan.json. Use another folder")
        else:
            files.write_json(manifest, {"format": FORMAT, "version": VERSION, "plan": plan})

    def load(self, key: str) -> dict[str, Array] | None:
        """A finished piece, or None if it is missing or damaged and must be run."""
        try:
            return files.read_archive(self.folder / f"{key}.npz", "piece", max_megabytes=2**14)
        except ValueError:
            return None

    def save(self, key: str, records: dict[str, Any]) -> None:
        files.write_archive(self.folder / f"{key}.npz", records)

    def discard(self, key: str) -> None:
        (self.folder / f"{key}.npz").unlink(missing_ok=True)
