"""Global statistics of many permutations, from coarse products with W wherever those decide the test.

A permutation test asks only whether a statistic is above or below the observed one. A coarse product answers that for
most permutations. Those that come within a wide margin of the observed statistic are computed again in full.
"""

import math
from collections.abc import Callable

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.pvalues import TIE
from moransi_cli.stats.random_permutations import RandomPermutations
from moransi_cli.weights.protocol import Weights

COARSE_TOLERANCE = 1e-2
MIN_PERMUTATIONS = 80
"""With fewer, the coarse products would save no time."""

_TRIAL_PERMUTATIONS = 16
"""These are computed both ways, which shows the size of the coarse statistic's error."""
_MARGIN = 20
"""In standard deviations of that error."""
_LARGEST_ERROR = 5 * COARSE_TOLERANCE
"""Of one coarse weight, as a share of its row's sum."""


def changes_in_statistics(
    weights: Weights,
    coarse: Weights,
    z: Floats,
    changes: Callable[[Floats, Floats], Floats],
    largest_product: float,
    permutations: RandomPermutations,
    block_size: int,
    runner: Runner,
) -> Floats:
    """For each statistic and permutation of the one variable `z`, the change from the observed statistic.

    Its sign is right, and so is its size if that is small. `changes` computes it from permuted columns and their lags.
    `largest_product` is the most by which a statistic can multiply a single weight.
    """

    def computed_with(products: Weights, numbers: Ints) -> Floats:
        parts = []
        for block in runner.track(np.array_split(numbers, math.ceil(len(numbers) / block_size))):
            permuted = permutations.apply(z, block, runner)
            parts.append(changes(permuted, products.lag(permuted)))
        return np.hstack(parts)

    every = np.arange(permutations.total)
    trial, first_look, second_look = runner.progress_parts(1, 6, 1)
    with trial:
        exact = computed_with(weights, every[:_TRIAL_PERMUTATIONS])
    with first_look:
        found = computed_with(coarse, every)
    errors = found[:, :_TRIAL_PERMUTATIONS] - exact
    found -= errors.mean(axis=1, keepdims=True)
    found[:, :_TRIAL_PERMUTATIONS] = exact

    # The error is a sum of very many small terms, and so nearly normal. But with outliers, a rare permutation has one
    # large term that the trial did not see.
    largest_term = _LARGEST_ERROR * largest_product * weights.sums.rows.max() / weights.sums.s0
    margins = _MARGIN * errors.std(axis=1, keepdims=True) + largest_term + TIE
    near = every[(np.abs(found) <= margins).any(axis=0) & (every >= _TRIAL_PERMUTATIONS)]
    if len(near):
        with second_look:
            found[:, near] = computed_with(weights, near)
    return found
