"""Checks output paths before the work that would fill them."""

from pathlib import Path

from beam_env.common import files, inputs


def writable(path: Path, suffixes: tuple[str, ...] = ()) -> Path:
    """The path, if it can be written and is none of the command's inputs, now or later."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise ValueError(f"Cannot write {path}: end its name in {' or '.join(suffixes)}")
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    if path.is_dir() or not nearest.is_dir():
        raise ValueError(f"Cannot write {path}: it is a folder, or not in a writable one")
    inputs.note_write(path)
    files.try_writing(nearest)
    return path


def writable_folder(folder: Path, *names: str) -> Path:
    for name in names:
        writable(folder / name)
    return folder


def figure_files(stem: str) -> list[str]:
    """The names of a figure and of its numbers."""
    return [f"{stem}.{suffix}" for suffix in ("json", "csv", "png", "pdf")]
