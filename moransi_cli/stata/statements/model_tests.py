"""Tests after a fit: `test`, `testparm`, `testnl`, `lrtest` and `hausman`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from moransi_cli.commands.regression.model_tests import ModelTest, hausman_test, likelihood_ratio_test, wald_test
from moransi_cli.commands.spregress.results import SpregressResult
from moransi_cli.errors import MoransiError, NotSupported, counted
from moransi_cli.rendering.result_table import ResultTable, fixed, significant
from moransi_cli.stata.coefficients import Coefficient, Restriction
from moransi_cli.stata.nesting import report_unless_nested
from moransi_cli.stata.parser import ParsedStatement, Syntax
from moransi_cli.stata.restrictions import are_equal, coefficients_of_varlist, is_zero, parse_restrictions
from moransi_cli.stata.session import Scalar, Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import NO_CHANGES, Changes
from moransi_cli.stata.statements.estimates import information_table, note_last_of_several
from moransi_cli.stata.stored_models import ACTIVE, StoredModel
from moransi_cli.stats.collinearity import independent_columns
from moransi_cli.stats.estimates import CONSTANT, Estimates, Parameter


def run_test(session: Session, parsed: ParsedStatement) -> None:
    model = session.models.get()
    earlier = session.models.tested(model) if "accumulate" in parsed.options or not parsed.arguments else []
    new = parse_restrictions(session, model, parsed.arguments, "constant" in parsed.options)
    restrictions = [*earlier, *new]
    if "notest" not in parsed.options:
        _wald_test(session, model, restrictions, model.fitted.df_r)
    session.models.set_tested(model, restrictions)


def run_testparm(session: Session, parsed: ParsedStatement) -> None:
    model = session.models.get()
    first, *others = coefficients_of_varlist(model, parsed.arguments, parsed.option("equation") or "")
    restrictions = list(map(is_zero, [first, *others]))
    if "equal" in parsed.options:
        restrictions = [are_equal(first, other) for other in others]
    _wald_test(session, model, restrictions, model.fitted.df_r)
    session.models.set_tested(model, restrictions)


def run_testnl(session: Session, parsed: ParsedStatement) -> None:
    """As in Stata, it gives chi-squared even after a regression."""
    model = session.models.get()
    _wald_test(session, model, parse_restrictions(session, model, parsed.arguments, with_constant=False), None)


def _wald_test(session: Session, model: StoredModel, restrictions: Sequence[Restriction], df_r: int | None) -> None:
    """With `df_r`, it is an F test."""
    if not restrictions:
        raise MoransiError("There is nothing to test.", "Name more coefficients.")
    note_last_of_several(session, model, "tested")
    kept = _independent(restrictions, model.fitted.estimates)
    if not kept:
        # Stata goes on too.
        session.diagnostics.warn("There is no test, as the hypothesis names only coefficients that were omitted.")
        session.set_r({"df": 0, "drop": 1, "p": np.nan, "chi2" if df_r is None else "F": np.nan})
        return
    hypothesis = "; ".join(restrictions[at].text for at in kept)
    if model is not session.models.last_fitted:
        hypothesis += f" in the model {session.models.name_of(model) or 'that was restored'}"
    test = wald_test(model.fitted, [restrictions[at].function for at in kept], hypothesis)
    if test.df < len(kept):
        session.diagnostics.warn(
            f"The covariance matrix allows a test of only {test.df} of the {len(kept)} restrictions, as with few "
            "clusters. The result is not reliable, and may differ from Stata's.",
            "Test fewer at once.",
        )
    lines = [
        f"({at + 1:>2})  {one.text}" + ("" if at in kept else "  (dropped)") for at, one in enumerate(restrictions)
    ]
    stored: dict[str, Scalar] = {"df": test.df, "drop": int(test.df < len(restrictions))}
    if df_r is None:
        _record(session, [model], test, ResultTable(title="Wald test", lines=lines), stored)
        return

    from scipy.special import fdtrc

    f = test.chi2 / test.df
    p = float(fdtrc(test.df, df_r, f))
    facts = [(f"F({test.df}, {df_r})", fixed(f, 2)), ("Prob > F", fixed(p, 4))]
    session.show([ResultTable(title="Wald test", lines=lines, facts=facts)])
    session.set_r({**stored, "F": f, "df_r": df_r, "p": p})


def _independent(restrictions: Sequence[Restriction], estimates: Estimates) -> list[int]:
    """As in Stata, one is dropped if it restricts nothing that the earlier ones have left free."""
    named = {parameter for one in restrictions for parameter in one.function.gradient}
    parameters = [parameter for parameter in estimates.parameters if parameter in named]
    if not parameters:
        return []
    slopes = np.array([[one.function.gradient.get(parameter, 0.0) for one in restrictions] for parameter in parameters])
    slopes *= estimates.subset(parameters).se[:, None]
    kept: list[int] = independent_columns(slopes, slopes)[0].tolist()
    return kept


def _record(
    session: Session, tested: Sequence[StoredModel], test: ModelTest, table: ResultTable, stored: dict[str, Scalar]
) -> None:
    """The test goes under the model that was fitted last. If that has no result, it goes under one that it tests."""
    facts = [(f"chi2({test.df})", fixed(test.chi2, 2)), ("Prob > chi2", fixed(test.p, 4))]
    closing = ResultTable(facts=facts)
    session.show([table, closing] if table.header else [replace(table, facts=facts)])
    session.set_r({"chi2": test.chi2, "df": test.df, "p": np.nan if test.p is None else test.p, **stored})
    models = [model for model in (session.models.last_fitted, *tested) if model and model.result_positions]
    if models:
        position = max(model.result_positions[-1] for model in models)
        result = session.results[position]
        assert isinstance(result, SpregressResult)
        tests = result.tests or {}
        number = 1 + sum(name.startswith("test") for name in tests)
        session.results[position] = replace(result, tests={**tests, f"test{number}": test})


def _two_models(session: Session, parsed: ParsedStatement) -> dict[str, StoredModel]:
    """By their names. If only one is named, the other is the active one."""
    names = parsed.arguments.split()
    if "(" in parsed.arguments:
        raise NotSupported("Composite models in parentheses are not supported.")
    if len(names) not in (1, 2):
        raise MoransiError("Name two stored models, or one to compare with the last.")
    one, other = models = [session.models.get(name) for name in [*names, ACTIVE][:2]]
    if one is other:
        raise MoransiError("Both names stand for the same model.", "Store each model right after its fit.")
    return {
        (session.models.name_of(model) or "the last model") if name == ACTIVE else name: model
        for name, model in zip([*names, ACTIVE], models, strict=False)
    }


def _given_df(parsed: ParsedStatement) -> int | None:
    df = parsed.option("df")
    if df and not (df.isdecimal() and int(df)):
        raise MoransiError("df() takes a whole number above zero.")
    return int(df) if df else None


def _count(model: StoredModel) -> int:
    likelihood = model.fitted.likelihood
    return likelihood.n_parameters + likelihood.n_effects if likelihood else 0


def lrtest(session: Session, parsed: ParsedStatement) -> None:
    models, df = _two_models(session, parsed), _given_df(parsed)
    larger, smaller = sorted(models, key=lambda name: -_count(models[name]))
    full, restricted = models[larger], models[smaller]
    hypothesis = f"{smaller} holds within {larger}"
    test = likelihood_ratio_test(full.fitted, restricted.fitted, hypothesis, session.diagnostics, df)
    if test.p is not None:
        report_unless_nested(restricted, full, (smaller, larger), session.diagnostics)
    if df and df != (difference := _count(full) - _count(restricted)):
        session.diagnostics.note(
            f"The p-value of lrtest rests on df({df}), but {larger} and {smaller} differ by "
            f"{counted(difference, 'parameter')}, with any fixed effects.",
            "Leave out df()." if difference else "",
        )
    table = ResultTable(title="Likelihood-ratio test", lines=[f"Assumption: {smaller} nested within {larger}"])
    _record(session, [full, restricted], test, table, {})
    if parsed.options.keys() & {"stats", "dir"}:
        session.show([information_table(models)])


def hausman(session: Session, parsed: ParsedStatement) -> None:
    models = _two_models(session, parsed)
    (one, consistent), (other, efficient) = models.items()
    of_efficient = _compared(efficient, parsed, side=-1)
    compared = {key: own for key, own in _compared(consistent, parsed, side=0).items() if key in of_efficient}
    if consistent.fitted.is_robust or efficient.fitted.is_robust:
        session.diagnostics.warn(
            "This Hausman test does not hold with robust standard errors, since neither model is then efficient.",
            "In a panel model, give the option hausman instead.",
        )
    hypothesis = f"the coefficients of {one} and {other} do not differ systematically"
    test = hausman_test(consistent.fitted, efficient.fitted, list(compared), hypothesis, session.diagnostics)
    if test.p is None and consistent.command in ("xsmle", "spxtregress"):
        session.diagnostics.note(f"For a test that is never negative, add the option hausman to {consistent.command}.")
    rows = [[own.typed, *_difference(own, of_efficient[parameter])] for parameter, own in compared.items()]
    header = ["", one, other, "Difference", "Std. err."]
    table = ResultTable(title="Hausman test", header=header, rows=rows, lines=[f"H0: {hypothesis}"])
    _record(session, [consistent, efficient], test, table, {"rank": test.df})


def _compared(model: StoredModel, parsed: ParsedStatement, side: int) -> dict[Parameter, Coefficient]:
    """As in Stata, those of the first equation without the constant, unless the options ask for more.

    `side` says which number of a pair such as `equations(1:2)` is for this model.
    """
    coefficients, estimates = model.coefficients, model.fitted.estimates
    pairs = re.sub(r"\s*:\s*", ":", parsed.option("equations") or "1").replace(",", " ").split()
    equations = [coefficients.equation(f"#{pair.split(':')[side]}") for pair in pairs]
    among = [one for one in coefficients.all if one.equation in equations or "alleqs" in parsed.options]
    return {
        parameter: one
        for one in among
        for parameter, slope in (one.gradient or {}).items()
        if slope == 1 and parameter in estimates and (parameter != CONSTANT or "constant" in parsed.options)
    }


def _difference(consistent: Coefficient, efficient: Coefficient) -> list[str]:
    variance = consistent.se**2 - efficient.se**2
    numbers = consistent.b, efficient.b, consistent.b - efficient.b, variance**0.5 if variance >= 0 else None
    return list(map(partial(significant, digits=7), numbers))


_TESTED = Changes(restrictions=True)

STATEMENTS = (
    Statement(Syntax("TEst", options="Accumulate NOTest CONStant"), run_test, changes=_TESTED, sets_r=True),
    Statement(Syntax("testparm", options="EQuation() Equal"), run_testparm, changes=_TESTED, sets_r=True),
    Statement(Syntax("testnl", options="ITERate()"), run_testnl, changes=NO_CHANGES, sets_r=True),
    Statement(Syntax("lrtest", options="df() force Stats Dir"), lrtest, changes=NO_CHANGES, sets_r=True),
    Statement(Syntax("hausman", options="Constant Alleqs EQuations() force"), hausman, changes=NO_CHANGES, sets_r=True),
)
