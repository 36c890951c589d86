"""Write sample_data/regions.csv, a made-up panel that follows a spatial Durbin model with both kinds of effects.

usage: python scripts/make_regions.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

N_REGIONS, YEARS, K = 40, range(2011, 2021), 4

random = np.random.default_rng(3)
lat, lon = random.uniform(46, 50, N_REGIONS).round(3), random.uniform(8, 14, N_REGIONS).round(3)
distances = np.hypot(lat[:, None] - lat, (lon[:, None] - lon) * np.cos(np.radians(48)))
w = np.zeros((N_REGIONS, N_REGIONS))
np.put_along_axis(w, distances.argsort(axis=1)[:, 1 : K + 1], 1 / K, axis=1)

shape = N_REGIONS, len(YEARS)
of_regions = random.normal(0, 0.15, (N_REGIONS, 1))
of_years = np.cumsum(random.normal(0.02, 0.02, len(YEARS)))
# Productive regions attract capital, so random effects are the wrong model.
capital = 3 + 2.5 * of_regions + np.cumsum(random.normal(0.02, 0.08, shape), axis=1)
labor = 5 + random.normal(0, 0.2, (N_REGIONS, 1)) + np.cumsum(random.normal(0, 0.06, shape), axis=1)
right_side = 0.3 * capital + 0.6 * labor + 0.2 * w @ capital + of_regions + of_years + random.normal(0, 0.05, shape)
output = np.linalg.solve(np.eye(N_REGIONS) - 0.4 * w, right_side)

panel = pd.DataFrame(
    {
        "region": np.repeat(np.arange(1, N_REGIONS + 1), len(YEARS)),
        "year": np.tile(YEARS, N_REGIONS),
        "lat": np.repeat(lat, len(YEARS)),
        "lon": np.repeat(lon, len(YEARS)),
        "output": output.ravel().round(4),
        "capital": capital.ravel().round(4),
        "labor": labor.ravel().round(4),
    }
)
panel.to_csv(Path(__file__).parent.parent / "sample_data/regions.csv", index=False, lineterminator="\n")
