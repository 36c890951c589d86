"""Spatial weights matrices, stored or computed on demand.

Start at `protocol.py`, which says what a statistic may ask of its weights. Four classes implement it:

- `sparse.py` stores the links of contiguity, nearest neighbors, files and narrow thresholds.
- `streamed.py` stores nothing, and computes each product W·X from the coordinates.
- `combined.py` takes some rows from each of those two.
- `block_diagonal.py` repeats weights for the periods of a panel.

`distance_weights.py` chooses among them. A streamed product goes from `matrix_free_products.py` to `summation_plan.py`,
which lists the blocks of pairs to visit, and to `compiled_sums.py`, which adds them up. For many places the plan is a
fast multipole method: `multipole_interactions.py` separates the near from the far field, by the estimates in
`multipole_errors.py`, and `multipole_interpolation.py` replaces the places of a far box by a few interpolation nodes.
Binary weights among many places need no interpolation, and go to `binary_sums.py` instead.
"""
