"""The argument that sets how many users share a cell.

A *drive* is one passage of a user past a base station, or *site*. `base.py` explains the methods of
a part.
"""

from beam_env.envs.arguments import argument, whole
from beam_env.envs.parts.base import Part
from beam_env.envs.recorded_episodes import drives_by_site
from beam_env.envs.typed import CoreSettings

_DRIVES_OF_SHIPPED_SITES = 24  # at each site of "sites-train", "sites-validation" and "sites-test"


class Seats(Part[CoreSettings]):
    """The users who are in a cell at one time."""

    num_users: int = argument(
        1,
        "The number of users in the cell at one time. They all hear every pilot, and share the "
        "time that the pilots leave. Each site of `rays` needs at least this many drives.",
        whole(1, 1000),
        topic="Paths and users",
    )

    @classmethod
    def check(cls, settings: CoreSettings) -> None:
        """Refuse a site with fewer drives than there are seats."""
        if settings.recording is None:
            raise ValueError("A cell needs rays. Give your channel `rays` in place of `step`")
        site, drives = min(drives_by_site(settings).items(), key=lambda item: len(item[1]))
        if len(drives) >= settings.num_users:
            return
        shipped = f"'sites-train', which has {_DRIVES_OF_SHIPPED_SITES} drives at each site"
        if settings.num_users <= _DRIVES_OF_SHIPPED_SITES:
            remedy = f"Pass rays={shipped}, as do 'sites-validation' and 'sites-test'"
        else:
            remedy = (
                f"The fullest shipped set is {shipped}. Trace a site with more, by `beam-env "
                f"raytrace munich --sites 1 --routes {settings.num_users}`, and pass that as rays"
            )
        raise ValueError(
            f"A cell of {settings.num_users} users needs as many drives at each site, but site "
            f"{site} of {settings.recording.source} has {len(drives)}. {remedy}, or lower num_users"
        )
