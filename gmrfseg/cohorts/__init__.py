"""Many scans at once: tasks, workers, SLURM, BIDS, and the group's table and index."""
