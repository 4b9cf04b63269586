"""Models of how a user's angle moves from one time slot to the next.

The simulated channel draws the user's moves from such a model, and the tracker predicts with one.
`models` defines them, `chain` holds the Markov chain that each is turned into, and `model_file`
reads one from a file or from an env's argument.
"""
