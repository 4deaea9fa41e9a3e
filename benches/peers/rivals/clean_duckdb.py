"""The cleaning case in DuckDB."""

import time

import duckdb

started = time.perf_counter()
duckdb.sql("""
copy (
  with kept as (
    select *, ln(output) - 0.3 * ln(capital) - 0.6 * ln(labour) as raw from 'levels.parquet'
    where output > 0 and capital > 0 and labour > 0
  ), tails as (
    select sector, quantile_cont(raw, [0.01, 0.99]) as tail from kept group by sector
  ), winsorized as (
    select kept.* exclude (raw), least(greatest(raw, tail[1]), tail[2]) as log_tfp from kept join tails using (sector)
  ), means as (
    select sector, year, avg(log_tfp) as mean from winsorized group by all
  ), demeaned as (
    select winsorized.*, log_tfp - mean as relative from winsorized join means using (sector, year)
  )
  select now.*, now.relative - earlier.relative as growth
  from demeaned now left join demeaned earlier on now.firm = earlier.firm and now.year = earlier.year + 1
) to 'theirs.parquet' (compression uncompressed)
""")
print("seconds:", time.perf_counter() - started)
