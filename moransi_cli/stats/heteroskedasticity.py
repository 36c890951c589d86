"""A test for unequal error variances."""

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.stats.collinearity import independent_columns
from moransi_cli.stats.pvalues import chi2_p


def breusch_pagan_p(residuals: Floats, x: Floats) -> float:
    """Koenker's (1981) form of the Breusch-Pagan test: n·R² of e² on the regressors and their squares."""
    centered = x - x.mean(axis=0)
    # The square of an indicator adds nothing.
    squared = centered[:, ((x != x.min(axis=0)) & (x != x.max(axis=0))).any(axis=0)] ** 2
    basis = independent_columns(np.hstack([centered, squared - squared.mean(axis=0)]), np.hstack([x, squared]))[1]
    squares = (residuals / np.abs(residuals).max()) ** 2
    squares -= squares.mean()
    if not (basis.shape[1] and squares.any()):
        return 1.0
    explained = basis.T @ squares
    return chi2_p(len(x) * float(explained @ explained / (squares @ squares)), basis.shape[1])
