"""From the replications of a run, a file or a frame to their summary."""
