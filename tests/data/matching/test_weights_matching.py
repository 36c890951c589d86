import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from messages import Recorder, refused
from scipy import sparse

from moransi_cli.data.ids import id_key
from moransi_cli.data.matching.rows import RowsToMatch
from moransi_cli.data.matching.weights import match_rows
from moransi_cli.data.open import open_table
from moransi_cli.data.table import ReadOptions
from moransi_cli.data.tables.columns import MemoryTable, NumberColumn, TextColumn
from moransi_cli.data.weights_files.neighbor_lists import read_neighbor_lists
from moransi_cli.data.weights_files.read import SuppliedWeights, read_weights
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError

W = np.array([[0, 1, 2, 3], [4, 0, 5, 6], [7, 8, 0, 9], [10, 11, 12, 0.0]])


def table_of(**columns):
    return MemoryTable("data.csv", [TextColumn(name, cells.split("|")) for name, cells in columns.items()])


def supplied(ids, variable=None, **more):
    return SuppliedWeights(sparse.csr_array(W), ids and ids.split(), variable, "w.gal", **more)


def matched(weights, table, variable=None):
    notes = []
    return match_rows(weights, RowsToMatch(table, Recorder(notes), variable)), " ".join(notes)


def test_spellings_of_an_id():
    assert {id_key(text) for text in ("100000", "0100000", "100000.0", " 1e+05", "1.000000e+05")} == {"100000"}
    assert len({id_key(text) for text in ("12E3", "12000", "1.1", "1.10", "9" * 20, "9" * 19 + "8", "a", "A")}) == 8


@given(st.permutations(range(4)), st.permutations(range(4)), st.integers(1, 4))
def test_cut_follows_the_ids_whatever_the_order(places, rows, size):
    table = table_of(fips="|".join(f"0{1001 + place}" for place in places))
    match, _ = matched(supplied("1001.0 1002 1003 1004", "FIPS"), table)
    chosen = np.take(places, rows[:size])
    cut = match.submatrix(np.array(rows[:size]))
    assert cut.has_sorted_indices and match.positions.tolist() == list(places)
    np.testing.assert_array_equal(cut.toarray(), W[np.ix_(chosen, chosen)])


def test_which_variable_is_used():
    table = table_of(_ID="1|2|3|4", code="4|3|2|1", other="2|1|4|3")
    table.characteristics = {"sp__ID": "_ID"}
    assert matched(supplied("1 2 3 4", "CODE"), table, "other")[0].positions.tolist() == [1, 0, 3, 2]
    assert matched(supplied("1 2 3 4", "CODE"), table)[0].positions.tolist() == [3, 2, 1, 0]
    assert "by _ID" in matched(supplied("1 2 3 4", "absent"), table)[1]


def test_faults_count_only_within_the_rows_that_are_cut():
    match, notes = matched(supplied("a b c d"), table_of(id="b|a|a|b|x|"), "id")
    assert "2 IDs that id lacks. These are left out: c, d" in notes
    assert match.submatrix(np.array([2, 3])).toarray().tolist() == [[0, 1], [4, 0]]
    for rows, message in [([0, 1, 2], "repeated ID: a.*--by"), ([0, 4], "lacks 1 ID of id: x"), ([5], "in row 6")]:
        with refused(message):
            match.submatrix(np.array(rows))


@pytest.mark.parametrize("unlisted", [1, None])
@pytest.mark.parametrize("variable", ["id", None])
def test_islands_that_a_list_of_links_cannot_name(unlisted, variable):
    match, notes = matched(supplied("1 2 4 5", unlisted=unlisted), table_of(id="1|2|3|4|5"), variable)
    assert "taken as islands: 3" in notes
    assert match.submatrix(np.array([4, 2, 0])).toarray().tolist() == [[0, 0, 10], [0, 0, 0], [3, 0, 0]]
    assert match.submatrix(np.array([2])).toarray().tolist() == [[0]]


@pytest.mark.parametrize("unlisted", [0, None])
def test_a_misspelled_id_is_no_island(unlisted):
    match, _ = matched(supplied("a b c d", unlisted=unlisted), table_of(id="a|b|c|D"), "id")
    with pytest.raises(MoransiError, match="lacks 1 ID of id: D"):
        match.submatrix(np.arange(4))


@pytest.mark.parametrize("ids", ["3 1 2 4", "2 0 1 3"])
def test_counting_ids_are_row_numbers(ids):
    match, notes = matched(supplied(ids), table_of(y="5|6|7|8"))
    assert match.positions.tolist() == [1, 2, 0, 3] and "row numbers" in notes


@pytest.mark.parametrize(
    ("weights", "cells", "variable", "message"),
    [
        (supplied("11 12 13 14"), "14|13|12|11", None, "--id; y seems to"),
        (supplied("1 2 3 4", unlisted=None), "5|6|7|8|9", None, "with --id"),
        (supplied("1 2 3 4"), "5|6|7", None, "4 places, but data.csv has 3 rows"),
        (supplied(None), "5|6|7|8|9", "y", "4 places, but data.csv has 5 rows"),
        (supplied("a b c d"), "5|6|7|8", "y", "None of the IDs"),
    ],
)
def test_no_guessing(weights, cells, variable, message):
    with refused(message):
        matched(weights, table_of(y=cells), variable)


@pytest.mark.parametrize(
    ("weights", "cells", "positions"),
    [
        (supplied(None), "4|3|2|1", [0, 1, 2, 3]),
        (supplied(None), "1|1|2|2|3|3|4|4", [0, 0, 1, 1, 2, 2, 3, 3]),
        (supplied(None, column_names=["R1", "R2", "R3", "R4"]), "R4|R3|R2|R1", [3, 2, 1, 0]),
        (supplied("m11 m12 m13 m15"), "15|13|12|11", [3, 2, 1, 0]),
    ],
)
def test_matrices_without_a_column_of_ids(weights, cells, positions):
    assert matched(weights, table_of(id=cells), "id")[0].positions.tolist() == positions


def test_a_real_gwt_names_its_own_variable(case_data):
    table = open_table(case_data / "spdata/baltim.shp", ReadOptions(), Diagnostics())
    match, notes = matched(read_weights(case_data / "spdata/baltk4.GWT", Diagnostics()), table)
    matrix = match.submatrix(np.arange(211))
    assert "by STATION" in notes and (matrix.nnz, matrix[0, 95]) == (844, 5.09902)


def test_neighbor_lists():
    notes, table = [], table_of(nei="2  4|1,2||0", wt=".5 1,5|2,3||")
    matrix = read_neighbor_lists(table, "nei", "wt", Recorder(notes)).matrix
    assert matrix.toarray().tolist() == [[0, 0.5, 0, 1.5], [2, 0, 0, 0], [0] * 4, [0] * 4]
    assert "own neighbor" in notes[0] and "1 one-way link, used as given: row 1 to 4" in notes[1]


def test_single_neighbors_stored_as_numbers():
    table = MemoryTable("data.dta", [NumberColumn("nei", np.array([2, 1, np.nan]))])
    assert read_neighbor_lists(table, "nei", None, pytest.fail).matrix.toarray().tolist() == [
        [0, 1, 0],
        [1, 0, 0],
        [0, 0, 0],
    ]


@pytest.mark.parametrize(
    ("nei", "wt", "message"),
    [
        ("2|1 3", "1|1 1", "nei in data.csv, row 2: the neighbor '3' is not a row number between 1 and 2"),
        ("2|1.5", "1|1", "row 2: the neighbor '1.5'"),
        ("2 2|1", "1 1|1", "row 1: a link is listed twice"),
        ("2|1", "1|1 1", "wt in data.csv, row 2: found 2 weights for 1 neighbor"),
        ("2|1", "-1|1", "row 1: the weight -1 is negative"),
    ],
)
def test_bad_neighbor_lists(nei, wt, message):
    with refused(message):
        read_neighbor_lists(table_of(nei=nei, wt=wt), "nei", "wt", Diagnostics())
