"""Reads the matrices of one DeepMIMO 4 link, from a scenario's folder or from a `Dataset` object.

A link is one transmitter with one set of receivers. Its matrices keep DeepMIMO's names and units
here, and `deepmimo.py` explains them and lays users' routes over the receivers. The package
`deepmimo` is not imported.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.readers.rays.link_choice import chosen_link
from beam_env.recordings.readers.tables import matrix_files

# A file name such as power_t000_tx000_r001.npz gives the matrix, the TX set, the TX and the RX set.
_NAME = re.compile(r"(\w+)_t(\d+)_tx(\d+)_r(\d+)\.(npz|mat|npy)", re.IGNORECASE)
_REQUIRED = ("power", "phase", "aod_az", "aod_el", "rx_pos", "tx_pos")
_OPTIONAL = ("delay", "inter", "aoa_az", "aoa_el")


class DeepMimoLink(NamedTuple):
    """The data of one link of a scenario."""

    matrices: dict[str, Array]  # (receivers, rays), but rx_pos (receivers, 3) and tx_pos (1, 3)
    parameters: Mapping[str, Any]  # the ray tracer's settings, which DeepMIMO calls `rt_params`
    name: str  # the source, for messages


def is_dataset(source: Any) -> bool:
    """Tell whether an object is what `deepmimo.load` returns: a `Dataset`, or a group of them."""
    if isinstance(source, Mapping):
        return "power" in source and "rx_pos" in source
    # `hasattr` cannot be used, because a `Dataset` raises KeyError for an attribute that it lacks.
    members = getattr(source, "__dict__", {}).get("datasets")
    return isinstance(members, list) and bool(members) and is_dataset(members[0])


def read_scenario(source: Any, link: Sequence[int] | None, routes: object = None) -> DeepMimoLink:
    """Read one link of a scenario, and check the shapes of its matrices.

    Args:
        source: The scenario's folder, or what `deepmimo.load` returned.
        link: The (TX set, TX, RX set), or None for the default of `chosen_link`.
        routes: The user's option of that name, which only decides whether `chosen_link` warns.

    Returns:
        The link's matrices and the ray tracer's settings.
    """
    if is_dataset(source):
        scenario = _from_dataset(source, link, routes)
    else:
        scenario = _from_folder(Path(source).expanduser(), link, routes)
    for key in _REQUIRED:
        if key not in scenario.matrices:
            raise ValueError(
                f"{scenario.name} lacks the matrix {key} of this link. It needs "
                f"{', '.join(_REQUIRED)}: download, convert or load the scenario again"
            )
    shape = scenario.matrices["power"].shape
    for key, values in scenario.matrices.items():
        expected = {"rx_pos": (shape[0], 3), "tx_pos": (1, 3)}.get(key, shape)
        if values.shape != expected:
            raise ValueError(
                f"{scenario.name}: {key} has shape {values.shape}, but power implies {expected}. "
                "Convert it again"
            )
    return scenario


def _from_folder(folder: Path, link: Sequence[int] | None, routes: object) -> DeepMimoLink:
    """Read a link's files, and the params.json in their folder or in the one above."""
    links: dict[tuple[int, ...], dict[str, Path]] = {}
    for file in sorted(folder.iterdir()):
        if match := _NAME.fullmatch(file.name):
            links.setdefault(tuple(map(int, match.groups()[1:4])), {})[match[1].lower()] = file
    if not links:
        raise ValueError(
            f"{folder} holds no matrices such as power_t000_tx000_r001.npz. Pass the folder of a "
            "DeepMIMO 4 scenario or of one of its scenes, or one with Wireless InSite's paths.p2m"
        )
    sizes = {key: max(f.stat().st_size for f in found.values()) for key, found in links.items()}
    result = {}
    for key, file in links[chosen_link(sizes, link, str(folder), routes)].items():
        if key in (*_REQUIRED, *_OPTIONAL):
            content = matrix_files.read_matrices(
                files.existing(file, "matrix", matrix_files.MAX_MEGABYTES)
            )
            values = content.get(key, next(iter(content.values()), None))
            result[key] = np.atleast_2d(checks.real_array(str(file), values))
    stated = [
        file for place in (folder, folder.parent) if (file := place / "params.json").is_file()
    ]
    settings = files.read_json(stated[0]) if stated else {}
    parameters = settings.get("rt_params", {}) if isinstance(settings, dict) else {}
    return DeepMimoLink(result, parameters, str(folder))


def _from_dataset(source: Any, link: Sequence[int] | None, routes: object) -> DeepMimoLink:
    """Take a link's matrices from a `Dataset`, or from a group with one for each link."""
    name = "DeepMIMO dataset"
    if type(source).__name__ == "DynamicDataset":
        raise ValueError(f"This {name} has several scenes. Pass one of them, such as dataset[0]")
    links: dict[tuple[int, ...], Mapping[str, Any]] = {}
    for number, member in enumerate([source] if isinstance(source, Mapping) else source.datasets):
        ids = member.get("txrx") or {}
        key = ids.get("tx_set_id", 0), ids.get("tx_idx", number), ids.get("rx_set_id", 1)
        links[key] = member
    sizes = {key: len(member["rx_pos"]) for key, member in links.items()}
    dataset = links[chosen_link(sizes, link, name, routes)]
    result = {
        key: np.atleast_2d(checks.real_array(f"{name}: {key}", values))
        for key in (*_REQUIRED, *_OPTIONAL)
        if (values := dataset.get(key)) is not None
    }
    return DeepMimoLink(result, dataset.get("rt_params") or {}, name)
