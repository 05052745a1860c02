"""The public functions, a file each. `batch` and `bids`, which call `fit`, are in `cohorts`."""
