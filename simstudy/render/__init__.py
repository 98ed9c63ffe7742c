"""Tables, LaTeX, HTML, the terminal and charts. Nothing here knows of studies."""
