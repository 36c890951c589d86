"""A run loads only the libraries that it needs."""

import subprocess
import sys


def test_a_test_by_distance_loads_no_large_library(samples):
    code = (
        "import sys; from moransi_cli.cli.main import run; assert run(sys.argv[1:]) == 0; "
        "large = {'scipy', 'pandas', 'matplotlib', 'xlsxwriter', 'libpysal', 'shapely', 'numba'}; "
        "sys.exit(' '.join(large & set(sys.modules)) or 0)"
    )
    arguments = [str(samples / "elect80.dta"), "pc_turnout", "--swm", "pow 2", "--in", "1/100"]
    finished = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stderr
