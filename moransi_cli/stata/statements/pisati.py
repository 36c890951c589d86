"""Pisati's commands, and `xtmoran`, which is built on them. They keep his conventions."""

from dataclasses import replace
from typing import Any

import numpy as np

from moransi_cli.commands.correlogram import CorrelogramResult, correlogram
from moransi_cli.commands.getisord.command import getisord
from moransi_cli.commands.moran.command import moran
from moransi_cli.commands.moran.results import MoranResult
from moransi_cli.data.ids import id_keys
from moransi_cli.errors import MoransiError, UsageError, counted, first_few
from moransi_cli.options.commands import CorrelogramOptions, GetisOrdOptions, MoranOptions
from moransi_cli.options.shared import Options
from moransi_cli.pipeline.outputs import Output
from moransi_cli.pipeline.run import CommandFunction
from moransi_cli.stata.command_runner import default_graph_path, record_results, run_on_data, stored_scalars
from moransi_cli.stata.cut_matrices import match_for_test
from moransi_cli.stata.matrices import MatrixKind, NamedMatrix
from moransi_cli.stata.panel_matrices import first_rows_of_places
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax
from moransi_cli.stata.session import Session
from moransi_cli.stata.skipped_outputs import Cause
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import NO_CHANGES, Changes, with_extension
from moransi_cli.stata.statements import named_outputs
from moransi_cli.stata.statements.spmatrix import read_matrix
from moransi_cli.stata.statements.xtset_spset import ONE_ROW_EACH, panel_variables
from moransi_cli.syntax.numlist import parse_numlist
from moransi_cli.syntax.weights_spec import WeightsSpec, parse_spec
from moransi_cli.syntax.words import read_number


def _note_unapplied(session: Session, parsed: ParsedStatement, *options: str) -> None:
    """These options ask for something more, and change no number."""
    for name in options:
        if name in parsed.options:
            session.diagnostics.note(
                f"The option {name}({parsed.option(name)}) is not applied. No result depends on it."
            )


def _distance_spec(parsed: ParsedStatement) -> WeightsSpec | None:
    """The weights that `spatwmat` is to build, or None if it reads them from a file."""
    if not parsed.required("name").isidentifier() or parsed.arguments:
        raise UsageError("Write spatwmat using FILE, name(W), or spatwmat, name(W) xcoord(x) ycoord(y) band(0 10).")
    if parsed.using:
        return None
    if not parsed.options.keys() >= {"xcoord", "ycoord", "band"}:
        raise UsageError("Without using, spatwmat needs xcoord(), ycoord() and band().")
    band = sorted(parse_numlist(parsed.required("band")))
    friction = read_number(parsed.option("friction") or "1")
    if friction is None or friction < 0:
        raise UsageError("friction() takes a number, zero or more.")
    decay = "bin" if "binary" in parsed.options or friction == 0 else f"pow {friction:.15g}"
    return parse_spec(f"{decay} band({' '.join(repr(end).removesuffix('.0') for end in band)})")


def spatwmat(session: Session, parsed: ParsedStatement) -> None:
    """`eigenval()` is only for `spatreg`, which here finds the eigenvalues itself."""
    name = parsed.required("name")
    normalize = "row" if "standardize" in parsed.options else "none"
    if spec := _distance_spec(parsed):
        coordinates = tuple(session.variable(parsed.required(axis)) for axis in ("xcoord", "ycoord"))
        for axis in coordinates:
            if len(missing := np.flatnonzero(np.isnan(session.data.column(axis).numbers()))):
                raise MoransiError(f"{axis} is missing in rows {first_few(missing + 1)}. Drop them first.")
        matrix = NamedMatrix(replace(spec, name=name, normalize=normalize), session.data, coordinates)
    else:
        assert parsed.using
        matrix = _matrix_from_file(session, parsed.using, name, normalize, parsed.option("drop"))
        if session.has_data and session.data.n_rows == matrix.size:
            matrix.first_matched = session.data
    session.set_matrix(name, MatrixKind.PISATI, matrix)
    standardized = ", row-standardized" if normalize == "row" else ""
    session.say(f"Weights matrix {name}: {matrix.size:,} x {matrix.size:,}, {matrix.spec.text}{standardized}")


def _matrix_from_file(session: Session, typed: str, name: str, normalize: str, drop: str | None = None) -> NamedMatrix:
    """`drop` is a number list of the rows and columns to leave out."""
    spec = read_matrix(session, typed, ".dta", name, normalize)
    assert spec.supplied
    row_numbers = np.arange(1, spec.supplied.matrix.shape[0] + 1)
    dropped = parse_numlist(drop) if drop else []
    if not np.isin(dropped, row_numbers).all():
        raise MoransiError(f"drop() takes rows of {spec.path}, from 1 to {len(row_numbers):,}.")
    kept = np.flatnonzero(~np.isin(row_numbers, dropped))
    supplied = replace(spec.supplied, matrix=spec.supplied.matrix[kept][:, kept], ids=None, unlisted=0, column_names=())
    if supplied.diagonal is not None:
        supplied = replace(supplied, diagonal=supplied.diagonal[kept])
    ids = id_keys(spec.supplied.ids or ())
    return NamedMatrix(replace(spec, supplied=supplied), None, ids=[ids[row] for row in kept] if ids else ())


def spwmatrix_import(session: Session, parsed: ParsedStatement) -> None:
    """Jeanty's command makes a plain matrix, as `spatwmat` does. The file itself tells its format."""
    name, normalize = parsed.required("wname"), "row" if "rowstand" in parsed.options else "none"
    if not parsed.using:
        raise UsageError("Write spwmatrix import using FILE, wname(W).")
    typed = with_extension(parsed.using, ".dta") if "dta" in parsed.options else parsed.using
    matrix = _matrix_from_file(session, typed, name, normalize)
    # Only the matrix itself is made.
    session.lose(_spwmatrix_changes(parsed), Cause("the other outputs of spwmatrix", session.diagnostics.place))
    for file in _spwmatrix_changes(parsed).files:
        session.diagnostics.note(f"spwmatrix makes the matrix {name}, but does not write the file {file}.")
    session.set_matrix(name, MatrixKind.PISATI, matrix)
    session.say(f"Weights matrix {name}: {matrix.size:,} x {matrix.size:,}, {matrix.spec.text}")


def _spwmatrix_changes(parsed: ParsedStatement) -> Changes:
    options = {name: values[-1] for name, values in parsed.options.items()}
    return replace(named_outputs.spwmatrix(parsed.arguments, options), matrix_family=MatrixKind.PISATI.value)


def _alternative(parsed: ParsedStatement) -> str:
    return "two-sided" if "twotail" in parsed.options else "directed"


def _run_with_matrix(
    session: Session, name: str, parsed: ParsedStatement, command: CommandFunction[Any, Any], options: Options
) -> Output[Any]:
    """Run a command under the matrix that `weights()` names."""
    matrix = session.matrix(parsed.required("weights"), MatrixKind.PISATI, MatrixKind.SP)
    matched = match_for_test(session, matrix, session.data, session.selected(parsed))
    if command is getisord and (matched.spec.normalize != "none" or matched.spec.decays):
        raise MoransiError("Getis and Ord's statistics need binary weights. Make them without standardize.")
    options = options.changed(swm=matched.spec, alternative=_alternative(parsed), **matched.options)
    variables = session.variables(parsed.arguments)
    return run_on_data(session, name, command, matched.data, variables, options, matched.selected)


def _require_statistic(parsed: ParsedStatement) -> None:
    if not parsed.options.keys() & {"moran", "geary", "go", "go1", "go2"}:
        raise UsageError("Name a statistic after the comma, such as moran or geary.")


def spatgsa(session: Session, parsed: ParsedStatement) -> None:
    _require_statistic(parsed)
    if parsed.options.keys() & {"moran", "geary"}:
        options = MoranOptions(None, geary="geary" in parsed.options)
        output = _run_with_matrix(session, "spatgsa", parsed, moran, options)
        record_results(session, output.results, output.tables(output.results))
    if "go" in parsed.options:
        _global_g(session, parsed)


def _global_g(session: Session, parsed: ParsedStatement) -> None:
    """Our `getisord` also counts hot spots, which `spatgsa` does not."""
    selected = session.selected(parsed)
    for name in session.variables(parsed.arguments):
        values = session.data.column(name).numbers()[selected]
        if len(negative := np.flatnonzero(selected)[values < 0]):
            raise MoransiError(
                f"go takes no value below zero, but {name} is negative in rows {first_few(negative + 1)}. Leave go out."
            )
        if np.count_nonzero(values > 0) == 1:
            raise MoransiError(f"go takes two or more values above zero, but {name} has one. Leave go out.")
    output = _run_with_matrix(session, "spatgsa", parsed, getisord, GetisOrdOptions(None, global_=True))
    tables = [table for table in output.tables(output.results) if "Global" in table.title]
    no_counts = dict.fromkeys(("hot_p05", "hot_p01", "cold_p05", "cold_p01", "N_undefined"))
    record_results(session, [replace(result, **no_counts) for result in output.results], tables)


def spatlsa(session: Session, parsed: ParsedStatement) -> None:
    _require_statistic(parsed)
    label = session.variable(parsed.required("id")) if "id" in parsed.options else None
    _note_unapplied(session, parsed, "map", "savegraph", *(["graph"] if parsed.option("graph") != "moran" else []))
    if parsed.options.keys() & {"moran", "geary"}:
        graph = None
        if parsed.option("graph") == "moran":
            graph = default_graph_path(session, "moran", session.variables(parsed.arguments))
        geary = "geary" in parsed.options
        options = MoranOptions(None, moments="total", local_geary=geary, graph=graph, list="all", label=label)
        output = _run_with_matrix(session, "spatlsa", parsed, moran, options.changed(split_at_zero=True))
        _record_local_results(session, parsed, output, sort_key="z" if "moran" in parsed.options else "c_z")
    for statistic in ("go1", "go2"):
        if statistic in parsed.options:
            hot_spot_options = GetisOrdOptions(None, exclude_self=statistic == "go1", list="all", label=label)
            output = _run_with_matrix(session, "spatlsa", parsed, getisord, hot_spot_options)
            _record_local_results(session, parsed, output, sort_key="z")


def _record_local_results(session: Session, parsed: ParsedStatement, output: Output[Any], sort_key: str) -> None:
    """As in Stata, `sort` orders the list that is shown, and not the stored results."""
    listed = output.results
    if "sort" in parsed.options:
        listed = [_with_places_sorted(result, sort_key) for result in listed]
    record_results(session, output.results, output.tables(listed))


def _with_places_sorted(result: Any, key: str) -> Any:
    places = sorted(result.places or (), key=lambda place: (getattr(place, key) is None, getattr(place, key)))
    return replace(result, places=tuple(places) or None)


def spatcorr(session: Session, parsed: ParsedStatement) -> None:
    variables = session.variables(parsed.arguments)
    _note_unapplied(session, parsed, "savegraph")
    options = CorrelogramOptions(
        variables,
        bands=" ".join(map(repr, sorted(parse_numlist(parsed.required("bands"))))),
        x=session.variable(parsed.required("xcoord")),
        y=session.variable(parsed.required("ycoord")),
        closed=True,
        cumulative="cumulative" in parsed.options,
        geary="geary" in parsed.options,
        alternative=_alternative(parsed),
        graph=default_graph_path(session, "correlogram", variables) if "graph" in parsed.options else None,
    )
    output = run_on_data(session, "spatcorr", correlogram, session.data, variables, options, session.selected(parsed))
    record_results(session, output.results, output.tables(output.results))


def xtmoran(session: Session, parsed: ParsedStatement) -> None:
    data = session.data
    variables = session.variables(parsed.arguments)
    if len(panel := panel_variables(data)) < 2:
        raise MoransiError("xtmoran needs a panel. Declare it first, as in xtset id year.")
    data.require_distinct(panel, ONE_ROW_EACH)
    place, time = panel
    spec = _panel_weights(session, parsed.required("wname"), place, time)
    options = MoranOptions(variables, swm=spec, by=time, id=place, match="id", islands="keep")
    options = options.changed(split_at_zero=True)
    output = run_on_data(session, "xtmoran", moran, data, variables, options)
    results = {(str(result.by), result.varname): result for result in output.results}
    session.show(output.tables(output.results))
    for period in parse_numlist(parsed.required("morani")) if "morani" in parsed.options else ():
        label = session.variable(parsed.required("symbol")) if "symbol" in parsed.options else None
        graph = default_graph_path(session, "moran", [*variables, f"{period:g}"]) if "graph" in parsed.options else None
        local_options = options.merged(MoranOptions(None, moments="total", list="all", label=label, graph=graph))
        in_period = data.column(time).numbers() == period
        if not in_period.any():
            raise MoransiError(f"morani() names {period:g}, which is no value of {time}.")
        local = run_on_data(session, "xtmoran", moran, data, variables, local_options, in_period)
        session.show(local.tables(local.results))
        # A period keeps one result, which now lists its places.
        results |= {(str(result.by), result.varname): result for result in local.results}
    session.results += results.values()
    session.set_r(stored_scalars(output.results[-1]))


def _panel_weights(session: Session, typed: str, place: str, time: str) -> WeightsSpec:
    """The file's matrix, row-normalized, with the panel's places in ascending order as its IDs."""
    data = session.data
    matrix = _matrix_from_file(session, typed, "W", "row")
    places = data.take(first_rows_of_places(data, place, np.ones(data.n_rows, np.bool_)))
    if places.n_rows != matrix.size:
        raise MoransiError(
            f"{matrix.spec.path} has {counted(matrix.size, 'place')}, but {place} has {places.n_rows:,}."
        )
    if evidence := matrix.evidence_from_file_ids(places):
        hint = f"Number the places of {place} in the order of the matrix."
        session.diagnostics.warn(f"{matrix.spec.path} is matched in the order of {place}, but {evidence}. {hint}")
    n_periods = int(data.ranks([time]).max()) + 1
    if n_lacking := matrix.size * n_periods - data.n_rows:
        session.diagnostics.note(
            f"The panel is unbalanced: it lacks {counted(n_lacking, 'row')}. Each period is tested on the places that "
            "it has, with their weights normalized again."
        )
    assert matrix.spec.supplied
    return replace(matrix.spec, name=None, supplied=replace(matrix.spec.supplied, ids=places.column(place).texts()))


STATEMENTS = (
    Statement(
        Syntax(
            "spatwmat",
            Clause.USING,
            "drop() Xcoord() Ycoord() Band() Friction() BINary Standardize Eigenval()",
            required_options="Name()",
        ),
        spatwmat,
        check=_distance_spec,
        changes=lambda parsed: Changes(matrices=[parsed.required("name"), *parsed.options.get("eigenval", ())]),
    ),
    Statement(
        Syntax(
            "spwmatrix import",
            Clause.USING,
            "dta text ROWstand conn XPort() eignval() eignvar() mataf gwt() matlab()",
            required_options="WName()",
        ),
        spwmatrix_import,
        changes=_spwmatrix_changes,
        clears_r=True,
    ),
    Statement(
        Syntax("spatgsa", Clause.IF_IN, "Moran Geary go TWOtail", required_options="Weights()"),
        spatgsa,
        check=_require_statistic,
        changes=NO_CHANGES,
        result_class=MoranResult,
        sets_r=True,
    ),
    Statement(
        Syntax(
            "spatlsa",
            Clause.IF_IN,
            "Moran Geary go1 go2 id() TWOtail Sort GRaph() SYmbol() map() Xcoord() Ycoord() SAVegraph()",
            required_options="Weights()",
        ),
        spatlsa,
        check=_require_statistic,
        changes=NO_CHANGES,
        result_class=MoranResult,
        sets_r=True,
    ),
    Statement(
        Syntax(
            "spatcorr",
            Clause.IF_IN,
            "Geary Cumulative TWOtail GRaph Needle SAVegraph()",
            required_options="Bands() Xcoord() Ycoord()",
        ),
        spatcorr,
        changes=NO_CHANGES,
        result_class=CorrelogramResult,
        sets_r=True,
    ),
    Statement(
        Syntax("xtmoran", options="Morani() GRaph SYmbol()", required_options="Wname()"),
        xtmoran,
        changes=NO_CHANGES,
        result_class=MoranResult,
        sets_r=True,
    ),
)
