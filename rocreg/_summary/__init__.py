"""The summary, and its rendering as text, HTML and LaTeX."""
