"""`xtset`, `tsset`, `spbalance` and `spset`. As in Stata, the dataset's characteristics hold what they declare."""

import re
from pathlib import Path

import numpy as np

from moransi_cli.data.layers.stata_sp import recorded_file_name, sp_settings, sp_shapes_table
from moransi_cli.data.matching.rows import RowsToMatch
from moransi_cli.data.matching.shapes import SP_ID, find_shapes
from moransi_cli.data.table import Table
from moransi_cli.data.tables.columns import NumberColumn
from moransi_cli.errors import MoransiError, UsageError, counted, first_few
from moransi_cli.stata.parser import ParsedStatement, Syntax
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import NO_CHANGES, Changes
from moransi_cli.stata.statements.saving import save
from moransi_cli.stata.statements.shapefiles import write_tables
from moransi_cli.syntax.words import read_number

ONE_ROW_EACH = "A panel has one row for each place and period."

_PANEL_OPTIONS = "clear Yearly Quarterly Monthly Weekly Daily Halfyearly Generic DELta() Format() NOQuery"
_PANEL = "_TSpanel"
_TIME = "_TStvar"
_COORDINATE_SYSTEM = re.compile(r"planar|(?P<globe>latlong)(?:\s*,\s*(?:(?P<miles>mi\w*)|k\w*))?")


def panel_variables(table: Table) -> list[str]:
    """The ID and the time variable, as far as they are declared."""
    return [name for name in _declared(table) if name] if _declared(table)[0] else []


def _declared(table: Table) -> tuple[str, str]:
    """The ID and the time variable. Each is empty if it is not declared."""
    panel, time = (table.characteristics.get(key, "") for key in (_PANEL, _TIME))
    return panel if panel in table.names else "", time if time in table.names else ""


def xtset(session: Session, parsed: ParsedStatement) -> None:
    names = session.variables(parsed.arguments) if parsed.arguments else panel_variables(session.data)
    if "clear" in parsed.options:
        names = []
    elif len(names) not in (1, 2):
        raise MoransiError("Name the variables of the places and of the periods, as in xtset id year.")
    panel, time, *_ = *names, "", ""
    _declare_panel(session, parsed, panel, time)


def tsset(session: Session, parsed: ParsedStatement) -> None:
    """As `xtset`, except that a single variable is that of the periods."""
    names = session.variables(parsed.arguments) if parsed.arguments else _declared(session.data)
    *others, panel, time = ("", "") if "clear" in parsed.options else ("", *names)
    if len(others) > 1 or not (time or "clear" in parsed.options):
        raise MoransiError("Name the variables of the places and of the periods, as in tsset id year.")
    _declare_panel(session, parsed, panel, time)


def _declare_panel(session: Session, parsed: ParsedStatement, panel: str, time: str) -> None:
    if time:
        names = [panel, time] if panel else [time]
        session.data.require_distinct(names, ONE_ROW_EACH)
        session.data = session.data.sorted(names)
    settings = {_PANEL: panel, "iis": panel, _TIME: time, "tis": time, "_TSdelta": "", "_TSitrvl": ""}
    if time:
        settings |= {"_TSdelta": _hexadecimal(_delta(session, parsed)), "_TSitrvl": "1"}
    if (panel, time) != _declared(session.data) or "delta" in parsed.options:
        session.data = session.data.with_characteristics(settings)
    session.say(f"Panel variable: {panel or 'none'}" + (f"\n Time variable: {time}" if time else ""))


def spbalance(session: Session, parsed: ParsedStatement) -> None:
    """With `balance`, it drops the places that lack a period."""
    data = session.data
    if len(panel := panel_variables(data)) < 2:
        raise MoransiError("spbalance needs a panel.", "Declare it first, as in xtset id year.")
    data.require_distinct(panel, ONE_ROW_EACH)
    places, periods = data.ranks(panel[:1]), data.ranks(panel[1:])
    is_complete = np.bincount(places)[places] == periods.max(initial=-1) + 1
    n_dropped = int((~is_complete).sum()) if "balance" in parsed.options else 0
    if n_dropped:
        if not is_complete.any():
            raise MoransiError("No place has all periods.", "Keep fewer periods.")
        session.data = data.keep_rows(is_complete)
        n_places = len(np.unique(places[~is_complete]))
        session.say(f"({counted(n_dropped, 'row')} of {counted(n_places, 'incomplete place')} dropped)")
    is_balanced = bool(n_dropped or is_complete.all())
    session.say("(data strongly balanced)" if is_balanced else "(data not strongly balanced)")
    session.set_r({"balanced": int(is_balanced), "Ndropped": n_dropped})


def _delta(session: Session, parsed: ParsedStatement) -> float:
    """The time between periods. No test uses it, but a saved file tells it to Stata."""
    delta = read_number(parsed.option("delta") or "1")
    if delta is None or delta <= 0:
        session.diagnostics.warn("delta() is applied only as a plain number, so a saved file will say 1. Give one.")
        return 1.0
    return delta


def _hexadecimal(number: float) -> str:
    """A positive number in Stata's format %21x, where 5 is +1.4000000000000X+002."""
    mantissa, exponent = number.hex().removeprefix("0x").split("p")
    return f"+{mantissa}X{int(exponent):+04x}"


def spset(session: Session, parsed: ParsedStatement) -> None:
    if "clear" in parsed.options:
        if session.has_data and sp_settings(session.data):
            _clear_sp_settings(session)
        return
    if parsed.arguments:
        shape_file = _own_shape_file(session) if "replace" in parsed.options else None
        _set_id(session, session.variable(parsed.arguments))
        if shape_file and "sp__shp_dta" not in session.data.characteristics:
            _renumber_shape_file(session, shape_file)
    if sp_settings(session.data) is None:
        raise MoransiError("These are not Sp data. Name the variable of the places, as in spset id, coord(x y).")
    if "noshpfile" in parsed.options:
        session.data = session.data.with_shapes(lambda: None).with_characteristics({"sp__shp_dta": ""})
    if typed := parsed.option("shpfile"):
        _link_shapes(session, typed)
    if typed := parsed.option("coord"):
        if len(names := session.variables(typed.replace(",", " "))) != 2:
            raise UsageError("coord() takes two variables, x and then y.")
        _set_coordinates(session, *(NumberColumn(n, session.data.column(n).numbers()) for n in names))
    if typed := parsed.option("coordsys"):
        _set_coordinate_system(session, typed)
    _describe_sp_settings(session)


def _clear_sp_settings(session: Session) -> None:
    data = session.data.with_shapes(lambda: None)
    data = data.with_characteristics({key: "" for key in data.characteristics if "sp__" in key})
    session.data = data.keep_variables(name for name in data.names if name not in (SP_ID, "_CX", "_CY"))


def _set_coordinate_system(session: Session, typed: str) -> None:
    system = _COORDINATE_SYSTEM.fullmatch(typed)
    if system is None:
        raise UsageError("Write coordsys(planar), coordsys(latlong) or coordsys(latlong, miles).")
    settings = {"sp__coord_sys": "planar", "sp__coord_sys_dunit": ""}
    if system["globe"]:
        settings = {"sp__coord_sys": "latlong", "sp__coord_sys_dunit": "miles" if system["miles"] else "kilometers"}
    session.data = session.data.with_characteristics(settings)


def _set_id(session: Session, name: str) -> None:
    """Linked shapes stay with their rows, as they do when Stata renumbers its shape file."""
    ids = session.data.column(name).numbers()
    if np.isnan(ids).any():
        raise MoransiError(f"{name} is missing in rows {first_few(np.flatnonzero(np.isnan(ids)) + 1)}. Drop them.")
    session.data.require_distinct([name, *panel_variables(session.data)[1:]], "If this is a panel, xtset it first.")
    data = session.data
    if SP_ID not in data.names or not np.array_equal(data.column(SP_ID).numbers(), ids):
        # A copy of these data would be linked by IDs that the shape file does not have.
        data = data.assign(NumberColumn(SP_ID, ids, label="Spatial-unit ID")).with_characteristics({"sp__shp_dta": ""})
    system = data.characteristics.get("sp__coord_sys", "planar")
    session.data = data.with_characteristics(
        {"sp__ver": "1", "sp__ID": SP_ID, "sp__ID_var": name, "sp__coord_sys": system}
    )


def _own_shape_file(session: Session) -> Path | None:
    """The linked shape file, if the script has made both it and the dataset. The user's own files are left alone."""
    sp, file = sp_settings(session.data), session.data.file
    if not (sp and sp.shape_file and file):
        return None
    shape_file = file.with_name(recorded_file_name(sp.shape_file))
    return shape_file if all(map(session.files.was_made_by_script, (file, shape_file))) else None


def _renumber_shape_file(session: Session, shape_file: Path) -> None:
    """As Stata does, save both files under the new IDs, so that other data can be merged with them."""
    shapes = session.data.shapes()
    assert shapes
    ids, first_rows = np.unique(session.data.column(SP_ID).numbers(), return_index=True)
    replacing = ParsedStatement("", {"replace": [""]})
    write_tables(session, {str(shape_file.absolute()): sp_shapes_table(ids, shapes.flat[first_rows])}, replacing)
    session.data = session.data.with_characteristics({"sp__shp_dta": shape_file.name})
    save(session, replacing)


def _link_shapes(session: Session, typed: str) -> None:
    path = session.files.read(typed, ".dta")
    shapes = find_shapes(
        RowsToMatch(session.data.fresh(), session.diagnostics, match="id"), session.files.current_path(path)
    )
    assert shapes
    session.data = session.data.with_shapes(lambda: shapes).with_characteristics({"sp__shp_dta": path.name})
    _set_coordinates(session, *(NumberColumn("", values) for values in shapes.centers()))
    if SP_ID in session.data.names:
        session.data = session.data.sorted([SP_ID])


def _set_coordinates(session: Session, x: NumberColumn, y: NumberColumn) -> None:
    for name, column in (("_CX", x), ("_CY", y)):
        if column.name != name:
            column.name = name
            session.data = session.data.assign(column)
    session.data = session.data.with_characteristics({"sp__CX": "_CX", "sp__CY": "_CY"})


def _describe_sp_settings(session: Session) -> None:
    sp = sp_settings(session.data)
    assert sp
    unit = "miles" if sp.miles else "kilometers"
    system = f"latitude and longitude, {unit}" if sp.geographic else "planar"
    coordinates = f"{sp.x}, {sp.y} ({system})" if sp.x else "none"
    session.say(f" Spatial-unit ID: {sp.id}")
    session.say(f"     Coordinates: {coordinates}")
    session.say(f"Linked shapefile: {sp.shape_file or 'none'}")


def _declares_settings(parsed: ParsedStatement) -> Changes:
    """On their own, these statements only show the settings."""
    return Changes(dataset=True) if parsed.arguments or parsed.options else NO_CHANGES


STATEMENTS = (
    Statement(Syntax("xtset", options=_PANEL_OPTIONS), xtset, changes=_declares_settings, clears_r=True),
    Statement(Syntax("tsset", options=_PANEL_OPTIONS), tsset, changes=_declares_settings, clears_r=True),
    Statement(Syntax("tset", options=_PANEL_OPTIONS), tsset, changes=_declares_settings, clears_r=True),
    Statement(Syntax("spbalance", options="balance"), spbalance, changes=_declares_settings, sets_r=True),
    Statement(
        Syntax("spset", options="modify replace clear coord() coordsys() shpfile() noshpfile"),
        spset,
        changes=_declares_settings,
        clears_r=True,
    ),
)
