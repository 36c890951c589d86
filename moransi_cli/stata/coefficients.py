"""A model's coefficients under the names that Stata gives them, as in `[W]income` and `_b[Spatial:rho]`."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from moransi_cli.commands.estat.results import EstatResult
from moransi_cli.commands.spregress.results import Estimate, Impacts, SpregressResult, SpxtregressResult
from moransi_cli.errors import MoransiError, first_few
from moransi_cli.stats.estimates import (
    LAMBDA,
    PSI,
    RHO,
    SIGMA2,
    SIGMA_U,
    TAU,
    Estimates,
    Function,
    Parameter,
    beta,
    gamma,
)
from moransi_cli.syntax.words import did_you_mean, shown

_ANCILLARY = "/"
"""The equation of Stata's `/sigma_e`."""
_SPELLINGS = {r"(?<![\w.])l1?\.|(?<![\w.])L1\.": "L.", r"(?<![\w.])i?(\d+)(?:bn|b|o)?\.(?=[^\W\d])": r"\1."}
"""Other ways to type a time lag and the level of a factor."""


class UnknownCoefficient(MoransiError):
    """The model has no coefficient or equation of the name that was typed."""


class Coefficient(NamedTuple):
    equation: str
    name: str
    b: float
    se: float
    gradient: Mapping[Parameter, float] | None
    """By the parameters of the fitted model. None for an impact, whose covariances are not kept."""
    is_variance: bool = False

    @property
    def typed(self) -> str:
        """As `test` takes it."""
        return f"[{self.equation}]{self.name}" if self.equation else self.name


class Restriction(NamedTuple):
    text: str
    function: Function
    """It is zero under the null hypothesis."""


@dataclass(frozen=True, eq=False)
class Coefficients:
    all: Sequence[Coefficient]

    @cached_property
    def equations(self) -> list[str]:
        return list(dict.fromkeys(one.equation for one in self.all))

    @cached_property
    def _by_name(self) -> dict[str, list[Coefficient]]:
        by_name: dict[str, list[Coefficient]] = {}
        for one in self.all:
            by_name.setdefault(_standard(one.name), []).append(one)
        return by_name

    def equation(self, typed: str) -> str:
        """By its name, or by its number as in `#2`."""
        known = {f"#{number}": name for number, name in enumerate(self.equations, start=1)}
        known |= {name or "_": name for name in self.equations}
        if typed.strip() not in known:
            names = first_few(filter(None, self.equations), 10)
            hint = f"Its equations are {names}." if names else "It has only one, so leave out the brackets."
            raise UnknownCoefficient(f"The model has no equation {shown(typed)}.", hint)
        return known[typed.strip()]

    def of_equation(self, equation: str) -> list[Coefficient]:
        return [one for one in self.all if one.equation == equation]

    def has(self, name: str) -> bool:
        return _standard(name) in self._by_name

    def named(self, name: str, equation: str = "") -> list[Coefficient]:
        """Without an equation, those of this name in all equations."""
        if name.startswith(_ANCILLARY):
            name = name.removeprefix(_ANCILLARY)
            # Older commands give each such parameter an equation of its own.
            equation, name = (name, "_cons") if name in self.equations else (_ANCILLARY, name)
        wanted = [self.equation(equation)] if equation else self.equations
        if found := [one for one in self._by_name.get(_standard(name), ()) if one.equation in wanted]:
            return found
        typed = f"[{equation}]{name}" if equation else name
        similar = did_you_mean(typed, [one.typed if equation else one.name for one in self.all])
        hint = similar.strip() or f"It has {first_few((one.typed for one in self.all), 12)}."
        raise UnknownCoefficient(f"The model has no coefficient {shown(typed)}.", hint)

    def in_subscript(self, subscript: str) -> Coefficient:
        """That of `_b[subscript]`."""
        if self.has(subscript):
            return self.named(subscript)[0]
        equation, _, name = subscript.rpartition(":")
        return self.named(name.strip(), equation)[0]


def _standard(name: str) -> str:
    """The parts of an interaction may come in any order."""
    for pattern, usual in _SPELLINGS.items():
        name = re.sub(pattern, usual, name)
    return "#".join(sorted(name.split("#")))


def regression_coefficients(result: EstatResult) -> Coefficients:
    own = (result.coefficients or {}).items()
    return Coefficients([Coefficient("", name, one.b, one.se or 0.0, {beta(name): 1.0}) for name, one in own])


def spatial_coefficients(result: SpregressResult, command: str) -> Coefficients:
    if result._fitted is None:
        return Coefficients([])
    estimates, names = result._fitted.estimates, parameter_names(result, command)
    coefficients = [
        Coefficient(*names[parameter], estimates[parameter], estimate.se or 0.0, {parameter: 1.0})
        for parameter, estimate in estimates_by_parameter(result).items()
    ]
    variances = dict(_variances(result, estimates, command))
    for (equation, name), function in variances.items():
        se = float(estimates.delta_method({SIGMA2: function}).se[0])
        coefficients.append(Coefficient(equation, name, function.value, se, function.gradient, is_variance=True))
    if command == "xsmle":
        for equation, impacts in xsmle_impacts(result).items():
            coefficients += [Coefficient(equation, name, one.b, one.se or 0.0, None) for name, one in impacts.items()]
    return Coefficients(coefficients)


def estimates_by_parameter(result: SpregressResult) -> dict[Parameter, Estimate]:
    """In Stata's order, with the omitted ones and without the variances."""
    panel = result if isinstance(result, SpxtregressResult) else None
    estimates = {
        TAU: panel.timelag if panel else None,
        PSI: panel.spacetimelag if panel else None,
        **{beta(name): estimate for name, estimate in (result.coefficients or {}).items()},
        **{gamma(name): estimate for name, estimate in (result.ivarlag or {}).items()},
        LAMBDA: result.dvarlag,
        RHO: result.errorlag,
    }
    return {parameter: estimate for parameter, estimate in estimates.items() if estimate}


def parameter_names(result: SpregressResult, command: str) -> dict[Parameter, tuple[str, str]]:
    """The equation and the name of each. `xsmle` and `spatreg` call λ rho, and ρ lambda."""
    y = result.depvar
    w, m, v = (result._matrix_names.get(lag, "W") for lag in ("dvarlag", "errorlag", "ivarlag"))
    main, lagged = y, v
    spatial = {TAU: (y, f"L.{y}"), PSI: (w, f"L.{y}"), LAMBDA: (w, y), RHO: (m, f"e.{y}")}
    if command == "xsmle":
        main, lagged = "Main", "Wx"
        spatial = {
            TAU: (main, f"L.{y}"),
            PSI: (main, f"L.W{y}"),
            LAMBDA: ("Spatial", "rho"),
            RHO: ("Spatial", "lambda"),
        }
    elif command == "spatreg":
        spatial = {LAMBDA: ("rho", "_cons"), RHO: ("lambda", "_cons")}
    return {
        **spatial,
        **{beta(name): (main, name) for name in result.coefficients or ()},
        **{gamma(name): (lagged, name) for name in result.ivarlag or ()},
    }


def xsmle_impacts(result: SpregressResult) -> dict[str, dict[str, Estimate]]:
    """By their equations, such as `LR_Direct`. Those of a static model count as long-run."""
    by_run: dict[str, Mapping[str, Impacts] | None] = {"LR": result.impacts}
    if isinstance(result, SpxtregressResult) and (result.timelag or result.spacetimelag):
        by_run = {"SR": result.impacts, "LR": result.impacts_long_run}
    return {
        f"{run}_{kind.title()}": {name: getattr(three, kind) for name, three in impacts.items()}
        for run, impacts in by_run.items()
        for kind in ("direct", "indirect", "total")
        if impacts
    }


def _variances(
    result: SpregressResult, estimates: Estimates, command: str
) -> Iterator[tuple[tuple[str, str], Function]]:
    if SIGMA2 not in estimates:
        return
    sigma2, sigma_u = estimates[SIGMA2], estimates[SIGMA_U]
    variance = Function(sigma2, {SIGMA2: 1.0})
    deviation = Function(math.sqrt(sigma2), {SIGMA2: 0.5 / math.sqrt(sigma2)})
    if not isinstance(result, SpxtregressResult):
        yield (
            (("sigma", "_cons"), deviation)
            if command == "spatreg"
            else ((_ANCILLARY, f"var(e.{result.depvar})"), variance)
        )
    elif command == "xsmle":
        if sigma_u:
            yield _xsmle_random_effects(result, sigma_u, sigma2)
        yield ("Variance", "sigma2_e"), variance
    else:
        if SIGMA_U in estimates:
            yield (_ANCILLARY, "sigma_u"), Function(sigma_u, {SIGMA_U: 1.0})
        yield (_ANCILLARY, "sigma_e"), deviation


def _xsmle_random_effects(result: SpxtregressResult, sigma_u: float, sigma2: float) -> tuple[tuple[str, str], Function]:
    """With φ = σ_u²/σ², an error model has log φ, and the others the logit of θ = 1/√(1 + Tφ)."""
    phi = sigma_u**2 / sigma2
    name, value, by_log_phi = "ln_phi", math.log(phi), 1.0
    if not result.errorlag:
        odds_against = math.expm1(math.log1p((result.T or 0) * phi) / 2)
        name, value, by_log_phi = "lgt_theta", -math.log(odds_against), -(odds_against + 2) / (2 * odds_against + 2)
    return ("Variance", name), Function(value, {SIGMA_U: 2 * by_log_phi / sigma_u, SIGMA2: -by_log_phi / sigma2})
