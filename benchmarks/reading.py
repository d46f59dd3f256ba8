"""Time and peak memory to read and aggregate simulated people. Each case runs in a process of its own.

python benchmarks/reading.py [PEOPLE...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import Stopwatch, Table, in_new_process

from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey


def simulated_people(people: int) -> pd.DataFrame:
    """A hard case: 50 sites, 5,000 clusters, a year of interview dates and a different weight for everyone."""
    rng = np.random.default_rng(0)
    cluster, positive = rng.integers(0, 5000, people), rng.random(people) < 0.2
    return pd.DataFrame(
        {
            "id": np.arange(people),
            "site": np.array([f"District {number}" for number in range(50)])[cluster // 100],
            "stratum": cluster // 25,
            "cluster": cluster,
            "sex": rng.choice(["Female", "Male"], people),
            "age": rng.integers(15, 65, people),
            "interview_date": pd.date_range("2021-01-01", periods=365).astype(str)[rng.integers(0, 365, people)],
            "weight": rng.gamma(4, 0.25, people),
            "hiv": np.where(positive, "Positive", "Negative"),
            "recent": pd.Series(rng.random(people) < 0.03, dtype="Int64").where(positive),
        }
    )


def measure(path: str) -> dict[str, float]:
    watch = Stopwatch()
    read_survey(path, DataLog()).cells()
    watch.lap("CPU seconds")
    return watch.seconds


def main(sizes: list[int]) -> None:
    writers = {
        "CSV": lambda table, path: table.to_csv(path, index=False),
        "CSV, decimal commas": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
        "Parquet": lambda table, path: table.to_parquet(path),
    }
    results = Table("Reading and aggregating", "people", "format", "CPU seconds", "peak MB")
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "people")
        for people in sizes:
            table = simulated_people(people)
            for name in writers if people == sizes[-1] else ["CSV"]:
                writers[name](table, path)
                results.add({"people": f"{people:,}", "format": name} | in_new_process(measure, path))


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [250_000, 500_000, 1_000_000])
