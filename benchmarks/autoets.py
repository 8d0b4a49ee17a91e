"""statsforecast's AutoETS, for horizons.py, which runs this file in an environment that has statsforecast.

It reads one JSON object (`series`, `season`, `steps`) and writes another (`forecasts`, `seconds`).
"""

import json
import sys
from time import process_time

import numpy as np
from statsforecast.models import AutoETS

if __name__ == "__main__":
    job, start = json.load(sys.stdin), process_time()
    model = AutoETS(season_length=job["season"])
    forecasts = [model.forecast(np.array(y), job["steps"])["mean"].tolist() for y in job["series"]]
    json.dump({"forecasts": forecasts, "seconds": process_time() - start}, sys.stdout)
