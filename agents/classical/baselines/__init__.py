"""Rivals from the literature and from practice, floors and genies."""
