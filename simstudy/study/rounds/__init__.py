"""Inside a worker: drawing, fitting and scoring a few replications at a time."""
