"""The objectives and searches with which agents optimise their training beams.

There are two groups. The first minimises the probability that the tracker picks a wrong angle:
`objective` has the paper's bound on it, `surrogate` a closer estimate, `descent` the searches, and
`starts` their starting points. The second minimises the expected loss of beamforming gain:
`loss_search` has the searches, `loss_starts` their starting points, and `codeword_search` a search
among the beams of the codebook.
"""
