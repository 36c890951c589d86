"""How often the 95% intervals of `spxtregress` cover the truth, and how often its Hausman test rejects a true null.

usage: python benchmarks/panel_coverage.py
"""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from moransi_cli import spxtregress

RUNS, BETA, LAMBDA, WARM_UP = 2000, 1.0, 0.4, 20


class Design(NamedTuple):
    n: int
    t: int
    spec: str
    time_effects: float = 0.0
    """Their standard deviation. That of the places' effects is 1."""
    serial: float = 0.0
    """The correlation from one period to the next, of the errors and of the regressors."""
    tau: float = 0.0


PROVINCES, SERIAL = Design(30, 10, "pow 1", time_effects=1.0), Design(100, 5, "knn 4", serial=0.8)
SETTINGS = (
    ("30 × 10, inverse distance", PROVINCES, "`--effects both`", {"effects": "both"}),
    ("the same", PROVINCES, "`--effects both --likelihood direct`", {"effects": "both", "likelihood": "direct"}),
    ("30 × 10, `knn 4`", PROVINCES._replace(spec="knn 4"), "`--effects both`", {"effects": "both"}),
    ("100 × 5, `knn 4`", Design(100, 5, "knn 4"), "`--re --hausman`", {"re": True, "hausman": True}),
    ("the same, serial correlation", SERIAL, "`--vce robust`", {"vce": "robust"}),
    ("the same", SERIAL, "`--fe`", {}),
    ("50 × 10, `knn 4`, τ = 0.4", Design(50, 11, "knn 4", tau=0.4), "`--dlag 1`", {"dlag": 1}),
)


def weights(points: np.ndarray, spec: str) -> np.ndarray:
    distances = np.hypot(*(points[:, None] - points).T) + np.diag(np.full(len(points), np.inf))
    raw = 1 / distances if spec == "pow 1" else distances <= np.sort(distances, axis=1)[:, [3]]
    return raw / raw.sum(axis=1, keepdims=True)


def simulated(design: Design) -> pd.DataFrame:
    """One group of rows for each run. The places stay, and all else is drawn anew."""
    random, n = np.random.default_rng(0), design.n
    points = random.random((n, 2))
    multiplier = np.linalg.inv(np.eye(n) - LAMBDA * weights(points, design.spec))
    of_places, y, draws, periods = random.normal(size=(n, RUNS)), 0.0, 0.0, []
    places = {"place": np.arange(n), "east": points[:, 0], "north": points[:, 1]}
    places = {name: values.repeat(RUNS) for name, values in places.items()} | {"run": np.tile(np.arange(RUNS), n)}
    for year in range(-WARM_UP, design.t):
        x1, x2, e = draws = design.serial * draws + np.sqrt(1 - design.serial**2) * random.normal(size=(3, n, RUNS))
        effects = of_places + design.time_effects * random.normal(size=RUNS)
        y = multiplier @ (design.tau * y + BETA * x1 - x2 + effects + e)
        if year >= 0:
            periods.append(pd.DataFrame(places | {"year": year, "y": y.ravel(), "x1": x1.ravel(), "x2": x2.ravel()}))
    return pd.concat(periods)


def figures(design: Design, options: dict[str, object]) -> list[str]:
    model = {"panel": "place", "time": "year", "x": "east", "y": "north", "dvarlag": design.spec, "impact": True}
    table = spxtregress(simulated(design), "y", "x1 x2", by="run", **model, **options).to_frame()

    def coverage(key: str, truth: float) -> str:
        return f"{((table[f'{key}.ci_lower'] <= truth) & (truth <= table[f'{key}.ci_upper'])).mean():.1%}"

    other = ""
    if design.tau:
        long_run = coverage("impacts_long_run.x1.total", BETA / (1 - LAMBDA - design.tau))
        other = f"τ: {coverage('timelag', design.tau)}; long-run total: {long_run}"
    if "hausman" in options:
        other = f"Hausman test rejects at 5%: {(table['tests.hausman.p'] < 0.05).mean():.1%}"
    truths = {"coefficients.x1": BETA, "dvarlag": LAMBDA, "impacts.x1.total": BETA / (1 - LAMBDA)}
    return [f"{table['dvarlag.b'].mean():.2f}", *(coverage(key, truth) for key, truth in truths.items()), other]


if __name__ == "__main__":
    logging.disable()
    print("| Places × periods | Options | Mean λ | β | λ | Total impact | Other |\n|---|---|---|---|---|---|---|")
    for title, design, name, options in SETTINGS:
        print(f"| {' | '.join([title, name, *figures(design, options)])} |", flush=True)
