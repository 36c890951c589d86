"""The hypotheses of `test`, `testnl` and `testparm`, as functions of a model's parameters that should be zero."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from moransi_cli.data.tables.columns import MemoryTable, NumberColumn
from moransi_cli.errors import MoransiError, NotSupported, UsageError
from moransi_cli.stata.coefficients import Coefficient, Restriction, UnknownCoefficient
from moransi_cli.stata.parser import masked
from moransi_cli.stata.session import Session
from moransi_cli.stata.stored_models import StoredModel
from moransi_cli.stats.estimates import Function, Parameter
from moransi_cli.syntax.evaluation import evaluate
from moransi_cli.syntax.expression import parse_expression
from moransi_cli.syntax.expression_values import MISSING, as_numbers
from moransi_cli.syntax.factors import expand_terms, term_name
from moransi_cli.syntax.varlist import UnknownVariable, full_name
from moransi_cli.syntax.words import UNSIGNED_NUMBER, shown

_NAME = r"\w+(?:[.#]\w+)*"
_TOKEN = re.compile(
    rf"""(?P<other> (?:{UNSIGNED_NUMBER})(?![\w.#]) | (?:[rec]|scalar)\(\s*\w+\s*\) | _se\[[^\]]*\] | \w+(?=\() )
    | (?: \[(?P<equation>[^\]=]+)\]\s* )?
      (?: _(?:b|coef)\[(?P<subscript>[^\]]*)\] | (?P<name>(?:^/)?{_NAME}(?::{_NAME})?) )""",
    re.VERBOSE,
)
_OF_EQUATIONS = re.compile(r"\[(?P<equations>[^\]]+)\]\s*(?::(?P<names>.*))?")
_IN_PARENTHESES = re.compile(r"\(\0*\)")
_LEVEL = re.compile(r"(?<![\w.])\d+\.")
_STEP = 1e-5
"""Of the central differences that give the derivatives, relative to a coefficient's size."""


def parse_restrictions(session: Session, model: StoredModel, text: str, with_constant: bool) -> list[Restriction]:
    """One specification, or several in parentheses. `with_constant` is for those that name whole equations."""
    mask = masked(text).mask
    specs = [text]
    if not _IN_PARENTHESES.sub("", mask).strip():
        specs = [text[group.start() + 1 : group.end() - 1] for group in _IN_PARENTHESES.finditer(mask)]
    restrictions = []
    for spec in map(str.strip, specs):
        tokens = list(_TOKEN.finditer(spec))
        if match := _OF_EQUATIONS.fullmatch(spec):
            restrictions += _of_equations(model, match["equations"].split("="), match["names"] or "", with_constant)
        elif not (_TOKEN.sub("", spec).strip() or any(token["other"] for token in tokens)):
            restrictions += [is_zero(one) for token in tokens for one in _coefficients(model, token)]
        else:
            restrictions += _of_expressions(session, model, spec)
    return restrictions


def coefficients_of_varlist(model: StoredModel, varlist: str, equation: str) -> list[Coefficient]:
    """Those that `testparm` selects. Variables that are not in the model are passed over."""
    coefficients = model.coefficients
    among = coefficients.of_equation(coefficients.equation(equation)) if equation else coefficients.all
    among = [one for one in among if one.gradient or equation]
    names, factor_terms = set(), set()
    for term in expand_terms([varlist], model.data.fresh()):
        levels = [str(one.level) for one in term if one.is_factor and one.level is not None]
        if len(levels) == sum(one.is_factor for one in term):
            names.add(_parts(term_name(term, levels)))
        elif levels:
            raise NotSupported("In an interaction, testparm takes the levels of all factors or of none.")
        else:
            factor_terms.add(_parts(term_name(term)))
    found = [
        one
        for one in among
        if _parts(one.name) in names or (_LEVEL.search(one.name) and _parts(_LEVEL.sub("", one.name)) in factor_terms)
    ]
    if not found:
        raise UnknownCoefficient(f"The model has no coefficient for {shown(varlist)}.", "Check the list.")
    return found


def _parts(name: str) -> tuple[str, ...]:
    return tuple(sorted(name.split("#")))


def is_zero(one: Coefficient) -> Restriction:
    return Restriction(f"{one.typed} = 0", _function(one.b, [one], [1.0]))


def are_equal(one: Coefficient, other: Coefficient) -> Restriction:
    return Restriction(f"{one.typed} = {other.typed}", _function(one.b - other.b, [one, other], [1.0, -1.0]))


def _function(value: float, coefficients: Sequence[Coefficient], slopes: Sequence[float]) -> Function:
    gradient: dict[Parameter, float] = defaultdict(float)
    for coefficient, slope in zip(coefficients, slopes, strict=True):
        if coefficient.gradient is None:
            raise NotSupported(f"{coefficient.typed} is an impact, which can be tested only by its own z.")
        for parameter, inner_slope in coefficient.gradient.items():
            gradient[parameter] += slope * inner_slope
    return Function(value, gradient)


def _of_equations(model: StoredModel, typed: Sequence[str], names: str, with_constant: bool) -> list[Restriction]:
    """`[W]` says that the coefficients of one equation are zero, and `[y = W]` that those of several are equal."""
    coefficients = model.coefficients
    first, *others = map(coefficients.equation, typed)
    chosen = [coefficients.named(_in_full(model, name), first)[0] for name in names.split()] or [
        one for one in coefficients.of_equation(first) if with_constant or one.name != "_cons"
    ]
    if not others:
        return list(map(is_zero, chosen))
    return [are_equal(one, coefficients.named(one.name, other)[0]) for other in others for one in chosen]


def _coefficients(model: StoredModel, token: re.Match[str]) -> list[Coefficient]:
    """A bare name stands for the coefficients of all equations, but not for the impacts."""
    equation, _, name = (token["name"] or token["subscript"]).rpartition(":")
    equation, name = token["equation"] or equation, _in_full(model, name.strip())
    if not model.coefficients.has(name):
        if _is_base_level(model, name):
            return [Coefficient(equation, name, 0.0, 0.0, {})]
        if name.startswith("i.") or ("#" in name and _LEVEL.search(name)):
            raise NotSupported(f"The model has no coefficient {shown(name)}.", "To test a factor, use testparm.")
    found = model.coefficients.named(name, equation)
    return [found[0], *(one for one in found[1:] if one.gradient and token["name"])]


def _in_full(model: StoredModel, name: str) -> str:
    return name if model.coefficients.has(name) else full_name(name, model.data.names)


def _is_base_level(model: StoredModel, name: str) -> bool:
    """Stata gives it the coefficient 0."""
    level = re.fullmatch(r"(?P<value>\d+)b?\.(?P<variable>\w+)", name)
    if not (level and any(one.name.partition(".")[2] == level["variable"] for one in model.coefficients.all)):
        return False
    return int(level["value"]) in model.data.column(level["variable"]).numbers()[model.rows]


def _of_expressions(session: Session, model: StoredModel, spec: str) -> list[Restriction]:
    """`a = b = c` says that a equals each of the others, and `a` alone that it is zero."""
    if re.search("[&|<>!~]", spec):
        # As a part of an expression, such an operator would silently give 0 or 1.
        raise NotSupported(
            f"The hypothesis {shown(spec)} is no equality.", "Write several at once as in test (a = 0) (b = 0)."
        )
    first, *others = (side.strip() for side in re.split("==?", spec))
    return [
        Restriction(f"{first} = {other}", _differentiated(session, model, f"({first}) - ({other})", spec))
        for other in others or ["0"]
    ]


def _differentiated(session: Session, model: StoredModel, expression: str, spec: str) -> Function:
    """Each coefficient becomes a variable, with a row for its estimate and two for a step to either side."""
    used: list[Coefficient] = []

    def as_variable(token: re.Match[str]) -> str:
        if token["other"]:
            return token[0]
        if not model.coefficients.has(token[0]) and session.has_scalar(token[0]):
            return f"scalar({token[0]})"
        coefficient = _coefficients(model, token)[0]
        if coefficient not in used:
            used.append(coefficient)
        return f"{{{used.index(coefficient)}}}"

    with_variables = _TOKEN.sub(as_variable, expression)
    steps = np.array([_STEP * (max(abs(one.b), one.se) or 1.0) for one in used])
    points = np.array([one.b for one in used]) + np.vstack([0 * steps, np.diag(steps), -np.diag(steps)])
    table = MemoryTable("the model", [NumberColumn(str(at), column) for at, column in enumerate(points.T)])
    try:
        values = as_numbers(evaluate(parse_expression(with_variables), session.scope_of(table)))
    except (UsageError, UnknownVariable):
        raise NotSupported(f"The hypothesis {shown(spec)} cannot be read.", "Write it as in test a = 2*b.") from None
    if (values >= MISSING).any():
        raise MoransiError(f"The hypothesis {shown(spec)} has no value at the estimates.", "Check its functions.")
    above, below = np.split(np.broadcast_to(values, len(points))[1:], 2)
    return _function(float(values[0]), used, ((above - below) / (2 * steps)).tolist())
