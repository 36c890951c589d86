"""Estimating the trace of a matrix that is known only by its products: tr(A) ≈ Σ g'Ag, over probe vectors g.

This is Hutchinson's (1989) estimator, with three ways to cut its variance:

- The leading eigenvectors of the weights are taken exactly, as in Hutch++ (Meyer, Musco, Musco and Woodruff 2021). That
  suits weights that reach far.
- Each probe has random signs only at places that are far apart (probing; Tang and Saad 2012). That suits local weights.
- Related matrices whose traces are known serve as control variates.

Independent replicates give the error, and probes are added until it no longer matters.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.stats.autoregressive.lag_operator import LagOperator
from moransi_cli.stats.estimates import Estimates

TOLERANCE = 0.01
"""For a coefficient in units of its standard error, and for a standard error relative to itself."""

_SEED = 20_260_101
_REPLICATES = 8
_STANDARD_ERRORS_OF_MARGIN = 3
_MIN_PROBES, _MAX_PROBES = 3, 256
_MAX_EIGENVECTORS, _POWER_ITERATIONS = 48, 2
_MIN_SHARE_OF_EIGENVECTORS = 0.1
_CELLS_AT_A_TIME = 2**23

AnyEstimates = TypeVar("AnyEstimates", bound=Estimates)


class TraceError(NamedTuple):
    """The most that estimated traces may move an estimate and a standard error, in units of that standard error."""

    of_estimates: float
    of_standard_errors: float
    is_tolerable: bool


@dataclass(frozen=True, eq=False)
class Probes:
    """Seeded probe vectors that suit functions of one weights matrix."""

    operator: LagOperator
    count: int
    """In each replicate."""
    n_rows = 1 + _REPLICATES
    """Of the answer of `traces`."""

    def traces(self, quadratic_forms: Callable[[Floats], Floats], known: Sequence[float]) -> Floats:
        """A column for each matrix. Row 0 is the estimate, and the other rows are its replicates.

        `quadratic_forms` takes some vectors g. It gives a row for each, with g'Ag for each matrix A. The first matrices
        are the control variates, whose traces are `known`.
        """
        forms = np.concatenate([quadratic_forms(columns) for columns in self._columns()])
        n_exact, n_controls = self._eigenvectors.shape[1], len(known)
        by_probe = forms[n_exact:].reshape(_REPLICATES, self.count, -1)
        replicates = forms[:n_exact].sum(axis=0) + by_probe.sum(axis=1)
        # The probes at the same places differ only by chance, which shows how each error follows those of the controls.
        noise = (by_probe - by_probe.mean(axis=0)).reshape(_REPLICATES * self.count, -1)
        slopes = np.linalg.lstsq(noise[:, :n_controls], noise[:, n_controls:], rcond=1e-8)[0]
        replicates = replicates[:, n_controls:] - (replicates[:, :n_controls] - known) @ slopes
        return np.concatenate([replicates.mean(axis=0, keepdims=True), replicates])

    def weighted_columns(self) -> Iterator[tuple[Floats, Floats]]:
        """Blocks of vectors g, each with a weight, such that the weighted sum of gg' estimates the identity matrix."""
        n_exact = self._eigenvectors.shape[1]
        for columns in self._columns():
            yield columns, np.where(np.arange(columns.shape[1]) < n_exact, 1.0, 1 / _REPLICATES)
            n_exact = 0

    @cached_property
    def _eigenvectors(self) -> Floats:
        """An orthonormal basis near the leading eigenvectors, by subspace iteration. Any basis is free of bias."""
        # Each eigenvector holds at most radius² of tr(W²). On a large map with local weights, a few are of no use.
        if _MAX_EIGENVECTORS * self.operator.radius**2 <= _MIN_SHARE_OF_EIGENVECTORS * self.operator.trace_of_square:
            return np.empty((self.operator.n, 0))
        shape = self.operator.n, min(3 * self.count, _MAX_EIGENVECTORS)
        basis = np.random.default_rng([_SEED, 0]).standard_normal(shape)
        for _ in range(_POWER_ITERATIONS):
            basis = np.linalg.qr(self.operator.coarse.lag(basis))[0]
        return np.asarray(basis)

    def _columns(self) -> Iterator[Floats]:
        """The eigenvectors and then each replicate's probes, a block at a time."""
        n, basis = self.operator.n, self._eigenvectors
        signs = np.random.default_rng([_SEED, self.count]).choice([-1.0, 1.0], (_REPLICATES, n))
        # Probe k of a replicate has its signs at every `count`-th place of the spatial order, from the k-th on.
        probes = [(replicate, k) for replicate in range(_REPLICATES) for k in range(self.count)]
        width = max(_CELLS_AT_A_TIME // n, 1)
        for start in range(0, len(probes), width):
            block = np.zeros((n, len(probes[start : start + width])))
            for column, (replicate, k) in enumerate(probes[start : start + width]):
                places = self.operator.spatial_order[k :: self.count]
                block[places, column] = signs[replicate, places]
            # The eigenvectors count exactly, so the probes must leave them out. They join the first block's pass.
            block -= basis @ (basis.T @ block)
            yield np.hstack([basis, block]) if start == 0 else block


def with_enough_probes(
    estimate: Callable[[int], Sequence[AnyEstimates]], tolerance: float = TOLERANCE
) -> tuple[AnyEstimates, TraceError | None]:
    """The estimates, and how far the error of the traces may move them. That is None if the traces are exact.

    `estimate` takes the number of probes. It gives the estimates from each row of `Probes.traces`, or a single set.
    """
    count = _MIN_PROBES
    while True:
        estimates, *replicates = estimate(count)
        if not replicates:
            return estimates, None
        of_b, of_se = _STANDARD_ERRORS_OF_MARGIN * _simulation_errors(estimates, replicates)
        excess = max(of_b / tolerance, of_se / TOLERANCE)
        if excess <= 1:
            return estimates, TraceError(tolerance, TOLERANCE, is_tolerable=True)
        if count >= _MAX_PROBES:
            return estimates, TraceError(of_b, of_se, is_tolerable=False)
        # The error falls faster than the root of the number of probes, as they also move apart.
        count = min(math.ceil(count * max(excess**1.3, 2)), _MAX_PROBES)


def _simulation_errors(estimates: Estimates, replicates: Sequence[Estimates]) -> Floats:
    """The largest standard error that the probes leave in any estimate, and in any se, in units of that se."""
    figures = np.array([(replicate.b, replicate.se) for replicate in replicates])
    errors = figures.std(axis=0, ddof=1) / np.sqrt(len(replicates))
    has_error = estimates.se > 0
    return np.asarray((errors[:, has_error] / estimates.se[has_error]).max(axis=1, initial=0.0))


def column_products(a: Floats, b: Floats) -> Floats:
    """a'b for each pair of columns."""
    return np.asarray(np.einsum("ij,ij->j", a, b))
