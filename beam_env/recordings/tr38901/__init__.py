"""Generates drives on the statistical channel model of 3GPP TR 38.901, and packs the shipped ones.

A track is the straight trajectory of one user, and becomes one drive. `generator` draws its
clusters with Sionna, `tracks` expands them to rays, and `packed` stores them compactly. `cases`
makes the beam powers of TR 38.843 in place of rays, for users in its hexagonal `layout`.
"""
