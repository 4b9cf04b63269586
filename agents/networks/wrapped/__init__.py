"""Plays a user's policy behind the Gymnasium wrappers that it was trained with.

`policy.py` has the public function `with_wrappers`. `forms.py` finds out in which form of an env
the policy was trained. `player.py` plays that form, by running the wrappers around the stand-in env
of `episode.py`, with the running statistics that `statistics.py` has frozen.
"""
