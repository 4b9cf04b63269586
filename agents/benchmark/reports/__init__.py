"""Presents results to people, as tables, sentences, figures, an HTML page and LaTeX."""
