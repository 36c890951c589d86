"""Ordinary and weighted least squares (OLS, WLS), with absorbed fixed effects.

The constant and the fixed effects are partialled out first, and the slopes come from a QR factorization of what is
left. By the Frisch-Waugh-Lovell theorem, these are the slopes and residuals of the full regression. Each row is
multiplied by the square root of its weight throughout.

Lovell (1963), "Seasonal adjustment of economic time series and multiple regression analysis", Journal of the American
Statistical Association 58.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints, Sparse
from moransi_cli.errors import option
from moransi_cli.runtime.memory import require_memory
from moransi_cli.stats.collinearity import independent_columns, independent_levels
from moransi_cli.stats.projection import Indicators, Projection, absorbing

Regressor = Floats | Indicators
"""A variable, or the dummies of a factor."""

_PERFECT_FIT = 1e-24
"""Residuals with less than this share of y'y are zero but for rounding."""
_MAX_DUMMIES = 24
"""A larger factor is cheaper to absorb, and to get its coefficients from the means of its levels."""


class Estimator(NamedTuple):
    """The matrix C = X(X'X)⁻¹ of b = C'y, from which the standard errors follow.

    With a large factor, C would not fit in memory. So it is kept as C = basis·loadings, with `level_means` added to
    its first columns.
    """

    basis: Floats
    """It has n rows, and a column for each slope and for the constant."""
    loadings: Floats
    """It has a column for each coefficient."""
    level_means: Sparse | None
    """Its transpose times y is the mean of y in each level of the large factor."""


class _Slopes(NamedTuple):
    """b = R⁻¹Q'y, where QR are the regressors after the fixed effects are partialled out."""

    b: Floats
    q: Floats
    r_inverse: Floats


@dataclass(frozen=True)
class Fit:
    """A fitted regression. Sums of squares and degrees of freedom have the names that Stata gives them."""

    kept: Ints
    """The column of each coefficient. Those left out are collinear with earlier ones; the constant is the last."""
    b: Floats
    """The coefficients."""
    estimator: Estimator
    projection: Projection
    root: Floats
    """The square roots of the weights, once those are scaled to a mean of 1. `y` and `residuals` are times this."""
    y: Floats
    residuals: Floats
    has_constant: bool
    is_absorbing: bool
    mss: float
    """The model sum of squares: what the regressors and the absorbed effects explain."""
    within_mss: float
    """What the regressors add to the absorbed effects."""
    rss: float
    """The residual sum of squares."""

    @property
    def df_m(self) -> int:
        """The model degrees of freedom: the coefficients other than the constant."""
        return len(self.b) - 1 if self.has_constant else len(self.b)

    @property
    def df_a(self) -> int:
        """The degrees of freedom that the absorbed effects take."""
        return self.projection.rank - len(self.b)

    @property
    def df_r(self) -> int:
        """The residual degrees of freedom."""
        return len(self.y) - self.projection.rank

    @property
    def is_perfect(self) -> bool:
        return self.rss <= _PERFECT_FIT * float(self.y @ self.y)

    def reordered(self, order: Ints) -> "Fit":
        """The fit of the same rows in this order."""
        basis, loadings, level_means = self.estimator
        return replace(
            self,
            estimator=Estimator(basis[order], loadings, None if level_means is None else level_means[order]),
            projection=self.projection.reordered(order),
            root=self.root[order],
            y=self.y[order],
            residuals=self.residuals[order],
        )


def least_squares(
    y: Floats,
    regressors: Sequence[Regressor],
    constant: bool,
    absorbed: Sequence[Indicators] = (),
    weights: Floats | None = None,
) -> Fit:
    """Regress `y` on the regressors, on a constant if asked, and on the `absorbed` fixed effects.

    Absorbed effects get no coefficients. Beside them, the constant is that of Stata's `areg`, which puts the fit
    through the means. `weights` are analytic weights, which are inversely proportional to the error variances.
    """
    root = np.ones(len(y)) if weights is None else np.sqrt(weights / weights.mean())
    # The columns of regressor k have the numbers from starts[k] up to starts[k + 1].
    starts = list(accumulate((term.width if isinstance(term, Indicators) else 1 for term in regressors), initial=0))
    factor_index, factor = (None, None) if absorbed else _large_factor(regressors)
    others = [k for k in range(len(regressors)) if k != factor_index]
    dense_columns = np.array([column for k in others for column in range(starts[k], starts[k + 1])], dtype=np.int64)
    data, means = _centered_data([regressors[k] for k in others], len(dense_columns), y, root, constant)

    level_columns = np.empty(0, dtype=np.int64)
    if factor is not None and factor_index is not None:
        levels = independent_levels(factor, data[:, : starts[factor_index]], root, constant)
        factor = factor.only(levels)
        level_columns = levels + starts[factor_index]

    fixed_effects = _fixed_effects(factor, absorbed, root, constant)
    within = fixed_effects.residuals(data)
    # A second pass removes what rounding left of the first. For a constant alone, the centering was the first pass.
    if fixed_effects.levels is not None:
        within = fixed_effects.residuals(within)
    within_x, within_y = within[:, :-1], within[:, -1]

    kept, q, r = independent_columns(within_x, data[:, :-1])
    r_inverse = np.asarray(np.linalg.inv(r), np.float64)
    coordinates = q.T @ within_y
    residuals = within_y - q @ coordinates
    slopes = _Slopes(r_inverse @ coordinates, q, r_inverse)
    kept_and_y = slice(None) if len(kept) == len(dense_columns) else np.append(kept, -1)
    kept_means = None if means is None else means[kept_and_y]
    b, estimator = _coefficients(slopes, data[:, kept_and_y], kept_means, factor, root)

    mss = within_mss = float(coordinates @ coordinates)
    if fixed_effects.levels is not None:
        mss += float(((data[:, -1] - within_y) ** 2).sum())
    constant_column = np.array([starts[-1]] if constant else [], dtype=np.int64)
    return Fit(
        kept=np.concatenate([level_columns, dense_columns[kept], constant_column]),
        b=b,
        estimator=estimator,
        projection=replace(fixed_effects, dense=np.concatenate([q, fixed_effects.dense], axis=1)),
        root=root,
        y=root * y,
        residuals=residuals,
        has_constant=constant,
        is_absorbing=bool(absorbed),
        mss=mss,
        within_mss=within_mss,
        rss=float(residuals @ residuals),
    )


def _large_factor(regressors: Sequence[Regressor]) -> tuple[int | None, Indicators | None]:
    """The position of the factor with the most levels, and that factor. Both are None if no factor is large."""
    large = [
        (index, term)
        for index, term in enumerate(regressors)
        if isinstance(term, Indicators) and term.values is None and term.width > _MAX_DUMMIES
    ]
    return max(large, key=lambda item: item[1].width) if large else (None, None)


def _centered_data(
    terms: Sequence[Regressor], width: int, y: Floats, root: Floats, constant: bool
) -> tuple[Floats, Floats | None]:
    """The matrix [X y] times `root`, and its weighted means. X has `width` columns.

    With a constant the columns are centered, so that a regressor such as a year keeps its precision. Without one they
    are not, and the means are None.
    """
    hint = f"Use fewer regressors, or move large factors to {option('absorb')}."
    require_memory(64 * len(y) * width, f"A regression on {width:,} columns", hint)
    data = np.column_stack([*(term.dense() if isinstance(term, Indicators) else term for term in terms), y])
    if not constant:
        return data * root[:, None], None
    # Subtracting the first row first turns a column that is constant into exact zeros.
    shifted = data - data[0]
    means = root * root @ shifted / len(y)
    return (shifted - means) * root[:, None], data[0] + means


def _fixed_effects(
    factor: Indicators | None, absorbed: Sequence[Indicators], root: Floats, constant: bool
) -> Projection:
    """The projection on all that is partialled out: the constant, and a large factor or the absorbed effects."""
    n = len(root)
    if factor is not None:
        return absorbing([factor.with_base_level() if constant else factor], root)
    if not absorbed:
        return Projection(root[:, None] / n**0.5 if constant else np.empty((n, 0)))
    if constant and all(term.values is not None for term in absorbed):  # Slopes alone do not span the constant.
        absorbed = [*absorbed, Indicators(np.zeros(n, dtype=np.int64), 1)]
    return absorbing(absorbed, root)


def _coefficients(
    slopes: _Slopes, data: Floats, means: Floats | None, factor: Indicators | None, root: Floats
) -> tuple[Floats, Estimator]:
    """All coefficients, in this order: the levels of the large `factor`, the slopes, and the constant.

    `data` and `means` are those of `_centered_data`, so there is a constant if there are `means`. The constant is the
    mean of y - Xb in the base level. A level's coefficient is its own mean of y - Xb, less the constant.
    """
    slope_count = len(slopes.b)
    level_count = 0 if factor is None else factor.width
    constant_count = 0 if means is None else 1
    # Each coefficient has a row [x y] here, and equals y - x·slopes. So the row of a slope has a -1 and zeros.
    rows = -np.eye(level_count + slope_count + constant_count, slope_count + 1, -level_count)
    basis = slopes.q
    loadings = np.zeros((slope_count + constant_count, len(rows)))
    level_means = None
    if factor is not None:
        normalized = factor.normalized(root)
        level_means = normalized.multiply(1 / (normalized.T @ root)).tocsr()
        rows[:level_count] = level_means.T @ data
    if means is not None:
        base_level = root if factor is None else np.where(factor.codes < 0, root, 0.0)
        to_base_mean = base_level / (base_level @ base_level)
        base_means = to_base_mean @ data
        rows[:level_count] -= base_means
        rows[-1] = base_means + means
        basis = np.concatenate([basis, to_base_mean[:, None]], axis=1)
        loadings[-1, :level_count] = -1
        loadings[-1, -1] = 1
    loadings[:slope_count] = -(rows[:, :-1] @ slopes.r_inverse).T
    return rows[:, -1] - rows[:, :-1] @ slopes.b, Estimator(basis, loadings, level_means)
