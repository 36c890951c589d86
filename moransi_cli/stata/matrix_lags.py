"""The weights that the lags of one test or model name: matrices of the script, or our own specs."""

from collections.abc import Sequence
from typing import Any

from moransi_cli.arrays import Bools
from moransi_cli.data.layers.stata_sp import sp_settings
from moransi_cli.errors import NotSupported, UsageError
from moransi_cli.results import WeightsKeys
from moransi_cli.stata.command_runner import resolve_spec
from moransi_cli.stata.cut_matrices import Cutting, match_as_stored, match_for_test
from moransi_cli.stata.data_in_memory import same_cells
from moransi_cli.stata.matrices import MatchedData, MatchedLags, MatrixKind
from moransi_cli.stata.panel_matrices import PanelPlaces, match_to_panel
from moransi_cli.stata.session import Session
from moransi_cli.syntax.weights_spec import WeightsSpec, parse_spec

SP_FIRST = (MatrixKind.SP, MatrixKind.PISATI)
PISATI_FIRST = (MatrixKind.PISATI, MatrixKind.SP)


def match_lags(
    session: Session,
    lags: Sequence[str],
    kinds: Sequence[MatrixKind],
    selected: Bools,
    cutting: Cutting | None = None,
    panel: PanelPlaces | None = None,
) -> MatchedLags:
    """Match the data in memory to each matrix in turn. Without `cutting`, one that is cut is normalized again."""
    data = session.data
    specs: dict[str, WeightsSpec] = {}
    options: dict[str, Any] = {}
    keys_of_whole: dict[str, WeightsKeys] = {}
    earlier: list[MatchedData] = []
    for lag in dict.fromkeys(lags):
        if not session.has_matrix(lag, *kinds) and (spec := _spec_or_none(lag)):
            specs[lag] = resolve_spec(session, spec)
            continue
        matrix = session.matrix(lag, *kinds)
        if cutting and panel:
            matched = match_to_panel(session, matrix, data, selected, panel, cutting)
        elif cutting:
            matched = match_as_stored(session, matrix, data, selected, cutting)
        else:
            matched = match_for_test(session, matrix, data, selected)
        if matched.keys_of_whole:
            keys_of_whole[lag] = matched.keys_of_whole
        if any(_conflict(other, matched) for other in earlier):
            raise NotSupported(f"{lag} rests on other places than the matrices before it. Use it on its own.")
        earlier.append(matched)
        data, selected = matched.data, matched.selected
        options |= matched.options
        specs[lag] = matched.spec
    return MatchedLags(data, selected, specs, options, keys_of_whole)


def is_matrix_name(session: Session, text: str, kinds: Sequence[MatrixKind]) -> bool:
    """As opposed to a spec. The matrix need not exist."""
    return text.isidentifier() and (session.has_matrix(text, *kinds) or _spec_or_none(text) is None)


def _conflict(one: MatchedData, other: MatchedData) -> bool:
    """A command has one set of coordinates, and one way to match files to the rows."""
    if one.spec.supplied and other.spec.supplied:
        return one.options != other.options
    if not (one.spec.by_distance and other.spec.by_distance):
        return False
    sp = sp_settings(one.data)
    if one.options != other.options or sp != sp_settings(other.data):
        return True
    names = [one.options.get("x", sp and sp.x), one.options.get("y", sp and sp.y)]
    return not all(same_cells(one.data.column(name), other.data.column(name)) for name in names if name)


def _spec_or_none(text: str) -> WeightsSpec | None:
    """None for what can only be the name of a matrix."""
    try:
        return parse_spec(text)
    except UsageError:
        if text.isidentifier():
            return None
        raise
