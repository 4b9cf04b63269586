"""The agents that use a survey of a base station's surroundings, or the user's position.

A *site* is one base station. Its *survey* holds earlier trajectories of users (drives), with the
position and the power of every beam at each step. A *fix* is a noisy estimate of the user's
position, as from GPS. docs/how-to/use-a-survey.md describes both.

`fingerprint` looks up the beams that served earlier users at the same place, `pointing` aims by the
fixes, and `site_tracker` fits a Bayes filter to the survey. `mapped` is a particle filter, and its
module says how the other files of this folder fit together.
"""
