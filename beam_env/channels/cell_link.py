"""The links of a cell, whose users share one base station and so its time."""

from beam_env.channels.link import IDEAL_RATE, RATE, Links, Slot
from beam_env.common.types import Array


class CellLinks(Links):
    """Links whose base station serves an env's users in turn, each for the same time."""

    def score(self, rows: Array, slot: Slot, chosen: Array, quality: Array) -> None:
        """Score data beams as `Links` does, and cut both rates to each user's part of the time."""
        super().score(rows, slot, chosen, quality)
        num_users = len(self.options.snrs)
        quality[RATE, rows] /= num_users
        quality[IDEAL_RATE, rows] /= num_users
