"""Checks a command's output paths before its work starts, so that no long run ends unsaved."""

from pathlib import Path

from beam_env.common import files, inputs


def writable(path: Path, suffixes: tuple[str, ...] = ()) -> Path:
    """Check that a file can be written, and mark it as an output so that it is never an input.

    Args:
        path: The file. Its folder need not exist yet.
        suffixes: The endings that its name may have. By default, any is allowed.

    Returns:
        The same path.

    Raises:
        ValueError: If it has another suffix, is a folder, or is one of the command's inputs.
        OSError: If nothing can be written where it lies.
    """
    if suffixes and path.suffix.lower() not in suffixes:
        raise ValueError(f"Cannot write {path}: end its name in {' or '.join(suffixes)}")
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    if path.is_dir() or not nearest.is_dir():
        raise ValueError(f"Cannot write {path}: it is a folder, or not in a writable one")
    inputs.note_write(path)
    files.try_writing(nearest)
    return path


def writable_folder(folder: Path, *names: str) -> Path:
    """Check that files of these names can be written in a folder, and return the folder."""
    for name in names:
        writable(folder / name)
    return folder


def figure_files(stem: str) -> list[str]:
    """The names of the files of one figure: its numbers as JSON and CSV, and its PNG and PDF."""
    return [f"{stem}.{suffix}" for suffix in ("json", "csv", "png", "pdf")]
