"""Writes a seeded panel: `panels.py firms|dynamic FOLDER`."""

import sys
from pathlib import Path

import numpy as np
import polars as pl


def firms() -> pl.DataFrame:
    """1M firms in 50 sectors, with 6.5M rows in 16 years. There are gaps, and 2% of rows have no output."""
    random = np.random.default_rng(1)
    count = 1_000_000
    spans = random.integers(1, 14, count)
    first = 1999 + (random.random(count) * (17 - spans)).astype(int)
    firm = np.repeat(np.arange(count), spans)
    year = first[firm] + np.arange(firm.size) - np.repeat(np.cumsum(spans) - spans, spans)
    seen = random.random(firm.size) < 6.5 / 7
    firm, year = firm[seen], year[seen]
    sector, size = random.integers(0, 50, count)[firm], random.normal(size=count)[firm]
    capital, labour, materials = (size + random.normal(0, 0.5, firm.size) for _ in range(3))
    cycle = random.normal(0, 0.1, (50, 16))[sector, year - 1999]
    output = 0.3 * capital + 0.4 * labour + 0.2 * materials + 0.2 * size + cycle + random.normal(0, 0.3, firm.size)
    return pl.DataFrame(
        {
            "firm": firm,
            "year": year,
            "sector": sector,
            "output": np.exp(output) * (random.random(firm.size) > 0.02),
            "capital": np.exp(capital),
            "labour": np.exp(labour),
            "materials": np.exp(materials),
            "y": output,
            "k": capital,
            "l": labour,
            "m": materials,
        }
    )


def dynamic() -> pl.DataFrame:
    """10,000 firms over 19 years, in which `x` responds to the same shock as `y`."""
    random = np.random.default_rng(2)
    count, years = 10_000, []
    effect = random.normal(size=count)
    x, y = np.zeros(count), np.zeros(count)
    for year in range(1980, 2019):
        shock = random.normal(size=count)
        x = 0.6 * x + 0.3 * effect + 0.2 * shock + random.normal(size=count)
        y = 0.5 * y + 0.3 * x + effect + random.normal(0, 0.2) + shock
        years.append(pl.DataFrame({"firm": np.arange(1, count + 1), "year": year, "y": y, "x": x}))
    return pl.concat(years[-19:]).sort("firm", "year")


def main(name: str, folder: Path) -> None:
    if name == "dynamic":
        dynamic().write_csv(folder / "panel.csv")
        return
    panel = firms()
    for file, columns in (("levels", ["output", "capital", "labour", "materials"]), ("logs", list("yklm"))):
        panel.select("firm", "year", "sector", *columns).write_parquet(folder / f"{file}.parquet", compression="snappy")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
