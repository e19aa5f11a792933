"""Run by each page's kernel while the manual is built."""

import pandas as pd

pd.set_option("display.precision", 3)
