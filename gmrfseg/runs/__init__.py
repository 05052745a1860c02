"""What every pipeline shares: its inputs, its folder, checkpoints, results and the report."""
