"""A folder of finished pieces, from which a run resumes."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common import files
from beam_env.common.jit import Array

FORMAT, VERSION = "beam-env-pieces", 1


def differences(old: Any, new: Any, name: str = "") -> list[str]:
    """The settings in which two JSON values differ, in words."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [d for key in {**old, **new} for d in differences(old.get(key), new.get(key), key)]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = zip(old, new, strict=True)
        return list(dict.fromkeys(d for pair in pairs for d in differences(*pair, name)))
    return [] if old == new else [f"{name} was {str(old)[:80]}, now {str(new)[:80]}"]


class Store:
    """Pieces of one plan. It refuses a folder that holds another plan's."""

    def __init__(self, folder: files.PathLike, plan: dict[str, Any]) -> None:
        self._folder = Path(folder)
        manifest, plan = self._folder / "plan.json", json.loads(json.dumps(plan))
        if manifest.exists():
            stored = files.read_json(manifest)
            files.check_format(stored, FORMAT, VERSION, manifest)
            if changed := differences(stored.get("plan"), plan):
                raise ValueError(
                    f"{folder} holds pieces made with other settings ({'; '.join(changed[:3])}). "
                    "Choose another output folder, or delete this one"
                )
        elif any(self._folder.glob("[!.]*.npz")):
            raise ValueError(f"{folder} holds pieces without their plan.json. Use another folder")
        else:
            files.write_json(manifest, {"format": FORMAT, "version": VERSION, "plan": plan})

    def load(self, key: str) -> dict[str, Array] | None:
        """A finished piece, or None if it is missing or damaged and must be run."""
        try:
            with (self._folder / f"{key}.npz").open("rb") as file, np.load(file) as content:
                return dict(content)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
            return None

    def save(self, key: str, records: dict[str, Any]) -> None:
        with files.atomic(self._folder / f"{key}.npz") as scratch:
            np.savez_compressed(scratch, **records)
