"""What the user reads: tables, the summary with its notes, and their text, HTML and LaTeX."""
