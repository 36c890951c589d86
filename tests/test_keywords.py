"""The public functions' keywords, as type checkers and Python see them."""

import pickle
import re
import subprocess
import sys

import pytest

from moransi_cli import UsageError, estat, moransi, spautoc

PROGRAM = """
from pathlib import Path
from moransi_cli import estat, moransi, spmatrix
value: float | None = moransi(Path("a.dta"), ["y", "x"], swm="bin", dist=".", by="year", local=True, seed=None)[0].I
estat(data="a.dta", depvar="y", errorlag=["queen", "rook"], dist=50, progress=print)[0].chi2
spmatrix("a.dta", swm="queen", save_w=Path("w.gal"))
moransi("a.dta", "y", smw="bin")
moransi("a.dta", "y", local="yes")
spmatrix("a.dta", by="year")
moransi("a.dta", "y")[0].chi2

import numpy, pandas, scipy.sparse
from moransi_cli import spregress
class Graph:
    neighbors: dict[str, list[str]]
w = numpy.eye(4)
moransi("a.dta", "y", swm=[w, Graph(), pandas.DataFrame(w), scipy.sparse.csr_array(w), "queen"])
spregress("a.dta", "y", "x", dvarlag=w, errorlag=Graph(), ivarlag=(w, ["x"]))
spmatrix("a.dta", swm=w)[0].to_sparse()
moransi("a.dta", "y", swm=8)
"""


def test_mypy_checks_keywords_and_results(samples, tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    done = subprocess.run([sys.executable, "-m", "mypy", program], capture_output=True, text=True, cwd=samples.parent)
    lines = re.findall(r"program\.py:(\d+): error", done.stdout)
    assert lines == ["7", "8", "9", "10", "20"]


def test_arguments_may_be_named(samples):
    by_name = spautoc(data=samples / "eire.csv", xvar="OWNCONS", neivar="nei")
    assert list(by_name) == list(spautoc(samples / "eire.csv", "OWNCONS", "nei"))


def test_an_unknown_keyword_is_a_wrong_call(samples):
    with pytest.raises(UsageError, match="Did you mean 'swm'"):
        moransi(samples / "eire.csv", "OWNCONS", swmm="bin")


def test_functions_can_go_to_other_processes():
    assert pickle.loads(pickle.dumps(estat)) is estat
