"""Which of Wireless InSite's files to read: one, or one from the folder of each time step."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beam_env.recordings.readers.rays.link_choice import chosen_link

_NAME = re.compile(r"\.paths\.t(\d+)_(\d+)\.r(\d+)\.p2m$", re.IGNORECASE)
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_MAX_DEPTH = 3


def _paths_files(folder: Path, depth: int = 0) -> list[Path]:
    return sorted(
        file
        for file in folder.glob("*/" * depth + "*")
        if _NAME.search(file.name) and not file.name.startswith("._")
    )


def study_folders(folder: Path) -> list[Path]:
    """The folder itself if it holds paths, or else the nearest below it that do."""
    for depth in range(_MAX_DEPTH + 1):
        if found := _paths_files(folder, depth):
            return sorted({file.parent for file in found})
        if (folder / "params.json").exists():  # DeepMIMO's scenarios may keep their source
            break
    return []


def _links(found: list[Path], source: Path) -> dict[tuple[int, ...], Path]:
    links: dict[tuple[int, ...], Path] = {}
    for file in found:
        if not (match := _NAME.search(file.name)):
            raise ValueError(f"{file} holds one link. Leave out ray_link")
        transmitter, transmitter_set, receiver_set = map(int, match.groups())
        if links.setdefault((transmitter_set, transmitter, receiver_set), file) != file:
            raise ValueError(f"{source} holds the paths of several projects. Pass one file")
    return links


def _in_order_of_time(folders: list[Path], root: Path) -> list[Path]:
    """run2 comes before run10."""
    names = {folder: folder.relative_to(root).as_posix() for folder in folders}
    if len({_NUMBER.sub("0", name) for name in names.values()}) > 1:
        raise ValueError(
            f"{root} holds several studies, such as {', '.join(list(names.values())[:4])}. Pass "
            "one of them. The folders of time steps may differ only in their numbers"
        )
    numbers = {folder: list(map(float, _NUMBER.findall(name))) for folder, name in names.items()}
    folders = sorted(folders, key=numbers.__getitem__)
    steps = np.diff([numbers[folder] for folder in folders], axis=0)
    if len(steps):
        is_usual = np.isclose(steps, np.median(steps, axis=0)).all(1)
        if not is_usual.all():
            at = int(is_usual.argmin())
            warnings.warn(
                f"{root}: {names[folders[at + 1]]} is read as the time step after "
                f"{names[folders[at]]}. Add any that are missing, or pass the runs of one drive",
                stacklevel=4,
            )
    return folders


def files_to_read(path: Path, link: Sequence[int] | None, routes: object) -> list[Path]:
    """One for each time step. routes: as `chosen_link` takes them."""
    if link is None and not path.is_dir():
        return [path]
    if path.is_dir():
        folders = _in_order_of_time(study_folders(path), path)
        steps = {folder: _links(_paths_files(folder), folder) for folder in folders}
    else:
        steps = {path: _links([path], path)}
    sizes = {key: file.stat().st_size for links in steps.values() for key, file in links.items()}
    chosen = chosen_link(sizes, link, str(path), routes)
    for folder, links in steps.items():
        if chosen not in links:
            raise ValueError(f"{folder} lacks the link {chosen}. Trace it again, or remove it")
    return [links[chosen] for links in steps.values()]
