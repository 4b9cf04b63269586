"""Finds the paths files to read in a folder of Wireless InSite's output.

The folder of a study area has one paths file for each link, which is one transmitter (TX) with one
set of receivers (RX). A simulation of motion has one such folder for each time step, with names
that differ only in their numbers, such as run0/study and run1/study.
"""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beam_env.recordings.readers.rays.link_choice import chosen_link

# A name such as city.paths.t001_01.r002.p2m gives the TX, the TX set and the RX set.
_NAME = re.compile(r"\.paths\.t(\d+)_(\d+)\.r(\d+)\.p2m$", re.IGNORECASE)
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_MAX_DEPTH = 3  # how many levels of subfolders are searched


def _paths_files(folder: Path, depth: int = 0) -> list[Path]:
    """List the paths files exactly `depth` folders down, without macOS's "._" companions."""
    return sorted(
        file
        for file in folder.glob("*/" * depth + "*")
        if _NAME.search(file.name) and not file.name.startswith("._")
    )


def study_folders(folder: Path) -> list[Path]:
    """Return the folder itself if it holds paths files, or else the nearest subfolders that do."""
    for depth in range(_MAX_DEPTH + 1):
        if found := _paths_files(folder, depth):
            return sorted({file.parent for file in found})
        # A params.json marks a DeepMIMO scenario, which may keep InSite's files in a subfolder.
        if (folder / "params.json").exists():
            break
    return []


def _links(found: list[Path], source: Path) -> dict[tuple[int, ...], Path]:
    """Key the files by their link, (TX set, TX, RX set)."""
    links: dict[tuple[int, ...], Path] = {}
    for file in found:
        if not (match := _NAME.search(file.name)):
            raise ValueError(f"{file} holds one link. Leave out ray_link")
        transmitter, transmitter_set, receiver_set = map(int, match.groups())
        if links.setdefault((transmitter_set, transmitter, receiver_set), file) != file:
            raise ValueError(f"{source} holds the paths of several projects. Pass one file")
    return links


def _in_order_of_time(folders: list[Path], root: Path) -> list[Path]:
    """Sort folders by the numbers in their names, and warn if those are not evenly spaced."""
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
            before_gap = int(is_usual.argmin())
            warnings.warn(
                f"{root}: {names[folders[before_gap + 1]]} is read as the time step after "
                f"{names[folders[before_gap]]}. Add any that are missing, or pass the runs of "
                "one drive",
                stacklevel=4,
            )
    return folders


def files_to_read(path: Path, link: Sequence[int] | None, routes: object) -> list[Path]:
    """Choose the paths files of one link.

    Args:
        path: A paths file, the folder of a study area, or a folder of runs.
        link: The (TX set, TX, RX set), or None for the default of `chosen_link`.
        routes: The user's option of that name, which only decides whether `chosen_link` warns.

    Returns:
        One file for each time step, in order of time.
    """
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
