"""Normalizations that divide all weights by one number. No test depends on it; lags and exported matrices do."""

from moransi_cli.errors import MoransiError, option
from moransi_cli.weights.eigenvalues import largest_eigenvalue, largest_sum
from moransi_cli.weights.protocol import Weights


def scale_factor(weights: Weights, normalize: str) -> float:
    """What the weights are multiplied by (Kelejian and Prucha 2010, Journal of Econometrics 157, 53-67).

    `spectral` divides by the largest eigenvalue, and `minmax` by the smaller of the largest row and column sums.
    """
    if normalize not in ("spectral", "minmax") or weights.sums.s0 == 0:
        return 1.0
    if normalize == "minmax":
        return 1 / largest_sum(weights)
    largest = largest_eigenvalue(weights)
    if not largest > 1e-9 * largest_sum(weights):
        raise MoransiError(
            "The eigenvalues of these weights are all 0, as no path of links leads back to its start.",
            f"Use {option('normalize', 'minmax')} or {option('normalize', 'row')}.",
        )
    return 1 / largest
