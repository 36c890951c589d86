"""Dynamic panels, y_t = τy_(t-1) + ψWy_(t-1) + λWy_t + X_tβ + effects + u_t: stability, bias and the long run.

Yu, de Jong and Lee (2008), "Quasi-maximum likelihood estimators for spatial dynamic panel data with fixed effects when
both n and T are large", Journal of Econometrics 146.
"""

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.stats.autoregressive.lag_operator import LagOperator
from moransi_cli.stats.autoregressive.log_determinant import LogDeterminants
from moransi_cli.stats.autoregressive.model import SpatialModel
from moransi_cli.stats.estimates import LAMBDA, PSI, RHO, SIGMA2, TAU, Estimates, Function

_PROBES = 3
"""The bias is small beside the estimates, so its traces need few digits."""


def is_stable(estimates: Estimates, w: LagOperator | None) -> bool:
    """Whether |τ + ψω| < |1 - λω| for every eigenvalue ω. On a large map, the ends of the spectrum decide."""
    tau, psi, lam = estimates[TAU], estimates[PSI], estimates[LAMBDA]

    def holds_for(eigenvalues: Floats) -> bool:
        return bool((np.abs(tau + psi * eigenvalues) < np.abs(1 - lam * eigenvalues)).all())

    if w is None or not w.radius:
        return abs(tau) < 1
    if w.eigenvalues is not None:
        holds = holds_for(w.eigenvalues)
    else:
        holds = holds_for(np.array(w.quick_spectrum)) or holds_for(np.array(w.spectrum))
    return holds and tau < 1 and w.admits((lam + psi) / (1 - tau))


def bias_correction(
    model: SpatialModel, estimates: Estimates, w: LagOperator | None, log_determinants: LogDeterminants
) -> Floats:
    """What to add to the estimates of a stable model with individual effects: their covariance times a.

    With R = ((1 - τ)I - (λ + ψ)W)⁻¹, a is tr R for τ, tr WR for ψ and λ, and N/(2σ²) for σ². For ρ it is
    tr M(I - ρM)⁻¹, without which the term for σ² would move ρ.
    """
    effects, persistence = model.effects, 1 - estimates[TAU]
    n = effects.counted_places(len(model.y))

    def trace(lag: LagOperator | None, coefficient: float) -> float:
        """tr W(I - λW)⁻¹, less the eigenvalue that the transformation of time effects removes."""
        if lag is None:
            return 0.0
        whole = -log_determinants.of(lag, lag.spectrum_for(coefficient), _PROBES)[0].at(coefficient).first
        return whole - effects.transforms_time * lag.radius / (1 - coefficient * lag.radius)

    long_run_lambda = (estimates[LAMBDA] + estimates[PSI]) / persistence
    of_wr = trace(w, long_run_lambda) / persistence
    a = {
        TAU: n / persistence + long_run_lambda * of_wr,
        PSI: of_wr,
        LAMBDA: of_wr,
        RHO: trace(model.m, estimates[RHO]),
        SIGMA2: n / (2 * estimates[SIGMA2]),
    }
    return np.asarray(estimates.covariance @ [a.get(parameter, 0.0) for parameter in estimates.parameters])


def long_run(estimates: Estimates) -> Estimates:
    """The static model that holds once y has settled: β and γ over 1 - τ, and λ + ψ over 1 - τ for the lag of y."""
    persistence = 1 - estimates[TAU]
    sources = {one: [one] for one in estimates.parameters if one.regressor} | {LAMBDA: [LAMBDA, PSI]}
    functions = {}
    for parameter, terms in sources.items():
        value = sum(estimates[term] for term in terms) / persistence
        functions[parameter] = Function(value, dict.fromkeys(terms, 1 / persistence) | {TAU: value / persistence})
    return estimates.delta_method(functions)
