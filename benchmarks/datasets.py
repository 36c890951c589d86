"""The benchmarks' inputs: public files, and seeded synthetic ones that are written on first use."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared/data"
WORK = ROOT / "benchmarks/work"


def clustered(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes: 300 cities of Zipf sizes in a region like Europe, and a tenth in the countryside."""
    random = np.random.default_rng(seed)
    low, high = np.array([36.0, -9.0]), np.array([58.0, 28.0])
    centers, shares = random.uniform(low, high, (300, 2)), 1 / np.arange(1, 301)
    city = random.choice(300, n, p=shares / shares.sum())
    points = centers[city] + random.normal(size=(n, 2)) * (0.25 * np.sqrt(shares[city]) + 0.02)[:, None]
    rural = random.random(n) < 0.1
    points[rural] = random.uniform(low, high, (rural.sum(), 2))
    return points[:, 0], points[:, 1]


def cities(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """300 cities of about equal size over 15° × 20°, each with a spread of 0.05°, 0.2° or 0.8°."""
    random = np.random.default_rng(seed)
    centers, spreads = random.uniform([40, 0], [55, 20], (300, 2)), random.choice([0.05, 0.2, 0.8], 300)
    city = random.integers(300, size=n)
    points = centers[city] + random.normal(size=(n, 2)) * spreads[city, None]
    return points[:, 0], points[:, 1]


def regional(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly over 15° of latitude and 20° of longitude."""
    random = np.random.default_rng(0)
    return random.uniform(40, 55, n), random.uniform(0, 20, n)


def worldwide(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly over the globe, which gives the most far and antipodal pairs."""
    a, b = np.random.default_rng(0).uniform(-1, 1, (2, n))
    return np.degrees(np.arcsin(a)), 180 * b


def trend_with_noise(lat: np.ndarray, lon: np.ndarray, seed: int = 0) -> np.ndarray:
    return np.sin(lat / 2) * np.cos(np.radians(lon) * 20) + np.random.default_rng(seed).normal(size=len(lat))


def _kept(name: str, write: Callable[[Path], object]) -> Path:
    path = WORK / name
    if not path.exists():
        WORK.mkdir(exist_ok=True)
        write(path)
    return path


def places_file(n: int, layout: Callable[[int], tuple[np.ndarray, np.ndarray]] = clustered) -> Path:
    def write(path: Path) -> None:
        lat, lon = layout(n)
        pd.DataFrame({"lat": lat, "lon": lon, "v": trend_with_noise(lat, lon)}).to_stata(path, write_index=False)

    return _kept(f"{layout.__name__}_{n}.dta", write)


def cities_file(n: int, draw: int = 0) -> Path:
    def make() -> pd.DataFrame:
        lat, lon = cities(n, draw)
        return pd.DataFrame({"lat": lat, "lon": lon, "v": trend_with_noise(lat, lon, draw + 1)})

    return _dta(f"cities_{n}_{draw}", make)


def many_variables_file(suffix: str, whole: bool) -> Path:
    """The Tokyo mesh with 100 noisy copies of its population."""

    def write(path: Path) -> None:
        mesh = pd.read_csv(SHARED / "kondo/tokyo_mesh.csv")
        random, means = np.random.default_rng(0), mesh[["pop_total_all"]].to_numpy() + 1
        values = (random.poisson if whole else random.gamma)(means, size=(len(mesh), 100))
        frame = mesh[["lat", "lon"]].join(pd.DataFrame(values).add_prefix("v"))
        if suffix == ".dta":
            frame.to_stata(path, write_index=False)
        else:
            frame.to_csv(path, index=False)

    return _kept(f"tokyo_{'counts' if whole else 'reals'}{suffix}", write)


def _dta(name: str, make: Callable[[], pd.DataFrame]) -> Path:
    return _kept(f"{name}.dta", lambda path: make().to_stata(path, write_index=False, version=118))


def gappy_variables_file() -> Path:
    """`many_variables_file`, where each variable lacks its own 1% of the places."""

    def make() -> pd.DataFrame:
        frame = pd.read_stata(many_variables_file(".dta", whole=False))
        values = frame.filter(like="v")
        return frame[["lat", "lon"]].join(values.mask(np.random.default_rng(1).random(values.shape) < 0.01))

    return _dta("tokyo_gaps", make)


def wide_file(count: int) -> Path:
    """The US counties with noisy copies of their turnout."""

    def make() -> pd.DataFrame:
        counties = pd.read_csv(ROOT / "sample_data/elect80.csv")
        values = np.random.default_rng(0).normal(counties[["pc_turnout"]], 0.1, (len(counties), count))
        return counties[["lat", "lon"]].join(pd.DataFrame(values).add_prefix("v"))

    return _dta(f"wide_{count}", make)


def small_groups_file(count: int, size: int) -> Path:
    """Groups that each have places of their own."""

    def make() -> pd.DataFrame:
        lat, lon = clustered(count * size)
        noise = np.random.default_rng(1).normal(size=len(lat))
        values = {"v": trend_with_noise(lat, lon), "u": noise, "g": np.arange(len(lat)) % count}
        return pd.DataFrame({"lat": lat, "lon": lon} | values)

    return _dta(f"groups_{count}_{size}", make)


def county_panel_file() -> Path:
    """Homicide rates of US counties, with a row for each decade."""

    def make() -> pd.DataFrame:
        counties = pd.read_stata(SHARED / "kondo/NAT.dta").rename(columns={"_CX": "lon", "_CY": "lat"})
        return pd.concat(
            counties[["_ID", "lat", "lon"]].assign(
                year=t, **{v: counties[f"{v.upper()}{t}"] for v in ("hr", "rd", "ps")}
            )
            for t in (60, 70, 80, 90)
        )

    return _dta("county_panel", make)


def mesh_regions_file() -> Path:
    """The national mesh, cut by latitude into 446 regions."""

    def make() -> pd.DataFrame:
        mesh = pd.read_csv(SHARED / "kondo/japan_mesh.csv.gz")
        region = (mesh.lat.rank(method="first") - 1) * 446 // len(mesh)
        values = {"y": np.log1p(mesh.pop_total_all), "x": trend_with_noise(mesh.lat, mesh.lon)}
        return mesh[["lat", "lon"]].assign(region=region, **values)

    return _dta("mesh_regions", make)


def areas_file(n: int) -> Path:
    """Voronoi cells of random points in a square, with variables x and y."""

    def write(path: Path) -> None:
        import geopandas
        import shapely

        random = np.random.default_rng(0)
        cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(random.uniform(0, 1000, (n, 2)))))
        cells = shapely.clip_by_rect(cells, 0, 0, 1000, 1000)
        x, noise = random.normal(size=(2, n))
        geopandas.GeoDataFrame({"x": x, "y": x + noise}, geometry=cells, crs="EPSG:3857").to_file(path)

    return _kept(f"areas_{n}.shp", write)
