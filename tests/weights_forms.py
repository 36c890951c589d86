"""Weights built straight from the lower layers, and the check of all that they answer against a whole matrix."""

import numpy as np
from scipy import sparse

from moransi_cli.geometry.places import WGS84, globe_places, plane_places
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.distance_weights import DistanceWeightsBuilder


def places_of(frame):
    if "x" in frame:
        return plane_places(frame.x.to_numpy(), frame.y.to_numpy())
    return globe_places(frame.lat.to_numpy(), frame.lon.to_numpy(), WGS84)


def weighting_of(frame, decay, factors=None):
    factors = np.ones(len(frame)) if factors is None else np.asarray(factors, dtype=float)
    return DistanceWeightsBuilder(places_of(frame), decay, factors, Runner())


def as_array(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def assert_is_matrix(weights, w, rtol=1e-8):
    def same(found, wanted):
        np.testing.assert_allclose(as_array(found), wanted, rtol=rtol, atol=rtol * np.abs(wanted).max())

    n, random = len(w), np.random.default_rng(0)
    x, (i, j) = random.normal(size=(n, 2)), random.integers(0, n, (2, 2000))
    same(weights.lag(x), w @ x)
    same(weights.lag_transposed(x), w.T @ x)
    same(weights.lag_squared(x), (w * w) @ x)
    same(weights.column_squares(), (w * w).sum(axis=0))
    same(weights.lag_mutual(x), (w * w.T) @ x)
    for share in (0.1, 1):
        levels = np.eye(3)[random.integers(0, 3, n)] * (random.random((n, 1)) < share)
        same(weights.lag_both_ways(sparse.csc_array(levels)), (w + w.T) @ levels)
    sums = weights.sums.rows, weights.sums.columns, weights.sums.row_squares, weights.sums.mutual
    for found, wanted in zip(sums, (w.sum(1), w.sum(0), (w * w).sum(1), (w * w.T).sum()), strict=True):
        same(found, wanted)
    same(weights.entries(i, j), w[i, j])
    same(weights.row_block(i[:20]), w[i[:20]])
