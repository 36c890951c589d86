"""`xsmle` (Belotti, Hughes and Piano Mortari 2017, Stata Journal 17, 139-180), as a call of our `spxtregress`."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from moransi_cli.commands.spregress.results import SpregressResult, SpxtregressResult
from moransi_cli.commands.spregress.summary import estimate_table
from moransi_cli.commands.spregress.tables import model_tables, section_rows
from moransi_cli.commands.spxtregress.command import spxtregress
from moransi_cli.errors import MoransiError, NotSupported, option
from moransi_cli.options.commands import SpxtregressOptions
from moransi_cli.rendering.result_table import ResultTable
from moransi_cli.report.table_parts import titled
from moransi_cli.stata.coefficients import spatial_coefficients
from moransi_cli.stata.command_syntax import DISPLAY_OPTIONS, MAXIMIZE_OPTIONS, only_shows_again, require_search
from moransi_cli.stata.matrices import MatrixKind
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax, abbreviations
from moransi_cli.stata.session import Scalar, Session
from moransi_cli.stata.spatial_models import ModelCommand, fit_spatial_model, respelling, show_again
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.stata.statements.xtset_spset import panel_variables
from moransi_cli.stats.estimates import Estimates, beta

_SYNTAX = Syntax(
    "xsmle",
    Clause.BY | Clause.IF_IN,
    "WMATrix() EMATrix() DMATrix() fe re MODel() type() EFFects VCEEffects() NOCONStant vce() ROBust CLuster() "
    "dlag[()] hausman durbin() likelihood() CONSTRaints() ERRor() LNDETapprox NOWARNing postscore POSTHESSian "
    f"{MAXIMIZE_OPTIONS} {DISPLAY_OPTIONS}",
    ignores_unknown_options=True,
)
_MATRICES_OF_MODEL = {"sar": ["wmatrix"], "sdm": ["wmatrix"], "sem": ["ematrix"], "sac": ["wmatrix", "ematrix"]}
_EFFECTS = {"ind": "individual", "time": "time", "both": "both"}
_TYPE = re.compile(r"(?P<type>ind|time|both|)\s*(?P<leeyu>,\s*leeyu)?")
_SPELLINGS = {
    "dvarlag": "wmat()",
    "errorlag": "emat()",
    "impact": "effects",
    "normalize": "a row-normalized matrix (standardize in spatwmat, normalize(row) in spmat)",
    "balance": "a matrix for the complete places, and use drop or spbalance",
}
"""Of our options, for the messages."""
_SAME_OPTIONS = ("if", "fe", "re", "noconstant", "hausman", "dlag", "durbin", "likelihood", "vce", "level")


def _check(parsed: ParsedStatement) -> None:
    require_search(parsed)
    if "constraints" in parsed.options:
        raise NotSupported("constraints() is not supported.")
    if parsed.option("model") == "gspre":
        raise NotSupported("model(gspre) is not supported.", "For its error(4), use spxtregress, re sarpanel.")


def xsmle(session: Session, parsed: ParsedStatement) -> None:
    if only_shows_again(parsed):
        show_again(session, _XSMLE)
        return
    keywords = {**_lags(session, parsed), **_effects(session, parsed), **_variance(session, parsed)}
    keywords |= {name: parsed.option(name) or True for name in ("noconstant", "level") if name in parsed.options}
    if parsed.unknown_options:
        hint = "For robust standard errors, write robust." if {"r", "ro"} & set(parsed.unknown_options) else ""
        if "leeyu" in parsed.unknown_options:
            hint += " For Lee and Yu's transformation, write type(ind, leeyu)."
        ignored = ", ".join(parsed.unknown_options)
        session.diagnostics.note(f"As in Stata, xsmle ignores what is not among its options: {ignored}.", hint.strip())
    if "effects" in parsed.options:
        if "dvarlag" in keywords:
            keywords["impact"] = True
        else:
            session.diagnostics.note("In an error model the coefficients are the impacts, so effects adds nothing.")
    with respelling(session, _spelling):
        fit_spatial_model(session, _XSMLE, parsed, keywords)


def _lags(session: Session, parsed: ParsedStatement) -> dict[str, Any]:
    """It refuses what `xsmle` refuses."""
    model, options = parsed.option("model") or "sar", parsed.options
    if model not in _MATRICES_OF_MODEL:
        raise MoransiError("model() takes sar, sdm, sem or sac.")
    needed = _MATRICES_OF_MODEL[model]
    unwanted = {"sar": "ematrix", "sem": "wmatrix"}.get(model)
    if not options.keys() >= set(needed) or unwanted in options:
        raise MoransiError(f"model({model}) takes its weights in {' and '.join(f'{name[:4]}()' for name in needed)}.")
    if "durbin" in options and model != "sdm":
        raise MoransiError("durbin() goes with model(sdm).")
    for name in needed:
        session.matrix(parsed.required(name), *_XSMLE.matrix_kinds)
    lags: dict[str, Any] = {{"wmatrix": "dvarlag", "ematrix": "errorlag"}[name]: parsed.option(name) for name in needed}
    if model == "sdm":
        regressors = parsed.option("durbin") or " ".join(parsed.arguments.split()[1:])
        if not regressors:
            raise MoransiError("model(sdm) lags the regressors, and there are none.", "Name some, or use model(sar).")
        lags["ivarlag"] = f"{parsed.option('dmatrix') or parsed.option('wmatrix')}: {regressors}"
    if "dlag" in options:
        if parsed.option("dlag") not in ("1", "2", "3"):
            raise MoransiError("dlag() takes 1, 2 or 3.")
        if "errorlag" in lags or "fe" not in options:
            raise MoransiError("A dynamic model needs fe, and model(sar) or model(sdm).")
        lags["dlag"] = parsed.option("dlag")
    return lags


def _effects(session: Session, parsed: ParsedStatement) -> dict[str, Any]:
    """`likelihood()` is our own option, since `xsmle` has no transformation of time effects."""
    options, diagnostics = parsed.options, session.diagnostics
    typed = _TYPE.fullmatch(parsed.option("type") or "")
    if typed is None:
        raise MoransiError("type() takes ind, time or both. Only leeyu may follow, after a comma.")
    if options.keys() >= {"fe", "re"}:
        raise MoransiError("Choose either fe or re.")
    if "fe" not in options and (typed["leeyu"] or parsed.option("model") == "sac"):
        raise MoransiError(f"{'leeyu' if typed['leeyu'] else 'model(sac)'} needs fixed effects.", "Add fe.")
    effects = _EFFECTS[typed["type"] or "ind"]
    keywords: dict[str, Any] = {"hausman": "hausman" in options and "dlag" not in options}
    if options.keys() & {"fe", "hausman", "likelihood"}:
        keywords["likelihood"] = parsed.option("likelihood") or ("transformed" if typed["leeyu"] else "direct")
    if options.keys() >= {"hausman", "dlag"}:
        diagnostics.warn("A dynamic model has no Hausman test, as it cannot have random effects.", "Leave hausman out.")
    if "fe" in options:
        if typed["leeyu"] and effects != "individual":
            diagnostics.warn(
                f"As in Stata, leeyu replaces type({typed['type']}) with type(ind), so the model has no time effects.",
                f"To have them, write type({typed['type']}) likelihood(transformed).",
            )
            effects = "individual"
        return {**keywords, "fe": True, "effects": effects}
    if effects != "individual":
        cause = f"Without fe the effects are random, and type({typed['type']}) is not applied."
        if "hausman" in options:
            diagnostics.warn(f"{cause} Stata would apply it to the other model of the Hausman test.", "Add fe.")
        else:
            diagnostics.note(cause)
    return {**keywords, "re": True}


def _variance(session: Session, parsed: ParsedStatement) -> dict[str, str]:
    kind, _, cluster = (parsed.option("vce") or "oim").partition(" ")
    if kind not in ("oim", *abbreviations("Robust"), *abbreviations("CLuster")):
        raise NotSupported(f"vce({kind}) is not supported.", "Use vce(robust), which clusters by place.")
    if cluster := cluster or parsed.option("cluster") or "":
        data, place = session.data, panel_variables(session.data)[:1]
        name = session.variable(cluster)
        if place and len({int(data.ranks(names).max()) for names in (place, [name], [*place, name])}) > 1:
            raise NotSupported(f"The errors can be clustered only by {place[0]}, and not by {name}.")
    return {"vce": "robust"} if kind != "oim" or cluster or "robust" in parsed.options else {}


def _spelling(keyword: str, value: str) -> str | None:
    """The command's messages name its options, of which `effects` means something else here."""
    if keyword == "effects":
        return f"type({'ind' if value == 'individual' else value})"
    return option(keyword, value) if keyword in _SAME_OPTIONS else _SPELLINGS.get(keyword)


def _scalars(result: SpregressResult) -> dict[str, Scalar]:
    assert isinstance(result, SpxtregressResult)
    hausman = (result.tests or {}).get("hausman")
    scalars = {
        **{key: getattr(result, key) for key in ("N", "N_g", "ll", "aic", "bic", "depvar", "model")},
        "t_max": result.T,
        "N_clust": result.N_g if result.vce else None,
        "r2": result.r2_p,
        "r2_w": result.r2_within,
        "r2_b": result.r2_between,
        "sigma_e": math.sqrt(result.sigma2.b) if result.sigma2 else None,
        "sigma_a": result.sigma_u.b if result.sigma_u else None,
        **({"hau_chi2": hausman.chi2, "hau_chi2_df": hausman.df, "hau_chi2_p": hausman.p} if hausman else {}),
    }
    return {name: value for name, value in scalars.items() if value is not None}


def _tables(results: Sequence[SpregressResult]) -> list[ResultTable]:
    return [table for result in results for table in _tables_of(result)]


def _tables_of(result: SpregressResult) -> list[ResultTable]:
    """Our own, with the equations and the names of `xsmle`."""
    if result.coefficients is None:
        return model_tables(result)
    summary, estimates = model_tables(result)
    coefficients, rows = spatial_coefficients(result, "xsmle"), []
    for equation in coefficients.equations:
        members = coefficients.of_equation(equation)
        b, se = np.array([(one.b, one.se) for one in members]).T
        tests = estimate_table(Estimates([beta(one.name) for one in members], b, np.diag(se**2)), result.level)
        rows += section_rows(equation, [(parameter.regressor, estimate) for parameter, estimate in tests.items()])
    meanings = {
        "rho: the lag of y (dvarlag)": result.dvarlag,
        "lambda: the lag of the error (errorlag)": result.errorlag,
    }
    lines = ["; ".join(meaning for meaning, estimate in meanings.items() if estimate)]
    if result.impacts:
        lines.append("Standard errors of the impacts by the delta method")
    title = titled(f"Spatial panel model ({str(result.model).upper()})", result)
    return [replace(summary, title=title), replace(estimates, rows=rows, lines=[*lines, *estimates.lines])]


_XSMLE = ModelCommand(
    "xsmle",
    partial(spxtregress, keeps_weights=True, hausman_as_in_xsmle=True),
    SpxtregressOptions,
    (MatrixKind.PISATI, MatrixKind.SPMAT, MatrixKind.SP),
    matches_in_order=True,
    scalars=_scalars,
    tables=_tables,
)

STATEMENTS = (
    Statement(_SYNTAX, xsmle, check=_check, changes=Changes(e=True), result_class=SpxtregressResult, sets_r=True),
)
