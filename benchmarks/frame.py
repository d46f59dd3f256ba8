"""Time and peak memory to read a survey and a population of many sites, and to lay a model out on their frame.

python benchmarks/frame.py [SITES]
"""

import sys

import numpy as np
import pandas as pd
from _measure import Stopwatch, Table, in_new_process

import hivmodels as hm
from hivmodels.data import limits


def measure(model: str, sites: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    keys = {"site": [f"District {n}" for n in range(sites)], "sex": ["female", "male"], "age_min": range(15, 50, 5)}
    cells = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    cells["age_max"] = cells.age_min + 4
    population = cells.assign(population=rng.integers(1000, 9000, len(cells)))
    rounds = [cells.assign(year=year, tested=rng.integers(30, 90, len(cells))) for year in (2010, 2014)]
    survey = pd.concat(rounds).assign(positive=lambda rows: rng.binomial(rows.tested, 0.1))
    watch = Stopwatch()
    str(getattr(hm, model)(survey, population=population, sampler={"draws": 500}))
    watch.lap("CPU seconds")
    return watch.seconds


def main(sites: int) -> None:
    results = Table("Reading and laying out", "model", "sites", "CPU seconds", "peak MB")
    for model in ("Catalytic", "Joint"):
        results.add({"model": model, "sites": f"{sites:,}"} | in_new_process(measure, model, sites))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else limits.SITES)
