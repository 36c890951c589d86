"""The same jobs with other tools, one process each: `peers.py JOB FILE VARIABLE`. Each prints one number."""

import contextlib
import sys
import time
import warnings

import numpy as np
import pandas as pd


def _read(path: str) -> pd.DataFrame:
    return pd.read_stata(path) if path.endswith(".dta") else pd.read_csv(path)


def _earth_centered(frame: pd.DataFrame) -> np.ndarray:
    lat, lon = np.radians(frame.lat), np.radians(frame.lon)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _knn_weights(frame: pd.DataFrame) -> object:
    """From Earth-centered coordinates, which is faster than libpysal's own arc tree."""
    from libpysal.weights import KNN

    return KNN.from_array(_earth_centered(frame), k=8)


def esda_dense(path: str, variable: str) -> float:
    import esda
    import pyproj
    from libpysal.weights import full2W

    frame = _read(path)
    lat, lon, (i, j) = frame.lat.to_numpy(), frame.lon.to_numpy(), np.triu_indices(len(frame), 1)
    w = np.zeros((len(frame), len(frame)))
    w[i, j] = w[j, i] = (pyproj.Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])[2] / 1000) ** -2
    return esda.Moran(frame[variable].to_numpy(float), full2W(w), permutations=0).I


def esda_knn(path: str, variable: str) -> float:
    import esda

    frame = _read(path)
    return esda.Moran(frame[variable].to_numpy(float), _knn_weights(frame), permutations=0).I


def esda_local(path: str, variable: str) -> float:
    import esda

    frame = _read(path)
    y = frame[variable].to_numpy(float)
    return esda.Moran_Local(y, _knn_weights(frame), permutations=999, n_jobs=-1, keep_simulations=False).Is.mean()


def pygeoda_local(path: str, variable: str) -> float:
    import os

    import geopandas
    import pygeoda

    frame = _read(path)
    layer = pygeoda.open(geopandas.GeoDataFrame(frame, geometry=geopandas.points_from_xy(frame.lon, frame.lat)))
    weights, y = pygeoda.knn_weights(layer, 8, is_arc=True), frame[variable].astype(float).tolist()
    fastest = {"permutation_method": "lookup-table", "cpu_threads": os.cpu_count()}
    return np.mean(pygeoda.local_moran(weights, y, permutations=999, **fastest).lisa_values())


def scanpy_wide(path: str, prefix: str) -> float:
    from scanpy.metrics import morans_i
    from scipy.sparse import csr_matrix
    from scipy.spatial import KDTree

    frame = _read(path)
    points, n = _earth_centered(frame), len(frame)
    nearest = KDTree(points).query(points, 7)[1][:, 1:]
    graph = csr_matrix((np.full(6 * n, 1 / 6), nearest.ravel(), np.arange(0, 6 * n + 1, 6)), shape=(n, n))
    return morans_i(graph, frame.filter(regex=f"^{prefix}").to_numpy().T)[0]


def spreg_both_lags(path: str) -> float:
    import spreg

    frame = _read(path)
    weights = _knn_weights(frame)
    weights.transform = "r"
    return spreg.GM_Combo_Hom(frame[["y"]].to_numpy(), frame[["x1", "x2"]].to_numpy(), w=weights, w_lags=2).betas[-2, 0]


def spreg_ml_lag(path: str) -> float:
    import spreg

    frame = _read(path)
    weights = _knn_weights(frame)
    weights.transform = "r"
    return spreg.ML_Lag(frame[["y"]].to_numpy(), frame[["x1", "x2"]].to_numpy(), w=weights, method="LU").rho


def spreg_fixed_effects(path: str) -> float:
    import spreg

    frame = _read(path).sort_values(["year", "place"])
    weights = _knn_weights(frame[frame.year == 0])
    weights.transform = "r"
    return float(np.squeeze(spreg.ML_LagFE(frame[["y"]].to_numpy(), frame[["x1", "x2"]].to_numpy(), weights).rho))


def pyproj_seconds_per_pair(path: str, rows: str) -> float:
    import pyproj

    frame = _read(path)[: int(rows)]
    i, j = np.random.default_rng(0).integers(0, len(frame), (2, 3_000_000))
    ends = [frame[name].to_numpy()[index] for index in (i, j) for name in ("lon", "lat")]
    began = time.perf_counter()
    pyproj.Geod(ellps="WGS84").inv(*ends)
    return (time.perf_counter() - began) / len(i)


def libpysal_queen(path: str, interface: str) -> float:
    import geopandas
    from libpysal import graph, weights

    frame = geopandas.read_file(path)
    if interface == "Graph":
        return graph.Graph.build_contiguity(frame, rook=False).nonzero
    return weights.Queen.from_dataframe(frame, use_index=False).nonzero


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with contextlib.redirect_stdout(sys.stderr):
        number = globals()[sys.argv[1]](*sys.argv[2:])
    print(number)
