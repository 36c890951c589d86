"""Benchmarks of `spregress` and `spxtregress`. Each yields rows as those of targets.py do."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from datasets import SHARED, WORK
from measuring import Measured, in_turns, our_command, ours, peer, peer_command, spatialreg
from targets import KNN8, MESH, POW2, Row, faster, require_same, times_as_long

from moransi_cli import spgen

TOKYO, MODEL = SHARED / "kondo/tokyo_mesh.csv", ("y", "x1", "x2")


def model_file(mesh: Path, n: int, spec: str = "knn 8") -> Path:
    """The first cells of a mesh, with an outcome that has a lag of 0.5 and an error lag of 0.3 under these weights."""
    path = WORK / f"model_{n}_{spec.replace(' ', '')}.dta"
    if not path.exists():
        x1, x2, e = np.random.default_rng(0).normal(size=(3, n))
        frame = pd.read_csv(mesh, usecols=["lat", "lon"], nrows=n).assign(x1=x1, x2=x2, u=e, y=2 + x1 - x2 + e)
        # Each round halves the distance from the model's solution.
        for _ in range(10):
            wu, wy = spgen(frame, "u y", lat="lat", lon="lon", swm=spec).generated().to_numpy().T
            frame["u"] = e + 0.3 * wu
            frame["y"] = 1 + x1 - x2 + frame.u + 0.5 * wy
        WORK.mkdir(exist_ok=True)
        frame.drop(columns="u").to_stata(path, write_index=False)
    return path


def simulated_file(name: str, mesh: Path, n: int, n_periods: int, spec: str) -> Path:
    """A panel on the first cells of a mesh, with λ = 0.4, effects of both kinds and a factor of 500 levels."""
    path = WORK / f"{name}.dta"
    if not path.exists():
        random = np.random.default_rng(0)
        x1, x2, e = random.normal(size=(3, n, n_periods))
        right_side = x1 - x2 + random.normal(size=(n, 1)) + random.normal(size=n_periods) + e
        places, y = pd.read_csv(mesh, usecols=["lat", "lon"], nrows=n), right_side
        for _ in range(10):
            by_period = places.join(pd.DataFrame(y).add_prefix("y"))
            y = right_side + 0.4 * spgen(by_period, "y*", lat="lat", lon="lon", swm=spec).generated().to_numpy()
        panel = places.loc[places.index.repeat(n_periods)].assign(
            place=np.arange(n).repeat(n_periods), year=np.tile(np.arange(n_periods), n)
        )
        WORK.mkdir(exist_ok=True)
        panel = panel.assign(y=y.ravel(), x1=x1.ravel(), x2=x2.ravel(), level=random.integers(0, 500, len(panel)))
        panel.to_stata(path, write_index=False)
        panel[panel.year == 0].to_stata(first_year(path), write_index=False)
    return path


def first_year(panel: Path) -> Path:
    return panel.with_stem(f"{panel.stem}_first_year")


def explosive_file(n: int) -> Path:
    """With a second outcome, `wild`, whose GS2SLS estimate of λ is above 1."""
    path = WORK / f"explosive_{n}.dta"
    if not path.exists():
        frame = pd.read_stata(model_file(MESH, n, "pow 2"))
        lags = spgen(frame, "x1", lat="lat", lon="lon", swm="pow 2").generated().iloc[:, 0]
        frame.assign(wild=frame.y + 3 * lags).to_stata(path, write_index=False)
    return path


def lag_of_y(measured: Measured) -> float:
    return json.loads(measured.output)[0]["dvarlag"]["b"]


def models_gs2sls() -> Iterator[Row]:
    path = model_file(MESH, 178_397)
    both_lags = our_command("spregress", path, *MODEL, "--dvarlag", "knn 8", "--errorlag", "knn 8")
    mine, other = in_turns(both_lags, peer_command("spreg_both_lags", path))
    require_same(lag_of_y(mine), other.output, 0.02)  # The peers break the mesh's ties, which we keep.
    yield faster("178,397 places, `spregress` with both lags, `knn 8`", mine, "spreg", other)

    path = model_file(MESH, 178_397, "pow 2")
    mine = ours("spregress", path, *MODEL, "--dvarlag", "pow 2", "--errorlag", "pow 2", "--impact")
    job = "the same with `--impact`, `pow 2`"
    yield times_as_long(job, mine, "Moran's I", ours(path, "y", *POW2))


def models_ml() -> Iterator[Row]:
    lag_model = (*MODEL, "--ml", "--dvarlag", "knn 8")
    for n, name, measure_peer in (
        (4000, "spreg", lambda path: peer("spreg_ml_lag", path)),
        (13_291, "spatialreg", spatialreg),
    ):
        path = model_file(TOKYO, n)
        mine, other = ours("spregress", path, *lag_model), measure_peer(path)
        if other:
            require_same(lag_of_y(mine), other.output, 0.02)
            yield faster(f"{n:,} places, `spregress --ml` with a lag of y, `knn 8`", mine, name, other)
    path = model_file(MESH, 178_397)
    mine, other = ours("spregress", path, *lag_model, "--impact"), ours(path, "y", *KNN8)
    yield times_as_long("178,397 places, the same with `--impact`", mine, "Moran's I", other)


def hard_fits() -> Iterator[Row]:
    path, lag = explosive_file(20_000), ("x1", "x2", "--dvarlag", "pow 2")
    wild, stable = in_turns(*(our_command("spregress", path, outcome, *lag) for outcome in ("wild", "y")))
    if not lag_of_y(wild) > 1:
        raise RuntimeError("The estimate of λ is not above 1")
    yield times_as_long("20,000 places, `spregress` with λ above 1, `pow 2`", wild, "a stable fit", stable)

    path = first_year(simulated_file("panel_3000", TOKYO, 3000, 20, "knn 8"))
    both_lags = ("--ml", "--dvarlag", "knn 8", "--errorlag", "knn 8")
    large, plain = in_turns(*(our_command("spregress", path, *MODEL, *more, *both_lags) for more in (["i.level"], [])))
    yield times_as_long("3,000 places, `--ml` with both lags and a factor of 500 levels", large, "without it", plain)


def model_lists() -> Iterator[Row]:
    call = "spregress", model_file(TOKYO, 13_291), *MODEL, *KNN8, "--model"
    everything, one = in_turns(our_command(*call, "all"), our_command(*call, "gns"))
    yield times_as_long("13,291 places, `--model all`, `knn 8`", everything, "`--model gns`", one)


def panels() -> Iterator[Row]:
    panel = (*MODEL, "--panel", "place", "--time", "year")
    path = simulated_file("panel_3000", TOKYO, 3000, 20, "knn 8")
    mine, other = ours("spxtregress", path, *panel, "--dvarlag", "knn 8"), peer("spreg_fixed_effects", path)
    require_same(lag_of_y(mine), other.output, 0.02)
    yield faster("3,000 places × 20 years, `spxtregress` with a lag of y, `knn 8`", mine, "spreg", other)

    for mesh, n, spec in ((MESH, 100_000, "knn 8"), (TOKYO, 13_291, "pow 2")):
        path, lag = simulated_file(f"panel_{n}", mesh, n, 10, spec), ("--dvarlag", spec, "--impact")
        mine, other = in_turns(
            our_command("spxtregress", path, *panel, "--effects", "both", *lag),
            our_command("spregress", first_year(path), *MODEL, "--ml", *lag),
        )
        job = f"{n:,} places × 10 years, both effects with `--impact`, `{spec}`"
        yield times_as_long(job, mine, "one year", other)


ALL = (models_gs2sls, models_ml, hard_fits, model_lists, panels)
