"""The network that labels a head in any contrast. `training/` makes its weights."""
