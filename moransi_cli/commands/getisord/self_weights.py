"""The weight w_ii that Gi* gives a place as its own neighbor."""

import numpy as np

from moransi_cli.arrays import Floats, Sparse
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import counted
from moransi_cli.pipeline.weights import WeightsInputs


def self_weights(inputs: WeightsInputs, diagnostics: Diagnostics) -> Floats | float:
    """In the unit of the other weights, so that this unit cannot change a z-value."""
    spec = inputs.settings.spec
    if spec.order or spec.by_borders:
        return 1.0
    if not spec.by_distance:
        return _of_supplied_weights(inputs.matrix, inputs.diagonal, diagnostics)
    if not spec.decays:
        return 1.0
    # What a neighbor at no distance would weigh.
    decay = inputs.decay()._replace(ignored=-1.0)
    return float(np.exp(decay.log_weights(np.zeros(1))[0]))


def _of_supplied_weights(matrix: Sparse, diagonal: Floats | None, diagnostics: Diagnostics) -> Floats:
    """The diagonal where it is given. Elsewhere a place weighs as much as its strongest neighbor."""
    if diagonal is None:
        diagonal = np.zeros(matrix.shape[0])
    is_given = diagonal > 0
    largest = matrix.max(axis=1).toarray().ravel()
    if not ((matrix.data == 1).all() and (diagonal[is_given] == 1).all()):
        diagnostics.note(_describe(int(is_given.sum()), int((~is_given & (largest > 0)).sum())))
    # An empty row matters once its island is linked to the nearest place, which takes the smallest weight.
    largest[largest == 0] = matrix.data.min() if matrix.nnz else 1.0
    return np.where(is_given, diagonal, largest)


def _describe(n_given: int, n_missing: int) -> str:
    if not n_given:
        return "The weights have no diagonal, so in Gi* a place's own weight is the largest weight in its row."
    text = "In Gi*, a place's own weight is the one that is given on the diagonal of the weights."
    if n_missing:
        text += f" For the {counted(n_missing, 'place')} without one, it is the largest weight in the row."
    return text
