"""Named estimates with their covariance matrix, and the tests that need nothing else."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats


class Parameter(NamedTuple):
    symbol: str
    """Stata's letter, spelled out."""
    regressor: str = ""
    """For `beta` and `gamma`, the column that it belongs to."""


def beta(regressor: str) -> Parameter:
    return Parameter("beta", regressor)


def gamma(regressor: str) -> Parameter:
    """The coefficient of a regressor's spatial lag."""
    return Parameter("gamma", regressor)


CONSTANT = beta("_cons")
LAMBDA, RHO = Parameter("lambda"), Parameter("rho")
"""Of the spatial lags of y and of the error."""
TAU, PSI = Parameter("tau"), Parameter("psi")
"""Of y and of its spatial lag in the period before."""
SIGMA_U, SIGMA2 = Parameter("sigma_u"), Parameter("sigma2")
"""The standard deviation of random effects, and the variance of the errors."""


class Function(NamedTuple):
    """A function of the parameters, at their estimates."""

    value: float
    gradient: Mapping[Parameter, float]


@dataclass(frozen=True, eq=False)
class Estimates:
    parameters: Sequence[Parameter]
    b: Floats
    covariance: Floats

    @cached_property
    def position(self) -> Mapping[Parameter, int]:
        return {parameter: at for at, parameter in enumerate(self.parameters)}

    @cached_property
    def se(self) -> Floats:
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))

    def __contains__(self, parameter: Parameter) -> bool:
        return parameter in self.position

    def __getitem__(self, parameter: Parameter) -> float:
        """A parameter that the model lacks is 0."""
        return float(self.b[self.position[parameter]]) if parameter in self else 0.0

    def subset(self, parameters: Sequence[Parameter]) -> "Estimates":
        at = [self.position[parameter] for parameter in parameters]
        return Estimates(parameters, self.b[at], self.covariance[np.ix_(at, at)])

    def delta_method(self, functions: Mapping[Parameter, Function]) -> "Estimates":
        """The estimates of these functions. A derivative by a parameter that the model lacks is ignored."""
        jacobian = np.zeros((len(functions), len(self.b)))
        for row, function in enumerate(functions.values()):
            for parameter, slope in function.gradient.items():
                if parameter in self:
                    jacobian[row, self.position[parameter]] = slope
        values = np.array([function.value for function in functions.values()])
        return Estimates(list(functions), values, jacobian @ self.covariance @ jacobian.T)

    def replaced(self, functions: Mapping[Parameter, Function]) -> "Estimates":
        """With these functions in the place of some parameters."""
        unchanged = {parameter: Function(self[parameter], {parameter: 1.0}) for parameter in self.parameters}
        return self.delta_method({**unchanged, **functions})

    def wald(self) -> float | None:
        """The chi-squared statistic for the hypothesis that all are zero. None if their covariance is singular."""
        if not (len(self.b) and self.se.all()):
            return None
        chi2, rank = quadratic_form(self.b, self.covariance, singular=len(self.b) * np.finfo(float).eps)
        return chi2 if rank == len(self.b) else None


def quadratic_form(b: Floats, covariance: Floats, singular: float = 1e-10) -> tuple[float, int]:
    """b'V⁺b and the rank of V, whatever the units of b. V need not be positive definite."""
    sizes = np.sqrt(np.abs(covariance.diagonal()))
    sizes[sizes == 0] = 1.0
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    counts = np.abs(eigenvalues) > singular * np.abs(eigenvalues).max(initial=0.0)
    return float(((b / sizes @ vectors[:, counts]) ** 2 / eigenvalues[counts]).sum()), int(counts.sum())


def scaled_inverse(information: Floats) -> Floats:
    """The inverse of a positive definite matrix whose rows differ greatly in size, as the regressors' units do."""
    lengths = np.sqrt(information.diagonal())
    sizes = np.outer(lengths, lengths)
    return np.asarray(np.linalg.inv(information / sizes) / sizes)
