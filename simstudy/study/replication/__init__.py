"""Inside a worker: drawing, fitting and scoring one replication after another."""
