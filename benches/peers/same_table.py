"""Prints the largest difference between two Parquet panels, or fails if their rows or missing cells differ."""

import sys

import numpy as np
import polars as pl

ours, theirs = (pl.read_parquet(path).sort("firm", "year") for path in sys.argv[1:])
if ours.shape != theirs.shape:
    sys.exit(f"the shapes differ: {ours.shape} and {theirs.shape}")
largest = 0.0
for name in ours.columns:
    one, other = (table[name].cast(pl.Float64).to_numpy() for table in (ours, theirs))
    if not np.array_equal(np.isnan(one), np.isnan(other)):
        sys.exit(f"`{name}` is missing in different rows")
    largest = max(largest, float(np.nanmax(np.abs(one - other))))
print(largest)
