"""Tables as LaTeX, to be `\\input` into a manuscript that loads booktabs."""
