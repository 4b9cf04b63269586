"""The classical agents of the handset env, where both ends of the link have a codebook of beams.

They measure *pairs* of a handset's beam and a base station's beam. Most share their name with an
agent of the selection env, and take its place in the handset env.
"""
