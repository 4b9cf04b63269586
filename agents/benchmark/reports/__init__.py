"""Results for people: tables, sentences, figures, the HTML page and LaTeX."""
