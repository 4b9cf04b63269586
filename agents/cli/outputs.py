"""Checks an output path before the work that would fill it."""

import os
from pathlib import Path


def writable(path: Path, suffixes: tuple[str, ...] = ()) -> Path:
    if suffixes and path.suffix.lower() not in suffixes:
        raise ValueError(f"Cannot write {path}: end its name in {' or '.join(suffixes)}")
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    if path.is_dir() or not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(f"Cannot write {path}: it is a folder, or not in a writable one")
    return path
