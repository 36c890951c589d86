"""Stata's own `spmatrix` and `spgenerate`. The older `spmat` shares much of this."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.commands.spgen import spgen
from moransi_cli.commands.spmatrix import SpmatrixResult, spmatrix
from moransi_cli.data.ids import id_keys, row_numbers
from moransi_cli.data.layers.stata_sp import sp_settings
from moransi_cli.data.matching.shapes import SP_ID
from moransi_cli.data.table import ReadOptions
from moransi_cli.data.tables.columns import MemoryTable, TextColumn
from moransi_cli.errors import MoransiError, NotSupported, UsageError, counted, first_few
from moransi_cli.options.commands import SpgenOptions, SpmatrixOptions
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.stata.command_runner import run_on_data, with_command_line
from moransi_cli.stata.cut_matrices import Cutting, match_as_stored
from moransi_cli.stata.data_in_memory import DataInMemory
from moransi_cli.stata.matrices import MatrixKind, NamedMatrix
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax, abbreviations
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.stata.statements.generate import add_variable, parse_new_variable
from moransi_cli.stata.statements.use import load_table
from moransi_cli.syntax.expression_values import MISSING
from moransi_cli.syntax.qualifiers import select_rows
from moransi_cli.syntax.weights_spec import WeightsSpec, parse_spec
from moransi_cli.syntax.words import read_number, shown

_LAG = re.compile(r"\s*(?P<matrix>\w+)\s*\*\s*(?P<variable>[^\s*]+)\s*")


def read_matrix(session: Session, typed: str, extension: str, name: str, normalize: str) -> WeightsSpec:
    from moransi_cli.data.weights_files.read import read_weights

    path = session.files.read(typed, extension)
    supplied = replace(read_weights(session.files.current_path(path), session.diagnostics), title=str(path))
    return WeightsSpec("file", f"file {path}", path=str(path), normalize=normalize, name=name, supplied=supplied)


def normalization(parsed: ParsedStatement, default: str = "spectral") -> str:
    return str(parse_spec(f"bin normalize({parsed.option('normalize') or default})").normalize)


def _spec_to_create(parsed: ParsedStatement) -> WeightsSpec:
    words = parsed.arguments.split()
    is_well_formed = len(words) == 2 and words[1].isidentifier()
    if is_well_formed and words[0] in abbreviations("CONTiguity"):
        text = _contiguity_spec(parsed)
    elif is_well_formed and words[0] in abbreviations("IDISTance"):
        text = inverse_distance_spec(parsed)
    else:
        raise UsageError("Write spmatrix create contiguity NAME, or spmatrix create idistance NAME.")
    # Stata links areas only by identical vertices.
    return replace(
        parse_spec(text), name=words[1], normalize=normalization(parsed), by_vertex=text.startswith("contiguity")
    )


def _contiguity_spec(parsed: ParsedStatement) -> str:
    if "vtruncate" in parsed.options:
        raise UsageError("vtruncate() goes with idistance.")
    if read_number(parsed.option("second") or "1") != 1:
        raise NotSupported("second() is supported only without a weight of its own.")
    text = "contiguity rook" if "rook" in parsed.options else "contiguity"
    if "second" in parsed.options:
        text += " order(1 2)" if "first" in parsed.options else " order(2)"
    return text


def inverse_distance_spec(parsed: ParsedStatement) -> str:
    if parsed.options.keys() & {"rook", "first", "second"}:
        raise UsageError("rook, first and second go with contiguity.")
    numerator, slash, denominator = (parsed.option("vtruncate") or "0").partition("/")
    weight, divisor = read_number(numerator), read_number(denominator) if slash else 1.0
    if weight is None or not divisor or weight / divisor < 0:
        raise UsageError("vtruncate() takes the largest weight that is set to zero, as in vtruncate(.01) or (1/100).")
    return f"idistance dist({divisor / weight!r})" if weight else "idistance"


def require_free_name(session: Session, name: str, kind: MatrixKind, parsed: ParsedStatement) -> None:
    if session.has_matrix(name, kind) and "replace" not in parsed.options:
        raise MoransiError(f"The matrix {name} already exists. Add the option replace, or use {kind.value} drop.")


def build_matrix(session: Session, matrix: NamedMatrix, save_w: str | None = None) -> SpmatrixResult:
    assert matrix.places
    options = SpmatrixOptions(swm=matrix.spec, approx=matrix.on_sphere).changed(if_=None, in_=None)
    return run_on_data(session, "spmatrix", spmatrix, matrix.places, (), options, save_w=save_w).results[0]


def _has_degrees(session: Session, places: DataInMemory) -> bool:
    options = with_command_line(session, SpmatrixOptions()).changed(if_=None, in_=None)
    return not options.distances and Dataset(places.fresh(), options, session.diagnostics).coordinate_source.geographic


def create(session: Session, parsed: ParsedStatement) -> None:
    spec = _spec_to_create(parsed)
    require_free_name(session, str(spec.name), MatrixKind.SP, parsed)
    places = session.data.keep_rows(session.selected(parsed))
    matrix = NamedMatrix(spec, places, by_id=True, on_sphere=spec.by_distance and _has_degrees(session, places))
    if (sp := sp_settings(places)) and sp.id:
        places.require_distinct([sp.id], "In a panel, choose one period with if.")
        matrix.ids = id_keys(places.column(sp.id).texts())
    if islands := build_matrix(session, matrix).N_islands:
        session.say(f"weighting matrix in {spec.name} contains {counted(islands, 'island')}")
    session.set_matrix(str(spec.name), MatrixKind.SP, matrix)


def name_and_file(parsed: ParsedStatement) -> tuple[str, str]:
    if not (parsed.arguments.isidentifier() and parsed.using):
        raise UsageError("Name the matrix, and then the file after using.")
    return parsed.arguments, parsed.using


def import_(session: Session, parsed: ParsedStatement) -> None:
    name, typed = name_and_file(parsed)
    require_free_name(session, name, MatrixKind.SP, parsed)
    spec = read_matrix(session, typed, ".txt", name, "none")
    assert spec.supplied
    ids = id_keys(spec.supplied.ids or ())
    session.set_matrix(name, MatrixKind.SP, NamedMatrix(spec, None, by_id=bool(ids), ids=ids))


def fromdata(session: Session, parsed: ParsedStatement) -> None:
    name = parsed.arguments
    if not name.isidentifier():
        raise UsageError("Write spmatrix fromdata NAME = VARLIST.")
    require_free_name(session, name, MatrixKind.SP, parsed)
    data = session.data.keep_rows(session.selected(parsed))
    if not ((sp := sp_settings(data)) and sp.id):
        raise MoransiError("spmatrix fromdata needs the IDs of the places. Declare them first, as in spset id.")
    data.require_distinct([sp.id], "In a panel, choose one period with if.")
    square = square_of_variables(session, data, parsed.expression)
    matrix = matrix_of_variables(session, name, square, id_keys(data.column(sp.id).texts()), normalization(parsed))
    session.set_matrix(name, MatrixKind.SP, with_inverse_values(matrix) if "idistance" in parsed.options else matrix)


def square_of_variables(session: Session, data: DataInMemory, varlist: str) -> Floats:
    names = session.variables(varlist)
    if len(names) != data.n_rows:
        raise MoransiError(
            f"A matrix needs as many variables as rows, but {shown(varlist.strip())} has {len(names):,} and the data "
            f"have {counted(data.n_rows, 'row')}. Check the list."
        )
    data.load(names)
    return np.column_stack([data.column(name).numbers() for name in names])


def matrix_of_variables(session: Session, name: str, square: Floats, ids: Sequence[str], normalize: str) -> NamedMatrix:
    from moransi_cli.data.weights_files.square_matrix import read_array
    from moransi_cli.data.weights_files.supplied_weights import WeightsSource, split_off_diagonal

    supplied = read_array(square, WeightsSource(name, "row", session.diagnostics))
    supplied = replace(split_off_diagonal(supplied, session.diagnostics), ids=ids)
    spec = WeightsSpec("file", "from variables", path=name, normalize=normalize, name=name, supplied=supplied)
    return NamedMatrix(spec, None, by_id=True, ids=ids)


def with_inverse_values(matrix: NamedMatrix) -> NamedMatrix:
    """Under the option `idistance` the values are distances. A zero stays one."""
    supplied = matrix.spec.supplied
    assert supplied
    inverse = supplied.matrix.copy()
    inverse.data = 1 / inverse.data
    return replace(matrix, spec=replace(matrix.spec, supplied=replace(supplied, matrix=inverse, diagonal=None)))


def places_with_ids(session: Session, ids: Sequence[str]) -> DataInMemory:
    """An Sp dataset with nothing but these IDs, for a matrix that does not rest on the data in memory."""
    places = load_table(session, MemoryTable("the matrix", [TextColumn(SP_ID, ids)]), ReadOptions())
    return places.with_characteristics({"sp__ID": SP_ID})


def export(session: Session, parsed: ParsedStatement) -> None:
    export_matrix(session, parsed, MatrixKind.SP)


def export_matrix(session: Session, parsed: ParsedStatement, kind: MatrixKind) -> None:
    name, typed = name_and_file(parsed)
    matrix = session.matrix(name, kind)
    if supplied := matrix.spec.supplied:
        ids = list(matrix.ids) or row_numbers(matrix.size)
        spec = replace(matrix.spec, as_weights=True, supplied=replace(supplied, ids=ids, id_variable=SP_ID))
        matrix = replace(matrix, spec=spec, places=places_with_ids(session, ids))
    with session.files.writing(typed, ".txt", "replace" in parsed.options) as temporary:
        # Stata writes its own text format, whatever the name.
        with_ids = temporary.with_name(f"{temporary.name}.txt")
        build_matrix(session, matrix, save_w=str(with_ids))
        if "noid" in parsed.options:
            with with_ids.open("rb") as lines, temporary.open("wb") as stream:
                stream.write(next(lines))
                stream.writelines(line.partition(b" ")[2] for line in lines)
            with_ids.unlink()
        else:
            with_ids.replace(temporary)


def normalize(session: Session, parsed: ParsedStatement) -> None:
    matrix = session.matrix(parsed.arguments, MatrixKind.SP)
    wanted = normalization(parsed)
    # Rows that sum to 1 do so after any normalization, and none undoes an earlier one.
    if matrix.spec.normalize != "row" and wanted != "none":
        normalized = replace(matrix, spec=replace(matrix.spec, normalize=wanted))
        session.set_matrix(parsed.arguments, MatrixKind.SP, normalized)


def drop(session: Session, parsed: ParsedStatement) -> None:
    drop_matrices(session, parsed.arguments, MatrixKind.SP)


def drop_matrices(session: Session, names: str, kind: MatrixKind) -> None:
    for name in names.split():
        if name == "_all":
            session.drop_matrices(kind)
        elif session.has_matrix(name, kind) or kind is MatrixKind.SPMAT:
            # spmat drop passes over a matrix that is not there.
            session.drop_matrices(kind, name)
        else:
            raise MoransiError(f"There is no matrix {shown(name)} to drop. Put capture before this line.")


def clear(session: Session, parsed: ParsedStatement) -> None:
    session.drop_matrices(MatrixKind.SP)


def _matrix_and_variable(parsed: ParsedStatement) -> tuple[str, str]:
    lag = _LAG.fullmatch(parsed.expression)
    if lag is None:
        raise UsageError("Write spgenerate NEW = MATRIX*VARIABLE.")
    return lag["matrix"], lag["variable"]


def spgenerate(session: Session, parsed: ParsedStatement) -> None:
    name, storage_type = parse_new_variable(session, parsed.arguments)
    matrix_name, typed = _matrix_and_variable(parsed)
    matrix = session.matrix(matrix_name, MatrixKind.SP)
    variable = session.variable(typed)
    selected = session.selected(parsed)
    if len(missing := np.flatnonzero(selected & np.isnan(session.data.column(variable).numbers()))):
        raise NotSupported(f"{variable} is missing in rows {first_few(missing + 1)}, so its lag is not known.")
    selected &= select_rows(session.data.fresh(), session.options.if_, session.options.in_)
    matched = match_as_stored(session, matrix, session.data, selected, Cutting(is_meant=True))
    options = SpgenOptions(variable, swm=matched.spec, **matched.options)
    [lag] = run_on_data(session, "spgenerate", spgen, matched.data, [variable], options, matched.selected).columns
    # An island has no mean of its neighbors, but its row of the matrix is zero, and so is the product.
    values = np.append(np.nan_to_num(lag.values), MISSING)[matched.data.positions_of(session.data)]
    add_variable(session, name, storage_type, values, selected)


def first_word_is_matrix(parsed: ParsedStatement) -> Changes:
    return Changes(matrices=parsed.arguments.split()[:1])


def writes_using_file(parsed: ParsedStatement) -> Changes:
    return Changes(files=[name_and_file(parsed)[1]])


STATEMENTS = (
    Statement(
        Syntax("spmatrix create", Clause.IF_IN, "NORMalize() replace rook first second[()] VTRUNCate()"),
        create,
        check=_spec_to_create,
        changes=lambda parsed: Changes(matrices=parsed.arguments.split()[1:]),
    ),
    Statement(
        Syntax("spmatrix fromdata", Clause.EXPRESSION | Clause.IF_IN, "NORMalize() replace IDISTance"),
        fromdata,
        check=normalization,
        changes=first_word_is_matrix,
    ),
    Statement(
        Syntax("spmatrix import", Clause.USING, "replace"), import_, check=name_and_file, changes=first_word_is_matrix
    ),
    Statement(
        Syntax("spmatrix export", Clause.USING, "replace"), export, check=name_and_file, changes=writes_using_file
    ),
    Statement(
        Syntax("spmatrix NORMalize", options="NORMalize()"),
        normalize,
        check=normalization,
        changes=first_word_is_matrix,
    ),
    Statement(
        Syntax("spmatrix drop"),
        drop,
        changes=lambda parsed: Changes(matrices=["*" if name == "_all" else name for name in parsed.arguments.split()]),
    ),
    Statement(Syntax("spmatrix clear"), clear, changes=Changes(matrices=["*"])),
    Statement(
        Syntax("spgenerate", Clause.EXPRESSION | Clause.IF_IN),
        spgenerate,
        check=_matrix_and_variable,
        changes=lambda parsed: Changes(new_variables=parsed.arguments.split()[-1:]),
    ),
)
