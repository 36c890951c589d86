"""The largest jobs, with the number of cores that they keep busy, and beside an earlier release if one is named."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import pandas as pd
from datasets import WORK, cities_file
from measuring import Measured, earlier_command, in_turns, our_command
from models import MODEL, lag_of_y, model_file
from targets import MESH, POPULATION, POW2, Row, require_same

MILLION = 1_000_000
BOTH_LAGS = "--dvarlag", "pow 2", "--errorlag", "pow 2", "--impact"


def mesh_file() -> Path:
    """The mesh with its population, and with x1, which is pure noise."""
    path = WORK / "mesh_population.dta"
    if not path.exists():
        frame = pd.read_stata(model_file(MESH, 178_397, "pow 2"))
        frame.assign(population=pd.read_csv(MESH)[POPULATION]).to_stata(path, write_index=False)
    return path


def _million(*options: object, draw: int = 0) -> Callable[[], tuple[object, ...]]:
    return lambda: (cities_file(MILLION, draw), "v", *options)


def _permuted(variable: str) -> Callable[[], tuple[object, ...]]:
    return lambda: (mesh_file(), variable, *POW2, "--permutations", 999)


JOBS: dict[str, tuple[str, Callable[[], tuple[object, ...]]]] = {
    "million": ("1,000,000 places, `pow 2`", _million(*POW2)),
    "other_draw": ("the same, another draw of the places", _million(*POW2, draw=1)),
    "detail": ("1,000,000 places, `pow 2 --detail`", _million(*POW2, "--detail")),
    "exp": ("1,000,000 places, `exp 0.03`", _million("--swm", "exp 0.03")),
    "dist": ("1,000,000 places, `pow 2 --dist 100`", _million(*POW2, "--dist", 100, "--islands", "keep")),
    "ten_million": ("10,000,000 places, `pow 2`", lambda: (cities_file(10 * MILLION), "v", *POW2)),
    "permutations": ("178,397 places, `pow 2`, 999 permutations", _permuted("population")),
    "permutations_of_noise": ("the same, for a variable without autocorrelation", _permuted("x1")),
    "gs2sls": (
        "178,397 places, `pow 2`, `spregress` with both lags and `--impact`",
        lambda: ("spregress", model_file(MESH, 178_397, "pow 2"), *MODEL, *BOTH_LAGS),
    ),
    "gs2sls_misspecified": (
        "the same, on data that follow a model with `knn 8`",
        lambda: ("spregress", model_file(MESH, 178_397, "knn 8"), *MODEL, *BOTH_LAGS),
    ),
}
"""By name: the label of its row, and what gives its arguments. The data are written on first use."""


def rows(names: Iterable[str], release: str | None) -> Iterator[Row]:
    yield "Job", "moransi", "Busy cores", *((f"Release {release}", "Busy cores", "Ratio") if release else ())
    for name in names:
        job, arguments = JOBS[name]
        if release:
            mine, earlier = in_turns(our_command(*arguments()), earlier_command(release, *arguments()))
            _require_same_results(mine, earlier)
            yield job, *_cells(mine), *_cells(earlier), f"{earlier.seconds / mine.seconds:.2f}× faster"
        else:
            yield job, *_cells(*in_turns(our_command(*arguments())))


def _cells(measured: Measured) -> Row:
    return str(measured), f"{measured.busy_cores:.1f}"


def _require_same_results(mine: Measured, earlier: Measured) -> None:
    if '"dvarlag"' in mine.output:
        require_same(lag_of_y(mine), lag_of_y(earlier), 1e-6)
        return
    for key, tolerance in (("I", 1e-7), ("seI", 1e-7), ("dist_mean", 1e-7), ("pI_perm", 0.0)):
        if f'"{key}"' in earlier.output and earlier.key(key) is not None:
            require_same(mine.key(key), earlier.key(key), tolerance)
