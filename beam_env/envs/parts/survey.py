"""A site's memory: its last drives are set aside as a survey, and are never played."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env.envs.arguments import argument, whole
from beam_env.envs.parts.base import AnySettings, Part, Values
from beam_env.recordings.records.sequences import site_of_each


def require_positions(recording: Any, argument_name: str) -> None:
    if recording is not None and recording.places() is None:
        raise ValueError(
            f"{argument_name} needs the user's positions, and {recording.source} has none. "
            f"Give it {recording.PLACE_ARRAYS}, as the shipped 'sites-train' has, or leave out "
            f"{argument_name}"
        )


class Survey(Part):
    survey_drives: int = argument(
        0,
        "Set each site's last drives aside, for agents to learn the site from",
        whole(0, 10**6),
        topic="Site and position",
        rare=True,
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        count = values["survey_drives"]
        name = "rays" if values["powers"] is None else "powers"
        recording = values[name]
        if not count or recording is None:
            return
        require_positions(recording, "survey_drives")
        sites = site_of_each(recording)
        is_surveyed = np.zeros(len(sites), bool)
        known, sizes = np.unique(sites, return_counts=True)
        if sizes.min() <= count:
            remedy = f"survey_drives of at most {sizes.min() - 1}, or " if sizes.min() > 1 else ""
            raise ValueError(
                f"survey_drives={count} leaves nothing to play at site {known[sizes.argmin()]} of "
                f"{recording.source}, which has {sizes.min()} drive(s). Use {remedy}more drives to "
                "a site: the shipped 'sites-train', 'sites-validation' and 'sites-test' have 24"
            )
        for drives in np.split(np.argsort(sites, kind="stable"), np.cumsum(sizes)[:-1]):
            is_surveyed[drives[-count:]] = True
        values.setdefault("_unstrided_rays", recording)
        values["_surveyed"] = recording.select(is_surveyed)
        values[name] = recording.select(~is_surveyed)

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        if not settings.survey_drives:
            return
        if settings.recording is None:
            raise ValueError("A survey is made of drives. Pass rays, or leave out survey_drives")
        recorded = getattr(settings, "orientations", None)
        if recorded is not None and not len(recorded.times):
            raise ValueError(
                "orientations has a row for each played position, and none for the survey's. "
                "Give a table with time_s, or leave out survey_drives"
            )
