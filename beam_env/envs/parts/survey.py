"""The argument that sets some drives aside as a survey of each site.

A *site* is one base station, and a *drive* is one passage of a user past it. The last drives of a
site can form its *survey*: an agent may learn the site from them, and they are never played.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env.envs.arguments import argument, whole
from beam_env.envs.parts.base import Part, Values
from beam_env.envs.typed import HandsetSettings, SceneSettings, SelectionSettings
from beam_env.recordings.records.sequences import site_of_each


def require_positions(recording: Any, argument_name: str) -> None:
    """Refuse a recording that lacks the user's positions, which this argument needs."""
    if recording is not None and recording.places() is None:
        raise ValueError(
            f"{argument_name} needs the user's positions, and {recording.source} has none. "
            f"Give it {recording.PLACE_ARRAYS}, as the shipped 'sites-train' has, or leave out "
            f"{argument_name}"
        )


class Survey(Part[SceneSettings | SelectionSettings | HandsetSettings]):
    """Splits the recording into the survey and the drives that are played."""

    survey_drives: int = argument(
        0,
        "How many of each site's drives to set aside as a survey, from which an agent may learn "
        "the site. They are its last drives, and are never played.",
        whole(0, 10**6),
        topic="Site and position",
        rare=True,
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Move the last `survey_drives` drives of each site out of the recording, into the survey.

        `values` holds all arguments, and is changed in place.
        """
        count = values["survey_drives"]
        name = "rays" if values["powers"] is None else "powers"
        recording = values[name]
        if not count or recording is None:
            return
        require_positions(recording, "survey_drives")
        sites = site_of_each(recording)  # (drives,), the number of each drive's site
        is_surveyed = np.zeros(len(sites), bool)
        site_numbers, drives_per_site = np.unique(sites, return_counts=True)
        fewest = drives_per_site.min()
        if fewest <= count:
            smallest_site = site_numbers[drives_per_site.argmin()]
            remedy = f"survey_drives of at most {fewest - 1}, or " if fewest > 1 else ""
            raise ValueError(
                f"survey_drives={count} leaves nothing to play at site {smallest_site} of "
                f"{recording.source}, which has {fewest} drive(s). Use {remedy}more drives to "
                "a site: the shipped 'sites-train', 'sites-validation' and 'sites-test' have 24"
            )
        in_order_of_site = np.argsort(sites, kind="stable")
        for drives_of_site in np.split(in_order_of_site, np.cumsum(drives_per_site)[:-1]):
            is_surveyed[drives_of_site[-count:]] = True
        # The settings keep the recording as it was given, to make the same env again from it.
        values.setdefault("_unstrided_rays", recording)
        # The settings keep the survey under this name. `select` takes the drives in a mask.
        values["_surveyed"] = recording.select(is_surveyed)
        values[name] = recording.select(~is_surveyed)

    @classmethod
    def check(cls, settings: SceneSettings | SelectionSettings | HandsetSettings) -> None:
        """Refuse a survey if there is no recording to take its drives from."""
        if settings.survey_drives and settings.recording is None:
            raise ValueError("A survey is made of drives. Pass rays, or leave out survey_drives")
