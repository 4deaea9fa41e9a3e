"""The GMM case in pydynpd."""

import time

import pandas as pd
from pydynpd import regression

started = time.perf_counter()
command = "y L1.y x | gmm(y x, 2:.) | timedumm nolevel"
table = regression.abond(command, pd.read_csv("panel.csv"), ["firm", "year"]).models[0].regression_table
print("seconds:", time.perf_counter() - started)
print("answers:", *table["coefficient"][:2], *table["std_err"][:2])
