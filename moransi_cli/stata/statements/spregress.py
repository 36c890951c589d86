"""`spregress`, `spxtregress` and Pisati's `spatreg`, with `estat impact` after them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from moransi_cli.commands.spregress.command import spregress
from moransi_cli.commands.spregress.request import LAGS_OF_MODEL
from moransi_cli.commands.spregress.results import Impacts, SpregressResult, SpxtregressResult
from moransi_cli.commands.spregress.summary import with_impacts
from moransi_cli.commands.spregress.tables import impact_tables
from moransi_cli.commands.spxtregress.command import spxtregress
from moransi_cli.errors import MoransiError, NotSupported, UsageError, first_few, option
from moransi_cli.options.commands import SpregressOptions, SpxtregressOptions
from moransi_cli.results import with_keys
from moransi_cli.runtime.task_runner import open_runner
from moransi_cli.stata.command_runner import script_keywords
from moransi_cli.stata.command_syntax import (
    DISPLAY_OPTIONS,
    MAXIMIZE_OPTIONS,
    SPREGRESS,
    SPXTREGRESS,
    only_shows_again,
    report_unapplied_options,
    require_search,
)
from moransi_cli.stata.matrices import MatrixKind
from moransi_cli.stata.matrix_lags import PISATI_FIRST, SP_FIRST
from moransi_cli.stata.parser import ParsedStatement, Syntax
from moransi_cli.stata.session import Scalar, Session
from moransi_cli.stata.spatial_models import ModelCommand, fit_spatial_model, respelling, show_again
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import NO_CHANGES, Changes
from moransi_cli.stata.stored_models import StoredSpatialModel

_FACTOR_OPERATOR = re.compile(r"\w+(?:\([^()]*\))?\.|[()]")
"""As in `i.region`, `ib(2).region` and `c.(x y)`."""
_PISATI_LAGS = {"lag": "dvarlag", "error": "errorlag"}


def _spatreg_scalars(result: SpregressResult) -> dict[str, Scalar]:
    """Pisati gives some of our keys' names to other figures, so those are left out."""
    return {key: value for key in ("N", "ll", "depvar") if (value := getattr(result, key)) is not None}


_SPREGRESS = ModelCommand("spregress", partial(spregress, keeps_weights=True), SpregressOptions, SP_FIRST)
_SPXTREGRESS = ModelCommand("spxtregress", partial(spxtregress, keeps_weights=True), SpxtregressOptions, SP_FIRST)
_SPATREG = replace(_SPREGRESS, name="spatreg", matrix_kinds=PISATI_FIRST, scalars=_spatreg_scalars)


def _run(command: ModelCommand, session: Session, parsed: ParsedStatement) -> None:
    if only_shows_again(parsed):
        show_again(session, command)
        return
    report_unapplied_options(parsed, command.options, session.diagnostics)
    keywords = script_keywords(parsed, command.options)
    lags = [str(keywords.get(lag, "")).partition(":")[0] for lag in ("dvarlag", "errorlag", "ivarlag", "swm")]

    def spelling(keyword: str, value: str) -> str | None:
        """A matrix has been normalized for good."""
        if keyword == "normalize" and value and any(session.has_matrix(lag, MatrixKind.SP) for lag in lags):
            return f"normalize({value}) of spmatrix"
        return option(keyword, value) if keyword in {"if", "in", *command.options.declared()} else None

    with respelling(session, spelling):
        fit_spatial_model(session, command, parsed, keywords)


def _level_keyword(parsed: ParsedStatement) -> dict[str, Any]:
    return {"level": parsed.option("level")} if "level" in parsed.options else {}


def _spatreg_keywords(parsed: ParsedStatement) -> dict[str, Any]:
    if parsed.required("model") not in _PISATI_LAGS:
        raise UsageError("spatreg takes model(lag) or model(error).")
    require_search(parsed)
    return {"ml": True, _PISATI_LAGS[parsed.required("model")]: parsed.required("weights"), **_level_keyword(parsed)}


def spatreg(session: Session, parsed: ParsedStatement) -> None:
    """The eigenvalues are found from the weights, so `eigenval()` is not read."""
    fit_spatial_model(session, _SPATREG, parsed, _spatreg_keywords(parsed))


def estat_impact(session: Session, parsed: ParsedStatement) -> None:
    model = session.unchanged_model
    if not isinstance(model, StoredSpatialModel):
        raise MoransiError("estat impact needs a spatial model. Run spregress first.")
    if parsed.option("vce") not in (None, "delta"):
        raise NotSupported("estat impact is supported with vce(delta) only.")
    varlist = _FACTOR_OPERATOR.sub(" ", parsed.arguments)
    wanted = session.variables(varlist) if parsed.arguments else model.variables[1:]
    if absent := [name for name in wanted if name not in model.variables[1:]]:
        raise MoransiError(f"{absent[0]} is no regressor of the last model. Leave it out.")
    level = SpregressOptions(model.result.depvar, level=parsed.option("level") or model.result.level).level
    # As in a command, BLAS keeps to one thread, so that no digit depends on the machine.
    with open_runner(1, None, None, ""):
        results = [with_impacts(replace(result, level=level), session.diagnostics) for result in model.results]
    shown = []
    for position, result in zip(model.result_positions, results, strict=True):
        impacts = {key: _of_variables(getattr(result, key), wanted) for key in _impact_keys(result)}
        if lacking := [name for name in wanted if not _of_variables(impacts["impacts"], [name])]:
            session.diagnostics.warn(
                f"There are no impacts for {first_few(lacking)}. An omitted regressor has none, nor has one in an "
                "interaction, nor a model whose lag of y lies beyond its bound."
            )
        earlier = session.results[position]
        merged: dict[str, Any] = {key: {**(getattr(earlier, key) or {}), **new} or None for key, new in impacts.items()}
        session.results[position] = replace(earlier, **merged)
        shown += impact_tables(with_keys(result, **impacts))
    session.show(shown)
    session.set_r({})


def _impact_keys(result: SpregressResult) -> list[str]:
    return ["impacts", "impacts_long_run"] if isinstance(result, SpxtregressResult) else ["impacts"]


def _of_variables(impacts: Mapping[str, Impacts] | None, variables: Sequence[str]) -> dict[str, Impacts]:
    """Those of these variables, and of their levels such as `2.region`."""
    return {
        column: three
        for column, three in (impacts or {}).items()
        if any(column == name or column.endswith(f".{name}") for name in variables)
    }


def _model_changes(parsed: ParsedStatement) -> Changes:
    """With a list of models, each new variable's name ends in that of its model."""
    names = [*parsed.options.get("residuals", ()), *parsed.options.get("predict", ())]
    endings = ["", *(f"_{model}" for model in LAGS_OF_MODEL if "swm" in parsed.options)]
    return Changes(e=True, new_variables=[name + ending for name in names for ending in endings])


STATEMENTS = (
    *(
        Statement(
            syntax,
            partial(_run, command),
            check=partial(script_keywords, options=command.options),
            changes=_model_changes,
            result_class=result_class,
            sets_r=True,
        )
        for syntax, command, result_class in (
            (SPREGRESS, _SPREGRESS, SpregressResult),
            (SPXTREGRESS, _SPXTREGRESS, SpxtregressResult),
        )
    ),
    Statement(
        Syntax("spatreg", options=f"Eigenval() Nolog Level() {MAXIMIZE_OPTIONS}", required_options="Weights() Model()"),
        spatreg,
        check=_spatreg_keywords,
        changes=_model_changes,
        result_class=SpregressResult,
        sets_r=True,
    ),
    Statement(
        Syntax("estat impact", options=f"vce() NOLOg {DISPLAY_OPTIONS}"), estat_impact, changes=NO_CHANGES, sets_r=True
    ),
)
