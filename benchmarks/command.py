"""A repeated analysis of the Eshowe survey as a whole command, against the time to import PyMC. Keep the machine idle.

python benchmarks/command.py [DATA_FOLDER]
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from statistics import median

from _measure import Table

ROOT = Path(__file__).resolve().parent.parent
ROUNDS = 5
IMPORT = "import pymc, nutpie, arviz"


def seconds(arguments: list[str]) -> dict[str, float]:
    start, before = time.perf_counter(), os.times()
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return {"wall": time.perf_counter() - start, "CPU": cpu}


def main(data: Path) -> None:
    if not data.exists():
        print(f"Skipped: this benchmark needs {data}, which is not distributed.")
        return
    with tempfile.TemporaryDirectory() as out:
        spec = ROOT / "specs" / "eshowe_2013.toml"
        fit = ["-m", "hivmodels", "fit", str(spec), "--data-dir", str(data), "--out", out, "--seed", "1"]
        commands = {IMPORT: ["-c", IMPORT], "fit --no-report": [*fit, "--no-report"], "fit": fit}
        seconds(fit)
        # In turn, so that a slow minute slows all alike.
        rounds = [{name: seconds(arguments) for name, arguments in commands.items()} for _ in range(ROUNDS)]
    table = Table(f"Seconds, caches warm, {ROUNDS} rounds", "clock", "command", "median", "least", "most", "ratio")
    for clock, name in product(("wall", "CPU"), commands):
        times, baseline = ([found[command][clock] for found in rounds] for command in (name, IMPORT))
        row = {"median": median(times), "least": min(times), "most": max(times)}
        table.add({"clock": clock, "command": name, **row, "ratio": median(times) / median(baseline)})


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT.parent / "shared" / "data" / "eshowe_2013")
