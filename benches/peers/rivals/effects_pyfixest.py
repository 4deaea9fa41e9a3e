"""The regression in pyfixest. A small fit comes first, so that no compilation is timed."""

import time

import pandas as pd
import pyfixest as pf

FORMULA = "y ~ k + l + m | firm + sector^year"
pf.feols(FORMULA, pd.read_parquet("logs.parquet", filters=[("firm", "<", 2000)]), vcov={"CRV1": "firm"})
started = time.perf_counter()
fit = pf.feols(FORMULA, pd.read_parquet("logs.parquet"), vcov={"CRV1": "firm"}, lean=True, copy_data=False)
print("seconds:", time.perf_counter() - started)
print("answers:", *fit.coef(), *fit.se())
