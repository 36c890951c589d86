"""Quicker products with W, for work that needs only a few digits: screening permutations, or preconditioning."""

from moransi_cli.weights.combined import CombinedWeights
from moransi_cli.weights.protocol import Weights
from moransi_cli.weights.streamed import StreamedWeights


def coarse_weights(weights: Weights, tolerance: float = 1e-2) -> Weights:
    """A fixed matrix close to W, or `weights` itself if it has no quicker form.

    The error of a lag, relative to the row's sum times the size of the variable, is well below `tolerance` in a typical
    row, and up to ten times it in the worst. That is an estimate, and is not checked. A `tolerance` below 1e-4 saves
    no time. Take `sums` from the weights themselves.
    """
    if isinstance(weights, StreamedWeights):
        return weights.coarse(tolerance)
    if isinstance(weights, CombinedWeights):
        streamed = coarse_weights(weights.streamed, tolerance)
        return weights if streamed is weights.streamed else CombinedWeights(streamed, weights.stored)
    return weights
