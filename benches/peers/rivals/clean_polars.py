"""The cleaning case in Polars, with the compression that is named. It may take the rows to be in order."""

import sys
import time
from typing import Literal

import polars as pl

started = time.perf_counter()
compression: Literal["zstd", "uncompressed"] = "zstd" if sys.argv[1] == "zstd" else "uncompressed"
tfp, relative, firm, year = map(pl.col, ("log_tfp", "relative", "firm", "year"))
low, high = (tfp.quantile(p, "linear").over("sector") for p in (0.01, 0.99))
follows = (firm == firm.shift()) & (year == year.shift() + 1)
(
    pl.scan_parquet("levels.parquet")
    .filter((pl.col("output") > 0) & (pl.col("capital") > 0) & (pl.col("labour") > 0))
    .with_columns(log_tfp=pl.col("output").log() - 0.3 * pl.col("capital").log() - 0.6 * pl.col("labour").log())
    .with_columns(log_tfp=tfp.clip(low, high))
    .with_columns(relative=tfp - tfp.mean().over("sector", "year"))
    .with_columns(growth=pl.when(follows).then(relative - relative.shift()))
    .collect()
    .write_parquet("theirs.parquet", compression=compression)
)
print("seconds:", time.perf_counter() - started)
