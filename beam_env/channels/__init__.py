"""The simulated world, which neither the tracker nor the agent can see directly.

A *channel* gives the true state of each time slot (TTI). `base` defines its interface, and each
source of channels has a file that registers it by name: `markov` simulates the user's motion, and
`trace`, `rays`, `drives`, `handset` and `powers` replay recordings. `fading`, `blockers`, `turning`
and `hardware` model effects on top of those.

A *link* sends beams through a channel, adds the noise, and scores the beam that carries the data.
`link` does so for complex pilots, and `power_link` and `pair_link` for reported powers. The
prediction env needs no link, and takes its data from `windows`.
"""
