"""What a lifelines user writes in place of `altjax fit`: a lognormal Arrhenius B10 at 10 °C."""

import sys

import pandas as pd
from lifelines import LogNormalAFTFitter

data = pd.read_csv(sys.argv[1])
data["x"] = 11604.518 * (1 / (data.pop("temp_c") + 273.15) - 1 / 283.15)
fit = LogNormalAFTFitter().fit(data, "time", "event", weights_col="count")
print(fit.summary)
print(fit.predict_percentile(pd.DataFrame({"x": [0.0]}), p=0.9).iloc[0])
