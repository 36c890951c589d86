from pathlib import Path

import pytest

from tests.running import run

SCRIPT = "use towns\nmoransi crime, x(x) y(y) swm(knn 3)\n"


@pytest.mark.parametrize("form", ["json", "csv", "tsv", "markdown", "latex"])
def test_the_results_before_an_error_are_printed_as_without_it(towns, form):
    Path("good.do").write_text(SCRIPT)
    Path("bad.do").write_text(SCRIPT + "moransi absent, x(x) y(y) swm(knn 3)\n")
    good, bad = (run("do", name, "--format", form) for name in ("good.do", "bad.do"))
    assert (good.returncode, bad.returncode) == (0, 1)
    assert "crime" in bad.stdout
    assert bad.stdout == good.stdout
    assert "line 3" in bad.stderr
